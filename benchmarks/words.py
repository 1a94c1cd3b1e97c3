"""Particular words: their times, runs of one digit, `--vocabulary`, and speech that the detector loses.

times        how far the edges of the meetings' right words lie from the corpus's forced alignment
digit-runs   how often a string with a run of one digit comes out with the right length
vocabulary   errors on 100 listed rare words and on all others, with 100 more listed that are never said
lost         the share of the clean recordings' speech that is in no window once noise is added
"""

import argparse
import json
import random
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from asr import scoring
from asr.language.text import word_key
from asr.records import Word
from asr.settings import Settings
from asr.whisper.checkpoint import find_checkpoint
from asr.whisper.tokens import Tokens
from benchmarks.corpus import DATA, DIGITS, SPLITS, utterances
from benchmarks.digit_runs import digit_runs, digits_in
from benchmarks.scores import percent, print_header, print_row
from benchmarks.segmentation import speech_lost
from benchmarks.sets import load_set
from benchmarks.systems import System, transcripts, words_of

QUICK = {"model": "tiny", "limit": 1}
Timed = tuple[str, float, float]

_GROSS_MS = 300
_OTHER_WORD_MS = 1000  # The same spelling further away than this is another word, as in overlapping talk.
_FIGURES = {name: str(figure) for figure, name in enumerate(DIGITS)}
_LISTED = 100


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("part", nargs="?", choices=_PARTS, help="default: all")
    parser.add_argument("--model", default="base", help="and job keys, as in base,engine=ctranslate2")
    parser.add_argument("--split", choices=SPLITS, default="report", help="of the digit runs")
    parser.add_argument("--limit", type=int, help="use only so many recordings")


def run(options: argparse.Namespace) -> None:
    for name in [options.part] if options.part else _PARTS:
        _PARTS[name](System.parse(options.model).settings(), options)


def right_words(spoken: Sequence[Timed], found: Sequence[Word]) -> Iterator[tuple[Timed, Word]]:
    keys = ([word_key(each[0]) for each in spoken], [word_key(each.word) for each in found])
    steps = scoring.align(*([_FIGURES.get(key, key) for key in own] for own in keys))
    return ((spoken[said], found[written]) for said, written, same in zip(*steps, strict=True) if same)


def _times(settings: Settings, options: argparse.Namespace) -> None:
    meetings = load_set("meetings")[: options.limit]
    times = json.loads((DATA / "meetings" / "times.json").read_text())
    offsets_s = [
        (word.start_s - said[1], word.end_s - said[2])
        for each, found in zip(meetings, transcripts(settings, meetings)[0], strict=True)
        for said, word in right_words(times[each.path.name], words_of(found))
    ]
    all_ms = 1000 * np.abs(offsets_s)
    errors_ms = all_ms[all_ms.min(axis=1) <= _OTHER_WORD_MS]
    print_header("Right words", "Left out", "Median, ms", "Mean", "Starts", "Ends", f"Over {_GROSS_MS} ms, %")
    figures = (f"{ms:.0f}" for ms in (np.median(errors_ms), errors_ms.mean(), *errors_ms.mean(axis=0)))
    gross = percent(errors_ms.max(axis=1) > _GROSS_MS, len(errors_ms), 0)
    print_row(len(all_ms), len(all_ms) - len(errors_ms), *figures, gross)


def _digit_runs(settings: Settings, options: argparse.Namespace) -> None:
    strings = digit_runs(options.split, options.limit or 200)
    found = [digits_in(each.text) for each in transcripts(settings, strings)[0]]
    pairs = [(each.text, own) for each, own in zip(strings, found, strict=True)]
    print_header("Strings", "Right length, %", "Exact, %")
    lengths, exact = [len(said) == len(own) for said, own in pairs], [said == own for said, own in pairs]
    print_row(len(pairs), percent(lengths, len(pairs), 1), percent(exact, len(pairs), 1))


def _vocabulary(settings: Settings, options: argparse.Namespace) -> None:
    """Rare words have five letters or more and several of Whisper's tokens. No other reader says them."""
    references, tokens = load_set("joined")[: options.limit or 10], Tokens(find_checkpoint("base"))
    spoken, other = (
        {word for each in own for word in scoring.normalise(each.text)}
        for own in (references, utterances("librispeech-train"))
    )
    terms = []
    for words in (spoken - other, other - spoken):
        rare = [w for w in sorted(words) if len(w) >= 5 and w.isalpha() and len(tokens.encode(f" {w}")) > 1]
        terms += random.Random(0).sample(rare, min(_LISTED, len(rare)))
    print_header("Terms", "Errors on listed words", "On other words")
    for listed in ((), tuple(terms)):
        found, _ = transcripts(settings.model_copy(update={"vocabulary": listed}), references)
        pairs = zip(
            *([scoring.normalise(each.text) for each in side] for side in (references, found)), strict=True
        )
        print_row(len(listed), *term_errors(pairs, terms))


def term_errors(pairs: Iterable[tuple[Sequence[str], Sequence[str]]], terms: Collection[str]) -> list[str]:
    """On the terms, and on other words. A pair is what was said and what was written."""
    counts = np.zeros((2, 2), int)
    for said, written in pairs:
        for source, target, is_right in zip(*scoring.align(said, written), strict=True):
            word = said[source] if source >= 0 else written[target]
            counts[int(word not in terms)] += (not is_right, source >= 0)
    return [f"{errors} of {words}" for errors, words in counts]


def _lost(_settings: Settings, options: argparse.Namespace) -> None:
    print_header("Set", "Speech lost, %")
    for name in ("noisy-third", "narrowband"):
        print_row(name, f"{100 * speech_lost(load_set('joined')[: options.limit], load_set(name)):.2f}")


_PARTS = {
    "times": _times,
    "digit-runs": _digit_runs,
    "vocabulary": _vocabulary,
    "lost": _lost,
}
