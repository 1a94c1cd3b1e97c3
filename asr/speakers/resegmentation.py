"""An HMM over the words, with a state for each speaker."""

import numpy as np
from numpy.typing import NDArray

from asr.support.arrays import Float32, Floats
from asr.support.kernel_cache import cached_njit

Labels = NDArray[np.int64]


def best_speakers(vectors: Float32, weights: Floats, means: Floats, change_odds: Floats) -> Labels:
    """The Viterbi path. A word's log likelihood is minus half its weight times its squared distance.

    `change_odds` are the log odds of a change before each word, to any of the other speakers alike.
    """
    if len(means) < 2:
        return np.zeros(len(vectors), np.int64)
    gains = change_odds - np.log(len(means) - 1)
    return _viterbi(
        np.ascontiguousarray(vectors, np.float32), weights.astype(float), means.astype(np.float32), gains
    )


@cached_njit(fastmath=True)
def _viterbi(vectors: Float32, weights: Floats, means: Float32, gains: Floats) -> Labels:
    count, speakers = len(vectors), len(means)
    origins = np.empty((count, speakers), np.int16)
    scores, before = np.zeros(speakers), np.zeros(speakers)
    for word in range(count):
        before, scores = scores, before
        first, second = (0, 1) if before[0] >= before[1] else (1, 0)
        for speaker in range(2, speakers):
            if before[speaker] > before[first]:
                first, second = speaker, first
            elif before[speaker] > before[second]:
                second = speaker
        for speaker in range(speakers):
            other = second if speaker == first else first
            changes = before[other] + gains[word] > before[speaker]
            origins[word, speaker] = other if changes else speaker
            distance = np.float32(0)
            for axis in range(vectors.shape[1]):
                distance += (vectors[word, axis] - means[speaker, axis]) ** 2
            reached = before[other] + gains[word] if changes else before[speaker]
            scores[speaker] = reached - before[first] - weights[word] * distance / 2
    path, speaker = np.empty(count, np.int64), int(np.argmax(scores))
    for word in range(count - 1, -1, -1):
        path[word], speaker = speaker, origins[word, speaker]
    return path
