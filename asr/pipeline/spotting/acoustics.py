"""Audio as the scores that spotting works on. Fillers and garbage follow Scheytt (1995), section 4.5."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from asr.features.mel import FRAME_RATE
from asr.hmm.front_ends.mfcc import Mfcc
from asr.hmm.model import HmmModel
from asr.pipeline.spotting.denoising import denoised_power
from asr.pipeline.spotting.state_network import FRAME_STEP, network_for, network_input
from asr.states.graph_builder import GraphBuilder
from asr.states.mixtures import quadratic_terms
from asr.states.trellis import viterbi
from asr.states.tying import NO_STATE, Tying
from asr.support.kernel_cache import cached_njit

STEP_S = FRAME_STEP / FRAME_RATE
SHORTEST_S = 0.15

_BLOCK_FRAMES = 192
_GARBAGE_RANKS = 12
_WORST_SCORE = -10.0  # against the garbage, so that a click cannot veto a word
_FILLER_BEAM = 15.0
_SPEECH_RANGE_DB = 20.0
_PAUSE_FRAMES = 60


@dataclass(frozen=True, eq=False)
class Frames:
    """Log-likelihoods less the online garbage, which is the mean of a frame's best phone states.

    `scores` has a column for each state of the model, and then one for each phone state: its best context.
    `filler` is the score along the best path through a loop of all phones.
    `phones` gives those last columns as the Gaussians score them, which matches spoken examples best.
    """

    scores: np.ndarray
    phones: Callable[[], np.ndarray]
    filler: np.ndarray

    @cached_property
    def posterior_roots(self) -> np.ndarray:
        """Square roots, so that the product of two rows is their Bhattacharyya coefficient."""
        phones = self.phones()
        roots = np.exp((phones - phones.max(axis=1, keepdims=True)) / 2)
        return roots / np.linalg.norm(roots, axis=1, keepdims=True)


class Acoustics:
    """Keeps only the small parts of a model, so it is cheap to send to a worker.

    `denoise` says whether the gain network cleans the audio; None leaves it to each stretch's noise.
    Only a model of plain MFCC can use it. The shipped model's states are scored by a network.
    """

    def __init__(self, model: HmmModel, *, denoise: bool | None = None) -> None:
        self.denoise = denoise if isinstance(model.front_end, Mfcc) and not model.filtered else False
        self.front_end, self.model = model.front_end, model.acoustic
        self.network = network_for(model.acoustic)
        self._subtracts_mean = model.transform.subtract_mean
        self._transform = replace(model.transform, subtract_mean=False)
        tying = self.model.tying
        phones = Tying.without_context(tying.phones[1:], int((tying.table[1, 0, 0, 0] != NO_STATE).sum()))
        used = tying.table != NO_STATE
        self._phone_states = np.empty(tying.state_count, np.int64)
        self._phone_states[tying.table[used]] = np.broadcast_to(phones.table, used.shape)[used]
        self._phone_loop = GraphBuilder({}, phones).phone_loop()

    def frames(self, samples: np.ndarray, *, as_they_are: bool = False) -> Frames:
        """`samples` are at the front end's rate, and last `SHORTEST_S` or more."""
        statics, bands = self._analyse(samples, False if as_they_are else self.denoise)

        def by_gaussians() -> np.ndarray:
            terms = quadratic_terms(self._features(samples, statics))
            blocks = np.split(terms, range(_BLOCK_FRAMES, len(terms), _BLOCK_FRAMES))
            return self._against_garbage(np.concatenate([self._best_gaussians(block) for block in blocks]))

        count = self.model.tying.state_count
        if self.network is None:
            scores = by_gaussians()
            return Frames(scores, lambda: scores[:, count:], self._filler(scores[:, count:]))
        scores = self._against_garbage(self.network.scores(network_input(*bands)))
        return Frames(scores, lambda: by_gaussians()[:, count:], self._filler(scores[:, count:]))

    def features(self, samples: np.ndarray) -> np.ndarray:
        """What the Gaussians score."""
        return self._features(samples, self._analyse(samples, self.denoise)[0])

    def in_any_context(self, state: int) -> int:
        """The column of the scores for the phone state that `state` is one context of."""
        return self.model.tying.state_count + int(self._phone_states[state])

    def _analyse(self, samples: np.ndarray, denoise: bool | None) -> tuple[np.ndarray, list[np.ndarray]]:
        """The static features, and for MFCC the log mel powers before and after the gain network."""
        if not isinstance(mfcc := self.front_end, Mfcc):
            return self.front_end.statics(samples), []
        power = mfcc.power_spectrum(samples)
        bands = [
            mfcc.log_mel_of_power(each) for each in (power, denoised_power(mfcc, samples, power, denoise))
        ]
        return (bands[1] @ mfcc.dct.T).astype(np.float32), bands

    def _features(self, samples: np.ndarray, statics: np.ndarray) -> np.ndarray:
        if self._subtracts_mean:
            statics = statics - statics[self._is_near_speech(samples, len(statics))].mean(axis=0)
        return self._transform.apply(statics)[::FRAME_STEP]

    def _against_garbage(self, states: np.ndarray) -> np.ndarray:
        """The `scores` of `Frames`."""
        phones = _best_contexts(states, self._phone_states)
        ranks = min(_GARBAGE_RANKS, phones.shape[1] // 2)
        scores = np.concatenate([states, phones], axis=1)
        scores -= np.partition(phones, -ranks, axis=1)[:, -ranks:].mean(axis=1, keepdims=True)
        return np.maximum(scores, _WORST_SCORE, out=scores)

    def _best_gaussians(self, terms: np.ndarray) -> np.ndarray:
        """A mixture's best Gaussian stands for all of it, which spares the exponentials."""
        first, *others = self.model.mixtures.coefficients
        states = terms @ first.T
        for component in others:
            np.maximum(states, terms @ component.T, out=states)
        return states

    def _filler(self, phones: np.ndarray) -> np.ndarray:
        phones = np.ascontiguousarray(phones)
        path = viterbi(self._phone_loop, phones, np.full(phones.shape[1], 0.5), beam=_FILLER_BEAM)
        return phones[np.arange(len(phones)), path.states]

    def _is_near_speech(self, samples: np.ndarray, count: int) -> np.ndarray:
        """Models learn from utterances, so long pauses must not weigh on the mean."""
        hop = self.front_end.sample_rate // FRAME_RATE
        frames = samples[: count * hop].reshape(count, hop)
        power = np.einsum("ij,ij->i", frames, frames)
        loud = np.partition(power, -1 - count // 50)[-1 - count // 50]
        return maximum_filter1d(power, _PAUSE_FRAMES) >= loud * 10 ** (-_SPEECH_RANGE_DB / 10)


@cached_njit(nogil=True, fastmath=True)
def _best_contexts(scores: np.ndarray, phone_states: np.ndarray) -> np.ndarray:
    best = np.full((len(scores), phone_states.max() + 1), -1e30, np.float32)
    for frame in range(len(scores)):
        for state, column in enumerate(phone_states):
            best[frame, column] = max(best[frame, column], scores[frame, state])
    return best
