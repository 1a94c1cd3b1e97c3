"""The CTC probability of any text, summed over its tokens, capitals, marks and spaces."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from asr.frames.posteriors import Posteriors
from asr.frames.search.spelling import spelling
from asr.lattice.consensus import Slot
from asr.records import Seconds
from asr.support.arrays import Float32, Indices
from asr.support.kernel_cache import cached_njit

_UNKEPT = 0.05  # A token that a frame has not kept is taken for this much as likely as its last one.
_LONGEST_UNKEPT = 6  # letters
_IMPOSSIBLE = -600.0


class TextScorer:
    """For one table of tokens, whose `texts` have a space where a word begins."""

    def __init__(self, texts: Sequence[str], frame_s: Seconds) -> None:
        spellings, self.frame_s = list(map(_letters.__wrapped__, texts)), frame_s
        self._firsts = np.cumsum([0, *map(len, spellings)], dtype=np.int32)
        self._letters = _codes("".join(spellings))

    def spoken_shares(self, posteriors: Posteriors) -> Float32:
        """For each frame, the probability of a token with letters."""
        is_spoken = self._firsts[posteriors.tokens + 1] > self._firsts[posteriors.tokens]
        return (np.exp(posteriors.scores) * is_spoken).sum(axis=1)

    def log_probability(self, words: Sequence[str], posteriors: Posteriors) -> float:
        wanted = _codes("".join(map(_letters, words)))
        return _forward(wanted, posteriors.tokens, posteriors.scores, self._firsts, self._letters)

    def lead(self, heard: Posteriors, words: Sequence[Slot], place: range, others: Sequence[str]) -> float:
        """The log odds of `others` against the words at `place`, between the words on either side."""
        before, after = words[max(place.start - 1, 0) : place.start], words[place.stop : place.stop + 1]
        first = math.ceil(before[0].start_s / self.frame_s - 1e-3) if before else 0
        part = heard.part(slice(first, math.floor(after[0].end_s / self.frame_s + 1e-3) if after else None))
        theirs = [*(word.written for word in before), *others, *(word.written for word in after)]
        ours = [word.written for word in (*before, *words[place.start : place.stop], *after)]
        return self.log_probability(theirs, part) - self.log_probability(ours, part)


@lru_cache(maxsize=1 << 14)
def _letters(text: str) -> str:
    return spelling(text).replace(" ", "").replace("'", "")


def _codes(letters: str) -> Indices:
    return np.frombuffer(letters.encode("utf-32-le"), np.int32)


@cached_njit()
def _forward(wanted: Indices, tokens: Indices, scores: Float32, firsts: Indices, letters: Indices) -> float:
    """`paths` are by the last frame's choice, the last being an unkept token, and by the letters written."""
    kept, total, size = tokens.shape[1], 0.0, len(wanted) + 1
    paths, longer, masses = np.zeros((kept + 1, size)), np.zeros((kept + 1, size)), np.zeros(size)
    paths[kept, 0] = masses[0] = 1.0
    for frame in range(len(tokens)):
        longer[:] = 0.0
        for choice in range(kept):
            token, earlier = tokens[frame, choice], -1
            first, length = firsts[token], firsts[token + 1] - firsts[token]
            chance = 0.0  # Most tokens spell no part of the text, and need none.
            for done in range(size - length):
                same = 0
                while same < length and wanted[done + same] == letters[first + same]:
                    same += 1
                if same < length:
                    continue
                if not chance:
                    chance = math.exp(scores[frame, choice])
                    for other in range(kept if frame else 0):
                        earlier = other if tokens[frame - 1, other] == token else earlier
                held, repeated = (
                    (paths[earlier, done], paths[earlier, done + length]) if earlier >= 0 else (0.0, 0.0)
                )
                longer[choice, done + length] = (repeated + max(masses[done] - held, 0.0)) * chance
        unkept = _UNKEPT * math.exp(scores[frame, -1]) if kept < len(firsts) - 1 else 0.0
        for end in range(1, size):
            for done in range(max(end - _LONGEST_UNKEPT, 0), end):
                longer[kept, end] += unkept * masses[done]
        masses[:] = 0.0
        for choice in range(kept + 1):
            for done in range(size):
                masses[done] += longer[choice, done]
        scale = masses.sum() + 1e-300
        masses /= scale
        longer *= 1 / scale
        paths, longer, total = longer, paths, total + math.log(scale)
    return max(total + math.log(masses[-1] + 1e-300), _IMPOSSIBLE)
