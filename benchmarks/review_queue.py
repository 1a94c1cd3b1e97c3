"""How many errors a reviewer mends for the time listened, who takes the queue in its order.

The references stand in for the reviewer. Each segment is given the reference's words that align with it.
"""

import argparse
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asr.records import Segment
from asr.scoring import align, count_errors, normalise
from benchmarks.real_sets import SPLITS, load_set
from jobs.cli import main as rehear
from jobs.review.archive import Archive
from jobs.review.edits import Edit, save_edit
from jobs.review.queue import ReviewQueue

SHARES = (0.1, 0.2, 0.3, 0.5, 1.0)


class Reviewed(NamedTuple):
    length_s: float
    errors: int
    truth: str


def against_reference(segments: Sequence[Segment], reference: str) -> list[Reviewed]:
    """A missed word goes to the segment before it."""
    written, spoken = [normalise(segment.text, "en") for segment in segments], normalise(reference, "en")
    owners = np.repeat(np.arange(len(segments)), [len(words) for words in written])
    steps = align(spoken, [word for words in written for word in words])
    step_owners = owners[np.maximum.accumulate(steps.hypothesis).clip(0)]
    reviewed = []
    for number, segment in enumerate(segments):
        truth = [spoken[index] for index in steps.reference[step_owners == number] if index >= 0]
        errors = count_errors(truth, written[number]).errors
        reviewed.append(Reviewed(segment.end_s - segment.start_s, errors, " ".join(truth)))
    return reviewed


def replay(archive: Archive, truths: dict[tuple[str, float], Reviewed]) -> Iterator[Reviewed]:
    queue = ReviewQueue(archive)
    while entries := queue.head()[0]:
        for entry in entries:
            place = {name: getattr(entry, name) for name in ("uri", "channel", "start_s", "end_s")}
            reviewed, version = truths[entry.uri, entry.start_s], archive.row(entry.uri)["source_version"]
            save_edit(archive, Edit(**place, source_version=version, text=reviewed.truth))
            yield reviewed


def print_curve(name: str, order: Sequence[Reviewed]) -> None:
    """Only segments that were heard to their end count."""
    listened = np.cumsum([0, *(each.length_s for each in order)])
    mended = np.cumsum([0, *(each.errors for each in order)])
    shares = [mended[listened <= share * listened[-1]][-1] / mended[-1] for share in SHARES]
    half = listened[np.searchsorted(mended, mended[-1] / 2)] / listened[-1]
    print(f"{name:<24}", *(f"{share:6.0%}" for share in shares), f"  half of the errors at {half:.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dest", help="results of the conversations; without it, whisper-base makes them")
    parser.add_argument("--split", choices=SPLITS, default="report")
    parser.add_argument("--limit", type=int, help="only the first so many conversations")
    arguments = parser.parse_args()
    references = {str(each.path): each.text for each in load_set("conversations", arguments.split)}
    references = dict(list(references.items())[: arguments.limit])
    with tempfile.TemporaryDirectory() as folder:
        dest = str(Path(folder, "results"))
        if arguments.dest:
            shutil.copytree(arguments.dest, dest, ignore=shutil.ignore_patterns("corrections"))
        else:
            try:
                rehear(["transcribe", *references, "--out", dest, "--model", "base", "--language", "en"])
            except SystemExit as ending:
                if ending.code:
                    raise
        archive, duration_s = Archive(dest), 0.0
        texts = {Path(path).name: text for path, text in references.items()}
        truths: dict[tuple[str, float], Reviewed] = {}
        for uri in (uri for _, rows in archive.listing() for uri in rows["uri"].to_pylist()):
            row, segments, _, _ = archive.recording(uri)
            duration_s += row["duration_s"]
            places = ((uri, segment.start_s) for segment in segments)
            truths.update(zip(places, against_reference(segments, texts[Path(uri).name]), strict=True))
        order = list(replay(archive, truths))
    speech_s, errors = sum(each.length_s for each in order), sum(each.errors for each in order)
    print(f"{len(order)} segments, {speech_s:.0f} s of {duration_s:.0f} s of audio, {errors} errors")
    print(f"{'listened to':<24}", *(f"{share:6.0%}" for share in SHARES))
    print_curve("the queue", order)
    print_curve("in order of time", list(truths.values()))
    print_curve("knowing the errors", sorted(order, key=lambda each: -each.errors / max(each.length_s, 0.01)))


if __name__ == "__main__":
    main()
