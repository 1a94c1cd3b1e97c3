"""Runs the beam search over a CTC model's posteriors or a transducer's encoder states."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from asr.frames.networks import transducer as tdt
from asr.frames.networks.interface import TokenTable
from asr.frames.search.beam import Rules, Scores, extend, search_frames, start_beam, take_earliest
from asr.frames.search.spelling import spelling, token_roles
from asr.frames.search.terms import term_automaton, writable
from asr.frames.search.trellis import Trellis
from asr.frames.search.word_model import USUAL_COSTS, Costs, word_model
from asr.language.ngram import NgramModel
from asr.support.arrays import Float32
from asr.support.kernel_cache import cached_njit

_MOST_TOKENS = 32  # that extend a hypothesis
_ONE_FRAME = np.ones(1, np.int32)


class Pruning(NamedTuple):
    width: int
    """The most hypotheses that are extended at a step."""
    margin: float
    """How far one may fall behind the best, as a log probability."""
    context: int = 2
    """A transducer's hypotheses count as one at the start of a word if this many last tokens agree."""


class Found(NamedTuple):
    trellis: Trellis
    certainties: Float32
    """(frames, 2): the best token's log probability and the entropy, for the best hypothesis there."""


class Searcher:
    """For one table of tokens. `spellings` has those of the `terms` that the tokens can write."""

    def __init__(
        self,
        table: TokenTable,
        terms: Sequence[str] = (),
        model: NgramModel | None = None,
        weight: float = 1,
        costs: Costs = USUAL_COSTS,
    ) -> None:
        self.texts, self.roles = table.texts, token_roles(table.texts, table.blank)
        alphabet = set(spelling("".join(table.texts)))
        self.spellings = {term: letters for term in terms if (letters := writable(term, alphabet))}
        term_words = (word for letters in self.spellings.values() for word in letters.split())
        self._guides = (
            self.roles,
            word_model(model, weight, term_words, costs),
            term_automaton(self.spellings.values()),
        )

    def search_ctc(self, log_posteriors: Float32, pruning: Pruning) -> Found:
        """`log_posteriors` are (frames, tokens). With no pruning, a text's score is its CTC probability."""
        frames, count = log_posteriors.shape
        rules = Rules(frames, 1, True, count + 1, pruning.width, float(pruning.margin))
        padded = np.pad(log_posteriors, ((0, 1), (0, 0)), constant_values=-np.inf)
        tokens, scores = _likeliest(padded, rules.margin)
        tokens[-1, 0], scores[-1, 0] = count, 0.0
        rows = Scores(tokens, scores, _ONE_FRAME, np.zeros((frames + 1, 1), np.float32))
        beam = search_frames(start_beam(*self._guides), rows, rules, *self._guides)
        return Found(Trellis(*beam.filled(), self.roles, 1), _certainties(log_posteriors))

    def search_transducer(
        self, net: tdt.Transducer, states: Float32, pruning: Pruning, reward: float = 0.0
    ) -> Found:
        """`states` are the encoder's. As in greedy decoding, a blank moves on by a frame at least.

        Each token with letters earns `reward`.
        """
        rewards = np.float32(reward) * self.roles.is_spoken[:-1]
        frames, count, rounds = len(states), len(self.texts), net.max_symbols
        recent_range = (count + 1) ** pruning.context
        rules = Rules(frames, rounds, False, recent_range, pruning.width, float(pruning.margin))
        beam, predictor = start_beam(*self._guides), _Predictor(net)
        certainties, leaders = np.zeros((frames, 2), np.float32), np.full(frames + 1, -np.inf)
        while True:
            chosen = take_earliest(beam, rules)
            best = beam.hypotheses[chosen[0]]
            if (frame := best["step"] // rounds) == frames:
                break
            predictions, rows = predictor.predictions(beam.hypotheses, chosen)
            joint = tdt.join(net, states[frame], predictions)
            if best["score"] > leaders[frame]:
                leaders[frame], certainties[frame] = best["score"], _certainties(joint[rows[:1], :count])[0]
            likeliest = _likeliest(joint[:, :count] + rewards, rules.margin)
            scores = Scores(*likeliest, net.durations, joint[:, count:].copy())
            beam = extend(beam, chosen, rows, scores, rules, *self._guides)
        certain = np.zeros((1, 1), np.float32)
        ending = Scores(np.full((1, 1), count, np.int32), certain, _ONE_FRAME, certain)
        beam = extend(beam, chosen, np.zeros(len(chosen), np.int64), ending, rules, *self._guides)
        return Found(Trellis(*beam.filled(), self.roles, rounds), certainties)


class _Predictor:
    """The prediction network's output for each sequence of tokens, computed once whatever its timing."""

    def __init__(self, net: tdt.Transducer) -> None:
        self._net = net
        self._known = {0: tuple(each[0] for each in tdt.start(net))}

    def predictions(self, hypotheses: np.ndarray, chosen: np.ndarray) -> tuple[Float32, np.ndarray]:
        """Those that the chosen hypotheses need, and the row of each one."""
        texts, firsts, rows = np.unique(hypotheses["text"][chosen], return_index=True, return_inverse=True)
        new = hypotheses[chosen[firsts[[text not in self._known for text in texts.tolist()]]]]
        if len(new):
            states = np.stack([self._known[text][1] for text in hypotheses["text"][new["before"]].tolist()])
            outputs = tdt.predict(self._net, new["token"].copy(), states)
            self._known.update(zip(new["text"].tolist(), zip(*outputs, strict=True), strict=True))
        return np.stack([self._known[text][0] for text in texts.tolist()]), rows


@cached_njit()
def _likeliest(scores: Float32, margin: float) -> tuple[np.ndarray, Float32]:
    """Each row's tokens within `margin` of its best, the best first, and their scores, padded with -inf."""
    shape = len(scores), min(_MOST_TOKENS, scores.shape[1])
    tokens, best = np.zeros(shape, np.int32), np.full(shape, -np.inf, np.float32)
    for row in range(len(scores)):
        floor = -np.inf
        for token, score in enumerate(scores[row]):
            if score > floor:
                place = shape[1] - 1
                while place and best[row, place - 1] < score:
                    tokens[row, place], best[row, place] = tokens[row, place - 1], best[row, place - 1]
                    place -= 1
                tokens[row, place], best[row, place] = token, score
                floor = max(best[row, -1], best[row, 0] - margin)
    return tokens, best


def _certainties(scores: Float32) -> Float32:
    bounded = np.maximum(scores, -50)
    return np.column_stack([scores.max(axis=1), -(np.exp(bounded) * bounded).sum(axis=1)])
