"""Recordings to tune speakers on, with Whisper's words and who said each. None is from reporting data.

calls           the start of each `tune` conversation
noisy-calls     the same by telephone, in noise at 10 dB
talk-meetings   simulated meetings of those calls' voices
read-meetings   simulated meetings of librispeech-train's voices
read-turns      3 to 8 of those readers with uneven shares of the turns
readers         one of them a recording
more-readers    the rest of what they read, about two minutes of one chapter a recording

The projections are trained on the readers, so each recording has those of one fold only.
"""

import json
import pickle
from collections.abc import Hashable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from asr.records import Recording, Word
from asr.scoring.speakers import speakers_by_text, speakers_by_time
from asr.settings import Settings
from asr.support.cache import cached_folder
from asr.transcriber import Transcriber
from benchmarks.corpus import DATA, RATE, read, utterances_by_speaker
from benchmarks.real_sets import load_set
from benchmarks.speaker_meetings import meeting, turns_of
from benchmarks.speaker_sets import Conversation, joined, telephone_mix, uneven_turns
from benchmarks.tuning_set import make_noise

SETS = ("calls", "noisy-calls", "talk-meetings", "read-meetings", "read-turns", "readers", "more-readers")
FOLDS = 3
# Actors recur between the calls. By their embeddings, these are five different ones.
_ACTORS = {"CAR0001": "DP", "GAS0001": "DP", "CAR0003": "D"}
_NOISES = ("roar", "talkers", "motor", "talkers", "roar")
_CALL_S, _READER_S = 240, 100
_TALK_MEETINGS, _READ_MEETINGS, _READ_TURNS = 36, 24, 12


class Labelled(NamedTuple):
    path: Path
    words: list[Word]
    speakers: list[list[Hashable]]
    """For each word, those who may have said it."""
    fold: int | None
    """Which readers it has, if any."""


def readers_of(fold: int) -> list[str]:
    return sorted(utterances_by_speaker("librispeech-train"))[fold::FOLDS]


def tuning_set(name: str) -> list[Labelled]:
    def build(folder: Path) -> None:
        rows = [(path.name, *rest) for path, *rest in _build(name, folder)]
        (folder / "set.pickle").write_bytes(pickle.dumps(rows))

    folder = cached_folder(f"benchmarks/speakers-v1/tuning/{name}", build)
    rows = pickle.loads((folder / "set.pickle").read_bytes())
    return [Labelled(folder / file, *rest) for file, *rest in rows]


def _build(name: str, folder: Path) -> Iterator[Labelled]:
    if name == "calls":
        yield from _calls(folder)
    elif name == "noisy-calls":
        talkers = [own[0] for own in utterances_by_speaker("librispeech-train").values()]
        for seed, (call, kind) in enumerate(zip(tuning_set("calls"), _NOISES, strict=True)):
            narrow = telephone_mix(read(call.path), make_noise(kind, np.random.default_rng(seed), talkers))
            soundfile.write(path := folder / f"{call.path.stem}.wav", narrow, 8000, "ULAW")
            yield call._replace(path=path)
    elif name == "talk-meetings":
        actors = [
            _turns(call, who) for call in tuning_set("calls") for who in _ACTORS.get(call.path.stem, "")
        ]
        yield from (_meeting(actors, seed, None, folder) for seed in range(_TALK_MEETINGS))
    elif name == "read-meetings":
        for fold in range(FOLDS):
            readers = [_turns(each, each.path.stem) for each in tuning_set("readers") if each.fold == fold]
            seeds = range(_TALK_MEETINGS + fold, _TALK_MEETINGS + _READ_MEETINGS, FOLDS)
            yield from (_meeting(readers, seed, fold, folder) for seed in seeds)
    else:
        for fold in range(FOLDS):
            yield from (_transcribed(each, "tiny", fold) for each in _read_speech(name, fold, folder))


def _calls(folder: Path) -> Iterator[Labelled]:
    said = json.loads((DATA / "conversations" / "turns.json").read_text())
    for call in load_set("conversations", "tune"):
        samples = read(call.path)[: _CALL_S * RATE].clip(-1, 1)
        soundfile.write(path := folder / f"{call.path.stem}.flac", samples, RATE)
        words, turns = _words(path, "base"), said[call.path.name]
        # Only as much of the reference as was transcribed, or the last words would align with later ones.
        count = np.searchsorted(np.cumsum([len(text.split()) for _, text in turns]), len(words)) + 1
        true = speakers_by_text(turns[:count], [word.word for word in words])
        yield Labelled(path, words, [list(each) for each in true], None)


def _read_speech(name: str, fold: int, folder: Path) -> Iterator[Conversation]:
    spoken = utterances_by_speaker("librispeech-train")
    voices = {who: [each.path for each in spoken[who]] for who in readers_of(fold)}
    if name == "read-turns":
        for seed in range(fold, _READ_TURNS, FOLDS):
            yield joined(uneven_turns(voices, 3 + seed // 2, seed), folder / f"{seed}.flac")
    else:
        for who, paths in voices.items():
            first, *others = _runs(paths)
            if name == "readers":
                yield joined([(who, path) for path in first], folder / f"{who}.flac")
                continue
            for run in (run for run in others if _chapter(run[0]) == _chapter(run[-1])):
                yield joined([(who, path) for path in run], folder / f"{run[0].stem}.flac")


def _runs(paths: list[Path]) -> Iterator[list[Path]]:
    """Each is just over `_READER_S` long."""
    run, length_s = [], 0.0
    for path in paths:
        run.append(path)
        if (length_s := length_s + soundfile.info(path).duration) >= _READER_S:
            yield run
            run, length_s = [], 0.0


def _chapter(path: Path) -> str:
    return path.stem.split("-")[1]


def _turns(recording: Labelled, who: str) -> list[np.ndarray]:
    return list(turns_of(read(recording.path), recording.words, [who in each for each in recording.speakers]))


def _meeting(voices: list[list[np.ndarray]], seed: int, fold: int | None, folder: Path) -> Labelled:
    samples, timed = meeting(np.random.default_rng(seed), voices)
    soundfile.write(path := folder / f"{seed}.flac", samples, RATE)
    return _transcribed(Conversation(path, [], timed), "base", fold)


def _transcribed(conversation: Conversation, model: str, fold: int | None) -> Labelled:
    words = _words(conversation.path, model)
    true = speakers_by_time(conversation.timed, [(word.start_s + word.end_s) / 2 for word in words])
    return Labelled(conversation.path, words, true, fold)


@cache
def _transcriber(model: str) -> Transcriber:
    return Transcriber(Settings(model=model, language="en", second_pass="off", beam=1))


def _words(path: Path, model: str) -> list[Word]:
    ((_, transcript),) = _transcriber(model).transcribe([Recording(path.name, lambda: path.open("rb"))])
    if isinstance(transcript, Exception):
        raise transcript
    return [word for segment in transcript.segments for word in segment.words]
