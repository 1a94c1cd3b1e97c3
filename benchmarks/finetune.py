"""What fine-tuning on the `tune` split gains on `report`, and what it costs on unrelated read speech.

Training runs on one thread, and its budget is processor time. Models and transcripts are kept in the cache,
so a run that is stopped goes on where it was. Differences have a 95% interval from resampling runs of 100
words, or clips.
"""

import argparse
import csv
import logging
import time
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
import torch
from threadpoolctl import threadpool_limits

from asr.settings import Settings
from asr.support.cache import cache_root
from asr.training.finetune.phrases import matching_phrases
from asr.training.finetune.recipe import STRENGTH, FinetuneRecipe
from asr.transcriber import Transcriber
from benchmarks import corpus
from benchmarks.compare import change
from benchmarks.prompts import prompts
from benchmarks.real_sets import Reference, load_set
from benchmarks.real_speech import block_errors, run_rehear
from benchmarks.spelling import respelled
from jobs.spec.values import parse_duration
from jobs.training.finetune import finetune

HEADER = "| Training | Set | Words | Before, % | After, % | Difference | Fewer errors |\n" + "|---" * 7 + "|"


def _references(options: argparse.Namespace, split: str) -> list[Reference]:
    if options.set == "prompts":
        return prompts(options.language, split)
    return [each for each in load_set(options.set, split) if each.language == options.language]


def _write_manifest(path: Path, options: argparse.Namespace, minutes: float | None) -> None:
    """The first so many minutes. Of the recording in which they end, the transcript is cut short."""
    rows, left_s = [], 60 * (minutes or np.inf)
    for each in _references(options, "tune"):
        text, length_s = each.text, soundfile.info(each.path).duration
        if length_s > left_s:
            transcriber = Transcriber(Settings(model=options.model, second_pass="off", beam=1))
            ((_, first_pass),) = transcriber.transcribe([each.recording()])
            if isinstance(first_pass, Exception):
                raise first_pass
            text = "".join(own.text for own in matching_phrases(text, first_pass) if own.end_s <= left_s)
        rows += [(str(each.path), text, each.language)] if text else []
        if (left_s := left_s - length_s) <= 0:
            break
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("path", "text", "language"), *rows])


def _texts(name: str, references: Sequence[Reference], model: str, tag: str) -> list[str]:
    options = argparse.Namespace(
        tag=tag, detect=False, setting=["second_pass=off"], model=model, split="report"
    )
    load = cache(lambda: Transcriber(Settings(model=model, second_pass="off")))
    return [result["text"] for result in run_rehear(name, references, options, load)]


def comparison(
    references: Sequence[Reference], texts: Sequence[Sequence[str]], spell: Callable[[str], str]
) -> str:
    """Cells of a table. `texts` are the transcripts from before and from after."""
    (words, before), (_, after) = (
        np.hstack(
            [
                block_errors([spell(each.text)], spell(text), each.language)
                for each, text in zip(references, own, strict=True)
            ]
        )
        for own in texts
    )
    rates = (f"{100 * errors.sum() / words.sum():.1f}" for errors in (before, after))
    fewer = f"{1 - after.sum() / before.sum():.0%}"
    return " | ".join([str(words.sum()), *rates, change(after, before, words), fewer])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="base")
    parser.add_argument("--set", choices=("conversations", "clips", "prompts"), default="conversations")
    parser.add_argument("--language", default="en")
    parser.add_argument("--minutes", type=float, nargs="+", help="of transcripts, such as 5 15 45; else all")
    parser.add_argument("--budget", default="8m", help="processor time for each training")
    parser.add_argument("--strength", type=float, default=STRENGTH)
    parser.add_argument("--speakers", type=int, default=5, help="of librispeech-dev")
    parser.add_argument("--tag", default="finetune", help="names the cached results; change it with the code")
    options = parser.parse_args()
    logging.basicConfig(format="%(message)s", level=logging.INFO)
    torch.set_num_threads(1)
    threadpool_limits(1)
    recipe = FinetuneRecipe(parse_duration(options.budget), strength=options.strength)
    unrelated = corpus.load_set("joined")[: options.speakers]
    tests = {options.set: _references(options, "report")}
    if unrelated:
        tests["librispeech-dev"] = [Reference(each.path, each.text, "en") for each in unrelated]
    table = [HEADER]
    for minutes in options.minutes or [None]:
        data = options.set, options.language, minutes or "all"
        parts = Path(options.model).name, *data, options.budget, options.strength
        out = cache_root() / "benchmarks" / "finetune" / options.tag / "-".join(map(str, parts))
        if not (manifest := out.with_name(f"{out.name}.csv")).exists():
            _write_manifest(manifest, options, minutes)
        report = finetune([str(manifest)], options.model, out, recipe, clock=time.process_time)
        print(*report.lines(), f"The model is in {out}", "", sep="\n", flush=True)
        for name, references in tests.items():
            texts = [_texts(name, references, model, options.tag) for model in (options.model, str(out))]
            rows = {name: comparison(references, texts, str)}
            if name == "conversations":
                rows[f"{name}, respelled"] = comparison(references, texts, respelled)
            table += (f"| {minutes or 'all'} | {label} | {rows[label]} |" for label in rows)
    print(*table, sep="\n")


if __name__ == "__main__":
    main()
