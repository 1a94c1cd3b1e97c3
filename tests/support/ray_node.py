"""A one-core worker node for a test cluster: python -m tests.support.ray_node HEAD:PORT OWN_ADDRESS

`ray start --address` runs only in the mode in which Ray looks up its route to a public address. A test host
should contact nothing outside, so this starts the node as Ray's own test clusters do.
"""

import signal
import sys

from cluster.runtime import keep_ray_private


def main(head: str, own_address: str) -> None:
    keep_ray_private()
    from ray._private import utils
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    options = RayParams(
        gcs_address=head,
        node_ip_address=own_address,
        num_cpus=1,
        resources={"TPU": 0},
        object_store_memory=100 << 20,
        node_manager_port=0,
        min_worker_port=0,
        max_worker_port=0,
        dashboard_agent_listen_port=None,
        include_log_monitor=False,
    )
    # Its agents start without their dashboard libraries, or a busy machine would overrun Ray's 15 s.
    utils.get_dashboard_dependency_error = ImportError
    Node(options, head=False)
    print("Ray runtime started", flush=True)
    signal.pause()


if __name__ == "__main__":
    main(*sys.argv[1:])
