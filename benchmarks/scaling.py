"""How a job's time and memory follow its length and its workers, on one recording of joined clean speech."""

import argparse
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle, islice
from pathlib import Path
from statistics import fmean

import soundfile

from benchmarks.corpus import RATE, load_set, read
from benchmarks.cpu_time import children_cpu_s
from benchmarks.processes import Usage, measure

_REHEAR_TELLING_ITS_WORK = """
import atexit, sys, jobs.cli
atexit.register(lambda: print(sum(
    sample.value for sample in sys.modules["jobs.execution.metrics"].STAGE_SECONDS.collect()[0].samples
    if sample.labels["stage"] not in ("download", "write")
)))
jobs.cli.main()
"""


def _recording(folder: Path, minutes: int) -> Path:
    path = folder / f"{minutes}.flac"
    if not path.exists():
        # The same ten minutes over and over, so that only the length differs between recordings.
        slices = [read(item.path)[: 30 * RATE] for item in load_set("joined")]
        with soundfile.SoundFile(path, "w", RATE, 1) as file:
            for samples in islice(cycle(slices), 2 * minutes):
                file.write(samples)
    return path


def _side_by_side(folder: Path, minutes: int, model: str) -> float:
    """The seconds of two jobs at once, each with one worker and half the audio: no sharing can beat that."""
    command = [
        sys.executable,
        "-m",
        "jobs.cli",
        "transcribe",
        _recording(folder, minutes // 2),
        "--model",
        model,
    ]
    jobs = ([*command, "--workers", 1, "--out", folder / f"half{half}"] for half in range(2))
    with ThreadPoolExecutor(2) as threads:
        return fmean(usage.wall_s for usage in threads.map(measure, jobs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="base")
    parser.add_argument("runs", nargs="*", default=["1x1", "60x1", "60x2"], help="MINUTESxWORKERS")
    parser.add_argument("--halves", type=int, metavar="MINUTES", help="also as two separate jobs at once")
    options = parser.parse_args()
    print(
        "| Minutes | Workers | Seconds | Not transcribing | CPU seconds | MB, all | MB, worker |\n"
        + "|---" * 7
        + "|"
    )
    with tempfile.TemporaryDirectory() as scratch:
        for index, run in enumerate(options.runs):
            minutes, workers = map(int, run.split("x"))
            flags = ["--out", Path(scratch) / f"out{index}", "--model", options.model, "--workers", workers]
            source = _recording(Path(scratch), minutes)
            before_s = children_cpu_s()
            usage: Usage = measure(
                [sys.executable, "-c", _REHEAR_TELLING_ITS_WORK, "transcribe", source, *flags]
            )
            idle_s = usage.wall_s - float(usage.output.split()[-1]) / workers
            print(
                f"| {minutes} | {workers} | {usage.wall_s:.1f} | {idle_s:.1f} ({idle_s / usage.wall_s:.1%}) "
                f"| {children_cpu_s() - before_s:.1f} "
                f"| {usage.total_bytes >> 20} | {usage.largest_bytes >> 20} |",
                flush=True,
            )
        if options.halves:
            seconds = _side_by_side(Path(scratch), options.halves, options.model)
            print(f"Two jobs of {options.halves // 2} minutes side by side: {seconds:.1f} s")


if __name__ == "__main__":
    main()
