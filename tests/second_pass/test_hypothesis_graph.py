import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asr.lattice.lattice import NO_WORD
from asr.second_pass.hypothesis_graph import word_arcs


def timed(words):
    return [(word, float(second), second + 1.0) for second, word in enumerate(words)]


def paths(arcs, node=0):
    """Every text of the graph, with its probability."""
    for arc in arcs:
        if arc.source == node:
            endings = [((), 1.0)] if arc.word == NO_WORD else paths(arcs, arc.target)
            for words, probability in endings:
                yield (arc.word, *words), probability * math.exp(arc.weight)


def test_rivals_share_the_words_they_agree_on():
    arcs = word_arcs([(0.25, timed([" the", " bat", " sat"])), (0.75, timed([" The", " cat", " sat."]))])
    assert sorted(arc.word for arc in arcs) == [NO_WORD, "bat", "cat", "sat", "the"]
    assert dict(paths(arcs)) == pytest.approx(
        {("the", "cat", "sat", NO_WORD): 0.75, ("the", "bat", "sat", NO_WORD): 0.25}
    )


def test_a_word_keeps_near_its_times_in_all_hypotheses():
    arc, _ = word_arcs([(0.5, [("cat", 1.0, 1.5)]), (0.5, [("cat", 1.2, 2.0)])])
    assert arc.span == (75, 225)


@given(st.lists(st.lists(st.sampled_from("abc"), max_size=6), min_size=1, max_size=4))
def test_every_hypothesis_is_a_path_and_paths_sum_to_one(texts):
    found = list(paths(word_arcs([(1 / (rank + 1), timed(text)) for rank, text in enumerate(texts)])))
    assert {(*text, NO_WORD) for text in texts} <= {words for words, _ in found}
    assert sum(probability for _, probability in found) == pytest.approx(1)
