"""Short recordings in noise, on the telephone, in rooms and in conversation, for the second pass.

The `tune` split has training speakers, `ambience`, `music`, synthetic noises and half of the rooms.
The `report` split has the speakers and noises of the noisy set, and the other rooms. In both, babble is
made of the split's other speakers, on whom no shipped network was trained.
"""

from collections.abc import Hashable, Iterator, Sequence
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
import soundfile
import soxr
from scipy.signal import fftconvolve

from asr.scoring.alignment import extend_costs, initial_costs, number_words
from benchmarks import real_sets
from benchmarks.corpus import DATA, NOISES, RATE, SNRS_DB, Item, add_noise, read, utterances_by_speaker
from benchmarks.tuning_set import HELD_OUT_SPEAKERS, make_noise

DEGRADED = ("noisy", "telephone", "reverberant")
_LONGEST_S = 29.5
_TUNING_SNRS_DB = (0, 5, 2, 10, -2, 7, 3)
_DIRECT_S = 0.0025


class Clip(NamedTuple):
    name: str
    kind: str
    speaker: str
    noise: str
    snr_db: float | None
    samples: np.ndarray
    text: str
    """Of a conversation, all of it: the samples are only its opening."""


def read_speech(split: str, count: int, kinds: Sequence[str] = DEGRADED) -> Iterator[Clip]:
    """Clips of up to 30 s. Speakers, kinds, noises and ratios come in turn, so any count is a fair sample."""
    speakers = sorted(
        utterances_by_speaker("librispeech-train" if split == "tune" else "librispeech-dev").items()
    )
    speakers = speakers[-HELD_OUT_SPEAKERS:] if split == "tune" else speakers
    passages = {speaker: cycle(_passages(spoken)) for speaker, spoken in speakers}
    rooms = sorted((DATA / "rooms").glob("*.flac"))[split == "report" :: 2]
    for index, (noise, snr_db) in enumerate(islice(_conditions(split, len(kinds)), count)):
        random, kind = np.random.default_rng(index), kinds[index % len(kinds)]
        speaker = speakers[(index + index // 60 + index // 6 * (split == "tune")) % len(speakers)][0]
        passage = next(passages[speaker])
        audio, text = np.concatenate([read(each.path) for each in passage]), " ".join(u.text for u in passage)
        if kind == "clean":
            yield Clip(f"clean-{index}", kind, speaker, "", None, audio, text)
            continue
        if kind == "reverberant":
            audio, snr_db = _reverberate(audio, read(rooms[random.integers(len(rooms))])), snr_db + 5
        others = [item for other, spoken in speakers if other != speaker for item in spoken]
        audio = add_noise(audio, _noise(noise, random, others), snr_db).astype(np.float32)
        if kind == "telephone":
            audio = _telephone(audio)
        yield Clip(
            f"{kind}-{index}", kind, speaker, noise.partition("/")[2][:12] or noise, snr_db, audio, text
        )


def conversations(split: str, minutes: float) -> Iterator[Clip]:
    """The opening of each conversation."""
    for each in real_sets.load_set("conversations", split):
        frames = round(60 * minutes * soundfile.info(each.path).samplerate)
        samples, rate = soundfile.read(each.path, frames, dtype="float32", always_2d=True)
        audio, name = soxr.resample(samples.mean(axis=1), rate, RATE), each.path.stem
        yield Clip(f"{name}-{minutes:g}", "conversations", name, "", None, audio, each.text)


def _conditions(split: str, repeats: int) -> Iterator[tuple[str, float]]:
    if split == "report":
        noises = [name if name == "babble" else f"noise/{name}" for name in NOISES]
        return (pair for pair in zip(cycle(noises), cycle(SNRS_DB)) for _ in range(repeats))
    recorded = sorted(
        f"{folder}/{path.stem}" for folder in ("ambience", "music") for path in (DATA / folder).glob("*.flac")
    )
    noises = ["babble", *recorded[:3], "motor", *recorded[3:6], "babble", "roar", *recorded[6:], "motor"]
    return zip(cycle([*noises, "babble", "roar"]), cycle(_TUNING_SNRS_DB))


def _passages(utterances: Sequence[Item]) -> Iterator[list[Item]]:
    passage: list[Item] = []
    length_s = 0.0
    for utterance in utterances:
        duration_s = soundfile.info(utterance.path).duration
        if passage and length_s + duration_s > _LONGEST_S:
            yield passage
            passage, length_s = [], 0.0
        passage.append(utterance)
        length_s += duration_s
    yield passage


def _noise(name: str, random: np.random.Generator, others: list[Item]) -> np.ndarray:
    if "/" not in name:
        return make_noise("talkers" if name == "babble" else name, random, others)
    recorded = read(DATA / f"{name}.flac")
    return np.roll(recorded, random.integers(len(recorded)))


def _reverberate(audio: np.ndarray, response: np.ndarray) -> np.ndarray:
    """The direct sound is made as strong as all its echoes, as these halls were measured from afar."""
    response = response[np.abs(response).argmax() :]
    echoes = response[round(_DIRECT_S * RATE) : 2 * RATE]
    direct = np.eye(1, round(_DIRECT_S * RATE))[0]
    wet = fftconvolve(audio, np.concatenate([direct, echoes / np.linalg.norm(echoes)]))[: len(audio)]
    return wet * audio.std() / wet.std()


def _telephone(audio: np.ndarray) -> np.ndarray:
    """At 8 kHz, in the 8 bits of mu-law."""
    narrow = soxr.resample(audio, RATE, 8000).clip(-1, 1)
    levels = np.round(127 * np.log1p(255 * np.abs(narrow)) / np.log(256)) / 127
    return soxr.resample((np.sign(narrow) * (256**levels - 1) / 255).astype(np.float32), 8000, RATE)


def opening(reference: Sequence[str], hypothesis: Sequence[str]) -> list[str]:
    """As much of the reference as the hypothesis accounts for best."""
    numbers: dict[Hashable, int] = {}
    target = number_words(reference, numbers)
    costs = extend_costs(initial_costs(target), target, number_words(hypothesis, numbers))
    return list(reference[: int(costs.argmin())])
