"""Whether a change leaves transcripts and confidences as they were, and what it does to processor time.

Run `write` in both checkouts, then `compare`. It uses the public surface alone, so any release can run it.
"""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from asr.records import Segment
from asr.settings import Settings
from asr.transcriber import Transcriber
from benchmarks.corpus import load_set


def write(settings: Settings, recordings: int) -> dict[str, Any]:
    transcriber = Transcriber(settings)
    list(transcriber.transcribe(item.recording() for item in load_set("telephone")[:3]))  # loads the kernels
    start_s, segments = time.process_time(), list[Segment]()
    for _, result in transcriber.transcribe(
        item.recording() for item in load_set("noisy-third")[:recordings]
    ):
        if isinstance(result, Exception):
            raise result
        segments += result.segments
    return {
        "seconds": time.process_time() - start_s,
        "texts": [(each.text, each.first_pass_text, each.passes) for each in segments],
        "words": [(w.start_s, w.end_s, w.confidence, each.snr_db) for each in segments for w in each.words],
    }


def compare(before: dict[str, Any], after: dict[str, Any]) -> None:
    same = before["texts"] == after["texts"]
    print(f"{len(before['words'])} words; the segments' texts {'are the same' if same else 'differ'}")
    if same:
        start, end, confidence, _ = np.abs(np.subtract(before["words"], after["words"])).max(axis=0)
        print(f"largest change: {max(start, end):.1e} s in a time, {confidence:.1e} in a confidence")
    print(f"processor time: {after['seconds'] / before['seconds']:.3f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["write", "compare"])
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--model", default="base")
    parser.add_argument("--recordings", type=int, default=3, help="the first so many of noisy-third")
    options = parser.parse_args()
    if options.action == "compare":
        compare(*(json.loads(file.read_text()) for file in options.files))
        return
    with threadpool_limits(1):
        snapshot = write(Settings(model=options.model, language="en"), options.recordings)
    options.files[0].write_text(json.dumps(snapshot))


if __name__ == "__main__":
    main()
