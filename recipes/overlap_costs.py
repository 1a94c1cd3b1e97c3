"""Prints what a mark of overlap says of the default's words, in made-up meetings.

The odds that a marked word is right are given over those that its confidence states, and the words lost for
each mark; both beyond the same figure of unmarked words. What was said is Whisper's text of the clean turns.
"""

import argparse

import numpy as np
from scipy.optimize import brentq

from asr.pipeline.speaker_models import speaker_model
from asr.pipeline.speakers import load_embedder
from asr.scoring.text import normalise
from asr.settings import Settings
from asr.speakers.overlapped_words import LEAST_CHANCE
from benchmarks.cache import stored
from benchmarks.corpus import Reference
from benchmarks.systems import transcripts, words_of
from recipes.speaker_meetings import meeting
from recipes.speaker_merging import embeddings
from recipes.speaker_sets import voices_of

QUICK = {"model": "base", "meetings": 2}
_NEAR_S = 0.6


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model", default="auto")
    parser.add_argument("--meetings", type=int, default=12)


def run(options: argparse.Namespace) -> None:
    rng, settings, folds = (
        np.random.default_rng(1),
        Settings(model=options.model),
        [0] if options.quick else [None, 0],
    )
    made = [meeting(rng, voices_of(folds[n % len(folds)], options.quick)) for n in range(options.meetings)]
    found, _ = transcripts(
        settings, [Reference(stored(talk.samples, "meeting.flac"), "") for talk, _ in made]
    )
    embedder, rows = load_embedder(speaker_model(settings, "en")), list[tuple]()
    for (talk, said), written in zip(made, map(words_of, found), strict=True):
        starts, ends = np.array([(word.start_s, word.end_s) for word in said]).T
        middles = np.array([(word.start_s + word.end_s) / 2 for word in written])
        gaps = np.abs(middles[:, None] - (starts + ends) / 2)
        own, true = (
            np.array([" ".join(normalise(w.word, "en")) for w in words]) for words in (written, said)
        )
        is_right = ((own[:, None] == true) & (gaps < _NEAR_S)).any(axis=1)
        # Each word that was said belongs to the nearest that was written.
        lost = np.bincount(gaps.argmin(axis=0), minlength=len(written)) - 1
        talkers = [
            len({w.speaker for w in said if w.start_s - 0.1 < each < w.end_s + 0.1}) for each in middles
        ]
        is_marked = embeddings(talk.samples, written, embedder).overlaps > LEAST_CHANCE
        rows += zip(
            is_marked, np.greater(talkers, 1), is_right, [w.confidence for w in written], lost, strict=True
        )
    marks, overlaps, *columns = np.array(rows).T
    hits = marks @ overlaps
    print(f"{len(rows)} words, {marks.sum():.0f} marks, {hits:.0f} right, {overlaps.sum():.0f} overlapped")
    if not options.quick:
        (factor, loss), (usual, usual_loss) = (_costs(*(c[marks == n] for c in columns)) for n in (1, 0))
        print(f"odds {factor / usual:.2f} ({factor:.2f}), lost words {loss - usual_loss:.2f} ({loss:.2f})")
        unforeseen = columns[-1].sum() - sum(each.missed_words for each in found)
        print(f"lost words that the calibrator does not expect: {unforeseen / marks.sum():.2f} a mark")


def _costs(are_right: np.ndarray, confidences: np.ndarray, lost: np.ndarray) -> tuple[float, float]:
    def excess(factor: float) -> float:
        return float(np.sum(factor * confidences / (factor * confidences + 1 - confidences) - are_right))

    return brentq(excess, 1e-3, 1e3), float(lost.mean())
