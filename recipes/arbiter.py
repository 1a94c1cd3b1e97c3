"""The weights by which Granite's words are weighed against its further views', and then whisper-small's."""

import argparse
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from asr.pipeline.check.guard import load_checked
from asr.recogniser.decoding import Decoding, Span
from asr.recogniser.interface import Recogniser, Recognition, SecondPass, recognise
from asr.second_pass import arbiter
from asr.second_pass.arbiter import Judge, arbitrated_views, choice_features, compared
from asr.second_pass.differences import Stretch, text_of
from asr.second_pass.enhancer import Enhancer
from asr.second_pass.opinion import BEAM, second_opinion
from asr.settings import Settings
from benchmarks.sets import degraded
from recipes.choices import FOLDS, errors, fit_choice, heard_windows
from recipes.talk_sets import english_speech
from recipes.tuning_sets import GRANITE

QUICK: dict[str, object] = {}


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--second-model", default="small")


def run(options: argparse.Namespace) -> None:
    """Each system is weighed on the windows that its gate passes. All views share their weights."""
    settings, enhancer = Settings(model=GRANITE), Enhancer()
    first, second = (
        load_checked(name, Settings(model=name), 1, "cpu", Counter())
        for name in (GRANITE, options.second_model)
    )
    windows = []
    for number, spoken in enumerate(degraded("tune", 3) if options.quick else english_speech()):
        for (excerpt, slots, *_), said in heard_windows(first, spoken):
            noise = enhancer.analyse(excerpt.window.mel_power())
            own = Decoding(excerpt.window, "en", slots, slots, noise, views=excerpt.views)
            windows.append(_Window(number % FOLDS, said, own))
    rows: list[list[float]] = []
    for method in first.second_passes():
        heard = list(_heard(first, method, windows))
        for window, view, _ in heard:
            window.own = replace(window.own, views=(*window.own.views, *view.excerpt.views))
        rows += (row for each in heard for row in _rows(*each, first.lead))
        arbiter.VIEW_WEIGHTS = _fitted("VIEW_WEIGHTS", rows)
        for window, view, spans in heard:
            window.own = replace(
                window.own, slots=arbitrated_views(window.own, view.slots, spans, first.lead)
            )
    opinions = _heard(second, second_opinion(settings, first), windows)
    _fitted("WEIGHTS", [row for each in opinions for row in _rows(*each, first.lead)])


@dataclass
class _Window:
    fold: int
    said: Sequence[str]
    own: Decoding


def _heard(
    recogniser: Recogniser, method: SecondPass, windows: Sequence[_Window]
) -> Iterator[tuple[_Window, Recognition, list[Span]]]:
    for window in windows:
        if spans := method.gate(window.own):
            first = replace(window.own, views=window.own.views[:1])
            excerpt = method.view(first, spans, Recognition(first.excerpt, first.slots))
            yield window, recognise(recogniser, [excerpt], BEAM)[0], spans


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


def _rows(window: _Window, second: Recognition, spans: Sequence[Span], lead: Judge) -> list[list[float]]:
    """For each stretch that differs: its fold, the errors that go with the second's words, and its inputs."""
    found = compared(window.own, second.slots, spans)

    def left(changed: Stretch | None) -> int:
        text = "".join(text_of(each.second if each is changed else each.first) for each in found)
        return errors(window.said, text, "en")

    before, differing = left(None), (each for each in found if not each.agrees)
    inputs = choice_features(found, window.own.excerpt, lead)
    return [[window.fold, before - left(each), *own] for each, own in zip(differing, inputs, strict=True)]
