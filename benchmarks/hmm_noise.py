"""The triphone recogniser in noise, with and without feedback, on the first sentences of librispeech-dev.

python -m benchmarks.hmm_noise [steady|changing|oracles] [--small | --model DIR] [--rows ROW ...]

steady: each of the 20 speakers gets one of five noises at 5, 10 or 15 dB.
changing: ten longer recordings at 10 dB, each in two of the noises, whose levels wander by 10 dB either way.
oracles: the first ten of the steady set, with one truth known at a time.
A row that knows a truth takes each clip as one window.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np

from asr.language.text import split_words
from asr.pipeline.windows import WindowPipeline
from asr.recogniser.interface import Excerpt, View
from asr.scoring import count_errors
from asr.segmentation import cut_windows
from asr.settings import Settings
from asr.transcriber import prepare
from benchmarks.corpus import NOISES, RATE, read, utterances_by_speaker
from benchmarks.digit_strings import noise_samples, site_model
from benchmarks.hmm_librispeech import trained_model
from benchmarks.hmm_oracles import Mixture, Oracle, OracleDecoder
from benchmarks.rows import cached_errors, errors_removed

SNRS_DB = (5, 10, 15)
_SEARCH = {"max_active": 1500}  # In noise the default keeps so many paths that a row takes minutes.
_SLDM = {"denoise": False, "method": "snr", "uncertainty": False, "passes": 1}
_SITE = "site"  # Stands for a noise model of other audio from the clip's place.
_SWING_DB, _SWING_S = 10, 4
_SITE_S = 60
ROWS: dict[str, dict[str, dict[str, Any]]] = {
    "steady": {
        "none": {"method": "none"},
        "SLDM-16, static noise": {**_SLDM, "noise": "em"},
        "SLDM-16": _SLDM,
        "SLDM-16, smoothed, UD, feedback": {"denoise": False, "method": "snr", "smoothing": True},
        "default": {},
        "clean speech": {"method": "none"},
        "Wiener": {"method": "wiener"},
        "compensation": {"denoise": False},
        "network": {"denoise": True, "method": "none"},
    },
    "changing": {
        "SLDM-16, static noise": {**_SLDM, "noise": "em"},
        "SLDM-16": _SLDM,
        "SLDM-16, site": {**_SLDM, "noise_model": _SITE},
        "SLDM-16, sequential": {**_SLDM, "noise": "sequential"},
        "SLDM-16, true slow noise": {**_SLDM, "oracle": "slow noise"},
        "SLDM-16, true noise": {**_SLDM, "oracle": "noise"},
        "network, static noise": {"noise": "em", "passes": 1},
        "network, site": {"noise_model": _SITE, "passes": 1},
    },
    "oracles": {
        **{oracle: {**_SLDM, "uncertainty": True, "oracle": oracle} for oracle in get_args(Oracle)},
        "network, states": {"oracle": "states"},
    },
}


class Clip(NamedTuple):
    words: list[str]
    clean: np.ndarray
    noise: np.ndarray
    noise_name: str


def wandering_noise(names: list[str], length: int, seed: int) -> np.ndarray:
    random, times_s = np.random.default_rng(seed), np.arange(length) / RATE
    knots_s = np.arange(0, times_s[-1] + _SWING_S, _SWING_S)
    total = np.zeros(length)
    for name in names:
        noise = noise_samples(name, RATE)
        levels_db = np.interp(times_s, knots_s, random.uniform(-_SWING_DB, _SWING_DB, len(knots_s)))
        looped = np.resize(np.roll(noise, random.integers(len(noise))), length)
        total += looped / noise.std() * 10 ** (levels_db / 20)
    return total


def clips(seconds: float, *, changing: bool = False) -> Iterator[Clip]:
    """Each speaker's sentences up to the one that reaches `seconds`."""
    speakers = list(utterances_by_speaker("librispeech-dev").values())
    for index, utterances in enumerate(speakers[:: 1 + changing]):
        clean, words = np.zeros(0, np.float32), []
        for utterance in utterances:
            if len(clean) < seconds * RATE:
                clean = np.append(clean, read(utterance.path))
                words += split_words(utterance.text)
        names = [NOISES[index % len(NOISES)]]
        if changing:
            names.append(NOISES[(index + 1 + index // len(NOISES)) % len(NOISES)])
            noise, snr_db = wandering_noise(names, len(clean), index), 10
        else:
            noise, snr_db = (
                np.resize(noise_samples(names[0], RATE), len(clean)),
                SNRS_DB[index % len(SNRS_DB)],
            )
        noise = noise * clean.std() / noise.std() / 10 ** (snr_db / 20)
        yield Clip(words, clean, noise.astype(np.float32), "+".join(names))


def _settings(model: Path, changes: dict[str, Any], clip: Clip | None = None) -> Settings:
    if changes.get("noise_model") == _SITE:
        site = None
        if clip:
            sample = partial(wandering_noise, clip.noise_name.split("+"), _SITE_S * RATE, seed=1000)
            site = str(site_model(f"hmm-noise/site-{clip.noise_name}", sample, RATE))
        changes = {**changes, "noise_model": site}
    return Settings.model_validate({"model": str(model), "hmm": {**_SEARCH, **changes}})


def _count_errors(model: Path, changes: dict[str, Any], test_set: list[Clip], *, clean: bool) -> list[int]:
    """For each clip, the errors of the first pass and then of the last."""
    pipeline, errors = None, []
    for clip in test_set:
        settings = _settings(model, changes, clip)
        if pipeline is None or pipeline.passes.settings != settings:
            pipeline = WindowPipeline(settings)
        windows = cut_windows([(clip.clean if clean else clip.clean + clip.noise)[None]])
        firsts = pipeline.passes.first([Excerpt(window, "en", (View(),)) for window in windows])
        for decodings in ([first.decoding for first in firsts], pipeline.passes.again(firsts)):
            text = " ".join(slot.written for decoding in decodings for slot in decoding.slots)
            errors.append(count_errors(clip.words, split_words(text)).errors)
    return errors


def _count_oracle_errors(
    model: Path, changes: dict[str, Any], oracle: Oracle, test_set: list[Clip]
) -> list[int]:
    settings = _settings(model, changes).hmm
    decoder, errors = OracleDecoder(model, settings), []
    for clip in test_set:
        pauses = next(iter(cut_windows([(clip.clean + clip.noise)[None]]))).noise
        mixture = Mixture(clip.clean, clip.noise, pauses, clip.words)
        passes = (
            decoder.passes_with_true_states(mixture)
            if settings.passes > 1
            else [decoder.words(mixture, oracle)]
        )
        errors += [count_errors(clip.words, words).errors for words in (passes[0], passes[-1])]
    return errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", nargs="?", choices=ROWS, default="steady")
    parser.add_argument("--rows", nargs="+", metavar="ROW", help="default: all")
    parser.add_argument("--against", metavar="ROW", help="whose errors are to be removed; default: the first")
    parser.add_argument("--model", type=Path, help="default: train one, once")
    parser.add_argument("--small", action="store_true", help="train it on 2 of the 5 hours")
    parser.add_argument(
        "--seconds", type=float, help="of each speaker, at least; default: 10, or 30 if changing"
    )
    arguments = parser.parse_args()
    table, changing = arguments.table, arguments.table == "changing"
    names = list(ROWS[table])
    if unknown := {*(arguments.rows or ()), arguments.against or names[0]} - set(names):
        parser.error(f"no row is called {', '.join(sorted(unknown))}")
    model = arguments.model or trained_model(small=arguments.small)
    seconds = arguments.seconds or (30 if changing else 10)
    test_set = list(clips(seconds, changing=changing))[: 10 if table == "oracles" else None]
    words, fingerprint = sum(len(clip.words) for clip in test_set), prepare(_settings(model, {})).fingerprint

    def errors_of(name: str) -> np.ndarray:
        changes = dict(ROWS[table][name])
        oracle = changes.pop("oracle", None)

        def count() -> list[int]:
            if oracle:
                return _count_oracle_errors(model, changes, oracle, test_set)
            return _count_errors(model, changes, test_set, clean=name.startswith("clean"))

        key = f"{fingerprint} {table} {seconds} {name} {_settings(model, changes).hmm}"
        return cached_errors("hmm-noise", key, count).reshape(-1, 2).T

    audio_s = sum(len(clip.clean) for clip in test_set) / RATE
    print(f"{words} words in {audio_s:.0f} s; all figures in %, with 95% intervals over speakers\n")
    print("| System | WER | Errors removed | First pass's WER | Its errors removed by feedback |")
    print("|---" * 5 + "|")
    for name in arguments.rows or names:
        first, last = errors_of(name)
        removed = errors_removed(last, errors_of(arguments.against or names[0])[1])
        feedback = (
            f"{100 * first.sum() / words:.1f} | {errors_removed(last, first)}"
            if any(first != last)
            else " | "
        )
        print(f"| {name} | {100 * last.sum() / words:.1f} | {removed} | {feedback} |", flush=True)


if __name__ == "__main__":
    main()
