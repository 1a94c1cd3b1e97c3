"""What runs a job: its driver, its workers and its metrics, here or detached on a cluster."""
