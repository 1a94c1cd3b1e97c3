"""Each front end and adaptation method, before and after, on digit strings that nothing was trained on.

python -m benchmarks.adaptation [--tuning] [--every N] [WORD ...]
"""

import argparse
import csv
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq
import soundfile
import soxr
from scipy.signal import butter, sosfilt

from asr.audio import SAMPLE_RATE
from asr.hmm.adaptation.margin import widen_margins
from asr.hmm.adaptation.settings import DEFAULT_METHODS, MarginRecipe, Method, Rivals
from asr.hmm.decoder import PassDecoder
from asr.hmm.front_ends.registry import make_front_end
from asr.hmm.model import HmmModel
from asr.hmm.search import Search
from asr.hmm.storage import load_model, save_model
from asr.hmm.training.corpus import LocalCorpus, Utterance
from asr.hmm.training.monophones import compile_graphs
from asr.hmm.training.settings import TrainingSettings, Units
from asr.hmm.training.stages import train_acoustic_model
from asr.language.lexicon import whole_word_lexicon
from asr.language.ngram import NgramModel
from asr.lattice.paths import best_words
from asr.pipeline.windows import WindowPipeline
from asr.records import Transcript
from asr.scoring import count_errors, paired_bootstrap
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.settings.hmm import HmmSettings
from asr.states.graph_builder import GraphBuilder
from asr.support.cache import cached_folder
from benchmarks.digit_strings import (
    COMPONENTS,
    DIGITS,
    RATE,
    STATES,
    TEST_SPEAKERS,
    TUNING_SPEAKERS,
    DigitString,
    model_without,
    noisy_strings,
)
from benchmarks.digits import SEARCH
from benchmarks.rows import cached_errors
from jobs.results.rows import build_tables
from jobs.training.adapt import AdaptJob, adapt
from jobs.training.adapt_channel import train_channel

Speakers = tuple[str, ...]

_FOLDS = (TEST_SPEAKERS[:2], TEST_SPEAKERS[2:])
_ADAPTATION_STRINGS = 25  # Of each speaker's 125 or so. All the others are the test.
_TRAINING_STRINGS = 60
_RECIPE = TrainingSettings(Units.WORD, COMPONENTS, STATES, more_voices=False)
_PLAIN = HmmSettings.model_validate({**SEARCH, "method": "none"})
_DEFAULT = HmmSettings.model_validate(SEARCH)
_HISS_LEVEL = 3e-4

_strings_of = cache(noisy_strings)


def _clean(string: DigitString) -> np.ndarray:
    return string.clean


def _muffled(string: DigitString) -> np.ndarray:
    """Simulated, after a throat microphone: 24 dB an octave off above 1 kHz, and the sensor's own hiss."""
    low = sosfilt(butter(4, 1000, fs=RATE, output="sos"), string.clean)
    return low + np.random.default_rng(len(low)).normal(0, _HISS_LEVEL, len(low))


def _noisy(string: DigitString) -> np.ndarray:
    return string.clean + string.noise


CHANNELS: dict[str, Callable[[DigitString], np.ndarray]] = {
    "clean": _clean,
    "muffled": _muffled,
    "noisy": _noisy,
}


@cache
def _training_statics(front_end: str, speaker: str) -> list[tuple[list[str], np.ndarray]]:
    statics = make_front_end(front_end, RATE).statics
    return [(string.words, statics(string.clean)) for string in _strings_of(speaker)[:_TRAINING_STRINGS]]


def _trained(held_out: Speakers, front_end: str, *, lda: bool = False, rivals: Rivals | None = None) -> Path:
    """A whole-word model of the other four speakers."""

    def build(folder: Path) -> None:
        others = [speaker for speaker in (*TEST_SPEAKERS, *TUNING_SPEAKERS) if speaker not in held_out]
        corpus = LocalCorpus(
            [Utterance("", *one) for who in others for one in _training_statics(front_end, who)]
        )
        lexicon, features = whole_word_lexicon(DIGITS), make_front_end(front_end, RATE)
        if rivals:
            model = load_model(_trained(held_out, front_end))
            corpus.map(compile_graphs, GraphBuilder(lexicon, model.acoustic.tying))
            model = widen_margins(corpus, model, MarginRecipe(rivals))
        else:
            transform, acoustic = train_acoustic_model(corpus, lexicon, features, replace(_RECIPE, lda=lda))
            model = HmmModel(features, transform, acoustic, lexicon, NgramModel.word_loop(DIGITS))
        save_model(model, folder)

    name = "-".join([*held_out, front_end, "lda" if lda else "deltas", rivals or "likeliest"])
    return cached_folder(f"benchmarks/adaptation/{name}", build)


def _adapted(speaker: str, channel: str, source: str, methods: Sequence[Method] = ()) -> Path:
    """By the jobs behind `rehear train`. The source is `text`, `results` or `pairs`."""

    def build(out: Path) -> None:
        with tempfile.TemporaryDirectory() as name:
            base, manifest = model_without(speaker), _write_recordings(speaker, channel, Path(name))
            if source == "pairs":
                train_channel(str(manifest), base, out)
            else:
                speech = manifest if source == "text" else _transcribe(manifest.parent, base)
                adapt(AdaptJob(str(speech), base, out), methods)

    return cached_folder(f"benchmarks/adaptation/{'-'.join([speaker, channel, source, *methods])}", build)


def _write_recordings(speaker: str, channel: str, folder: Path) -> Path:
    rows = [("path", "reference", "text")]
    for index, string in enumerate(_strings_of(speaker)[:_ADAPTATION_STRINGS]):
        rows.append((f"{index}.wav", f"{index}.flac", " ".join(string.words)))
        soundfile.write(folder / rows[-1][0], CHANNELS[channel](string), RATE)
        soundfile.write(folder / rows[-1][1], string.clean, RATE)
    with open(folder / "speech.csv", "w", newline="") as file:
        csv.writer(file).writerows(rows)
    return folder / "speech.csv"


def _transcribe(folder: Path, model: Path) -> Path:
    """The result tables of the unadapted model."""
    pipeline, recordings = WindowPipeline(Settings(model=str(model), hmm=_DEFAULT)), []
    for path in sorted(folder.glob("*.wav")):
        window = Window(soxr.resample(soundfile.read(path, dtype="float32")[0], RATE, SAMPLE_RATE))
        (segments,) = pipeline.recognise([window], "en")
        recordings.append(({"uri": str(path)}, Transcript(window.duration_s, RATE, 1, "en", tuple(segments))))
    for name, table in build_tables(recordings).items():
        (folder / "results" / name).mkdir(parents=True)
        pq.write_table(table, folder / "results" / name / "part-00000.parquet")
    return folder / "results"


def _test_strings(speaker: str, every: int) -> list[DigitString]:
    return _strings_of(speaker)[_ADAPTATION_STRINGS::every]


def _errors(folder: Path, speaker: str, channel: str, settings: HmmSettings, every: int) -> np.ndarray:
    def count() -> list[int]:
        model, errors = load_model(folder), []
        decoder = PassDecoder(model, Search(model, settings), _PLAIN if model.filtered else settings, folder)
        for string in _test_strings(speaker, every):
            samples = CHANNELS[channel](string)
            lattice = list(decoder.decode(samples, string.without_speech(samples)).lattices)[-1]
            errors.append(count_errors(string.words, best_words(lattice)).errors)
        return errors

    return cached_errors("adaptation", f"{folder.name} {speaker} {channel} {every} {settings}", count)


class Row(NamedTuple):
    """`before` and `after` give the model to test a speaker with."""

    name: str
    channel: str
    settings: HmmSettings
    before: Callable[[str], Path]
    after: Callable[[str], Path]


def _rows(folds: Sequence[Speakers]) -> Iterator[Row]:
    def trained(
        speaker: str, front_end: str = "mfcc", lda: bool = False, rivals: Rivals | None = None
    ) -> Path:
        return _trained(next(fold for fold in folds if speaker in fold), front_end, lda=lda, rivals=rivals)

    for rivals in Rivals:
        yield Row(f"large margin on {rivals}", "clean", _PLAIN, trained, partial(trained, rivals=rivals))
    yield Row("LDA", "clean", _PLAIN, trained, partial(trained, lda=True))
    for name in ("lpcc", "plp", "rasta-plp", "zcpa"):
        yield Row(f"front end {name}", "clean", _PLAIN, trained, partial(trained, front_end=name))
    after = partial(_adapted, channel="muffled", source="pairs")
    yield Row("channel filter, against no enhancement", "muffled", _PLAIN, model_without, after)
    yield Row("channel filter, against the default", "muffled", _DEFAULT, model_without, after)
    choices = [(Method.VTLN,), (Method.MLLR,), (Method.MAP,), DEFAULT_METHODS]
    for channel, source, methods in [
        *(("clean", "text", methods) for methods in choices),
        ("clean", "results", DEFAULT_METHODS),
        ("muffled", "text", DEFAULT_METHODS),
        ("noisy", "results", DEFAULT_METHODS),
    ]:
        after = partial(_adapted, channel=channel, source=source, methods=methods)
        yield Row(f"{' + '.join(methods)} from {source}", channel, _DEFAULT, model_without, after)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", metavar="WORD", help="only the rows that hold one of these")
    parser.add_argument("--tuning", action="store_true", help="use the other two speakers")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="decode only every Nth string")
    arguments = parser.parse_args()
    folds, every = [TUNING_SPEAKERS] if arguments.tuning else _FOLDS, arguments.every
    speakers = [speaker for fold in folds for speaker in fold]
    words = np.array([len(string.words) for speaker in speakers for string in _test_strings(speaker, every)])
    print(f"{len(words)} strings, {words.sum()} words; WER in %, with 95% intervals over strings\n")
    print("| Method | Speech | Before | After | Change | Speakers helped |\n|---|---|---|---|---|---|")
    for row in _rows(folds):
        if not arguments.words or any(word in f"{row.name} {row.channel}" for word in arguments.words):
            sides = [
                [_errors(model(speaker), speaker, row.channel, row.settings, every) for speaker in speakers]
                for model in (row.before, row.after)
            ]
            helped = sum(new.sum() < old.sum() for old, new in zip(*sides, strict=True))
            before, after = map(np.concatenate, sides)
            change = "{:+.1f} ({:+.1f} to {:+.1f})".format(
                *100 * np.array(paired_bootstrap(after, before, words))
            )
            rates = " | ".join(f"{100 * errors.sum() / words.sum():.1f}" for errors in (before, after))
            print(f"| {row.name} | {row.channel} | {rates} | {change} | {helped} |", flush=True)


if __name__ == "__main__":
    main()
