"""Spontaneous speech to fit on, cut from the tuning conversations: as meetings, and in noise."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from asr.language.text import word_key
from asr.records import Word
from asr.scoring import align
from asr.settings import Settings
from benchmarks.cache import cached, stored
from benchmarks.corpus import DATA, RATE, Reference, add_noise, listed, read, readers
from benchmarks.noises import in_a_hall, make_noise, through_mu_law
from benchmarks.sets import degraded
from benchmarks.systems import transcripts, words_of
from recipes.tuning_sets import GRANITE, in_a_room, tuning_set

Turn = tuple[np.ndarray, str]

_PAUSE_S, _MARGIN_S, _LONGEST_S, _MEETING_S = 0.5, 0.15, 12.0, 24.0
_REPLY_WORDS, _MEETINGS, _NOISY_CLIPS, _CLIP_S = 3, 40, 54, 18.0


def granite_speech() -> list[Reference]:
    """For its calibrators. It was trained on Common Voice, so most is other speech."""
    meetings, noisy = spontaneous_speech()
    return [
        *(*tuning_set("conversations"), *meetings, *noisy, *tuning_set("overlap")[:12]),
        *(*tuning_set("words")[::5], *degraded("tune", 30), *degraded("tune", 4, ["clean"])),
        *_in_languages(("languages", "noisy-languages", "prompts"), ("de", "es", "fr", "it", "ja")),
        *_in_languages(("dutch-portuguese",), ("pt",)),
    ]


def english_speech() -> list[Reference]:
    """For Granite's choices between two texts. It errs too seldom in the other languages' sets."""
    meetings, noisy = spontaneous_speech()
    read_aloud = *degraded("tune", 42), *degraded("tune", 12, ["clean"])
    return [*tuning_set("conversations"), *meetings, *noisy, *read_aloud]


def parakeet_speech() -> list[Reference]:
    """The same holds for Parakeet TDT, which serves other languages than English."""
    meetings, noisy = spontaneous_speech()
    sets = ("noisy-languages", "prompts", "dutch-portuguese")
    return [
        *(*tuning_set("openings")[:3], *meetings[:8], *noisy[:8], *tuning_set("words")[::5]),
        *(*degraded("tune", 12), *_in_languages(sets, ("de", "es", "fr", "it", "nl", "pt", "ru"))),
    ]


def _in_languages(sets: Sequence[str], languages: Sequence[str]) -> list[Reference]:
    return [each for name in sets for each in tuning_set(name) if each.language in languages]


@cached
def spontaneous_speech() -> tuple[list[Reference], list[Reference]]:
    """The meetings, and the clips in noise."""
    calls = listed("conversations", "tune")
    heard, _ = transcripts(Settings(model=GRANITE, second_pass="off"), calls)
    turns = [turn for call, own in zip(calls, heard, strict=True) for turn in _turns(call, words_of(own))]
    return _meetings(turns), list(_in_noise(turns))


def _turns(call: Reference, words: Sequence[Word]) -> Iterator[Turn]:
    """Cut at those pauses between the recognised `words` where the reference has the same two words."""
    said, audio = call.text.split(), read(call.path)
    steps = zip(*align(list(map(word_key, said)), [word_key(each.word) for each in words]), strict=True)
    cuts = [
        (place, words[before].end_s + _MARGIN_S, words[after].start_s - _MARGIN_S)
        for (_, before, was_right), (place, after, is_right) in pairwise(steps)
        if was_right and is_right and words[after].start_s - words[before].end_s >= _PAUSE_S
    ]
    for (first, _, start_s), (end, end_s, _) in pairwise(cuts):
        if 0 < end_s - start_s <= _LONGEST_S:
            yield audio[round(start_s * RATE) : round(end_s * RATE)], " ".join(said[first:end])


def _meetings(turns: Sequence[Turn]) -> list[Reference]:
    """People who cut in, and reply while another goes on. Each meeting has its own liveliness and room."""
    random, found = np.random.default_rng(0), []
    replies = [turn for turn in turns if len(turn[1].split()) <= _REPLY_WORDS]
    others = [turn for turn in turns if len(turn[1].split()) > _REPLY_WORDS]
    for number in range(_MEETINGS):
        liveliness, placed, reached_s = random.uniform(0.1, 0.9), [], 0.0
        while reached_s < _MEETING_S:
            samples, text = others[random.integers(len(others))]
            lead_s = random.uniform(0.3, 2.5) if random.random() < liveliness else random.uniform(-0.3, 0.3)
            placed.append((start_s := max(reached_s - lead_s, 0), samples, text, random.uniform(-6, 0)))
            reached_s = max(reached_s, end_s := start_s + len(samples) / RATE)
            for _ in range(random.poisson(liveliness * (end_s - start_s) / 5)):
                reply = replies[random.integers(len(replies))]
                placed.append((random.uniform(start_s, end_s), *reply, random.uniform(-12, -2)))
        audio = np.zeros(round((reached_s + _LONGEST_S) * RATE))
        for start_s, samples, _, level_db in placed:
            own = in_a_room(samples, random) if number % 2 else samples
            audio[round(start_s * RATE) :][: len(own)] += own / own.std() * 0.05 * 10 ** (level_db / 20)
        audio = add_noise(np.trim_zeros(audio, "b"), make_noise("roar", random), random.uniform(10, 40))
        text = " ".join(text for _, _, text, _ in sorted(placed, key=lambda turn: turn[0]))
        found.append(Reference(stored(audio, f"meeting-{number}.flac"), text))
    return found


def _in_noise(turns: Sequence[Turn]) -> Iterator[Reference]:
    """Plain, by telephone and in a hall, in turn."""
    random, rooms = np.random.default_rng(3), sorted((DATA / "rooms").glob("*.flac"))[::2]
    others = [each for spoken in readers(held_out=True).values() for each in spoken]
    for number in range(_NOISY_CLIPS):
        own = turns[number * (len(turns) // _NOISY_CLIPS) :]
        ends = np.cumsum([len(samples) for samples, _ in own])
        own = own[: int(np.searchsorted(ends, _CLIP_S * RATE)) + 1]
        audio, snr_db = np.concatenate([samples for samples, _ in own]), (0, 5, 2, 8)[number % 4]
        if number % 3 == 2:
            audio, snr_db = in_a_hall(audio, read(rooms[number % len(rooms)])), snr_db + 5
        noise = make_noise(("talkers", "roar", "motor", "ambience/city", "baby")[number % 5], random, others)
        audio = add_noise(audio, noise, snr_db).astype(np.float32)
        path = stored(through_mu_law(audio) if number % 3 == 1 else audio, f"talk-{number}.flac")
        yield Reference(path, " ".join(text for _, text in own))
