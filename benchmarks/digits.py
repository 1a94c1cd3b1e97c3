"""Windmann's AURORA2 table, rebuilt on noisy strings of digits by speakers whom the models never observed.

python -m benchmarks.digits [--tuning] [ROW ...]
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from asr.hmm.decoder import PassDecoder
from asr.hmm.enhancement.filtered_scoring import FilteredScoring
from asr.hmm.enhancement.noise import Noise, train_noise_model
from asr.hmm.enhancement.noise_estimator import NoiseEstimator, Observations
from asr.hmm.enhancement.tables import Tables
from asr.hmm.front_ends.mfcc import Mfcc
from asr.hmm.front_ends.transform import delta_transform
from asr.hmm.search import Search
from asr.hmm.storage import load_model
from asr.lattice.lattice import Lattice
from asr.lattice.paths import best_words
from asr.scoring import count_errors, paired_bootstrap
from asr.settings.hmm import HmmSettings
from asr.states.graph_builder import GraphBuilder
from asr.support.cache import cached_folder
from benchmarks.digit_strings import (
    RATE,
    TEST_SPEAKERS,
    TUNING_SPEAKERS,
    DigitString,
    model_without,
    noise_samples,
    noisy_strings,
)
from benchmarks.rows import cached_errors, errors_removed

_SEARCH = {"word_penalty": 40, "beam": 400, "word_beam": 400, "lattice_beam": 80}
_SLDM = {
    "method": "snr",
    "denoise": False,
    "prior": "sldm",
    "dynamic_features": False,
    "noise": "em",
    "uncertainty": False,
    "passes": 1,
}
_PUBLISHED_BASELINE = 60.37
_ORACLE_JITTER = 0.05


class Row(NamedTuple):
    name: str
    published: float | None
    changes: dict[str, Any]
    oracle: Literal["speech", "states", "noise", "site"] | None = None

    @property
    def settings(self) -> HmmSettings:
        return HmmSettings(**{**_SEARCH, **_SLDM, "posterior_scale": 0.02, **self.changes})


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
    Row("EKF", None, {"method": "ekf"}),
    Row(
        "GMM + dynamic features + UD",
        None,
        {"method": "iekf", "prior": "gmm", "dynamic_features": True, "uncertainty": True},
    ),
    Row("noise of the pauses", None, {"noise": "pauses"}),
    Row("dynamic noise", None, {"noise": "dynamic"}),
    Row("sequential EM", None, {"noise": "sequential"}),
    Row("site noise model", None, {"noise": "dynamic"}, "site"),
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


def _decode(row: Row, speaker: str) -> Iterator[Lattice]:
    folder, settings, mfcc = model_without(speaker), row.settings, Mfcc(RATE)
    model = load_model(folder)
    search = Search(model, settings)
    if row.oracle in (None, "speech", "site"):
        decoders = {
            name: PassDecoder(
                model, search, _at_site(settings, name) if row.oracle == "site" else settings, folder
            )
            for name in {string.noise_name for string in _strings_of(speaker)}
        }
        for string in _strings_of(speaker):
            samples = string.clean if row.oracle == "speech" else string.clean + string.noise
            yield list(decoders[string.noise_name].decode(samples, string.without_speech(samples)).lattices)[
                -1
            ]
        return
    tables = Tables.load(folder, len(model.acoustic.stay))
    estimator = NoiseEstimator(tables, mfcc, settings)
    scoring_filter = FilteredScoring(model, tables, estimator, "snr", settings)
    for string in _strings_of(speaker):
        samples = string.clean + string.noise
        observed = Observations(mfcc.statics(samples), mfcc.statics(string.without_speech(samples)))
        environment = estimator.estimate(observed)
        noise, posteriors = scoring_filter.noise(observed, environment), None
        if row.oracle == "noise":
            noise = _true_noise(string, noise)
        else:
            graph = GraphBuilder(model.lexicon, model.acoustic.tying).transcript(string.words)
            states = model.acoustic.align(graph, model.transform.apply(mfcc.statics(string.clean))).states
            posteriors = np.eye(len(model.acoustic.stay))[states]
        yield search.decode(
            scoring_filter.score(
                scoring_filter.enhance(observed.noisy, environment.channel, noise, posteriors)
            )
        )


def _at_site(settings: HmmSettings, name: str) -> HmmSettings:
    """With a noise model of the whole recording that the strings' noise is cut from."""
    mfcc = Mfcc(RATE)

    def build(folder: Path) -> None:
        train_noise_model([mfcc.statics(noise_samples(name))]).save(folder / "noise.npz", mfcc.dct, RATE)

    path = cached_folder(f"benchmarks/digits/site-{name}", build) / "noise.npz"
    return settings.model_copy(update={"noise_model": str(path)})


def _true_noise(string: DigitString, estimated: Noise) -> Noise:
    cepstra = Mfcc(RATE).statics(string.noise)
    track = delta_transform(cepstra.shape[1]).apply(cepstra)
    return replace(estimated, track=track, jitter=np.full_like(estimated.jitter, _ORACLE_JITTER))


def _count_errors(row: Row, speakers: tuple[str, ...]) -> list[int]:
    return [
        count_errors(string.words, best_words(lattice)).errors
        for speaker in speakers
        for string, lattice in zip(_strings_of(speaker), _decode(row, speaker), strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help="default: all")
    parser.add_argument("--tuning", action="store_true", help="use the other speakers and noises")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - {row.name for row in ROWS}:
        parser.error(f"no row is called {', '.join(sorted(unknown))}")
    speakers = TUNING_SPEAKERS if arguments.tuning else TEST_SPEAKERS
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
                f"| {row.name} | {accuracy} | {errors_removed(errors, errors_of(ROWS[0]))} | {published} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
