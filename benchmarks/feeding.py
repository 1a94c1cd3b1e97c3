"""Whether cores can feed a GPU. The networks' results are recorded once, with PyTorch, and then replayed.

`core`: the speed of all but the networks, from MP3 to Parquet, by processor time.
`card`: a job's first pass on real Ray actors, against a simulated A100. Its peak is slowed to 75% of what
all cores do at once in `core`. After one phase a worker is killed, and after another the GPU's actor.
"""

import argparse
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import cycle
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil
import soundfile

from benchmarks.corpus import RATE, duration_s, listed, read, utterances
from benchmarks.processes import in_new_process
from benchmarks.replay import Replay, Simulated
from benchmarks.scores import print_header, print_row
from cluster.actor import WORKER_ENVIRONMENT
from cluster.machine import usable_cpus
from cluster.mapping import in_background, map_in_threads
from cluster.metrics import REGISTRY
from cluster.scheduler import Scheduler
from cluster.sizing import FEEDERS_A_CORE, ActorShape
from jobs.execution.collector import Collector
from jobs.execution.outcomes import Stamp
from jobs.execution.run import SHARD_COSTS, Job
from jobs.execution.tally import Tally
from jobs.execution.worker import TranscriptionWorker
from jobs.planning.recipe import prepare_recipe
from jobs.planning.task import Task
from jobs.results import connect
from jobs.results.dataset import Dataset
from jobs.results.writer import Writer
from jobs.spec import JobSpec

QUICK = {"clips": 4, "sets": ["clips"], "phase": 3}
_SYSTEMS: dict[str, dict] = {"first pass": {"language": "en", "second_pass": "off"}, "default": {}}
_STAMP = Stamp("20260101T020000-abcdef", "replayed")
_WORDS = "SELECT uri, list(word ORDER BY segment, position) FROM recordings JOIN words USING (uri) GROUP BY 1"
# The card's peak, of what the cores do. Launches and padding keep it to about 80% of that. Ray, the driver
# and the card's actor take a tenth of two cores, and a worker's start takes up to 30% of a phase.
_SHARE_OF_CORES, _SHARE_OF_PEAK = 0.75, 0.8
_SLACK_S = 25  # of work beyond the phases, so that none meets the small shards of the job's end


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("part", nargs="?", choices=("core", "card"), default="core")
    parser.add_argument("--sets", nargs="+", choices=("long", "clips"), default=["long", "clips"])
    parser.add_argument("--systems", nargs="+", choices=_SYSTEMS, default=list(_SYSTEMS), help="of `core`")
    parser.add_argument("--clips", type=int, default=40)
    parser.add_argument("--rate", type=float, help="the card's own peak, in times real time at batch 256")
    parser.add_argument("--phase", type=float, default=20, help="in seconds")
    parser.add_argument("--recorded", type=Path, help="a file that keeps the results for the next run")


def run(options: argparse.Namespace) -> None:
    os.environ.update(WORKER_ENVIRONMENT)  # The allocator reads it as a process starts.
    if options.part == "core":
        print_header("Audio", "System", "Times real time on a core")
    else:
        print_header("Audio", "Phase", "Busy", "Times real time", "Mean batch, s")
    with tempfile.TemporaryDirectory() as folder:
        recorded = (options.recorded or Path(folder, "recorded")).resolve()
        for name in options.sets:
            paths = _clips(Path(folder), options.clips) if name == "clips" else _conversation()
            if options.part == "card":
                _feed(name, paths, recorded, Path(folder, name), options)
                continue
            for system in options.systems:
                speed, _ = in_new_process(_on_a_core, paths, system, recorded, 3)
                print_row(name, system, f"{speed:.0f}")


def _conversation() -> list[Path]:
    return [listed("conversations", "report")[0].path]


def _clips(folder: Path, count: int) -> list[Path]:
    spoken = utterances("librispeech-dev")
    for number, each in enumerate(spoken[:: len(spoken) // count][:count]):
        soundfile.write(folder / f"{number}.mp3", read(each.path), RATE)
    return sorted(folder.glob("*.mp3"))


def _on_a_core(paths: Sequence[Path], system: str, recorded: Path, copies: int) -> tuple[float, list]:
    """Times real time over so many copies, and each recording's words. A first round records and compiles."""
    recipe = prepare_recipe(JobSpec(sources=(".",), out=".", **_SYSTEMS[system]).settings())
    shape = ActorShape("cuda", 1, 0, replay := Replay(recorded))
    worker = TranscriptionWorker(recipe.load, recipe.settings, _STAMP, shape)
    for count in (len(paths), len(paths) * copies)[: 1 + bool(copies)]:
        with tempfile.TemporaryDirectory() as folder:
            tasks = [Task(str(each), "new", duration_s(each)) for each in _copied(paths, Path(folder), count)]
            start_s = time.process_time() - replay.lookup_s
            with Writer(Dataset(f"{folder}/out"), lambda: None) as writer:
                collector = Collector(writer, _STAMP, Tally(_STAMP.job_id), Scheduler([], 0, SHARD_COSTS))
                outcomes: list = list(worker.run(tasks, lambda _: None))
                collector.finished(list(tasks), worker.pack(outcomes))
            spent_s = time.process_time() - replay.lookup_s - start_s
            words = dict(connect(f"{folder}/out").sql(_WORDS).fetchall())
    return sum(task.cost for task in tasks) / spent_s, [words[task.uri] for task in tasks]


def _copied(paths: Sequence[Path], folder: Path, count: int) -> list[Path]:
    (folder / "in").mkdir(parents=True)
    return [Path(shutil.copy(paths[n % len(paths)], folder / f"in/{n}.mp3")) for n in range(count)]


def _feed(name: str, paths: list[Path], recorded: Path, folder: Path, options: argparse.Namespace) -> None:
    measure, cores = partial(in_new_process, _on_a_core, paths, "first pass", recorded), usable_cpus()
    _, words = measure(0)
    rate = options.rate
    if not rate:
        together = sum(speed for speed, _ in map_in_threads(measure, [2] * cores, cores))
        rate = _SHARE_OF_CORES * together
        print_row(name, f"{cores} cores at once, without Ray", "", f"{together:.0f}", "")
    work_s = _SHARE_OF_PEAK * rate * (3 * options.phase + _SLACK_S)
    count = round(work_s / np.mean(list(map(duration_s, paths))))
    expected = dict(zip(map(str, _copied(paths, folder, count)), cycle(words), strict=False))
    spec = JobSpec(sources=(f"{folder}/in",), out=f"{folder}/out", device="cuda", **_SYSTEMS["first pass"])
    log, ended = folder / "log", threading.Event()
    phases = in_background(partial(_phases, log, options.phase, ended))
    with (
        patch.dict(os.environ, RAY_OVERRIDE_RESOURCES='{"GPU": 1}'),
        patch("jobs.execution.dispatch.Card", partial(Simulated, recorded, rate, log)),
    ):
        Job(spec).run()
    ended.set()
    starts, ends, audio_s = np.loadtxt(log).T
    for phase, span in phases.result().items():
        inside = ends.clip(*span) - starts.clip(*span)
        busy, speed = (
            each.sum() / (span[1] - span[0]) for each in (inside, audio_s * inside / (ends - starts))
        )
        print_row(
            name, phase, f"{busy:.1%}", f"{speed:.0f} of {rate:.0f}", f"{audio_s[inside > 0].mean():.0f}"
        )
    if dict(connect(spec.out).sql(_WORDS).fetchall()) != expected:
        raise SystemExit("Words were lost, doubled or changed.")
    print_row(name, f"all {count:,} recordings have the words that one process gives them", "", "", "")


def _phases(log: Path, length_s: float, ended: threading.Event) -> dict[str, tuple[float, float]]:
    """By name, their starts and ends."""

    def wait_for(condition: Callable[[], bool]) -> None:
        while not condition():
            if ended.wait(0.1):
                raise SystemExit("The job ended before its phases did.")

    def phase(start: float) -> tuple[float, float]:
        wait_for(lambda: time.time() > start + length_s)
        return start, start + length_s

    wait_for(lambda: REGISTRY.get_sample_value("rehear_workers") == FEEDERS_A_CORE * usable_cpus())
    phases = {"steady": phase(time.time()), "from a worker's kill": phase(_kill("ray::_FeederHost"))}
    killed = _kill("ray::_CardHost")
    wait_for(lambda: float(log.read_text().split()[-3]) > killed)
    resumed = next(each for each in np.loadtxt(log)[:, 0] if each > killed)
    return phases | {f"from {resumed - killed:.1f} s after its actor's kill": phase(resumed)}


def _kill(title: str) -> float:
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if "".join(process.cmdline()).startswith(title):
                process.kill()
                return time.time()
    raise SystemExit(f"There is no {title}.")
