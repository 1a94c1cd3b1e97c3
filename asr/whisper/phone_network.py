"""A small convolutional network that tells which state of which English phone each frame is in."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from asr.kernels.affine import Affine
from asr.support.archive import read_archive
from asr.support.arrays import Float32

SHIPPED = Path(__file__).parent / "models" / "phone-network.npz"  # from `python -m recipes phone-network`
KIND = "phone network"
BANDS, STATES_A_PHONE = 40, 3
DILATIONS = (1, 2, 3, 4)
"""Each hidden layer reads three frames, so far apart."""
_LEVEL_FRAMES = 301
_FLOOR = 1e-6  # of the loudest band nearby


class PhoneNetwork(NamedTuple):
    """State 0 is silence. Those of the phones follow in their order."""

    phones: tuple[str, ...]
    layers: tuple[Affine, ...]

    def states(self, phone: str) -> range:
        first = 1 + STATES_A_PHONE * self.phones.index(phone)
        return range(first, first + STATES_A_PHONE)

    def scores(self, power: Float32) -> Float32:
        """(frames, states) for 80 mel powers a frame: log odds against the frame's likeliest state."""
        hidden = network_input(power)
        for dilation, layer in zip(DILATIONS, self.layers, strict=False):
            context = np.zeros((len(hidden), 3, hidden.shape[1]), np.float32)
            context[dilation:, 0], context[:-dilation, 2] = hidden[:-dilation], hidden[dilation:]
            context[:, 1] = hidden
            hidden = layer(context.reshape(len(hidden), -1), rectified=True)
        logits = self.layers[-1](hidden)
        return logits - logits.max(axis=1, keepdims=True)


def network_input(power: Float32) -> Float32:
    """(frames, BANDS): log powers against the level nearby, with half of the channel's colour taken off."""
    bands = power[:, 0::2] + power[:, 1::2]
    level = uniform_filter1d(maximum_filter1d(bands.max(axis=1), _LEVEL_FRAMES), _LEVEL_FRAMES // 3)
    relative = bands / (np.maximum(level, 1e-4 * level.max())[:, None] + np.float32(1e-20))
    colour = np.log(relative.mean(axis=0) + np.float32(_FLOOR))
    return (np.log(relative + np.float32(_FLOOR)) - colour / 2 + 5) / 3


@cache
def phone_network() -> PhoneNetwork:
    with read_archive(SHIPPED, KIND) as arrays:
        layers = (arrays[f"layer_{index}"].astype(np.float32) for index in range(len(DILATIONS) + 1))
        return PhoneNetwork(
            tuple(arrays["phones"].tolist()), tuple(Affine.of(each[:-1], each[-1]) for each in layers)
        )
