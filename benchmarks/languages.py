"""How much speech gets the wrong language. No transcript is made.

`real_speech --sets switching --detect` gives the errors in the text.
"""

import argparse
from collections import Counter
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from asr.features.mel import FRAME_S
from asr.pipeline.languages import LanguageTracker
from asr.pipeline.registry import load, prepare
from asr.recogniser.interface import Excerpt, View
from asr.segmentation import cut_windows
from asr.settings import Settings
from benchmarks.corpus import DATA, RATE, add_noise, read
from benchmarks.real_sets import SPLITS, Reference, load_set

_SETS = ("switching", "clips", "joined", "noisy-joined", "conversations", "meetings")
_LONGEST_S = 240


def _recordings(name: str, split: str) -> Iterator[tuple[Reference, np.ndarray]]:
    noises = [
        DATA / "noise" / f"{noise}.flac"
        for noise in (("baby", "fire") if split == "tune" else ("rain", "babble"))
    ]
    for index, reference in enumerate(load_set(name.removeprefix("noisy-"), split)):
        audio = read(reference.path)[: _LONGEST_S * RATE]
        yield reference, add_noise(audio, read(noises[index % 2]), 5) if name.startswith("noisy") else audio


def _spoken_at(reference: Reference, time_s: float) -> str:
    return (
        reference.language
        or next(
            (each for each in reference.stretches if time_s < each.end_s), reference.stretches[-1]
        ).language
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="base")
    parser.add_argument("--split", choices=SPLITS, default="report")
    parser.add_argument("--sets", nargs="+", choices=_SETS, default=_SETS)
    options, stages = parser.parse_args(), Counter[str]()
    settings = Settings(model=options.model)
    known, recogniser = prepare(settings).languages, load(options.model, settings, 1, "cpu", stages)
    for name in options.sets:
        tenths, false_warnings = Counter[tuple[str, str]](), 0
        stages.clear()
        for reference, audio in _recordings(name, options.split):
            free, fixed = (LanguageTracker(recogniser, known, each) for each in (known, [reference.language]))
            for excerpt in free.after_opening(Excerpt(w, "", (View(),)) for w in cut_windows([audio[None]])):
                for part in free.split(excerpt):
                    times_s = [
                        part.window.source_time(t * FRAME_S) for t in np.flatnonzero(part.is_speech)[::10]
                    ]
                    tenths.update((_spoken_at(reference, time_s), part.language) for time_s in times_s)
                if reference.language:
                    fixed.split(excerpt)
            false_warnings += bool(fixed.foreign)
        wrong = Counter({pair: count for pair, count in tenths.items() if pair[0] != pair[1]})
        worst = ", ".join(
            f"{said} as {found} {count / 10:.0f} s" for (said, found), count in wrong.most_common(6)
        )
        if tenths:
            print(
                f"{name}: {wrong.total() / tenths.total():.1%} of {tenths.total() / 10:.0f} s wrong ({worst})"
            )
            cost = f"{stages['language']:.1f} s of scoring beside {stages['encode']:.0f} s of encoding"
            print(f"  {false_warnings} false warnings with the language fixed; {cost}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
