"""Phone-state posteriors in noise, with the noise and the channel estimated by EM.

All is in log band powers. The noise has one Gaussian for each block of about a second, and the channel holds
for the whole window.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import softmax

from asr.second_pass.phone_states import long_term_spectrum
from asr.states.acoustic import AcousticModel
from asr.states.graph import StateGraph
from asr.states.mixtures import Mixtures, quadratic_terms
from asr.states.trellis import NoPathError, forward_backward
from asr.states.vts import Environment, Gaussians
from asr.support.arrays import Float32

_BLOCK_FRAMES = 100
_ACOUSTIC_SCALE = 0.1  # neighbouring bands and frames are far from independent
_BEAM = 80.0
_LEAST_VARIANCE = 0.1
_PRIOR_FRAMES = 10.0  # how many frames of evidence the last estimate is worth
_LONGEST_STEP = 1.5  # the linearisation holds no further
_QUIET_SHARE = 0.25


def start_from_estimates(speech: Float32, noise: Float32) -> Environment:
    """From the log powers of speech and of noise in every frame."""
    return _start(speech, [noise[block] for block in _blocks(len(noise))])


def start_from_quiet_frames(noisy: Float32) -> Environment:
    """The quietest frames of each block are taken for noise."""
    blocks = [noisy[block] for block in _blocks(len(noisy))]
    return _start(
        noisy, [logs[np.argsort(logs.sum(axis=1))[: 1 + int(_QUIET_SHARE * len(logs))]] for logs in blocks]
    )


def _start(speech: Float32, noises: Sequence[Float32]) -> Environment:
    means = np.stack([noise.mean(axis=0) for noise in noises])
    variances = np.stack([noise.var(axis=0) for noise in noises]) + np.float32(_LEAST_VARIANCE)
    return Environment(long_term_spectrum(speech), Gaussians(means, variances))


@dataclass(frozen=True)
class StateEstimate:
    """Arrays of (frames, bands), unless stated."""

    environment: Environment
    posteriors: Float32  # (frames, states)
    fit: Float32  # (frames,): the expected log probability of the frame's state, judged by sound alone
    gain: Float32  # the expected Wiener gain
    speech: Float32  # the expected log power of speech, given its state and Gaussian
    noise: Float32  # the mean log power of noise
    graph: StateGraph | None  # the one that fitted


def estimate_states(
    model: AcousticModel,
    noisy: Float32,
    graphs: Sequence[StateGraph],
    start: Environment,
    *,
    iterations: int,
) -> StateEstimate:
    """Alternate forward-backward, in the first of `graphs` that fits, with new noise and channel."""
    terms, spans, environment = quadratic_terms(noisy), _blocks(len(noisy)), start
    for _ in range(iterations):
        blocks = [_Block(model.mixtures, environment, index, terms[span]) for index, span in enumerate(spans)]
        scores = np.concatenate([block.scores for block in blocks])
        posteriors, graph = _state_posteriors(model, scores, graphs)
        for block, span in zip(blocks, spans, strict=True):
            block.condition(posteriors[span])
        environment = _reestimate(environment, blocks)
    by_sound = np.log(softmax(_ACOUSTIC_SCALE * scores, axis=1) + np.float32(1e-10))
    return StateEstimate(
        environment,
        posteriors,
        fit=(posteriors * by_sound).sum(axis=1),
        gain=np.concatenate([block.weights @ block.share for block in blocks]).clip(0, 1),
        speech=np.concatenate([block.weights @ block.speech for block in blocks]),
        noise=np.repeat(environment.noise.means, [span.stop - span.start for span in spans], axis=0),
        graph=graph,
    )


def _blocks(frames: int) -> list[slice]:
    edges = np.linspace(0, frames, max(1, round(frames / _BLOCK_FRAMES)) + 1).astype(int)
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _state_posteriors(
    model: AcousticModel, scores: Float32, graphs: Sequence[StateGraph]
) -> tuple[Float32, StateGraph | None]:
    for graph in graphs:
        with suppress(NoPathError):
            found = forward_backward(graph, scores, model.stay, scale=_ACOUSTIC_SCALE, beam=_BEAM)
            return found.dense(len(model.stay)), graph
    # Even one phone takes three frames.
    return softmax(_ACOUSTIC_SCALE * scores, axis=1), None


class _Block:
    """The model in one block's noise. Its Gaussians are rows, ordered by component and then by state."""

    def __init__(self, clean: Mixtures, environment: Environment, index: int, terms: Float32) -> None:
        states, components, bands = clean.means.shape
        own = environment._replace(noise=Gaussians(*(part[index] for part in environment.noise)))
        (means, variances), share = own.corrupt_bands(Gaussians(clean.means, clean.variances))
        speech, variances = clean.means + environment.channel, variances + np.float32(_LEAST_VARIANCE)
        self.speech, self.share, self.means, self.variances = (
            array.swapaxes(0, 1).reshape(-1, bands) for array in (speech, share, means, variances)
        )
        coefficients = Mixtures(clean.weights, means, variances).coefficients
        densities = (terms @ coefficients.reshape(states * components, -1).T).reshape(-1, components, states)
        peaks = densities.max(axis=1)
        self._relative = np.exp(np.maximum(densities - peaks[:, None], -30))
        self._totals = self._relative.sum(axis=1)
        self.terms = terms
        self.scores = peaks + np.log(self._totals)

    def condition(self, posteriors: Float32) -> None:
        """Set `weights`, the posteriors of the Gaussians as (frames, Gaussians), from those of the states."""
        self.weights = (self._relative * (posteriors / self._totals)[:, None]).reshape(len(posteriors), -1)

    def residuals(self) -> tuple[Float32, Float32, Float32]:
        """For each Gaussian, the weighted sums of 1, of y - mean and of its square."""
        bands = self.means.shape[1]
        count, first, second = np.split(self.weights.T @ self.terms, [1, 1 + bands], axis=1)
        return count, first - count * self.means, second - 2 * first * self.means + count * self.means**2


def _reestimate(environment: Environment, blocks: Sequence[_Block]) -> Environment:
    """One step of EM. A Gaussian tells of the noise as far as it is masked: a soft VAD for each band."""
    noise_steps, variances, channel_sums = [], [], []
    for block, variance in zip(blocks, environment.noise.variances, strict=True):
        count, residual, square = block.residuals()
        noise_share = 1 - block.share
        noise_pull, speech_pull = noise_share / block.variances, block.share / block.variances
        noise_steps.append(
            _step((noise_pull * residual).sum(axis=0), (noise_pull * noise_share * count).sum(axis=0))
        )
        surprise = (noise_pull**2 * (square - count * block.variances)).sum(axis=0)
        variances.append(variance + variance**2 * surprise / (count.sum() + _PRIOR_FRAMES))
        channel_sums.append([(speech_pull * sums).sum(axis=0) for sums in (residual, block.share * count)])
    return Environment(
        environment.channel + _step(*np.sum(channel_sums, axis=0)),
        Gaussians(environment.noise.means + np.stack(noise_steps), np.maximum(np.stack(variances), 0.01)),
    )


def _step(gradient: Float32, curvature: Float32) -> Float32:
    return np.clip(gradient / (curvature + _PRIOR_FRAMES), -_LONGEST_STEP, _LONGEST_STEP)
