"""Recordings to tune speakers on, with Whisper's words and who said each. None is from reporting data.

calls           the start of each `tune` conversation
readers         a reader of librispeech-train a recording
far-, phoned-   either of them in a measured room, or by telephone and mostly in noise
read-turns      3 to 8 readers with uneven shares of the turns
quick-turns     two or three readers with short turns, in one room or line
replies         one who talks, and one who answers in a word
talk-meetings   made-up meetings of the calls' voices
read-meetings   made-up meetings of the readers
one moves       a reader or an actor changes room or line; in `a call moves`, both parties do
takeovers       another voice follows in another room or line
two lines       two voices alternate, each with their own; in `calls on two lines`, a call's parties

Only the first two are transcribed, and the rest keep their words. The projection is trained on the readers,
so each recording has those of one fold only.
"""

from collections.abc import Iterator
from functools import cache
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from asr.support.arrays import Mask
from benchmarks.cache import stored
from benchmarks.corpus import RATE, duration_s, listed, read, utterances_by_speaker
from benchmarks.speaker_sets import Conversation, joined, turns_in
from benchmarks.speakers import greedy_transcripts
from benchmarks.systems import words_of
from recipes.speaker_meetings import Talk, in_turn, meeting, turns_of
from recipes.speaker_microphones import recorded
from recipes.speaker_moves import changed, on_two_lines, one_moves, with_move

FOLDS = 3
# Actors recur between the calls. By their embeddings, these are five different ones.
_ACTORS = {"CAR0001": "DP", "GAS0001": "DP", "CAR0003": "D"}
_CALL_S, _READER_S, _CHANGED_S = 240, 100, 60
_MADE = {"read-turns": 12, "quick-turns": 24, "replies": 21, "talk-meetings": 30, "read-meetings": 18}
_MOVES, _TAKEOVERS, _TWO_LINES = 5, 84, 48  # the first for each voice


class Labelled(NamedTuple):
    kind: str
    name: str
    talk: Talk
    fold: int | None
    """Which readers it has, if any."""
    moved: Mask | None = None
    """The words that are in another room or line."""


def readers_of(fold: int) -> list[str]:
    return sorted(utterances_by_speaker("librispeech-train"))[fold::FOLDS]


def labelled_recordings(quick: bool) -> Iterator[Labelled]:
    """Every other one has another microphone and level."""
    for number, each in enumerate(_as_made(quick)):
        samples = each.talk.samples
        samples = recorded(np.random.default_rng(number), samples) if number % 2 else samples
        yield each._replace(talk=each.talk._replace(samples=samples))


def _as_made(quick: bool) -> Iterator[Labelled]:
    rng, sources = np.random.default_rng(0), _sources(quick)
    for source in sources:
        yield source
        samples, words, speakers = source.talk
        for change in ("far", "phoned"):
            length_s = _CHANGED_S if source.kind == "readers" else _CALL_S // (1 + (change == "far"))
            count = sum(word.end_s < length_s for word in words)
            talk = Talk(changed(rng, samples[: length_s * RATE], change), words[:count], speakers[:count])
            yield source._replace(kind=f"{change}-{source.kind}", talk=talk)
    for kind, count in _MADE.items():
        for number in range(1 if quick else count):
            is_talk = kind == "talk-meetings" or (kind == "replies" and number % 7 > 4)
            fold = None if is_talk and not quick else number % FOLDS
            yield Labelled(kind, str(number), _made(rng, kind, voices_of(fold, quick)), fold)
    for number, (kind, fold, (talk, moved)) in enumerate(_moves(rng, quick)):
        yield Labelled(kind, str(number), talk, fold, moved)


def _moves(rng: Generator, quick: bool) -> Iterator[tuple[str, int | None, tuple[Talk, Mask]]]:
    for kind, _, talk, fold, _ in _sources(quick) * (1 if quick else _MOVES):
        yield "a call moves" if kind == "calls" else "one moves", fold, one_moves(rng, talk)
    for call in (each.talk.part(0, 250) for each in _sources(quick) * 2 if each.kind == "calls"):
        yield (
            "calls on two lines",
            None,
            with_move(rng, call, np.array(["P" in who for who in call.speakers])),
        )
    for turns in () if quick else voices_of(None, quick) * _MOVES:
        yield "one moves", None, one_moves(rng, in_turn(rng, turns))
    for kind, count in (("takeovers", _TAKEOVERS), ("two lines", _TWO_LINES)):
        for number in range(2 if quick else count):
            fold = 0 if quick else None if number % 7 == 6 else number % FOLDS
            yield kind, fold, on_two_lines(rng, voices_of(fold, quick), alternate=kind == "two lines")


@cache
def voices_of(fold: int | None, quick: bool) -> list[list[Talk]]:
    """The turns of each reader of a fold, or of each actor. Two doctors must not pass for one speaker."""
    return [
        [
            turn._replace(speakers=[[f"{each.name} {who}" if fold is None else who]] * len(turn.words))
            for turn in turns_of(each.talk, who)
        ]
        for each in _sources(quick)
        if each.fold == fold
        for who in (_ACTORS.get(each.name, "") if fold is None else [each.name])
    ]


def _made(rng: Generator, kind: str, voices: list[list[Talk]]) -> Talk:
    if kind.endswith("meetings"):
        return meeting(rng, voices)[0]
    cast = [voices[index] for index in rng.permutation(len(voices))]
    if kind == "read-turns":
        supplies = list(map(cycle, cast[: rng.integers(3, 9)]))
        order = [*range(size := len(supplies)), *rng.choice(size, 14 - size, p=rng.dirichlet(np.ones(size)))]
        spoken = (islice(supplies[who], int(rng.integers(1, 3))) for who in rng.permutation(order))
        return in_turn(rng, [turn for turns in spoken for turn in turns])
    if kind == "quick-turns":
        own = [[t for turn in each for t in turns_of(turn, turn.speakers[0][0], 5)] for each in cast[:3]]
        rounds = islice(zip(*own[: rng.choice([2, 2, 3])], strict=False), int(rng.integers(4, 9)))
        talk = in_turn(rng, [turn for turns in rounds for turn in turns])
        return talk._replace(samples=changed(rng, talk.samples, rng.choice(["phoned", "phoned", "far"])))
    words = [
        t.part(n, n + 1) for t in cast[1] for n, w in enumerate(t.words) if 0.35 < w.end_s - w.start_s < 0.8
    ]
    pairs = zip(cast[0], (words[n] for n in rng.permutation(len(words))), strict=False)
    return in_turn(rng, [turn for pair in islice(pairs, int(rng.integers(5, 12))) for turn in pair])


@cache
def _sources(quick: bool) -> list[Labelled]:
    found = []
    calls = [] if quick else listed("conversations", "tune")
    paths = [stored(read(each.path)[: _CALL_S * RATE].clip(-1, 1), "call.flac") for each in calls]
    for call, path, words in zip(calls, paths, map(words_of, greedy_transcripts("base", paths)), strict=True):
        # Only as much of the reference as was transcribed, or the last words would align with later ones.
        turns = turns_in(call.path)
        count = np.searchsorted(np.cumsum([len(text.split()) for _, text in turns]), len(words)) + 1
        speakers = Conversation(path, turns[:count], []).speakers_of(words)
        found.append(Labelled("calls", call.path.stem, Talk(read(path), words, speakers), None))
    spoken = utterances_by_speaker("librispeech-train")
    folds = {
        who: fold for fold in range(1 if quick else FOLDS) for who in readers_of(fold)[: 5 if quick else None]
    }
    paths = []
    for who in folds:
        ends_s = np.cumsum([duration_s(each.path) for each in spoken[who][:40]])
        count = np.searchsorted(ends_s, 20 if quick else _READER_S) + 1
        paths.append(joined([(who, each.path) for each in spoken[who][:count]], who).path)
    for who, path, words in zip(folds, paths, map(words_of, greedy_transcripts("tiny", paths)), strict=True):
        found.append(Labelled("readers", who, Talk(read(path), words, [[who]] * len(words)), folds[who]))
    return found
