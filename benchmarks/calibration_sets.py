"""The speech that the shipped calibrators are fitted on. None of it is used for reporting."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from asr.support.cache import cached_folder
from benchmarks.corpus import DATA, RATE, Item, read, utterances_by_speaker
from benchmarks.real_sets import Reference, load_set
from benchmarks.segmentation import REPORT_SPEAKERS
from benchmarks.tuning_set import tuning_manifest
from jobs.planning.manifest import read_local_manifest

KINDS = ("conversations", "overlap", "clips", "joined", "read", "words")
_OVERLAPPED_RECORDINGS, _TURNS = 20, 4
_READ_STRIDE = 3  # it shares no factor with the tuning set's five kinds


def references(kind: str) -> list[Reference]:
    if kind == "read":
        rows = list(read_local_manifest(tuning_manifest()))[::_READ_STRIDE]
        return [Reference(Path(row.uri), row.text or "", "en") for row in rows]
    if kind == "words":  # Whisper is unsure of any lone word, so a calibrator must have met some.
        paths = sorted(DATA.glob("digits/*/*_[0-4].flac"))
        return [
            Reference(path, path.name[0], "en") for path in paths if path.parent.name not in REPORT_SPEAKERS
        ]
    if kind == "overlap":
        folder = cached_folder("benchmarks/overlap-v1", _write_overlapped)
        return [
            Reference(path, path.with_suffix(".txt").read_text(), "en")
            for path in sorted(folder.glob("*.flac"))
        ]
    return load_set(kind, "tune")


def _write_overlapped(folder: Path) -> None:
    """The meetings are all kept for reporting, so readers who cut in on each other stand in for them."""
    random, speakers = np.random.default_rng(0), list(utterances_by_speaker("librispeech-train").values())
    for number in range(_OVERLAPPED_RECORDINGS):
        audio, texts, start = np.zeros(0, np.float32), [], 0
        for samples, text in _turns(random, speakers):
            audio = np.pad(audio, (0, max(start + len(samples) - len(audio), 0)))
            audio[start : start + len(samples)] += samples / samples.std() * 10 ** random.uniform(-1.7, -1.3)
            texts.append(text)
            start += round(len(samples) * random.uniform(0.6, 1.05))
        soundfile.write(folder / f"{number}.flac", audio.clip(-1, 1), RATE)
        (folder / f"{number}.txt").write_text(" ".join(texts))


def _turns(random: np.random.Generator, speakers: list[list[Item]]) -> Iterator[tuple[np.ndarray, str]]:
    for speaker in random.choice(len(speakers), _TURNS, replace=False):
        shortest = sorted(speakers[speaker], key=lambda item: len(item.text))[:10]
        item = shortest[random.integers(len(shortest))]
        yield read(item.path), item.text
