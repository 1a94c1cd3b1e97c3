"""The default second pass beyond English and whisper-base: in nine languages, or with another model."""

import argparse
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, cycle
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from asr.language.text import separator
from asr.pipeline.passes import Passes
from asr.recogniser.decoding import Decoding
from asr.recogniser.interface import Excerpt, View
from asr.segmentation import cut_windows
from asr.settings import Settings
from benchmarks.compare import change
from benchmarks.corpus import DATA, NOISES, add_noise, read
from benchmarks.degraded_sets import read_speech
from benchmarks.real_sets import load_set
from benchmarks.real_speech import block_errors

_SNR_DB = 5


class Case(NamedTuple):
    language: str
    samples: np.ndarray
    sentences: Sequence[str]


def _languages() -> Iterator[Case]:
    noises = cycle(name for name in NOISES if name != "babble")
    for each, noise in zip(load_set("joined", "report"), noises, strict=False):
        samples = add_noise(read(each.path), read(DATA / "noise" / f"{noise}.flac"), _SNR_DB)
        yield Case(each.language, samples.astype(np.float32), [stretch.text for stretch in each.stretches])


def _text(decodings: Sequence[Decoding], language: str) -> str:
    return separator(language).join(
        "".join(slot.written for slot in each.slots).strip() for each in decodings
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="base")
    parser.add_argument("--clips", type=int, help="of degraded English, in place of the languages")
    options = parser.parse_args()
    passes = Passes(Settings(model=options.model), 1, "cpu", Counter())
    rows: defaultdict[str, list[tuple[int, int, int]]] = defaultdict(list)
    english = (Case("en", clip.samples, [clip.text]) for clip in read_speech("report", options.clips or 0))
    for language, samples, sentences in english if options.clips else _languages():
        firsts = passes.first(
            [Excerpt(window, language, (View(),)) for window in cut_windows([samples[None]])]
        )
        (units, off), (_, default) = (
            block_errors(sentences, _text(decodings, language), language)
            for decodings in ([each.decoding for each in firsts], passes.again(firsts))
        )
        rows[language] += zip(off, default, units, strict=True)
    print("| Language | Units | Off | Default | Difference |\n" + "|---" * 5 + "|")
    for name, own in {**rows, "all": list(chain(*rows.values()))}.items():
        before, after, units = np.transpose(own)
        rates = " | ".join(f"{100 * errors.sum() / units.sum():.1f}" for errors in (before, after))
        print(f"| {name} | {units.sum()} | {rates} | {change(after, before, units)} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
