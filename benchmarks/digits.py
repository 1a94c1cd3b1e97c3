"""Windmann's AURORA2 table, rebuilt on noisy strings of digits by speakers whom the models never observed.

python -m benchmarks.digits [--tuning] [--against ROW] [ROW ...]
"""

import argparse
from collections.abc import Iterator
from functools import cache, partial
from typing import Any, Literal, NamedTuple

import numpy as np

from asr.hmm.decoder import PassDecoder
from asr.hmm.search import Search
from asr.hmm.storage import load_model
from asr.lattice.paths import best_words
from asr.scoring import count_errors, paired_bootstrap
from asr.settings.hmm import HmmSettings
from benchmarks.digit_strings import (
    RATE,
    TEST_SPEAKERS,
    TUNING_SPEAKERS,
    model_without,
    noise_samples,
    noisy_strings,
    site_model,
)
from benchmarks.hmm_oracles import Mixture, Oracle, OracleDecoder
from benchmarks.rows import cached_errors, errors_removed

SEARCH = {"word_penalty": 40, "beam": 400, "word_beam": 400, "lattice_beam": 80}
_SLDM = {
    "method": "snr",
    "denoise": False,
    "prior": "sldm",
    "dynamic_features": False,
    "noise": "dynamic",
    "uncertainty": False,
    "passes": 1,
}
_PUBLISHED_BASELINE = 60.37


class Row(NamedTuple):
    name: str
    published: float | None
    changes: dict[str, Any]
    oracle: Oracle | Literal["speech", "site"] | None = None

    @property
    def settings(self) -> HmmSettings:
        return HmmSettings(**{**SEARCH, **_SLDM, "posterior_scale": 0.02, **self.changes})


def _feedback(*kinds: str, posteriors: str = "full", **changes: Any) -> dict[str, Any]:
    return {"passes": 2, "feedback": kinds, "posteriors": posteriors, **changes}


_DEFAULT_PASSES = _feedback(posteriors="lattice", posterior_scale=0.05)
_DENOISED = {"denoise": True, "method": "compensation", "uncertainty": True}
ROWS = (
    Row("none", _PUBLISHED_BASELINE, {"method": "none"}),
    Row("clean speech", 99.67, {"method": "none"}, "speech"),
    Row("SLDM-16", 79.87, {}),
    Row("compensation", None, {"method": "compensation"}),
    Row("compensation, 2 passes", None, {"method": "compensation", **_DEFAULT_PASSES}),
    Row("Wiener", 88.29, {"method": "wiener"}),
    Row("VTS-128", 69.52, {"method": "vts", "prior": "gmm", "components": 128}),
    Row("GMM-16", 76.40, {"prior": "gmm"}),
    Row("SLDM + UD", 81.32, {"uncertainty": True}),
    Row("SLDM + CMHMM", 81.24, {"cmhmm": True}),
    Row("IEKF", 82.35, {"method": "iekf"}),
    Row("smoothed", 82.82, {"smoothing": True}),
    Row("FB1, lattice arcs", 81.43, _feedback("fb1", posteriors="arcs")),
    Row("FB1, states", 83.25, _feedback("fb1")),
    Row("FB2, states", 83.57, _feedback("fb2")),
    Row("FB2 + UD", 84.10, _feedback("fb2", uncertainty=True)),
    Row("FB2 + UD, 3 passes", 84.62, _feedback("fb2", uncertainty=True, passes=3)),
    Row("FB2, oracle states", 96.92, _feedback("fb2"), "states"),
    Row("oracle noise", 94.61, {}, "noise"),
    Row("oracle slow noise", None, {}, "slow noise"),
    Row("oracle channel", None, {}, "channel"),
    Row("EKF", None, {"method": "ekf"}),
    Row(
        "GMM + dynamic features + UD",
        None,
        {"method": "iekf", "prior": "gmm", "dynamic_features": True, "uncertainty": True},
    ),
    Row("noise of the pauses", None, {"noise": "pauses"}),
    Row("static noise", None, {"noise": "em"}),
    Row("sequential EM", None, {"noise": "sequential"}),
    Row("site noise model", None, {}, "site"),
    Row("soft VAD", None, _feedback("soft-vad")),
    Row("FB2, best path", None, _feedback("fb2", posteriors="best-path")),
    Row("FB2, N-best", None, _feedback("fb2", posteriors="nbest")),
    Row("FB2, within the lattice", None, _feedback("fb2", posteriors="lattice")),
    Row("network", None, {"denoise": True, "method": "none"}),
    Row("network, SLDM-16", None, {"denoise": True}),
    Row("network, FB2 + UD", None, _feedback("fb2", denoise=True, uncertainty=True)),
    Row("network, compensation + UD", None, _DENOISED),
    Row("network, compensation + UD, 2 passes (default)", None, {**_DENOISED, **_DEFAULT_PASSES}),
)

_strings_of = cache(noisy_strings)


def _decode(row: Row, speaker: str) -> Iterator[list[str]]:
    folder, settings, strings = model_without(speaker), row.settings, _strings_of(speaker)
    if row.oracle is not None and row.oracle != "speech" and row.oracle != "site":
        informed = OracleDecoder(folder, settings)
        for string in strings:
            pauses = string.without_speech(string.clean + string.noise)
            yield informed.words(Mixture(string.clean, string.noise, pauses, string.words), row.oracle)
        return
    model = load_model(folder)
    search = Search(model, settings)
    decoders = {
        name: PassDecoder(
            model, search, _at_site(settings, name) if row.oracle == "site" else settings, folder
        )
        for name in {string.noise_name for string in strings}
    }
    for string in strings:
        samples = string.clean if row.oracle == "speech" else string.clean + string.noise
        *_, last = decoders[string.noise_name].decode(samples, string.without_speech(samples)).lattices
        yield best_words(last)


def _at_site(settings: HmmSettings, name: str) -> HmmSettings:
    """With a noise model of the whole recording that the strings' noise is cut from."""
    path = site_model(f"digits/noise-{name}", partial(noise_samples, name), RATE)
    return settings.model_copy(update={"noise_model": str(path)})


def _count_errors(row: Row, speakers: tuple[str, ...]) -> list[int]:
    return [
        count_errors(string.words, words).errors
        for speaker in speakers
        for string, words in zip(_strings_of(speaker), _decode(row, speaker), strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help="default: all")
    parser.add_argument("--tuning", action="store_true", help="use the other speakers and noises")
    parser.add_argument("--against", default="none", metavar="ROW", help="whose errors are to be removed")
    arguments = parser.parse_args()
    if unknown := {*arguments.rows, arguments.against} - {row.name for row in ROWS}:
        parser.error(f"no row is called {', '.join(sorted(unknown))}")
    speakers = TUNING_SPEAKERS if arguments.tuning else TEST_SPEAKERS
    baseline = next(row for row in ROWS if row.name == arguments.against)
    words = np.array([len(string.words) for speaker in speakers for string in _strings_of(speaker)])

    def errors_of(row: Row) -> np.ndarray:
        return cached_errors(
            "digits", f"{speakers} {row.oracle} {row.settings}", partial(_count_errors, row, speakers)
        )

    print(f"{len(words)} strings, {words.sum()} words; all figures in %, with 95% intervals over strings\n")
    print("| System | Word accuracy | Errors removed | Published accuracy | Published errors removed |")
    print("|---|---|---|---|---|")
    for row in ROWS:
        if not arguments.rows or row.name in arguments.rows:
            errors = errors_of(row)
            accuracy = "{:.1f} ({:.1f} to {:.1f})".format(
                *100 * np.array(paired_bootstrap(words, errors, words))
            )
            published = " | "
            if row.published:
                gain = (row.published - _PUBLISHED_BASELINE) / (100 - _PUBLISHED_BASELINE)
                published = f"{row.published:.2f} | {100 * gain:.0f}"
            print(
                f"| {row.name} | {accuracy} | {errors_removed(errors, errors_of(baseline))} | {published} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
