"""Noisy utterances with what Whisper really heard in them, errors included."""

from collections import Counter
from collections.abc import Iterator
from itertools import cycle, islice

import numpy as np

from asr.second_pass.hypothesis_graph import Hypothesis
from asr.settings import Settings
from asr.training.gain.material import Material
from asr.training.gain.mixing import Mixer, Mixture
from asr.whisper.features import WINDOW_FRAMES
from asr.whisper.listener import Excerpt, Listener
from asr.whisper.second_pass import feedback_hypotheses

_BEAM = 3
_PEAK_POWER = 10.0  # that of a recording at an ordinary level


def hear_mixtures(material: Material, model: str, count: int) -> Iterator[tuple[Mixture, list[Hypothesis]]]:
    listener = Listener(model, Settings(model=model, beam=_BEAM, nbest=_BEAM), 1, "cpu", Counter())
    mixer, order = Mixer(material, seed=3), np.random.default_rng(3).permutation(len(material.utterances))
    mixtures = (mixer.corrupt(material.utterances[i][:WINDOW_FRAMES]) for i in islice(cycle(order), count))
    while batch := list(islice(mixtures, listener.plan.batch_size)):
        powers = [mixture.noisy * (_PEAK_POWER / mixture.noisy.max()) for mixture in batch]
        excerpts = [Excerpt([power], [1.0], np.ones(len(power), bool), "en") for power in powers]
        heard = listener.hear(excerpts, listener.lattices(excerpts), retries=0)
        yield from zip(batch, map(feedback_hypotheses, heard), strict=True)
