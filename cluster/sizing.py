"""How many actors fit on the nodes, and what each is given."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from cluster.runtime import ClusterError

Device = Literal["auto", "cpu", "cuda"]
Resources = Mapping[str, float]

_MOST_THREADS = 4  # More threads on one model add little.
FEEDERS_A_CORE = 3  # Workers whose models run on a GPU spend much of their time waiting for it.


class ActorShape(NamedTuple):
    device: Literal["cpu", "cuda"]
    """Where its models run. With `cuda` it feeds a GPU's actor, on any node."""
    threads: int
    memory_bytes: int
    card: Any = None
    """Inside such a feeder, the `cluster.batcher.Device` to call."""

    def __str__(self) -> str:
        cores = f"{self.threads} cores" if self.threads > 1 else "a core"
        return f"{cores} and {self.memory_bytes / (1 << 30):.1f} GB"

    def with_spare_cores(self, nodes: Sequence[Resources], actors: int = sys.maxsize) -> "ActorShape":
        """Cores that memory, or work for only so many `actors`, leaves over on all nodes become threads."""
        spare = [int(node["CPU"]) // min(slots, actors) for node in nodes if (slots := self._slots_on(node))]
        most = 1 if self.device == "cuda" else _MOST_THREADS
        return self._replace(threads=max(1, min(most, min(spare, default=self.threads))))

    def slots(self, nodes: Sequence[Resources]) -> int:
        return sum(map(self._slots_on, nodes))

    def _slots_on(self, node: Resources) -> int:
        cores = node.get("CPU", 0) * (FEEDERS_A_CORE if self.device == "cuda" else 1)
        return int(min(cores // self.threads, node.get("memory", 0) // self.memory_bytes))


def choose_shape(
    nodes: Sequence[Resources], memory_bytes: int, device: Device, *, can_grow: bool
) -> ActorShape:
    """Feeders if there is any GPU, else one actor a core."""
    gpu_nodes = [node for node in nodes if node.get("GPU", 0) >= 1]
    if device == "cuda" and not gpu_nodes and not can_grow:
        raise ClusterError("--device cuda needs a GPU, and Ray finds none on this machine")
    on_gpu = device == "cuda" or (device == "auto" and bool(gpu_nodes))
    if not can_grow:
        # An estimate must not leave the only machine without any actor.
        memory_bytes = min(memory_bytes, int(max(node["memory"] for node in nodes)))
    return ActorShape("cuda" if on_gpu else "cpu", 1, memory_bytes).with_spare_cores(nodes)
