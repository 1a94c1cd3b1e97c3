"""The triphone recogniser in noise, with and without feedback, on the first sentences of librispeech-dev.

python -m benchmarks.hmm_noise [--model DIR] [--seconds N] [ROW ...]

Each of the 20 speakers gets one of five noises at one of four ratios, which covers every pair once.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asr.language.text import split_words
from asr.pipeline.windows import WindowPipeline
from asr.scoring import count_errors
from asr.segmentation import cut_windows
from asr.settings import Settings
from asr.transcriber import prepare
from benchmarks.corpus import DATA, NOISES, RATE, add_noise, read, utterances_by_speaker
from benchmarks.hmm_librispeech import trained_model
from benchmarks.rows import cached_errors, errors_removed

SNRS_DB = (0, 5, 10, 15)
_SEARCH = {"max_active": 1500}  # In noise the default keeps so many paths that a row takes minutes.
ROWS: dict[str, dict[str, Any]] = {
    "none": {"method": "none"},
    "SLDM-16, FB1 + UD": {"denoise": False, "method": "snr", "feedback": ["fb1"]},
    "compensation, 2 passes": {"denoise": False},
    "network": {"denoise": True, "method": "none"},
    "network, compensation + UD": {"denoise": True, "passes": 1},
    "network, compensation + UD, 2 passes": {"denoise": True},
    "default": {},
    "clean speech": {"method": "none"},
    "clean speech, network, compensation + UD, 2 passes": {"denoise": True},
    "clean speech, default": {},
}


class Clip(NamedTuple):
    words: list[str]
    clean: np.ndarray
    noisy: np.ndarray
    snr_db: int


def clips(seconds: float) -> list[Clip]:
    """Each speaker's sentences up to the one that reaches `seconds`."""
    found = []
    for index, utterances in enumerate(utterances_by_speaker("librispeech-dev").values()):
        clean, words = np.zeros(0, np.float32), []
        for utterance in utterances:
            if len(clean) < seconds * RATE:
                clean = np.append(clean, read(utterance.path))
                words += split_words(utterance.text)
        noise, snr_db = (
            read(DATA / "noise" / f"{NOISES[index % len(NOISES)]}.flac"),
            SNRS_DB[index % len(SNRS_DB)],
        )
        found.append(Clip(words, clean, add_noise(clean, noise, snr_db), snr_db))
    return found


def _count_errors(settings: Settings, test_set: list[Clip], *, clean: bool) -> list[int]:
    pipeline, errors = WindowPipeline(settings), []
    for clip in test_set:
        windows = list(cut_windows([(clip.clean if clean else clip.noisy)[None]]))
        results = pipeline.recognise(windows, "en")
        text = " ".join(segment.text for segments in results for segment in segments)
        errors.append(count_errors(clip.words, split_words(text)).errors)
    return errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help="default: all")
    parser.add_argument("--model", type=Path, help="default: train one, once")
    parser.add_argument("--seconds", type=float, default=10, help="of each speaker, at least")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"no row is called {', '.join(sorted(unknown))}")
    model, test_set = str(arguments.model or trained_model()), clips(arguments.seconds)
    words, snrs_db = np.array([(len(clip.words), clip.snr_db) for clip in test_set]).T

    def errors_of(name: str) -> np.ndarray:
        settings, clean = (
            Settings.model_validate({"model": model, "hmm": {**_SEARCH, **ROWS[name]}}),
            name.startswith("clean"),
        )
        key = f"{prepare(settings).fingerprint} {arguments.seconds} {clean} {settings.hmm}"
        return cached_errors("hmm-noise", key, partial(_count_errors, settings, test_set, clean=clean))

    print(f"{words.sum()} words; all figures in %, with 95% intervals over speakers\n")
    print("| System | WER | Errors removed |", *(f"WER at {snr_db} dB |" for snr_db in SNRS_DB))
    print("|---" * (3 + len(SNRS_DB)) + "|")
    for name in arguments.rows or ROWS:
        errors = errors_of(name)
        by_snr = (
            f"{100 * errors[snrs_db == snr].sum() / words[snrs_db == snr].sum():.0f} |" for snr in SNRS_DB
        )
        removed = errors_removed(errors, errors_of("none"))
        print(f"| {name} | {100 * errors.sum() / words.sum():.1f} | {removed} |", *by_snr, flush=True)


if __name__ == "__main__":
    main()
