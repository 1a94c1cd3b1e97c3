"""What fine-tuning on the `tune` split gains on `report`, and what it costs on unrelated read speech.

It needs PyTorch. Training runs on one thread, and its budget is processor time.
"""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from asr.settings import Settings
from asr.training.finetune.phrases import matching_phrases
from asr.training.finetune.recipe import STRENGTH, FinetuneRecipe
from benchmarks.cache import cached_files
from benchmarks.corpus import Reference, duration_s, write_manifest
from benchmarks.scores import (
    block_errors,
    change,
    errors_removed,
    percent,
    print_header,
    print_row,
    respelled,
)
from benchmarks.sets import load_set
from benchmarks.systems import fingerprint, transcripts
from jobs.spec.values import parse_duration
from jobs.training.finetune import finetune

QUICK = {"model": "tiny", "set": "clips", "budget": "5s", "speakers": 0, "limit": 3}


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model", default="base")
    parser.add_argument("--set", choices=("conversations", "clips"), default="conversations")
    parser.add_argument("--language", default="en")
    parser.add_argument("--minutes", type=float, nargs="+", default=[np.inf], help="of transcripts; or all")
    parser.add_argument("--budget", default="8m", help="processor time for each training")
    parser.add_argument("--strength", type=float, default=STRENGTH)
    parser.add_argument("--speakers", type=int, default=5, help="of librispeech-dev")
    parser.add_argument("--limit", type=int, help="test on only so many recordings")


def run(options: argparse.Namespace) -> None:
    training, test = (
        [each for each in load_set(options.set, split) if each.language == options.language]
        for split in ("tune", "report")
    )
    tests: dict[str, tuple[list[Reference], Callable[[str], str]]] = {
        options.set: (test[: options.limit], str),
        "the same, respelled": (test[: options.limit] * (options.set == "conversations"), respelled),
        "librispeech-dev": (load_set("joined")[: options.speakers], str),
    }
    weights, budget_s = fingerprint(Settings(model=options.model)), parse_duration(options.budget)
    print_header("Minutes", "Set", "Words", "Before, %", "After, %", "Difference", "Fewer errors, %")
    for minutes in options.minutes:
        chosen = list(_first_minutes(training, minutes, options.model))
        tuned = _tuned(chosen, options.model, weights, budget_s, options.strength) / "model"
        for name, (references, spell) in tests.items():
            if references:
                (words, before), (_, after) = (
                    _errors(m, references, spell) for m in (options.model, str(tuned))
                )
                rates = percent(before, words, 1), percent(after, words, 1), change(after, before, words)
                label = "all" if np.isinf(minutes) else f"{minutes:g}"
                print_row(label, name, words.sum(), *rates, errors_removed(after, before))


def _first_minutes(references: Sequence[Reference], minutes: float, model: str) -> Iterator[Reference]:
    """Of the recording in which they end, the transcript is cut short."""
    left_s = 60 * minutes
    for each in references:
        if duration_s(each.path) > left_s:
            (first_pass,), _ = transcripts(Settings(model=model, second_pass="off", beam=1), [each])
            phrases = matching_phrases(each.text, first_pass)
            if text := "".join(phrase.text for phrase in phrases if phrase.end_s <= left_s):
                yield each._replace(text=text)
            return
        left_s -= duration_s(each.path)
        yield each


@cached_files
def _tuned(
    folder: Path, speech: Sequence[Reference], model: str, _fingerprint: str, budget_s: float, strength: float
) -> None:
    manifest, recipe = (
        write_manifest(folder / "speech.csv", speech),
        FinetuneRecipe(budget_s, strength=strength),
    )
    finetune([str(manifest)], model, folder / "model", recipe, clock=time.process_time)


def _errors(model: str, references: Sequence[Reference], spell: Callable[[str], str]) -> np.ndarray:
    pairs = zip(references, transcripts(Settings(model=model, second_pass="off"), references)[0], strict=True)
    return np.hstack(
        [block_errors([spell(each.text)], spell(own.text), each.language) for each, own in pairs]
    )
