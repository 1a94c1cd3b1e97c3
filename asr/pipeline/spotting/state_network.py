"""A small time-delay network that scores the shipped model's states in place of its Gaussians."""

import hashlib
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asr.states.acoustic import AcousticModel
from asr.support.archive import read_archive
from asr.support.arrays import Float32, Floats

# From `python -m recipes spotting-network`.
SHIPPED_NETWORK = Path(__file__).parent / "models" / "english-network.npz"
KIND = "state network"
FRAME_STEP = 2
"""Only every second frame is scored, which halves the cost."""
INPUT_FRAMES = 5
DILATIONS = (1, 2, 3)
"""After the first, each hidden layer reads three scored frames, so far apart, and adds to the middle one."""
NATS_A_UNIT = 3.0

_SPEECH_RANGE = 4.6  # Frames within 20 dB of the loud ones give the channel's colour.
_FLAT_FRAMES = 50  # What a flat colour weighs, so that a single word keeps its own.
_LOWEST = -12.0  # Digital silence is no quieter than a quiet room.


class StateNetwork(NamedTuple):
    layers: tuple[Float32, ...]
    """(inputs + 1, outputs), the biases last."""

    def scores(self, inputs: Float32) -> Float32:
        """Log-likelihoods (scored frames, states), up to a constant a frame, of `network_input`."""
        first, *middle, last = self.layers
        reach = INPUT_FRAMES // 2
        hidden = _rectified(_affine(_spliced(inputs, np.arange(-reach, reach + 1), FRAME_STEP), first))
        for dilation, layer in zip(DILATIONS, middle, strict=True):
            hidden += _rectified(_affine(_spliced(hidden, np.array([-dilation, 0, dilation])), layer))
        return _affine(hidden, last)


def network_input(noisy: Floats, cleaned: Floats) -> Float32:
    """(frames, 2 * bands) from log mel powers before and after the gain network, less level and colour."""
    levels = cleaned.max(axis=1)
    speech = cleaned[levels >= np.quantile(levels, 0.98) - _SPEECH_RANGE]
    channel = (speech.sum(axis=0) + _FLAT_FRAMES * speech.mean()) / (len(speech) + _FLAT_FRAMES)
    return (
        np.maximum(np.hstack([noisy - channel, cleaned - channel]), _LOWEST, dtype=np.float32) / NATS_A_UNIT
    )


def network_for(model: AcousticModel) -> StateNetwork | None:
    """The shipped network, if it was trained for this very model. An adapted one keeps its Gaussians."""
    digest, network = _shipped()
    return network if digest == digest_of(model) else None


def digest_of(model: AcousticModel) -> str:
    return hashlib.sha256(model.mixtures.means.tobytes()).hexdigest()


@cache
def _shipped() -> tuple[str, StateNetwork]:
    with read_archive(SHIPPED_NETWORK, KIND) as arrays:
        layers = (arrays[f"layer_{index}"].astype(np.float32) for index in range(len(DILATIONS) + 2))
        return str(arrays["model"]), StateNetwork(tuple(layers))


def _spliced(rows: Float32, lags: np.ndarray, step: int = 1) -> Float32:
    neighbours = np.arange(0, len(rows), step)[:, None] + lags
    return rows.take(neighbours, axis=0, mode="clip").reshape(len(neighbours), -1)


def _affine(rows: Float32, layer: Float32) -> Float32:
    outputs = rows @ layer[:-1]
    outputs += layer[-1]
    return outputs


def _rectified(rows: Float32) -> Float32:
    return np.maximum(rows, 0, out=rows)
