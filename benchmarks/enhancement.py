"""The HMM's enhancement and feedback, beside the published tables of Windmann's thesis.

digits        strings by four unseen speakers, in five noises at 0 to 20 dB, after AURORA2
librispeech   the first 8 s or more of each reader in one of those noises at 5 to 15 dB, after AURORA4

A row that knows a truth takes each clip as one window. Intervals are 95%, over strings or readers.
"""

import argparse
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from asr.hmm.decoder import PassDecoder
from asr.hmm.search import Search
from asr.hmm.storage import load_model
from asr.language.text import split_words
from asr.lattice.paths import best_words
from asr.scoring import count_errors
from asr.segmentation import cut_windows
from asr.settings import Settings
from asr.settings.hmm import HmmSettings
from benchmarks import hmm_sets
from benchmarks.cache import cached, stored
from benchmarks.corpus import RATE, Reference, read, utterances_by_speaker
from benchmarks.hmm_oracles import Oracle, OracleDecoder
from benchmarks.hmm_sets import Mixture, lead_in_and_out
from benchmarks.noises import NOISES, recorded_noise
from benchmarks.scores import errors_removed, percent, print_header, print_row
from benchmarks.systems import transcripts

QUICK = {"limit": 2, "training": 6, "rows": ["none", "SLDM-16, site model", "true noise", "default"]}
_SLDM = {"method": "snr", "denoise": False, "uncertainty": False, "passes": 1}
_DIGIT_SEARCH = {"word_penalty": 40, "beam": 400, "word_beam": 400, "lattice_beam": 80}
_READ_SEARCH = {"max_active": 1500}  # In noise the default keeps so many paths that a row takes minutes.
_READ_S, _READ_SNRS_DB = 8, (5, 10, 15)
_ORACLE_READERS = 10


class Row(NamedTuple):
    """`published` is a word accuracy. `knows` may also be the clean speech, or the site's noise model."""

    name: str
    keys: dict[str, Any]
    published: float | None = None
    knows: Oracle | Literal["speech", "site"] | None = None


def _feedback(kind: str, posteriors: str = "full", **keys: Any) -> dict[str, Any]:
    return {
        **_SLDM,
        "passes": 2,
        "feedback": [kind],
        "posteriors": posteriors,
        "posterior_scale": 0.02,
        **keys,
    }


_DIGIT_ROWS = (
    Row("none", {"method": "none"}, 60.37),
    Row("clean speech", {"method": "none"}, 99.67, "speech"),
    Row("Wiener", {"method": "wiener"}, 88.29),
    Row("VTS-128", {**_SLDM, "method": "vts", "prior": "gmm", "components": 128}, 69.52),
    Row("GMM-16", {**_SLDM, "prior": "gmm"}, 76.40),
    Row("SLDM-16, steady noise", {**_SLDM, "noise": "em"}, 79.87),
    Row("SLDM-16", _SLDM),
    Row("SLDM-16, sequential", {**_SLDM, "noise": "sequential"}),
    Row("SLDM-16, site model", _SLDM, None, "site"),
    Row("SLDM + UD", {**_SLDM, "uncertainty": True}, 81.32),
    Row("SLDM + CMHMM", {**_SLDM, "cmhmm": True}, 81.24),
    Row("IEKF", {**_SLDM, "method": "iekf"}, 82.35),
    Row("smoothed", {**_SLDM, "smoothing": True}, 82.82),
    Row("FB1, lattice arcs", _feedback("fb1", "arcs"), 81.43),
    Row("FB1", _feedback("fb1"), 83.25),
    Row("FB2", _feedback("fb2"), 83.57),
    Row("FB2 + UD", _feedback("fb2", uncertainty=True), 84.10),
    Row("FB2 + UD, 3 passes", _feedback("fb2", uncertainty=True, passes=3), 84.62),
    Row("compensation, 2 passes", {"denoise": False, "uncertainty": False}),
    Row("default, 1 pass", {"passes": 1}),
    Row("default", {}),
    Row("true channel", _SLDM, None, "channel"),
    Row("true slow noise", _SLDM, None, "slow noise"),
    Row("true noise", _SLDM, 94.61, "noise"),
    Row("true states", _feedback("fb2"), 96.92, "states"),
)
_READ_ROWS = (
    Row("none", {"method": "none"}),
    Row("clean speech", {"method": "none"}, None, "speech"),
    Row("Wiener", {"method": "wiener"}),
    Row("SLDM-16, steady noise", {**_SLDM, "noise": "em"}),
    Row("SLDM-16", _SLDM),
    Row("smoothed, UD, feedback", {"denoise": False, "method": "snr", "smoothing": True}),
    Row("default, 1 pass", {"passes": 1}),
    Row("default", {}),
    Row("SLDM + UD", {**_SLDM, "uncertainty": True}, None, "nothing"),
    *(Row(f"true {truth}", {**_SLDM, "uncertainty": True}, None, truth) for truth in get_args(Oracle)[1:]),
)


def arguments(parser: argparse.ArgumentParser) -> None:
    names = list(dict.fromkeys(row.name for row in (*_DIGIT_ROWS, *_READ_ROWS)))
    parser.add_argument("part", nargs="?", choices=("digits", "librispeech"), default="digits")
    parser.add_argument("--rows", nargs="+", choices=names, metavar="ROW", help="the first is the baseline")
    parser.add_argument("--tuning", action="store_true", help="use the digits' other speakers and noises")
    parser.add_argument("--model", type=Path, help="triphones at 16 kHz, in place of training them")
    parser.add_argument("--limit", type=int, help="test only so many strings a speaker, or readers")
    parser.add_argument("--training", type=int, help="train on only so many recordings a speaker")


def run(options: argparse.Namespace) -> None:
    table = {row.name: row for row in (_DIGIT_ROWS if options.part == "digits" else _READ_ROWS)}
    rows, baseline = [table[name] for name in options.rows or table if name in table], None
    print_header("System", "Words", "WER", "Errors removed, %", "Published WER", "Published errors removed")
    for row in rows:
        words, errors = (_digits if options.part == "digits" else _librispeech)(row, options).T
        baseline = errors if baseline is None else baseline
        published = ["", ""]
        if row.published and (first := rows[0].published):
            published = [f"{100 - row.published:.1f}", percent(row.published - first, 100 - first, 0)]
        removed = errors_removed(errors, baseline[: len(errors)]) if len(errors) <= len(baseline) else ""
        print_row(row.name, words.sum(), percent(errors, words, 1), removed, *published)


def _counts(mixtures: Sequence[Mixture], found: Iterable[list[str]]) -> np.ndarray:
    """The words and the errors of each."""
    pairs = zip(mixtures, found, strict=True)
    return np.array([(len(each.words), count_errors(each.words, words).errors) for each, words in pairs])


def _digits(row: Row, options: argparse.Namespace) -> np.ndarray:
    speakers = hmm_sets.TUNING_SPEAKERS if options.tuning else hmm_sets.TEST_SPEAKERS
    return np.vstack([_speaker_counts(row, each, options.limit, options.training) for each in speakers])


@cached
def _speaker_counts(row: Row, speaker: str, limit: int | None, training: int | None) -> np.ndarray:
    folder, strings = hmm_sets.digit_model(speaker, training), hmm_sets.noisy_strings(speaker)[:limit]
    settings = HmmSettings.model_validate(_DIGIT_SEARCH | row.keys)
    if row.knows and row.knows != "speech" and row.knows != "site":
        informed = OracleDecoder(folder, settings)
        return _counts(
            strings, (informed.words(s, lead_in_and_out(s.clean + s.noise), row.knows) for s in strings)
        )
    model, decoders, found = load_model(folder), {}, []
    for string in strings:
        if (name := string.noise_name) not in decoders:
            site = str(hmm_sets.site_model(name) / "noise.npz") if row.knows == "site" else None
            own = settings.model_copy(update={"noise_model": site})
            decoders[name] = PassDecoder(model, Search(model, own), own, folder)
        samples = string.clean if row.knows == "speech" else string.clean + string.noise
        *_, last = decoders[name].decode(samples, lead_in_and_out(samples)).lattices
        found.append(best_words(last))
    return _counts(strings, found)


def _read_speech() -> Iterator[Mixture]:
    speakers = utterances_by_speaker("librispeech-dev").values()
    for spoken, name, snr_db in zip(speakers, cycle(NOISES), cycle(_READ_SNRS_DB)):
        clean, words = np.zeros(0, np.float32), []
        for utterance in spoken:
            if len(clean) < _READ_S * RATE:
                clean = np.append(clean, read(utterance.path))
                words += split_words(utterance.text)
        noise = np.resize(recorded_noise(name), len(clean))
        yield Mixture(words, clean, noise * clean.std() / noise.std() / 10 ** (snr_db / 20), name)


def _librispeech(row: Row, options: argparse.Namespace) -> np.ndarray:
    folder, clips = (
        options.model or hmm_sets.triphone_model(options.training),
        list(_read_speech())[: options.limit],
    )
    settings = HmmSettings.model_validate(_READ_SEARCH | row.keys)
    if row.knows and row.knows != "speech" and row.knows != "site":
        informed, clips = OracleDecoder(folder, settings), clips[:_ORACLE_READERS]
        pauses = (next(iter(cut_windows([(each.clean + each.noise)[None]]))).noise for each in clips)
        return _counts(clips, (informed.words(*pair, row.knows) for pair in zip(clips, pauses, strict=True)))
    sounds = (each.clean if row.knows else each.clean + each.noise for each in clips)
    references = [Reference(stored(samples, "clip.wav", RATE, "FLOAT"), "") for samples in sounds]
    found, _ = transcripts(Settings(model=str(folder), hmm=settings), references)
    return _counts(clips, (split_words(each.text) for each in found))
