"""What fine-tuning on the `tune` split gains on `report`, and what it costs on unrelated speech.

It needs PyTorch. Training runs on one thread, and its budget is processor time. Fillers and spellings are
normalised. With --vote, both models make one pass. `site` is the conversations by telephone,
in one room's echo and noise.
"""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from asr import scoring
from asr.records import Transcript
from asr.settings import Settings
from asr.training.finetune.recipe import VOTE, FinetuneRecipe
from benchmarks.cache import cached_files, stored
from benchmarks.corpus import DATA, RATE, Reference, add_noise, read, write_manifest
from benchmarks.noises import in_a_hall, recorded_noise, through_mu_law
from benchmarks.scores import (
    block_errors,
    change,
    errors_removed,
    opening_text,
    percent,
    print_header,
    print_row,
)
from benchmarks.sets import degraded, load_set
from benchmarks.systems import fingerprint, transcripts, words_of
from jobs.spec.values import parse_duration
from jobs.training.finetune import finetune
from jobs.training.finetune_data import teacher_keys

QUICK = {"model": "tiny", "set": "clips", "budget": "5s", "unrelated": 0, "minutes": 0.1}
_SITE_ROOM, _SITE_NOISES, _SITE_SNR_DB = "DomesticLivingRoom", ("babble", "ambience/city"), 5


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model", default="auto")
    parser.add_argument("--set", choices=("conversations", "site", "clips"), default="conversations")
    parser.add_argument("--language", default="en")
    parser.add_argument("--recordings", type=int, help="train on only so many")
    parser.add_argument(
        "--vote", type=float, metavar="MINUTES", help="train on so much of each recording without its text"
    )
    parser.add_argument("--budget", default="36m", help="processor time for the training")
    parser.add_argument("--epochs", type=float, default=FinetuneRecipe.epochs)
    parser.add_argument("--tuned", type=Path, help="a folder to test, in place of the training")
    parser.add_argument("--minutes", type=float, default=60, help="test on only so much of each recording")
    parser.add_argument(
        "--unrelated", type=int, default=20, help="so many meetings, degraded clips and readers' sentences"
    )


def run(options: argparse.Namespace) -> None:
    if not (tuned := options.tuned):
        speech, model = _speech(options, "tune")[: options.recordings], options.model
        if options.vote:
            speech = [_opening(each, options.vote)._replace(text="") for each in speech]
        limits = parse_duration(options.budget), options.epochs
        tuned = _tuned(speech, model, fingerprint(Settings(model=model)), *limits) / "model"
    readers = {each.speaker: each for each in reversed(load_set("utterances"))}
    tests = {
        options.set: [_opening(each, options.minutes) for each in _speech(options, "report")],
        "meetings": load_set("meetings")[: options.unrelated],
        "librispeech-dev": list(readers.values())[: options.unrelated],
        "degraded": degraded("report", options.unrelated),
    }
    print_header("Set", "Words", "WER, %", "Difference", "Fewer errors, %", "NCE", "ECE", "Marks, %")
    plain = Settings(model=options.model, second_pass="off" if options.vote else "auto")
    learnt = plain.model_copy(update={"model": str(tuned)})
    for name, references in tests.items():
        if references:
            _compare(name, references, [transcripts(each, references)[0] for each in (plain, learnt)])
    if options.vote:
        references, vote = tests[options.set], Settings(**teacher_keys(VOTE))
        _compare("The vote", references, [transcripts(each, references)[0] for each in (plain, vote)])


def _speech(options: argparse.Namespace, split: str) -> list[Reference]:
    if options.set == "site":
        return [_at_the_site(each, split) for each in load_set("conversations", split)]
    return [each for each in load_set(options.set, split) if each.language == options.language]


def _at_the_site(reference: Reference, split: str) -> Reference:
    """Each split has its own half of the noises."""
    audio = in_a_hall(read(reference.path), read(DATA / f"rooms/{_SITE_ROOM}.flac"))
    halves = (np.array_split(recorded_noise(name), 2)[split == "report"] for name in _SITE_NOISES)
    noise = np.sum([np.resize(half / half.std(), len(audio)) for half in halves], axis=0)
    audio = add_noise(audio, noise, _SITE_SNR_DB)
    audio = through_mu_law(0.9 * audio / np.abs(audio).max())
    return reference._replace(path=stored(audio, f"{reference.path.stem}.flac"))


def _opening(reference: Reference, minutes: float) -> Reference:
    if len(audio := read(reference.path)) <= (length := round(60 * minutes * RATE)):
        return reference
    return reference._replace(path=stored(audio[:length], f"{reference.path.stem}.flac"), is_opening=True)


@cached_files
def _tuned(
    folder: Path, speech: Sequence[Reference], model: str, _fingerprint: str, budget_s: float, epochs: float
) -> None:
    manifest, recipe = write_manifest(folder / "speech.csv", speech), FinetuneRecipe(budget_s, epochs)
    teacher = None if speech[0].text else VOTE
    report = finetune(
        [str(manifest)], model, folder / "model", recipe, teacher=teacher, clock=time.process_time
    )
    print(*report.lines(), sep="\n", flush=True)


def _compare(name: str, references: Sequence[Reference], found: Sequence[Sequence[Transcript]]) -> None:
    """Each cell has the plain model's figure, then the tuned one's."""
    said = [_said(each, own) for each, *own in zip(references, *found, strict=True)]
    errors, cells = [], []
    for own in found:
        rows = list(zip(said, own, (each.language for each in references), strict=True))
        blocks = (
            block_errors([text], scoring.respelled(each.text), language) for text, each, language in rows
        )
        units, wrong = np.hstack(list(blocks))
        words = [word for each in own for word in words_of(each)]
        is_right = np.concatenate(
            [
                scoring.label_words(text, [scoring.respelled(word.word) for word in words_of(each)], language)
                for text, each, language in rows
            ]
        )
        confidences = np.array([word.confidence for word in words])
        rated = (f"{rate(confidences, is_right):.2f}" for rate in (scoring.nce, scoring.ece))
        marked = [not word.word[-1:].isalnum() for word in words]
        errors.append(wrong)
        cells.append((percent(wrong, units, 1), *rated, percent(marked, len(words), 0)))
    rates, *others = (" to ".join(pair) for pair in zip(*cells, strict=True))
    before, after = errors
    print_row(name, units.sum(), rates, change(after, before, units), errors_removed(after, before), *others)


def _said(reference: Reference, found: Sequence[Transcript]) -> str:
    """Of an opening, as far as either transcript reaches."""
    text = scoring.respelled(reference.text)
    return (
        opening_text(text, [scoring.respelled(each.text) for each in found]) if reference.is_opening else text
    )
