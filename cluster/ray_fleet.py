"""A fleet of Ray actors."""

from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

import ray

from cluster.actor import MakeWorker, Report, WorkerHost
from cluster.fleet import Actor
from cluster.sizing import ActorShape, Resources


def live_nodes() -> list[Resources]:
    return [node["Resources"] for node in ray.nodes() if node["Alive"]]


class RayFleet:
    def __init__(self, make_worker: MakeWorker, shape: ActorShape, *, can_grow: bool) -> None:
        self.can_grow = can_grow
        self._make_worker = make_worker
        self._shape = shape
        self._actor_class = ray.remote(
            num_cpus=shape.threads, num_gpus=int(shape.device == "cuda"), memory=shape.memory_bytes
        )(_RayHost)

    def slots(self) -> int:
        return self._shape.slots(live_nodes())

    def launch(self) -> Actor:
        return _RayActor(self._actor_class.remote(), self._make_worker, self._shape)


class _RayHost(WorkerHost):
    def node_id(self) -> str:
        return ray.get_runtime_context().get_node_id()


class _RayActor:
    def __init__(self, handle: Any, make_worker: MakeWorker, shape: ActorShape) -> None:
        self._handle = handle
        self._node_id = handle.node_id.remote().future()
        self._loaded = handle.load.remote(make_worker, shape).future()

    def load(self) -> Future[Any]:
        return self._loaded

    def poll(self, shard: Sequence[Any] | None, wait_s: float) -> Future[Report]:
        return self._handle.poll.remote(shard, wait_s).future()

    def has_started(self) -> bool:
        return self._node_id.done()

    def node_is_alive(self) -> bool:
        if error := self._node_id.exception():
            # It never ran, so it was waiting for a node that is gone, unless its code could not be imported.
            return getattr(error, "actor_init_failed", False)
        return any(node["Alive"] and node["NodeID"] == self._node_id.result() for node in ray.nodes())

    def kill(self) -> None:
        ray.kill(self._handle)
