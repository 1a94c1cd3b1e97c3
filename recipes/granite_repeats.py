"""The weights by which Granite writes a phrase twice."""

import argparse
from collections import Counter

import numpy as np

from asr.frames.granite.checkpoint import GraniteCheckpoint
from asr.frames.granite.recogniser import GraniteRecogniser
from asr.frames.granite.repeats import possible_repeats
from asr.frames.recogniser import FrameRecogniser
from asr.frames.text_scores import TextScorer
from asr.recogniser.repeats import likely_repeats
from asr.second_pass.differences import text_of
from asr.settings import Settings
from benchmarks.sets import openings
from recipes.choices import FOLDS, errors, fit_choice, heard_windows
from recipes.talk_sets import english_speech
from recipes.tuning_sets import GRANITE

QUICK: dict[str, object] = {}
_DECAY = 0.2


class _WithoutRepeats(GraniteRecogniser):
    _consensus = FrameRecogniser._consensus


def run(options: argparse.Namespace) -> None:
    checkpoint, windows = GraniteCheckpoint.find(GRANITE, "en"), []
    plain = _WithoutRepeats(checkpoint, Settings(), Counter())
    scorer = TextScorer(checkpoint.tokens("en").texts, checkpoint.frame_s)
    speech = openings("tune", 1) if options.quick else english_speech()
    for number, spoken in enumerate(speech):
        for found, said in heard_windows(plain, spoken):
            words = [slot for slot in found.slots if slot.written]
            middle = found.excerpt.views[0].encodings[plain.encoder].states.heard.middle
            repeats, before = (
                list(possible_repeats(words, middle, scorer)),
                errors(said, text_of(words), "en"),
            )
            gains = {
                own: before - errors(said, text_of(words[: own.stop] + words[own.start :]), "en")
                for own in (repeat.words for repeat in repeats)
            }
            windows.append((number % FOLDS, repeats, gains))

    def fitted(left_out: int | None = None) -> np.ndarray:
        rows = [
            (own[r.words], *r.features) for fold, found, own in windows if fold != left_out for r in found
        ]
        return fit_choice(np.array(rows)[:, 1:], np.array(rows)[:, 0], _DECAY)

    fits = list(map(fitted, range(FOLDS)))
    mends = [own[r.words] for fold, found, own in windows for r, _ in likely_repeats(found, fits[fold])]
    print(f"asr/frames/granite/repeats.py: WEIGHTS = {fitted().round(2).tolist()}")
    print(f"On recordings left out, {len(mends)} repeats are written, and mend {sum(mends)} errors")
