"""The weights by which Granite's words are weighed against its faster view's, and then whisper-small's."""

import argparse
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from asr.pipeline.check.guard import load_checked
from asr.recogniser.decoding import Decoding, Span
from asr.recogniser.interface import recognise
from asr.second_pass import arbiter
from asr.second_pass.arbiter import arbitrated_views, choice_features, compared, view_features
from asr.second_pass.differences import Stretch, text_of
from asr.second_pass.opinion import BEAM, FASTER
from asr.settings import Settings
from benchmarks.sets import degraded
from recipes.choices import FOLDS, errors, fit_choice, heard_windows
from recipes.talk_sets import english_speech
from recipes.tuning_sets import GRANITE

QUICK: dict[str, object] = {}


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--second-model", default="small")


def run(options: argparse.Namespace) -> None:
    first, second = (
        load_checked(name, Settings(model=name, second_pass="off"), 1, "cpu", Counter())
        for name in (GRANITE, options.second_model)
    )
    speech = degraded("tune", 3) if options.quick else english_speech()
    windows = [
        (number % FOLDS, Decoding(excerpt.window, "en", slots, slots, 0.0, views=excerpt.views), said)
        for number, spoken in enumerate(speech)
        for (excerpt, slots, *_), said in heard_windows(first, spoken)
    ]
    faster = recognise(first, [replace(own.excerpt, views=(FASTER,)) for _, own, _ in windows], BEAM)
    rows = []
    for (fold, own, said), view in zip(windows, faster, strict=True):
        found = compared(own, view.slots, _whole(own))
        rows += _rows(fold, found, said, view_features(found, own.excerpt, view.excerpt, first.lead))
    arbiter.VIEW_WEIGHTS, rows = _fitted("VIEW_WEIGHTS", rows), []
    for (fold, own, said), view in zip(windows, faster, strict=True):
        own = replace(own, slots=arbitrated_views(own, view.slots, _whole(own), view.excerpt, first.lead))
        (heard,) = recognise(second, [own.excerpt], BEAM)
        found = compared(own, heard.slots, _whole(own))
        rows += _rows(fold, found, said, choice_features(found, own.excerpt, first.lead))
    _fitted("WEIGHTS", rows)


def _whole(decoding: Decoding) -> list[Span]:
    return [Span(0, decoding.window.duration_s)]


def _fitted(name: str, rows: Sequence[Sequence[float]]) -> np.ndarray:
    table = np.array(rows)
    folds, gains, inputs = table[:, 0], table[:, 1], table[:, 2:]
    mended = sum(
        gains[own][inputs[own] @ fit_choice(inputs[~own], gains[~own]) > 0].sum()
        for own in (folds == fold for fold in range(FOLDS))
    )
    weights = fit_choice(inputs, gains).round(2)
    print(f"asr/second_pass/arbiter.py: {name} = {weights.tolist()}")
    print(f"On recordings left out, they mend {mended:.0f} errors of {gains.clip(min=0).sum():.0f} possible")
    return weights


def _rows(fold: int, found: Sequence[Stretch], said: Sequence[str], inputs: np.ndarray) -> list[list[float]]:
    """For each stretch that differs: its fold, the errors that go with the second's words, and its inputs."""

    def left(changed: Stretch | None) -> int:
        text = "".join(text_of(each.second if each is changed else each.first) for each in found)
        return errors(said, text, "en")

    before, differing = left(None), (each for each in found if not each.agrees)
    return [[fold, before - left(each), *own] for each, own in zip(differing, inputs, strict=True)]
