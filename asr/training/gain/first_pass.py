"""Noisy utterances with what a first pass really made of them, errors included."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import cycle, islice

import numpy as np

from asr.features.mel import HOP
from asr.lattice.consensus import Slot
from asr.recogniser.excerpt import Excerpt
from asr.second_pass.hypothesis_graph import Hypothesis, feedback_hypotheses
from asr.segmentation.window import Window
from asr.support.arrays import Float32
from asr.training.gain.material import Material
from asr.training.gain.mixing import Mixture, NoiseMixer
from asr.whisper.features import WINDOW_FRAMES

Decode = Callable[[Sequence[Excerpt]], list[list[Slot]]]

_BATCH = 8
_PEAK_POWER = 10.0  # that of a recording at an ordinary level


@dataclass(frozen=True, eq=False)
class _MixedWindow(Window):
    """Mixtures are made of mel powers, and have no samples."""

    power: Float32 = field(kw_only=True)

    def mel_power(self, bins: int = 80) -> Float32:
        return self.power * (_PEAK_POWER / self.power.max())


def decode_mixtures(
    material: Material, decode: Decode, count: int
) -> Iterator[tuple[Mixture, list[Hypothesis]]]:
    mixer = NoiseMixer(material, seed=3)
    order = np.random.default_rng(3).permutation(len(material.utterances))
    mixtures = (mixer.corrupt(material.utterances[i][:WINDOW_FRAMES]) for i in islice(cycle(order), count))
    while batch := list(islice(mixtures, _BATCH)):
        windows = (_MixedWindow(np.zeros(len(each.noisy) * HOP), power=each.noisy) for each in batch)
        decoded = decode([Excerpt(window, "en") for window in windows])
        yield from zip(batch, map(feedback_hypotheses, decoded), strict=True)
