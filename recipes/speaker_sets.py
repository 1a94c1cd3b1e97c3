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

from collections.abc import Hashable, Iterator, Sequence
from functools import cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asr.records import Word
from benchmarks.cache import stored
from benchmarks.corpus import RATE, duration_s, listed, read, utterances_by_speaker
from benchmarks.noises import make_noise
from benchmarks.speaker_sets import Conversation, by_telephone, joined, turns_in, uneven_turns
from benchmarks.speakers import greedy_transcripts
from benchmarks.systems import words_of
from recipes.speaker_meetings import meeting, turns_of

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


@cache
def labelled_set(name: str, limit: int | None) -> list[Labelled]:
    """With a `limit`, only so many recordings of the first fold."""
    if name == "calls":
        return list(islice(_calls(), limit))
    if name == "noisy-calls":
        talkers = [own[0] for own in utterances_by_speaker("librispeech-train").values()]
        noises = (make_noise(kind, np.random.default_rng(seed), talkers) for seed, kind in enumerate(_NOISES))
        pairs = zip(labelled_set("calls", limit), noises, strict=False)
        return [call._replace(path=by_telephone(call.path, noise)) for call, noise in pairs]
    if name == "talk-meetings":
        calls = labelled_set("calls", None)
        actors = [_turns(call, who) for call in calls for who in _ACTORS.get(call.path.stem, "")]
        return _labelled([_meeting(actors, seed) for seed in range(limit or _TALK_MEETINGS)], "base", None)
    found = []
    for fold in range(1 if limit else FOLDS):
        if name == "read-meetings":
            readers = [
                _turns(each, each.path.stem) for each in labelled_set("readers", None) if each.fold == fold
            ]
            seeds = range(_TALK_MEETINGS + fold, _TALK_MEETINGS + _READ_MEETINGS, FOLDS)[:limit]
            found += _labelled([_meeting(readers, seed) for seed in seeds], "base", fold)
        else:
            found += _labelled(list(islice(_read_speech(name, fold), limit)), "tiny", fold)
    return found


def _calls() -> Iterator[Labelled]:
    for call in listed("conversations", "tune"):
        path = stored(read(call.path)[: _CALL_S * RATE].clip(-1, 1), f"{call.path.stem}.flac")
        words, turns = words_of(*greedy_transcripts("base", [path])), turns_in(call.path)
        # Only as much of the reference as was transcribed, or the last words would align with later ones.
        count = np.searchsorted(np.cumsum([len(text.split()) for _, text in turns]), len(words)) + 1
        yield Labelled(path, words, Conversation(path, turns[:count], []).speakers_of(words), None)


def _read_speech(name: str, fold: int) -> Iterator[Conversation]:
    spoken = utterances_by_speaker("librispeech-train")
    voices = {who: [each.path for each in spoken[who]] for who in readers_of(fold)}
    if name == "read-turns":
        for seed in range(fold, _READ_TURNS, FOLDS):
            yield joined(uneven_turns(voices, 3 + seed // 2, seed), str(seed))
    else:
        for who, paths in voices.items():
            first, *others = _runs(paths)
            if name == "readers":
                yield joined([(who, path) for path in first], who)
                continue
            for run in (run for run in others if _chapter(run[0]) == _chapter(run[-1])):
                yield joined([(who, path) for path in run], run[0].stem)


def _runs(paths: list[Path]) -> Iterator[list[Path]]:
    """Each is just over `_READER_S` long."""
    run, length_s = [], 0.0
    for path in paths:
        run.append(path)
        if (length_s := length_s + duration_s(path)) >= _READER_S:
            yield run
            run, length_s = [], 0.0


def _chapter(path: Path) -> str:
    return path.stem.split("-")[1]


def _turns(recording: Labelled, who: str) -> list[np.ndarray]:
    return list(turns_of(read(recording.path), recording.words, [who in each for each in recording.speakers]))


def _meeting(voices: list[list[np.ndarray]], seed: int) -> Conversation:
    samples, timed = meeting(np.random.default_rng(seed), voices)
    return Conversation(stored(samples, f"{seed}.flac"), [], timed)


def _labelled(conversations: Sequence[Conversation], model: str, fold: int | None) -> list[Labelled]:
    found = map(words_of, greedy_transcripts(model, [each.path for each in conversations]))
    pairs = zip(conversations, found, strict=True)
    return [Labelled(each.path, words, each.speakers_of(words), fold) for each, words in pairs]
