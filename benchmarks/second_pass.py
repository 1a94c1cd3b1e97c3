"""What each part of the second pass gives and costs.

The noisy recordings are cut between utterances, so that each window's true transcript is known.
"""

import argparse
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import soundfile
from threadpoolctl import threadpool_limits

from asr import scoring
from asr.lattice.consensus import Slot
from asr.pipeline.passes import FirstPass, Passes
from asr.recogniser.decoding import Decoding
from asr.recogniser.interface import Excerpt, View
from asr.records import Alternative
from asr.segmentation import cut_windows
from asr.segmentation.window import Window
from asr.settings import Settings
from benchmarks.compare import change
from benchmarks.corpus import RATE, load_set, read, utterances_by_speaker


class _Row(NamedTuple):
    enhancement: str
    is_oracle: bool = False
    contrast: bool = False


_ROWS = {
    "Gain from the phone states alone, no feedback": _Row("model"),
    "The same with first-pass feedback": _Row("model-feedback"),
    "Gain network, no feedback": _Row("network"),
    "Gain network, first-pass feedback": _Row("network-feedback"),
    "Gain network, true-transcript feedback": _Row("network-feedback", is_oracle=True),
    "Gain network, first-pass feedback, contrast": _Row("network-feedback", contrast=True),
}
_LONGEST = 29 * RATE


def _windows(speakers: int | None, stride: int) -> Iterator[tuple[Window, str]]:
    utterances = utterances_by_speaker("librispeech-dev")
    for item in load_set("noisy-third")[:speakers]:
        audio, end = read(item.path), 0
        spans: list[tuple[int, int, str]] = []
        for utterance in utterances[item.speaker]:
            start, end = end, end + soundfile.info(utterance.path).frames
            if spans and end - spans[-1][0] <= _LONGEST:
                spans[-1] = spans[-1][0], end, f"{spans[-1][2]} {utterance.text}"
            else:
                spans.append((start, end, utterance.text))
        for start, end, text in spans[::stride]:
            if len(windows := list(cut_windows([audio[None, start:end]]))) == 1:
                yield windows[0], text


def _told_the_truth(passes: Passes, first: FirstPass, text: str) -> FirstPass:
    choices = [Slot(f" {word}", (Alternative(word, 1.0),)) for word in text.lower().split()]
    return first._replace(
        decoding=replace(first.decoding, first_pass=passes.recogniser.align(first.excerpt, choices))
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="base")
    parser.add_argument("--speakers", type=int, help="use only the first so many")
    parser.add_argument("--stride", type=int, default=1, help="use every so-manyth window")
    parser.add_argument("--only", default="", metavar="TEXT", help="run only the rows whose name has this")
    options = parser.parse_args()
    windows, texts = zip(*_windows(options.speakers, options.stride), strict=True)
    excerpts = [Excerpt(window, "en", (View(),)) for window in windows]
    references = [scoring.normalise(text) for text in texts]
    words, passes = list(map(len, references)), Passes(Settings(model=options.model), 1, "cpu", Counter())

    def errors_of(decodings: Sequence[Decoding]) -> list[int]:
        found = ("".join(slot.written for slot in each.slots) for each in decodings)
        return [
            scoring.count_errors(r, scoring.normalise(t)).errors
            for r, t in zip(references, found, strict=True)
        ]

    passes.second(passes.first(excerpts[:1]))  # loads every kernel and model
    batches = [slice(start, start + 8) for start in range(0, len(windows), 8)]
    start_s = time.process_time()
    firsts = [each for batch in batches for each in passes.first(excerpts[batch])]
    first_s, baseline = time.process_time() - start_s, errors_of([each.decoding for each in firsts])
    told = [_told_the_truth(passes, *pair) for pair in zip(firsts, texts, strict=True)]
    print(f"{len(windows)} windows, {sum(words)} words")
    print(f"No enhancement: WER {100 * sum(baseline) / sum(words):.2f}\n")
    print("| Enhancement | Combined | WER | Against none | Processor time |\n" + "|---" * 5 + "|")
    for name in (name for name in _ROWS if options.only in name):
        method, is_oracle, contrast = _ROWS[name]
        for combine in (True,) if contrast else (False, True):
            passes.settings = Settings.model_validate(
                {"enhancement": method, "combine": combine, "contrast": contrast}
            )
            start_s, given = time.process_time(), told if is_oracle else firsts
            errors = errors_of([each for batch in batches for each in passes.second(given[batch])])
            cost = 1 + (time.process_time() - start_s) / first_s
            cells = f"{100 * sum(errors) / sum(words):.2f} | {change(errors, baseline, words)} | {cost:.2f}"
            print(f"| {name} | {'yes' if combine else 'no'} | {cells} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
