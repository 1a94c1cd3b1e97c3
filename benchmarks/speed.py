"""Whole commands beside the peers: the same files and cores, start-up included. Nothing is cached.

`encoders` sets encoders beside the processor's peak, and `stages` adds each stage's share of a worker's time.
"""

import argparse
import json
import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from asr.records import Word
from benchmarks import peers
from benchmarks.accuracy import blocks, confidence_cells, scored_runs
from benchmarks.corpus import duration_s, read
from benchmarks.peer_runs import WARM_UP
from benchmarks.processes import Usage, measure, rehear
from benchmarks.scores import change, percent, print_header, print_row
from benchmarks.sets import SETS, load_set
from benchmarks.systems import SYSTEM_HELP, Output, System
from jobs.results import connect

QUICK = {"set": "clean", "speakers": 1, "workers": 1, "systems": ["faster-whisper:tiny,mode=batched", "tiny"]}
_ENCODERS = ("granite", "parakeet", "small", "base")
_WORDS = """SELECT uri, any_value(text),
    list((word, start_s, end_s, words.confidence) ORDER BY segment, position)
    FROM recordings JOIN words USING (uri) GROUP BY uri"""


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("part", nargs="?", choices=("peers", "stages", "encoders"), default="peers")
    parser.add_argument(
        "--systems", nargs="+", default=["faster-whisper:base,mode=batched", "base"], help=SYSTEM_HELP
    )
    parser.add_argument("--encoders", nargs="+", choices=_ENCODERS, default=["granite", "small"])
    parser.add_argument("--set", choices=SETS, default="joined")
    parser.add_argument("--speakers", type=int, help="use only the first so many")
    parser.add_argument("--language", default="en", help="for every system; or auto")
    parser.add_argument("--workers", type=int, default=len(os.sched_getaffinity(0)))
    parser.add_argument("--runtimes", type=Path, help="a folder from benchmarks/install_runtimes.sh")


def run(options: argparse.Namespace) -> None:
    if options.part != "peers":
        from benchmarks.encoders import print_encoders

        print_encoders(options.encoders, read(WARM_UP))
    if options.part == "encoders":
        return
    references = load_set(options.set)
    speakers = list(dict.fromkeys(each.speaker for each in references))[: options.speakers]
    references = [each for each in references if each.speaker in speakers]
    systems, paths = {name: System.parse(name) for name in options.systems}, [r.path for r in references]
    if options.part == "stages":
        from benchmarks.stages import print_stages

        print_stages([system.settings() for system in systems.values() if not system.peer], paths)
        return
    audio_s, first = sum(map(duration_s, paths)), None
    print(f"{len(paths)} recordings, {audio_s / 60:.0f} min, {options.workers} workers")
    print_header(
        *("System", "Audio hours per core-hour", "Ratio", "Processor s"),
        *("WER", "Difference", "NCE", "ECE", "MB", "MB, largest"),
    )
    usages, found = {}, {}
    for name, system in systems.items():
        transcribe = _peer if system.peer else _rehear
        transcribe(system, [WARM_UP], options)  # Downloads, converts and compiles what a first use needs.
        usages[name], outputs = transcribe(system, paths, options)
        found[name] = [outputs.get(str(path), Output("")) for path in paths], usages[name].wall_s
    for (name, own), usage in zip(scored_runs(found, references).items(), usages.values(), strict=True):
        (units, errors), speed = blocks(own), audio_s / usage.wall_s / options.workers
        first = first or (speed, errors)
        rates = percent(errors, units), change(errors, first[1], units), *confidence_cells(own.scores)
        costs = f"{speed:.1f}", f"{speed / first[0]:.2f}", f"{usage.processor_s:.0f}"
        print_row(name, *costs, *rates, usage.total_mb, usage.largest_mb)


def _peer(
    system: System, paths: Sequence[Path], options: argparse.Namespace
) -> tuple[Usage, dict[str, Output]]:
    python, (model, keys) = Path(sys.executable), system.for_peer()
    if system.peer in peers.RUNTIMES:
        if not options.runtimes:
            raise SystemExit(f"{system.peer} needs --runtimes, a folder from benchmarks/install_runtimes.sh")
        python, keys["runtimes"] = options.runtimes / "venv/bin/python", str(options.runtimes)
    script = [python, "-P", peers.__file__, system.peer, model, json.dumps(keys)]
    usage = measure([*script, options.language, options.workers, *paths])
    return usage, {path: Output.of_peer(result) for path, result in json.loads(usage.output).items()}


def _rehear(
    system: System, paths: Sequence[Path], options: argparse.Namespace
) -> tuple[Usage, dict[str, Output]]:
    with tempfile.TemporaryDirectory() as scratch:
        job, out = Path(scratch, "job.toml"), f"{scratch}/out"
        job.write_text("\n".join(_toml({"lattices": True, "language": options.language, **system.keys})))
        usage = rehear("transcribe", *paths, "--job", job, "--out", out, "--workers", options.workers)
        rows = connect(out).execute(_WORDS).fetchall()
    found = {uri: Output(text, [Word(*word) for word in words]) for uri, text, words in rows}
    return usage, {str(path): found.get(str(path.resolve()), Output("")) for path in paths}


def _toml(keys: dict, table: str = "") -> list[str]:
    """A job file's paths count from its own folder, so those that exist are made absolute."""
    lines = []
    for key, value in keys.items():
        if isinstance(value, dict):
            lines += _toml(value, f"{key}.")
        else:
            is_path = isinstance(value, str) and os.path.exists(value)
            lines.append(f"{table}{key} = {json.dumps(os.path.abspath(value) if is_path else value)}")
    return lines
