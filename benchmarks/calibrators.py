"""Fits the shipped calibrators: for English and for other languages, for each model and in general.

What was decoded is cached, so a run resumes. `--held-out` writes nothing, and rates confidences on each
language with that language left out of the fit.
"""

import argparse
import pickle
from functools import cache
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from asr import scoring
from asr.confidence.calibrator import SHIPPED
from asr.confidence.features import LANGUAGE_NEUTRAL
from asr.settings import Settings
from asr.support.cache import cached_folder
from asr.training.calibration import Sample, fit, labelled_sample
from asr.transcriber import Transcriber, prepare
from benchmarks.calibration_sets import KINDS, references

# The larger a model, the fewer recordings it decodes: every so-manyth.
STRIDES = {"tiny": 2, "base": 1, "small": 2, "base+small": 3}


def settings_of(name: str) -> Settings:
    first, _, second = name.partition("+")
    return Settings(model=first, second_model=second or None)


@cache
def _transcriber(name: str) -> Transcriber:
    return Transcriber(settings_of(name))


def samples_of(name: str, kind: str) -> list[Sample]:
    chosen = references(kind)[:: 1 if kind in ("overlap", "words") else STRIDES[name]]

    def decode(folder: Path) -> None:
        transcriber = _transcriber(name)
        decodings = [each for _, _, each in transcriber.decode(reference.recording() for reference in chosen)]
        origin = transcriber.checkpoints[:1], transcriber.traits.engine
        (folder / "decodings.pickle").write_bytes(pickle.dumps((decodings, origin)))

    version = prepare(settings_of(name)).version
    folder = cached_folder(f"benchmarks/calibrators-v{version}/{name}-{kind}", decode)
    decodings, origin = pickle.loads((folder / "decodings.pickle").read_bytes())
    pairs = zip(decodings, chosen, strict=True)
    return [labelled_sample(own, reference.text, *origin) for own, reference in pairs if own]


def write(name: str, samples: list[Sample]) -> None:
    english, others = (
        [each for each in samples if (each.language == "en") == wanted] for wanted in (True, False)
    )
    (SHIPPED / f"{name}.json").write_text(fit(english).model_dump_json())
    (SHIPPED / f"{name}-multilingual.json").write_text(fit(others, LANGUAGE_NEUTRAL).model_dump_json())


def print_held_out(samples: list[Sample]) -> None:
    pooled = []
    for language in sorted({sample.language for sample in samples} - {"en"}):
        calibrator = fit(
            [each for each in samples if each.language not in ("en", language)], LANGUAGE_NEUTRAL
        )
        own = [sample for sample in samples if sample.language == language and sample.features]
        words = [
            np.concatenate(column)
            for column in zip(*((calibrator.confidences(s.features), s.is_right) for s in own), strict=True)
        ]
        pooled.append(words)
        print(f"{language}: NCE {scoring.nce(*words):.3f}, ECE {scoring.ece(*words):.3f}")
    words = [np.concatenate(column) for column in zip(*pooled, strict=True)]
    print(f"together: NCE {scoring.nce(*words):.3f}, ECE {scoring.ece(*words):.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=STRIDES, default=list(STRIDES))
    parser.add_argument("--held-out", action="store_true")
    options, everything = parser.parse_args(), []
    for name in options.models:
        samples = [sample for kind in KINDS for sample in samples_of(name, kind)]
        if options.held_out:
            print_held_out(samples)
        else:
            write(f"whisper-{name}", samples)
            everything += samples
    if everything and len(options.models) == len(STRIDES):
        write("general", everything)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
