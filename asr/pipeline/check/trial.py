"""One path of a model on the bundled examples, and what two such trials say of int8."""

import csv
import time
from collections.abc import Sequence
from typing import NamedTuple

from rapidfuzz.distance import Levenshtein

from asr.audio import read_audio
from asr.pipeline.check import EXAMPLES
from asr.recogniser.excerpt import Excerpt
from asr.recogniser.interface import Recogniser, recognise
from asr.records import Seconds
from asr.scoring import ErrorCounts, count_errors, normalise
from asr.segmentation.window import Window

TOLERATED_ERRORS = 6  # more than the float path's, in some 80 words
_BEAM = 1
_UNDERSTOOD_WER = 0.5
# Shares of letters. Once a Whisper decodes one token otherwise, all that follows may differ.
_TOLERATED_CHANGE, _TOLERATED_WHISPER_CHANGE = 0.25, 0.5
_FEWEST_LETTERS = 100


class Trial(NamedTuple):
    texts: tuple[str, ...]
    counts: ErrorCounts
    audio_s: Seconds
    processor_s: Seconds
    is_frame_synchronous: bool


def run_examples(recogniser: Recogniser, languages: Sequence[str], count: int | None = None) -> Trial:
    """A greedy search of all, or of `count`. A model without English takes them for its first language."""
    language = "en" if "en" in languages else languages[0]
    with open(EXAMPLES / "manifest.csv", encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))[:count]
    windows = [Window(read_audio(EXAMPLES / row["path"])) for row in rows]
    texts, counts, start = [], ErrorCounts(), time.process_time()
    for window in windows:
        (found,) = recognise(recogniser, [Excerpt(window, language)], _BEAM)
        texts.append("".join(slot.written for slot in found.slots).strip())
    spent_s = time.process_time() - start
    for row, text in zip(rows, texts, strict=True):
        counts += count_errors(normalise(row["text"]), normalise(text))
    audio_s = sum(window.duration_s for window in windows)
    return Trial(tuple(texts), counts, audio_s, spent_s, found.lattice is not None)


def harm(fast: Trial, exact: Trial) -> str | None:
    """How int8 harms the model, if it does.

    Errors tell nothing of a model that does not understand the examples, so there the texts must agree.
    """
    if fast.counts.errors <= TOLERATED_ERRORS:
        return None
    if exact.counts.wer <= _UNDERSTOOD_WER:
        if fast.counts.errors <= exact.counts.errors + TOLERATED_ERRORS:
            return None
        return f"{fast.counts.errors} errors against {exact.counts.errors} in {exact.counts.words} words"
    texts = [" ".join(trial.texts).casefold() for trial in (fast, exact)]
    change = Levenshtein.distance(*texts) / max(*map(len, texts), _FEWEST_LETTERS)
    tolerated = _TOLERATED_CHANGE if fast.is_frame_synchronous else _TOLERATED_WHISPER_CHANGE
    return f"{change:.0%} of the letters change" if change > tolerated else None
