"""Whether another checkout gives the same transcripts and confidences, and how their processor times compare.

Both run the same script, which uses the public interface alone, so the other may be any release.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.runner import ROOT
from benchmarks.scores import block_errors, change, percent, print_header, print_row
from benchmarks.sets import SETS, load_set
from benchmarks.systems import System

QUICK = {"systems": ["tiny"], "sets": ["noisy"], "every": 24, "turns": 1}
_SCRIPT = """
import json, sys, time
from dataclasses import asdict
from functools import partial
from asr.records import Recording
from asr.settings import Settings
from asr.transcriber import Transcriber

keys, files = json.load(sys.stdin)
transcriber = Transcriber(Settings(**keys))
recordings = [Recording(path, partial(open, path, "rb"), language=language) for path, language in files]
list(transcriber.transcribe(recordings[:1]))
started = time.process_time()
found = [result for _, result in transcriber.transcribe(recordings)]
seconds = time.process_time() - started
for result in found:
    if isinstance(result, Exception):
        raise result
json.dump([seconds, [list(map(asdict, each.segments)) for each in found]], sys.stdout, default=str)
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("other", type=Path, metavar="CHECKOUT", help="the one from before")
    parser.add_argument("--systems", nargs="+", default=["base"], help="a model and keys of `Settings`")
    names = [name for name in SETS if name not in ("openings", "presets", "switching")]
    parser.add_argument(
        "--sets", nargs="+", choices=names, default=["noisy", "telephone", "clean", "meetings"]
    )
    parser.add_argument("--every", type=int, default=4, metavar="N", help="use only every Nth recording")
    parser.add_argument("--turns", type=int, default=3, help="runs of each, of which the fastest counts")


def run(options: argparse.Namespace) -> None:
    if not (options.other / "asr").is_dir():  # Or the installed code would be compared with itself.
        raise SystemExit(f"{options.other} is not a checkout")
    references = [each for name in options.sets for each in load_set(name)[:: options.every]]
    files = [(str(each.path), each.language) for each in references]
    print_header(
        *("System", "Same first pass", "Same text", "WER before", "After", "Difference"),
        *("Largest change: s", "Of a confidence", "Processor time"),
    )
    for name in options.systems:
        request = json.dumps([System.parse(name).keys, files])
        turns = [[_ask(each, request) for each in (options.other, ROOT)] for _ in range(options.turns)]
        before_s, after_s = np.min([[seconds for seconds, _ in turn] for turn in turns], axis=0)
        before, after = (recordings for _, recordings in turns[0])
        pairs = list(zip(before, after, strict=True))
        same = [
            f"{sum(_text(old, field) == _text(new, field) for old, new in pairs)} of {len(pairs)}"
            for field in ("first_pass_text", "text")
        ]
        (units, old_errors), (_, errors) = (
            np.hstack(
                [
                    block_errors([r.text], _text(own), r.language)
                    for r, own in zip(references, side, strict=True)
                ]
            )
            for side in (before, after)
        )
        moves = [np.abs(_words(old) - _words(new)) for old, new in pairs if _text(old) == _text(new)]
        start_s, end_s, confidence = np.vstack([np.zeros(3), *moves]).max(axis=0)
        rates = percent(old_errors, units), percent(errors, units), change(errors, old_errors, units)
        moved = f"{max(start_s, end_s):.2g}", f"{confidence:.2g}"
        print_row(name, *same, *rates, *moved, f"{after_s / before_s:.3f}")


def _ask(checkout: Path, request: str) -> tuple[float, list[list[dict[str, Any]]]]:
    script = f"import sys; sys.path.insert(0, {str(checkout.resolve())!r}){_SCRIPT}"
    return json.loads(subprocess.check_output([sys.executable, "-c", script], input=request, text=True))


def _text(segments: list[dict[str, Any]], field: str = "text") -> str:
    return " ".join(" ".join(segment[field] for segment in segments).split())


def _words(segments: list[dict[str, Any]]) -> np.ndarray:
    rows = [[w["start_s"], w["end_s"], w["confidence"]] for segment in segments for w in segment["words"]]
    return np.array(rows, float).reshape(-1, 3)
