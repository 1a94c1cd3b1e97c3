"""How many words get the wrong speaker, and what speakers cost. Each result is cached, so it can be resumed.

    python -m benchmarks.speakers accuracy [SET...] [--systems base,small,senko,FILE.onnx] [--counted]
    python -m benchmarks.speakers speed [--systems ...]
    python -m benchmarks.speakers cost [--minutes 180]
    python -m benchmarks.speakers memory [--minutes 180]

The words are whisper-base's, in one greedy pass, for all systems. The number of speakers is not given,
except with `--counted`. `memory` decodes one minute, and repeats its segments for the rest.
`senko` needs that package. `python -m benchmarks.speakers export-senko FILE.onnx` writes its CAM++ as ONNX.
"""

import argparse
import pickle
import resource
import tempfile
import time
from collections.abc import Hashable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from asr.records import Recording, Transcript, Word
from asr.scoring.speakers import SpeakerErrors, speakers_by_text, speakers_by_time, word_errors
from asr.settings import Settings
from asr.speakers.clustering import find_speakers
from asr.transcriber import Transcriber, merge_shares
from benchmarks.corpus import RATE, read
from benchmarks.speaker_embeddings import cached, embedded, embedder_of, file_of
from benchmarks.speaker_sets import SETS, Conversation, conversations

_COST_TURNS = 5


@cache
def _transcriber(**settings: Any) -> Transcriber:
    return Transcriber(Settings(model="openai/whisper-base", language="en", second_pass="off", **settings))


def _recording(path: Path) -> Recording:
    return Recording(path.name, lambda: path.open("rb"))


def _transcribe(path: Path, share: tuple[int, int] = (0, 1), **settings: Any) -> Transcript:
    ((_, transcript),) = _transcriber(**settings).transcribe([replace(_recording(path), share=share)])
    if isinstance(transcript, Exception):
        raise transcript
    return transcript


@cache
def _senko() -> Any:
    import senko

    return senko.Diarizer(device="cpu", warmup=False)


def senko_turns(path: Path) -> tuple[list[dict[str, Any]], float]:
    """Also the processor time that they took."""

    def diarised() -> tuple[list[dict[str, Any]], float]:
        diarizer, started = _senko(), time.process_time()
        return (diarizer.diarize_samples(read(path)) or {}).get(
            "raw_segments", []
        ), time.process_time() - started

    return cached(f"senko/{path.parent.name}-{path.stem}", diarised)


def _words(name: str, path: Path) -> list[Word]:
    def decoded() -> list[Word]:
        shares = [_transcribe(path, (n, 2), beam=1) for n in (0, 1)]
        return [word for segment in merge_shares(shares).segments for word in segment.words]

    return cached(f"{name}/{path.stem}/words", decoded)


def _labels(system: str, path: Path, words: list[Word], bounds: tuple[int, int]) -> list[Hashable]:
    if system != "senko":
        return find_speakers(embedded(system, path, words), bounds, embedder_of(system).tuning).tolist()
    turns = senko_turns(path)[0]

    def nearest(time_s: float) -> Hashable:
        turn = min(turns, key=lambda turn: max(turn["start"] - time_s, time_s - turn["end"]), default={})
        return turn.get("speaker")

    return [nearest((word.start_s + word.end_s) / 2) for word in words]


def _score(name: str, system: str, each: Conversation, is_counted: bool) -> tuple[SpeakerErrors, int, int]:
    """The errors, and the speakers that are there and that were found."""
    words = _words(name, each.path)
    true = (
        speakers_by_text(each.said, [word.word for word in words])
        if each.said
        else speakers_by_time(each.timed, [(word.start_s + word.end_s) / 2 for word in words])
    )
    there = len({speaker for speakers in true for speaker in speakers})
    labels = _labels(system, each.path, words, (there, there) if is_counted and there else (1, 100))
    return word_errors(true, labels), there, len(set(labels))


def accuracy(sets: list[str], systems: list[str], is_counted: bool) -> None:
    print("| Set | System | Words | Wrong speaker, % | Count right | Found/true |")
    print("|---" * 6 + "|")
    for name in sets:
        for system in systems:
            errors, there, found = zip(
                *(_score(name, system, each, is_counted) for each in conversations(name)), strict=True
            )
            total, pairs = sum(errors, SpeakerErrors()), list(zip(found, there, strict=True))
            print(
                f"| {name} | {Path(system).stem} | {total.words} | {100 * (total.wrong_speaker or 0):.1f} "
                f"| {sum(a == b for a, b in pairs)} of {len(pairs)} "
                f"| {' '.join(f'{a}/{b}' for a, b in pairs)} |",
                flush=True,
            )


def speed(systems: list[str]) -> None:
    """Of giving speakers to the meetings' stored words, so with nothing shared with the recogniser."""
    paths = [each.path for each in conversations("meetings")]
    audio_s = sum(soundfile.info(path).duration for path in paths)
    for system in systems:
        if system == "senko":
            spent_s = sum(senko_turns(path)[1] for path in paths)
        else:
            transcripts = [_transcribe(path, beam=1) for path in paths]
            transcriber, started = _transcriber(speaker_model=str(file_of(system))), time.process_time()
            for path, transcript in zip(paths, transcripts, strict=True):
                transcriber.add_speakers(_recording(path), transcript)
            spent_s = time.process_time() - started
        print(f"{system}: {audio_s / spent_s:.0f} times real time")


def _work(path: Path, speakers: str | None) -> tuple[float, float]:
    """The processor seconds for a recording once the kernels are loaded, and the process's peak in MB."""
    _transcribe(conversations("meetings")[0].path, speakers=speakers)
    started = time.process_time()
    _transcribe(path, speakers=speakers)
    return time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def cost(minutes: int) -> None:
    def measured(speakers: str | None) -> tuple[float, float]:
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            with soundfile.SoundFile(path := Path(folder, "long.wav"), "w", RATE, 1) as file:
                while file.frames < minutes * 60 * RATE:
                    for each in conversations("conversations"):
                        if (left := minutes * 60 * RATE - file.frames) > 0:
                            file.write(np.clip(read(each.path)[:left], -1, 1))
            return fresh.submit(_work, path, speakers).result()

    # The least of several turns, as one run's time varies by more than the speakers cost.
    without, with_them = np.min([[measured(None), measured("auto")] for _ in range(_COST_TURNS)], axis=0)
    for label, before, after in zip(
        ("Processor seconds", "Peak memory, MB"), without, with_them, strict=True
    ):
        print(f"{label}: {before:.1f} without speakers, {after:.1f} with them ({after / before - 1:+.1%})")


def _peak_with_copies(minutes: int, speakers: str | None) -> float:
    """In MB, for a worker that holds so many minutes of segments, decodes the last one and finishes."""
    samples = read(conversations("conversations")[0].path)[: 60 * RATE]
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(path := Path(folder, "minute.wav"), samples, RATE)
        parts = [_transcribe(path, (n, 2), speakers=speakers) for n in (0, 1)]
        copies = [_later(part, 60 * minute) for minute in range(1, minutes) for part in parts]
        parts = [_transcribe(path, (n, 2), speakers=speakers) for n in (0, 1)]
        _transcriber(speakers=speakers).finish(_recording(path), [*parts, *copies])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _later(transcript: Transcript, by_s: float) -> Transcript:
    """A copy that shares no memory with it."""

    def moved(item: Any, **changes: Any) -> Any:
        return replace(item, start_s=item.start_s + by_s, end_s=item.end_s + by_s, **changes)

    segments = pickle.loads(pickle.dumps(transcript.segments))
    return replace(
        transcript, segments=tuple(moved(each, words=tuple(map(moved, each.words))) for each in segments)
    )


def memory(minutes: int) -> None:
    peaks = []
    for speakers in (None, "auto"):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            peaks.append(fresh.submit(_peak_with_copies, minutes, speakers).result())
    before, after = peaks
    print(f"Peak MB: {before:.0f} without speakers, {after:.0f} with them ({after / before - 1:+.1%})")


def export_senko(path: Path) -> None:
    import torch

    torch.onnx.export(
        _senko().embeddings_model,
        (torch.zeros(1, 250, 80),),
        path,
        input_names=["feature"],
        output_names=["embedding"],
        dynamic_axes={"feature": {0: "batch", 1: "frames"}},
        dynamo=False,
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=("accuracy", "speed", "cost", "memory", "export-senko"))
    parser.add_argument("names", nargs="*")
    parser.add_argument("--systems", default="base,small")
    parser.add_argument("--counted", action="store_true")
    parser.add_argument("--minutes", type=int, default=180)
    arguments = parser.parse_args()
    if arguments.what == "accuracy":
        accuracy(arguments.names or list(SETS), arguments.systems.split(","), arguments.counted)
    elif arguments.what == "speed":
        speed(arguments.systems.split(","))
    elif arguments.what == "cost":
        cost(arguments.minutes)
    elif arguments.what == "memory":
        memory(arguments.minutes)
    else:
        export_senko(Path(*arguments.names))


if __name__ == "__main__":
    main()
