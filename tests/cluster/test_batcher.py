import random
import threading
from typing import NamedTuple

import pytest

from cluster.actor import WorkerFault
from cluster.batcher import Batcher


class Clip(NamedTuple):
    cost: float
    name: str = ""


class Device:
    """It computes once it is opened, so that requests gather behind the first."""

    def __init__(self, memory=1e9):
        self.memory, self.batches, self.entered, self.opened = (
            memory,
            [],
            threading.Event(),
            threading.Event(),
        )

    def run(self, call, items):
        self.entered.set()
        self.opened.wait()
        self.batches.append((call, items))
        if call != "first" and len(items) * max(each.cost for each in items) > self.memory:
            raise MemoryError("out of memory")
        for error in {"bad": ValueError, "breaks": WorkerFault}.items():
            if any(each.name == error[0] for each in items):
                raise error[1](error[0])
        return [(call, each) for each in items]


def answers(device, requests):
    batcher = Batcher(device)
    batcher.submit("first", [Clip(1e9)])
    device.entered.wait()
    futures = [batcher.submit(*each) for each in requests]
    assert batcher.report().queued_s == pytest.approx(sum(c.cost for _, own in requests for c in own))
    device.opened.set()
    return batcher, [each.result(10) for each in futures]


def random_requests(calls):
    chance = random.Random(0)
    return [(chance.choice(calls), [Clip(chance.uniform(1, 30)) for _ in range(n)]) for n in range(40)]


def test_callers_share_batches_of_like_lengths_and_get_their_own_results(monkeypatch):
    monkeypatch.setattr("cluster.batcher._LEAST_SHARE", 1)
    device, requests = Device(), random_requests("ab")
    batcher, found = answers(device, requests)
    assert found == [[(call, each) for each in items] for call, items in requests]
    lengths = [[each.cost for each in items] for _, items in device.batches[1:]]
    assert len(lengths) < len(requests) / 2
    assert sum(len(each) * max(each) for each in lengths) < 1.15 * sum(map(sum, lengths))
    totals = batcher.report().totals
    assert totals["batches"] == len(device.batches) and 0 < totals["busy_seconds"] < totals["wait_seconds"]


def test_waiting_callers_are_answered_in_turn_and_a_small_request_first(monkeypatch):
    monkeypatch.setattr("cluster.batcher._LANES", 1)
    requests = [("a", [Clip(30, caller)] * 16) for caller in "12345"]
    answers(device := Device(), [*requests, ("a", [Clip(25, "small")] * 2)])
    callers = [{each.name for each in items} for _, items in device.batches[1:]]
    assert callers == [{"small"}, *map(set, "12345")]


def test_batches_grow_and_small_requests_starve_no_large_one_while_the_device_has_work(monkeypatch):
    monkeypatch.setattr("cluster.batcher._LANES", 1)
    batcher, large = Batcher(device := Device()), [Clip(30, "large")] * 32

    def call_again(_=None):
        if len(device.batches) < 200:
            batcher.submit("a", [Clip(30)] * 8).add_done_callback(call_again)
        elif not batcher.report().queued_s:
            ended.set()

    ended = threading.Event()
    for _ in range(12):
        call_again()
    batcher.submit("b", large)
    device.opened.set()
    assert ended.wait(10)
    assert 0 < device.batches.index(("b", large)) < 50
    sizes = [len(items) for call, items in device.batches if call == "a"]
    assert max(sizes[:10]) <= 3 * 8 < 6 * 8 <= max(sizes[150:])


def test_batches_halve_until_they_fit_and_stay_so():
    device, requests = Device(memory=200), random_requests("a")
    batcher, found = answers(device, requests)
    assert found == [[(call, each) for each in items] for call, items in requests]
    totals = batcher.report().totals
    assert 0 < totals["out_of_memory"] <= 6
    assert (totals["audio_seconds"] - 1e9) / totals["batches"] > 200 / 3


def test_an_items_error_goes_to_its_caller_alone():
    _, (before, bad, after) = answers(Device(), [("a", [Clip(5, name)] * 2) for name in ("x", "bad", "y")])
    assert (before, after) == ([("a", Clip(5, "x"))] * 2, [("a", Clip(5, "y"))] * 2)
    assert isinstance(bad, ValueError)


@pytest.mark.parametrize("clip", [Clip(5, "breaks"), Clip(30)])
def test_a_device_that_breaks_or_cannot_hold_one_item_blames_no_item(clip):
    batcher, found = answers(Device(memory=20), [("a", [clip]), ("a", [clip])])
    found.append(batcher.submit("b", [Clip(1)]).result(10))
    assert [type(each) for each in found] == [WorkerFault] * 3
    with pytest.raises(WorkerFault):
        batcher.report()
