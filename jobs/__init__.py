"""The service: job specs, storage, planning, result tables, schedules and the command line."""
