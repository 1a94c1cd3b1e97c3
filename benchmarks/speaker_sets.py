"""Recordings with known speakers, kept in the cache. All are from reporting data.

conversations   two-party interviews; their references have turns and no times
telephone       the same at 8 kHz in mu-law, 300 to 3400 Hz, in five noises at 10 dB
meetings        clips with overlap
joined          conversations of 3 to 8 LibriSpeech voices with uneven shares of the turns
single          one LibriSpeech voice a recording
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.signal
import soundfile
import soxr

from asr.scoring.speakers import Turn
from asr.support.cache import cached_folder
from benchmarks.corpus import DATA, NOISES, RATE, add_noise, read, utterances_by_speaker
from benchmarks.real_sets import load_set
from jobs.analysis.rttm import parse_rttm

SETS = ("conversations", "telephone", "meetings", "joined", "single")
_JOINED_S = 150


class Conversation(NamedTuple):
    """`said` has turns of (speaker, text), and `timed` has their times. One may be empty."""

    path: Path
    said: list[tuple[str, str]]
    timed: list[Turn]


def conversations(name: str) -> list[Conversation]:
    def build(folder: Path) -> None:
        rows = [
            (str(path.name if path.parent == folder else path), *rest) for path, *rest in _build(name, folder)
        ]
        (folder / "set.json").write_text(json.dumps(rows))

    folder = cached_folder(f"benchmarks/speakers-v1/{name}", build)
    return [
        Conversation(folder / path, said, [Turn(*turn) for turn in timed])
        for path, said, timed in json.loads((folder / "set.json").read_text())
    ]


def _build(name: str, folder: Path) -> Iterator[Conversation]:
    if name in ("conversations", "telephone"):
        turns = json.loads((DATA / "conversations" / "turns.json").read_text())
        for each, noise in zip(load_set("conversations"), NOISES, strict=True):
            path = each.path if name == "conversations" else by_telephone(each.path, noise, folder)
            yield Conversation(path, turns[each.path.name], [])
    elif name == "meetings":
        for each in load_set("meetings"):
            turns = parse_rttm((rttm := each.path.with_suffix(".rttm")).read_text(), str(rttm), rttm.stem)
            yield Conversation(each.path, [], [Turn(*turn) for turn in turns])
    else:
        voices = {
            name: [each.path for each in own]
            for name, own in utterances_by_speaker("librispeech-dev").items()
        }
        if name == "single":
            yield from (
                joined([(who, path) for path in voices[who]], folder / f"{who}.flac") for who in voices
            )
        else:
            yield from (
                joined(uneven_turns(voices, size, size), folder / f"{size}.flac") for size in range(3, 9)
            )


def by_telephone(source: Path, noise: str, folder: Path, snr_db: float = 10) -> Path:
    narrow = telephone_mix(read(source), read(DATA / "noise" / f"{noise}.flac"), snr_db)
    soundfile.write(path := folder / f"{source.stem}.wav", narrow, 8000, "ULAW")
    return path


def telephone_mix(speech: np.ndarray, noise: np.ndarray, snr_db: float = 10) -> np.ndarray:
    """Their mix at 8 kHz."""
    band = scipy.signal.butter(6, (300, 3400), "bandpass", fs=RATE, output="sos")
    mixed = add_noise(scipy.signal.sosfilt(band, speech), scipy.signal.sosfilt(band, noise), snr_db)
    return soxr.resample(mixed, RATE, 8000).clip(-1, 1)


def uneven_turns(voices: dict[str, list[Path]], size: int, seed: int) -> list[tuple[str, Path]]:
    """Everyone has an utterance, and the others go by random shares."""
    rng = np.random.default_rng(seed)
    left = {str(who): list(voices[who]) for who in rng.choice(sorted(voices), size, replace=False)}
    shares, turns = rng.dirichlet(np.ones(size)), [(who, own.pop()) for who, own in left.items()]
    while sum(soundfile.info(path).duration for _, path in turns) < _JOINED_S:
        odds = shares * [bool(own) for own in left.values()]
        who = str(rng.choice(list(left), p=odds / odds.sum()))
        turns.append((who, left[who].pop()))
    return [turns[index] for index in rng.permutation(len(turns))]


def joined(turns: list[tuple[str, Path]], path: Path) -> Conversation:
    clips = [read(clip) for _, clip in turns]
    edges = np.cumsum([0, *map(len, clips)]) / RATE
    soundfile.write(path, np.concatenate(clips), RATE)
    return Conversation(path, [], [Turn(edges[i], edges[i + 1], who) for i, (who, _) in enumerate(turns)])
