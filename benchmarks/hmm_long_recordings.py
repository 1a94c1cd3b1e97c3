"""The noise models on long recordings in changing noise, from the file to its transcript.

python -m benchmarks.hmm_long_recordings [--tuning] [METHOD ...]

Each speaker's digits make one recording of about five minutes. Every minute it moves on to two other noises
at 10 dB, whose levels wander by 10 dB either way. The site's model is trained on another such mix.
"""

import argparse
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import soxr

from asr.language.text import split_words
from asr.scoring import count_errors
from asr.settings import Settings
from asr.transcriber import Transcriber
from benchmarks import digit_strings
from benchmarks.corpus import NOISES, RATE
from benchmarks.digit_strings import TEST_SPEAKERS, TUNING_NOISES, TUNING_SPEAKERS, model_without, site_model
from benchmarks.digits import SEARCH
from benchmarks.hmm_noise import wandering_noise
from benchmarks.real_timed_sets import transcribed
from benchmarks.rows import cached_errors, errors_removed

_METHODS: dict[str, dict[str, Any]] = {
    "SLDM-16": {"method": "snr", "denoise": False, "uncertainty": False},
    "compensation": {"denoise": False},
    "network": {},
}
_SCENE_S, _SITE_SCENE_S = 60, 20
_SNR_DB = 10


class LongRecording(NamedTuple):
    samples: np.ndarray
    strings: list[list[str]]
    ends_s: np.ndarray


def _scenes(noises: tuple[str, ...], count: int, scene_s: int, seed: int) -> np.ndarray:
    pairs = ([noises[(seed + index + step) % len(noises)] for step in (0, 2)] for index in range(count))
    scenes = (wandering_noise(pair, scene_s * RATE, 100 * seed + index) for index, pair in enumerate(pairs))
    return np.concatenate([scene / scene.std() for scene in scenes])


@cache
def _recording(speaker: str, noises: tuple[str, ...]) -> LongRecording:
    strings = digit_strings.noisy_strings(speaker)
    clean = soxr.resample(np.concatenate([string.clean for string in strings]), digit_strings.RATE, RATE)
    noise = _scenes(noises, len(clean) // (_SCENE_S * RATE) + 1, _SCENE_S, seed=ord(speaker[0]))
    samples = clean + noise[: len(clean)] * clean.std() / 10 ** (_SNR_DB / 20)
    ends_s = np.cumsum([len(string.clean) for string in strings]) / digit_strings.RATE
    return LongRecording(samples.astype(np.float32), [string.words for string in strings], ends_s)


def _count_errors(speaker: str, noises: tuple[str, ...], hmm: dict[str, Any]) -> list[int]:
    """Of each string. A word belongs to the string that holds its middle."""
    recording = _recording(speaker, noises)
    settings = Settings.model_validate({"model": str(model_without(speaker)), "hmm": hmm})
    found: list[list[str]] = [[] for _ in recording.strings]
    for word in transcribed(Transcriber(settings), recording.samples):
        found[np.searchsorted(recording.ends_s[:-1], (word.start_s + word.end_s) / 2)] += split_words(
            word.word
        )
    return [count_errors(*pair).errors for pair in zip(recording.strings, found, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("methods", nargs="*", metavar="METHOD", help=f"default: {', '.join(_METHODS)}")
    parser.add_argument("--tuning", action="store_true", help="use the other speakers and noises")
    arguments = parser.parse_args()
    if unknown := set(arguments.methods) - set(_METHODS):
        parser.error(f"no method is called {', '.join(sorted(unknown))}")
    speakers, noises = (TUNING_SPEAKERS, TUNING_NOISES) if arguments.tuning else (TEST_SPEAKERS, NOISES)
    site = site_model(
        f"digits/scenes-{noises[0]}",
        lambda: soxr.resample(_scenes(noises, len(noises), _SITE_SCENE_S, seed=0), RATE, digit_strings.RATE),
        digit_strings.RATE,
    )
    noise_models = {"static": {"noise": "em"}, "dynamic": {}, "site": {"noise_model": str(site)}}

    def errors_of(method: str, noise_model: str) -> np.ndarray:
        hmm = {**SEARCH, "passes": 1, **_METHODS[method], **noise_models[noise_model]}
        counts = {speaker: partial(_count_errors, speaker, noises, hmm) for speaker in speakers}
        return np.concatenate([cached_errors("digits", f"long {who} {hmm}", counts[who]) for who in speakers])

    recordings = [_recording(speaker, noises) for speaker in speakers]
    words = sum(len(string) for recording in recordings for string in recording.strings)
    minutes = sum(recording.ends_s[-1] for recording in recordings) / 60
    print(f"{words} words in {minutes:.0f} minutes; all figures in %, with 95% intervals over strings\n")
    print("| Method | Noise model | WER | The static one's errors removed |\n|---|---|---|---|")
    for method in arguments.methods or _METHODS:
        for name in noise_models:
            errors = errors_of(method, name)
            removed = errors_removed(errors, errors_of(method, "static"))
            print(f"| {method} | {name} | {100 * errors.sum() / words:.1f} | {removed} |", flush=True)


if __name__ == "__main__":
    main()
