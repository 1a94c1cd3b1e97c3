"""Noise that changes within a window: the likeliest random walk of its mean, with the channel.

Windmann (section 5.1) puts the walk into the filter's state. There it sees only the past, and takes up the
speech that the prior fails to predict. Here it is smoothed over the whole window before any filtering, by the
EM of `environment` with one mean for each block of frames. Where speech hides the noise its Jacobian
vanishes, so the walk moves only where the noise dominates.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded
from scipy.sparse import csr_array
from scipy.special import softmax

from asr.hmm.enhancement.environment import Sums, noise_variances
from asr.states.vts import Environment, Gaussians
from asr.support.arrays import Floats

_BLOCK_FRAMES = 10
_LEVEL_DRIFT = 0.03  # The variance of a frame's step in c0. Cepstrum k gets 1 / (k + 1)² of it.
_SITE_DRIFT_RANGE = (0.01, 2.0)  # Times the usual drift. A nimbler walk follows the speech.
_FRAME_WEIGHT = 0.3  # Neighbouring frames repeat much of each other's evidence.
_RETURN_RATE = 0.01  # Without evidence, the walk returns to the window's mean by this much a block.
_CHANNEL_FRAMES = 300.0  # What the last estimate of the channel weighs under a GMM,
_REFITTED_CHANNEL_FRAMES = 10.0  # and under the states, which tell channel and speech apart.
_LEAST_COUNT = 0.05


class _Pairs(NamedTuple):
    """The Gaussians that occur in each block."""

    blocks: np.ndarray
    speech: Gaussians
    sums: Sums


class NoiseTracker:
    """`drift` is a site's, if one is known. The environments returned have a noise mean for each frame."""

    def __init__(self, dct: Floats, drift: Floats | None = None) -> None:
        usual = _LEVEL_DRIFT / np.arange(1, len(dct) + 1) ** 2
        drift = usual if drift is None else usual * np.clip(drift / usual, *_SITE_DRIFT_RANGE)
        self._dct, self._stiffness = dct.astype(np.float32), 1 / (_BLOCK_FRAMES * drift)

    def fit(
        self, start: Environment, noisy: Floats, speech: Gaussians, weights: Floats, iterations: int = 4
    ) -> Environment:
        """Under a GMM of clean `speech`."""
        frames, current = _in_blocks(noisy), _by_block(start, len(noisy))
        present = _in_blocks(np.ones((len(noisy), 1)))
        for _ in range(iterations):
            (means, variances), _ = self._corrupt(current, speech, np.arange(len(frames))[:, None])
            constants = np.sum(means**2 / variances + np.log(variances), axis=2)[:, None]
            scores = frames @ (means / variances).mT - 0.5 * (frames**2 @ (1 / variances).mT + constants)
            occupancy = present * softmax(scores + np.log(weights), axis=2)
            current = self._improve(current, start, _pairs(occupancy, frames, speech), _CHANNEL_FRAMES)
        return _by_frame(current, len(noisy))

    def refit(
        self, start: Environment, noisy: Floats, speech: Gaussians, posteriors: Floats, iterations: int
    ) -> Environment:
        """Given each frame's `posteriors` of the Gaussians."""
        pairs = _pairs(_in_blocks(posteriors), _in_blocks(noisy), speech)
        current = _by_block(start, len(noisy))
        for _ in range(iterations):
            current = self._improve(current, start, pairs, _REFITTED_CHANNEL_FRAMES)
        return _by_frame(current, len(noisy))

    def _corrupt(
        self, current: Environment, speech: Gaussians, blocks: np.ndarray
    ) -> tuple[Gaussians, Floats]:
        channel, means, variances = (part.astype(np.float32) for part in (current.channel, *current.noise))
        speech = Gaussians(*(part.astype(np.float32) for part in speech))
        return Environment(channel, Gaussians(means[blocks], variances)).corrupt(speech, self._dct)

    def _improve(
        self, current: Environment, start: Environment, pairs: _Pairs, channel_frames: float
    ) -> Environment:
        """One Gauss-Newton step on the walk and the channel together."""
        (blocks, size), count = current.noise.means.shape, len(pairs.blocks)
        expected, jacobians = self._corrupt(current, pairs.speech, pairs.blocks)
        by_noise = np.eye(size, dtype=np.float32) - jacobians
        design = np.concatenate([by_noise, jacobians], axis=2)
        weighted = design.mT * (_FRAME_WEIGHT / expected.variances)[:, None]
        members = csr_array((np.ones(count), (pairs.blocks, np.arange(count))), (blocks, count))
        counts, totals, _ = pairs.sums
        slopes = members @ (weighted @ (totals - counts * expected.means)[..., None])[..., 0]
        curvatures = members @ (counts * (weighted @ design).reshape(count, -1))
        curvatures = curvatures.reshape(blocks, 2 * size, 2 * size)

        walk, mixed = curvatures[:, :size, :size], curvatures[:, :size, size:].reshape(-1, size)
        centre = np.atleast_2d(start.noise.means).mean(axis=0)
        strayed = current.noise.means - centre
        pulls = slopes[:, :size] + (walk @ strayed[..., None])[..., 0]
        solved = solveh_banded(self._banded(walk), np.column_stack([pulls.ravel(), mixed]), lower=True)
        alone, per_channel = solved[:, 0], solved[:, 1:]
        # The channel's step, with the walk eliminated by its Schur complement.
        hold = _FRAME_WEIGHT * channel_frames / pairs.speech.merged(counts[:, 0] / counts.sum()).variances
        curvature = curvatures[:, size:, size:].sum(axis=0) - mixed.T @ per_channel + np.diag(hold)
        slope = slopes[:, size:].sum(axis=0) - mixed.T @ (alone - strayed.ravel())
        step = np.linalg.solve(curvature, slope - hold * (current.channel - start.channel))

        means = centre + (alone - per_channel @ step).reshape(blocks, size)
        variances = noise_variances(current.noise, start.noise, pairs.sums, expected, by_noise)
        return Environment(current.channel + step, Gaussians(means, variances))

    def _banded(self, curvatures: Floats) -> Floats:
        """The lower bands of the walk's posterior precision, which is block tridiagonal."""
        blocks, size, _ = curvatures.shape
        bands = np.zeros((size + 1, blocks, size))
        for offset in range(size):
            bands[offset, :, : size - offset] = np.diagonal(curvatures, -offset, 1, 2)
        bands[0] += _RETURN_RATE**2 * self._stiffness
        bands[0, 1:] += self._stiffness
        bands[0, :-1] += self._stiffness
        bands[size, :-1] = -self._stiffness
        return bands.reshape(size + 1, -1)


def _in_blocks(rows: Floats) -> Floats:
    """As (blocks, frames, columns), filled up with zeros."""
    padded = np.pad(rows.astype(np.float32), ((0, -len(rows) % _BLOCK_FRAMES), (0, 0)))
    return padded.reshape(-1, _BLOCK_FRAMES, rows.shape[1])


def _pairs(occupancy: Floats, frames: Floats, speech: Gaussians) -> _Pairs:
    counts = occupancy.sum(axis=1)
    blocks, members = np.nonzero(counts >= min(_LEAST_COUNT, counts.max()))
    shares = occupancy[blocks, :, members][:, None]
    totals, squares = ((shares @ values[blocks])[:, 0] for values in (frames, frames**2))
    chosen = Gaussians(*(part[members] for part in speech))
    return _Pairs(blocks, chosen, Sums(counts[blocks, members, None], totals, squares))


def _by_block(environment: Environment, frames: int) -> Environment:
    means = np.broadcast_to(environment.noise.means, (frames, len(environment.channel)))
    middles = np.minimum(np.arange(0, frames, _BLOCK_FRAMES) + _BLOCK_FRAMES // 2, frames - 1)
    return environment._replace(noise=environment.noise._replace(means=means[middles]))


def _by_frame(environment: Environment, frames: int) -> Environment:
    middles = _BLOCK_FRAMES * (np.arange(len(environment.noise.means)) + 0.5) - 0.5
    means = np.transpose([np.interp(np.arange(frames), middles, row) for row in environment.noise.means.T])
    return environment._replace(noise=environment.noise._replace(means=means))
