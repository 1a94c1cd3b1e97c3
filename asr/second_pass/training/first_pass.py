"""Noisy utterances with what Whisper really heard in them, errors included."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import cycle, islice

import numpy as np

from asr.second_pass.hypothesis_graph import Hypothesis
from asr.second_pass.training.material import Material
from asr.second_pass.training.mixing import Mixer, Mixture
from asr.settings import Settings
from asr.whisper.checkpoint import Checkpoint
from asr.whisper.engines import load_engine, plan_engine
from asr.whisper.features import WINDOW_FRAMES
from asr.whisper.listener import Excerpt, Listener, Slot
from asr.whisper.tokens import Tokens

_BEAM = 3
_RIVAL_HYPOTHESES = 4
_PEAK_POWER = 10.0  # that of a recording at an ordinary level


def hear_mixtures(
    material: Material, checkpoint: Checkpoint, count: int
) -> Iterator[tuple[Mixture, list[Hypothesis]]]:
    settings, tokens = Settings(model=checkpoint.name), Tokens(checkpoint)
    engine = load_engine(settings, checkpoint, tokens, plan_engine(settings, checkpoint, "cpu"), threads=1)
    listener = Listener(engine, tokens, _BEAM, (), Counter())
    mixer, order = Mixer(material, seed=3), np.random.default_rng(3).permutation(len(material.utterances))
    mixtures = (mixer.corrupt(material.utterances[i][:WINDOW_FRAMES]) for i in islice(cycle(order), count))
    while batch := list(islice(mixtures, engine.batch_size)):
        powers = [mixture.noisy * (_PEAK_POWER / mixture.noisy.max()) for mixture in batch]
        excerpts = [Excerpt([power], [1.0], np.ones(len(power), bool), "en") for power in powers]
        yield from zip(batch, map(_hypotheses, listener.hear(excerpts, retries=0)), strict=True)


def _hypotheses(slots: Sequence[Slot]) -> list[Hypothesis]:
    """The winning text, and the likeliest of those that differ from it in one place."""
    best = [(slot.written, slot.start_s, slot.end_s) for slot in slots]
    rivals = [
        (
            rival.posterior / slot.rivals[0].posterior,
            [*best[:at], (rival.text, *best[at][1:]), *best[at + 1 :]],
        )
        for at, slot in enumerate(slots)
        for rival in slot.rivals[1:2]
    ]
    return [(1.0, best), *sorted(rivals, reverse=True)[:_RIVAL_HYPOTHESES]]
