"""The test sets, built from the corpora in REHEAR_DATA and kept in the cache."""

import csv
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
import soxr

from asr.records import Recording
from asr.support.cache import cached_folder

DATA = Path(os.environ.get("REHEAR_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
RATE = 16000
NOISES = ("helicopter", "rain", "babble", "chainsaw", "waves")
SNRS_DB = (0, 5, 10)
SETS = ("utterances", "joined", "noisy", "noisy-third", "telephone", "mixed")


@dataclass(frozen=True)
class Item:
    path: Path
    text: str
    speaker: str
    noise: str = ""
    snr_db: str = ""

    def recording(self) -> Recording:
        return Recording(self.path.name, lambda: self.path.open("rb"))


def utterances_by_speaker(corpus: str) -> dict[str, list[Item]]:
    speakers: dict[str, list[Item]] = {}
    for listing in sorted((DATA / corpus).rglob("*.trans.txt")):
        audio = {path.stem: path for path in listing.parent.iterdir()}
        for line in sorted(listing.read_text().splitlines()):
            name, text = line.split(" ", 1)
            speaker = name.split("-")[0]
            if name in audio:
                speakers.setdefault(speaker, []).append(Item(audio[name], text, speaker))
    return speakers


def read(path: Path, rate: int = RATE) -> np.ndarray:
    samples, source_rate = soundfile.read(path, dtype="float32", always_2d=True)
    return soxr.resample(samples.mean(axis=1), source_rate, rate)


def add_noise(speech: np.ndarray, noise: np.ndarray, snr_db: float) -> np.ndarray:
    """Loop the noise, set the ratio of whole-recording powers, and scale down where the sum would clip."""
    looped = np.resize(noise, len(speech))
    mixed = speech + looped * np.sqrt(np.mean(speech**2) / np.mean(looped**2) / 10 ** (snr_db / 10))
    return mixed / max(1.0, np.abs(mixed).max() / 0.99)


def _conditions(name: str, index: int) -> list[tuple[str, str]]:
    noise = NOISES[index % len(NOISES)]
    if name == "noisy":
        return [(noise, str(snr_db)) for snr_db in SNRS_DB]
    if name == "joined" or (name == "mixed" and index % 2):
        return [("", "")]
    # Five noises and three ratios, each in turn, cover all fifteen conditions.
    return [(noise, str(SNRS_DB[index % len(SNRS_DB)]))]


def _write_set(name: str, folder: Path) -> Iterator[Item]:
    for index, (speaker, utterances) in enumerate(utterances_by_speaker("librispeech-dev").items()):
        pieces = [read(utterance.path) for utterance in utterances]
        clean = np.concatenate(pieces)
        for noise, snr_db in _conditions(name, index):
            audio = (
                add_noise(clean, read(DATA / "noise" / f"{noise}.flac"), float(snr_db)) if noise else clean
            )
            if name == "telephone":
                cuts = np.split(audio, np.cumsum([len(piece) for piece in pieces])[:-1])
                for utterance, cut in zip(utterances, cuts, strict=True):
                    path = folder / f"{utterance.path.stem}.wav"
                    soundfile.write(path, soxr.resample(cut, RATE, 8000).clip(-1, 1), 8000, subtype="ULAW")
                    yield Item(path, utterance.text, speaker, noise, snr_db)
            else:
                path = folder / f"{speaker}-{noise or 'clean'}{snr_db}.flac"
                soundfile.write(path, audio, RATE)
                yield Item(path, " ".join(u.text for u in utterances), speaker, noise, snr_db)


def manifest_of(name: str) -> Path:
    """The CSV manifest of one of `SETS`."""

    def build(folder: Path) -> None:
        if name == "utterances":
            items = [item for spoken in utterances_by_speaker("librispeech-dev").values() for item in spoken]
        else:
            items = list(_write_set(name, folder))
        with open(folder / "manifest.csv", "w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["path", "text", "speaker", "noise", "snr_db"])
            for item in items:
                path = item.path.name if item.path.parent == folder else item.path
                writer.writerow([path, item.text, item.speaker, item.noise, item.snr_db])

    return cached_folder(f"benchmarks/{name}", build) / "manifest.csv"


def load_set(name: str) -> list[Item]:
    manifest = manifest_of(name)
    with open(manifest, newline="") as file:
        return [Item(manifest.parent / row.pop("path"), **row) for row in csv.DictReader(file)]
