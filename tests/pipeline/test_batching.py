import pytest
from hypothesis import given
from hypothesis import strategies as st

from asr.pipeline.batching import in_batches

UNREADABLE, POISON = -1, 0


def read(items):
    for item in items:
        if item == UNREADABLE:
            raise OSError
        yield item


@given(st.lists(st.lists(st.integers(-1, 9), max_size=6), max_size=8), st.integers(1, 5))
def test_each_source_gets_what_it_would_get_alone(sources, size):
    found = in_batches(
        ((number, read(items)) for number, items in enumerate(sources)),
        lambda batch: [1 / item for item in batch],
        lambda batch: len(batch) >= size,
    )
    for expected, (number, result) in zip(range(len(sources)), found, strict=True):
        assert number == expected
        if {UNREADABLE, POISON} & set(sources[number]):
            assert isinstance(result, OSError | ZeroDivisionError)
        else:
            assert result == pytest.approx([1 / item for item in sources[number]])


def test_batches_reach_across_sources_and_a_source_is_given_as_soon_as_it_is_done():
    batches = []
    sources = (("a", [1, 2]), ("b", [3, 4, 5, 6, 7]))
    found = in_batches(sources, lambda batch: batches.append(batch) or batch, lambda batch: len(batch) == 3)
    assert (next(found), batches) == (("a", [1, 2]), [[1, 2, 3]])
    assert (list(found), batches[1:]) == ([("b", [3, 4, 5, 6, 7])], [[4, 5, 6], [7]])
