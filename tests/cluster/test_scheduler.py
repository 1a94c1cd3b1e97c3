import heapq
import random
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cluster.scheduler import ATTEMPTS, Scheduler, Shard, ShardCosts
from jobs.planning.task import Task

COSTS = ShardCosts(least=60, most=3600)


def scheduler_of(costs):
    tasks = [Task(str(index), "new", cost) for index, cost in enumerate(sorted(costs, reverse=True))]
    return Scheduler(tasks, sum(costs), COSTS)


def simulate(costs, workers):
    """The shards, and the share of the time for which workers are busy."""
    scheduler, shards, ends = scheduler_of(costs), [], [0.0] * workers
    while shard := scheduler.take(workers, lambda: sum(ends) - workers * ends[0]):
        shards.append(shard)
        heapq.heapreplace(ends, ends[0] + shard.cost)
    return shards, sum(costs) / (workers * max(ends))


@given(st.lists(st.floats(1, 20_000), min_size=1, max_size=200), st.integers(1, 40))
def test_every_item_is_handed_out_once_or_as_all_its_shares(costs, workers):
    shards, _ = simulate(costs, workers)
    tasks = [task for shard in shards for task in shard.items]
    pieces = Counter(task.uri for task in tasks)
    assert len({(task.uri, task.share) for task in tasks}) == len(tasks)
    assert len(pieces) == len(costs)
    assert all(task.share[1] == pieces[task.uri] for task in tasks)
    assert all(len(shard.items) == 1 for shard in shards if any(t.share[1] > 1 for t in shard.items))


@pytest.mark.parametrize(
    ("costs", "workers"),
    [
        ([10_800], 2),
        ([10_800], 8),
        ([3600] * 3, 2),
        ([3600, 2400], 2),
        ([126] * 21, 2),
        ([7] * 360, 2),
        ([random.Random(index).lognormvariate(5, 1.5) for index in range(3000)], 64),
    ],
)
def test_no_worker_idles_long_at_the_end(costs, workers):
    assert simulate(costs, workers)[1] > 0.95


def test_shards_start_large_and_taper():
    sizes = [shard.cost for shard in simulate([7] * 3000, 2)[0]]
    assert sizes[0] == pytest.approx(COSTS.most, rel=0.01)
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[-2] < 1.2 * COSTS.least


def test_recordings_that_balance_by_themselves_are_not_split():
    assert [shard.items[0].share for shard in simulate([3600] * 4, 2)[0]] == [(0, 1)] * 4


def test_little_work_needs_one_worker():
    assert scheduler_of([60]).useful_workers() == 1
    assert scheduler_of([]).useful_workers() == 0


def test_a_suspect_shard_is_retried_item_by_item_and_then_given_up():
    scheduler = scheduler_of([3, 2, 1])
    shard = scheduler.take(1, float)
    for _ in range(ATTEMPTS - 1):
        assert scheduler.retry(shard, is_suspect=True) == []
        shard = scheduler.take(1, float)
        assert [task.cost for task in shard.items] == [3]
    assert scheduler.retry(shard, is_suspect=True) == shard.items


def test_only_the_items_that_a_lost_worker_may_have_had_in_hand_are_tried_singly():
    scheduler = Scheduler([], 0, ShardCosts(1, 1))
    tasks = [Task(str(number), "new", 1) for number in range(300)]
    scheduler.retry(Shard(tasks), is_suspect=True)
    *singles, rest = iter(lambda: scheduler.take(1, float), None)
    assert [task for shard in (*singles, rest) for task in shard.items] == tasks
    assert {(len(shard.items), shard.strikes) for shard in singles} == {(1, 1)}
    assert len(rest.items) > 200 and rest.strikes == 0


def test_losing_nodes_is_never_held_against_an_item():
    scheduler = scheduler_of([3, 2, 1])
    for _ in range(3 * ATTEMPTS):
        shard = scheduler.take(1, float)
        assert len(shard.items) == 3
        assert scheduler.retry(shard, is_suspect=False) == []
