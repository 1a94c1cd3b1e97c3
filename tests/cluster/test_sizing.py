import pytest

from cluster.runtime import ClusterError
from cluster.sizing import choose_shape

GB = 1 << 30
CPU_NODE = {"CPU": 16.0, "memory": 64 * GB}
GPU_NODE = {"CPU": 8.0, "GPU": 2.0, "memory": 64 * GB}


@pytest.mark.parametrize(
    ("nodes", "device", "expected"),
    [
        ([CPU_NODE], "auto", ("cpu", 1, 16)),
        ([{"CPU": 16.0, "memory": 17 * GB}], "auto", ("cpu", 2, 8)),
        ([CPU_NODE, {"memory": 8 * GB}], "auto", ("cpu", 1, 16)),
        ([CPU_NODE, GPU_NODE], "auto", ("cuda", 1, 56)),
        ([CPU_NODE, GPU_NODE], "cpu", ("cpu", 1, 24)),
        ([{"CPU": 2.0, "memory": GB}], "auto", ("cpu", 2, 1)),
    ],
)
def test_one_actor_a_core_or_three_that_feed_a_gpu_within_memory(nodes, device, expected):
    shape = choose_shape(nodes, 2 * GB, device, can_grow=False)
    assert (shape.device, shape.threads, shape.slots(nodes)) == expected


def test_a_gpu_is_awaited_on_a_cluster_and_missed_on_one_machine():
    shape = choose_shape([CPU_NODE], GB, "cuda", can_grow=True)
    assert (shape.device, shape.slots([CPU_NODE])) == ("cuda", 48)
    with pytest.raises(ClusterError, match="needs a GPU"):
        choose_shape([CPU_NODE], GB, "cuda", can_grow=False)


@pytest.mark.parametrize(("memory_gb", "threads"), [(1, 1), (2.5, 2), (5, 4)])
def test_a_node_that_joins_an_empty_cluster_has_all_its_cores_used(memory_gb, threads):
    head, pod = {"memory": 4 * GB}, {"CPU": 8.0, "memory": 11 * GB}
    shape = choose_shape([head], int(memory_gb * GB), "auto", can_grow=True)
    assert (shape.with_spare_cores([pod]).threads, shape.slots([pod]) * threads) == (threads, 8)


@pytest.mark.parametrize(("useful", "threads", "slots"), [(1, 4, 4), (5, 3, 5), (9, 1, 16), (100, 1, 16)])
def test_a_brief_jobs_workers_share_the_cores_that_it_has_no_shards_for(useful, threads, slots):
    shape = choose_shape([CPU_NODE], GB, "cpu", can_grow=False).with_spare_cores([CPU_NODE], useful)
    assert (shape.threads, shape.slots([CPU_NODE])) == (threads, slots)
