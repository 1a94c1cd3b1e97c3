"""How many words get the wrong speaker, beside senko.

All systems label the same words: whisper-base's, in one greedy pass. A system is a shipped projection
(`granite` or `base`), a file for `--speaker-model`, `senko`, or `campp` for senko's CAM++. Those two need its
package.
"""

import argparse
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

from asr.records import Transcript, Word
from asr.scoring.speakers import SpeakerErrors, word_errors
from asr.settings import Settings
from asr.speakers.projection import FOR_BASE, FOR_GRANITE
from asr.transcriber import Transcriber
from benchmarks.cache import cached_files
from benchmarks.corpus import Reference, read
from benchmarks.scores import percent, print_header, print_row
from benchmarks.speaker_sets import SETS, conversations
from benchmarks.systems import recording, transcripts, words_of

QUICK = {"sets": ["meetings"], "limit": 2, "systems": ["base"]}


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--systems", nargs="+", default=["granite", "base"])
    parser.add_argument("--counted", action="store_true", help="tell Rehear the number of speakers")
    parser.add_argument("--limit", type=int, help="use only so many recordings of each set")


def run(options: argparse.Namespace) -> None:
    print_header("Set", "System", "Words", "Wrong speaker, %", "Count right", "Found/true")
    for name in options.sets:
        chosen = list(islice(conversations(name), options.limit))
        found = greedy_transcripts("base", [each.path for each in chosen])
        for system in options.systems:
            total, counts = SpeakerErrors(), []
            for each, transcript in zip(chosen, found, strict=True):
                true = each.speakers_of(words_of(transcript))
                there = len({speaker for speakers in true for speaker in speakers})
                labels = _labels(system, each.path, transcript, str(options.counted * there or "auto"))
                total += word_errors(true, labels)
                counts.append((len(set(labels)), there))
            right, pairs = sum(a == b for a, b in counts), " ".join(f"{a}/{b}" for a, b in counts)
            wrong = percent(total.wrong_words, total.words, 1)
            print_row(name, system, total.words, wrong, f"{right} of {len(counts)}", pairs)


def greedy_transcripts(model: str, paths: Sequence[Path]) -> list[Transcript]:
    settings = Settings(model=model, second_pass="off", beam=1)
    return transcripts(settings, [Reference(path, "") for path in paths])[0]


def model_file(system: str) -> Path:
    if system == "campp":
        return _campp() / "campp.onnx"
    return {"granite": FOR_GRANITE, "base": FOR_BASE}.get(system, Path(system))


def _labels(system: str, path: Path, transcript: Transcript, count: str) -> list[Hashable]:
    if system != "senko":
        labelled = _labeller(system).add_speakers(replace(recording(path), speakers=count), transcript)
        return [word.speaker for word in words_of(labelled)]
    turns = (_senko().diarize_samples(read(path)) or {}).get("raw_segments", [])

    def nearest(word: Word) -> Hashable:
        time_s = (word.start_s + word.end_s) / 2
        return (
            min(turns, key=lambda t: max(t["start"] - time_s, time_s - t["end"]))["speaker"]
            if turns
            else None
        )

    return list(map(nearest, words_of(transcript)))


@cache
def _labeller(system: str) -> Transcriber:
    return Transcriber(Settings(model="base", second_pass="off", speaker_model=str(model_file(system))))


@cache
def _senko() -> Any:
    import senko

    return senko.Diarizer(device="cpu", warmup=False)


@cached_files
def _campp(folder: Path) -> None:
    import torch

    torch.onnx.export(
        _senko().embeddings_model,
        (torch.zeros(1, 250, 80),),
        folder / "campp.onnx",
        input_names=["feature"],
        output_names=["embedding"],
        dynamic_axes={"feature": {0: "batch", 1: "frames"}},
        dynamo=False,
    )
