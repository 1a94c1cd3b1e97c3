"""`rehear spot`."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Argument, Option

from jobs.cli.hits import FormatFlag, HitOutput, ToFlag

if TYPE_CHECKING:
    from jobs.execution.run import Job

THRESHOLD = 0.1


def spot(
    sources: Annotated[
        list[str],
        Argument(metavar="SOURCE...", help="Files, folders, globs, s3://bucket/prefix or manifests."),
    ],
    out: Annotated[str, Option(metavar="DEST", help="The folder or S3 prefix for the results.")],
    keywords: Annotated[str | None, Option(metavar="FILE", help="Words or phrases, one a line.")] = None,
    example: Annotated[
        list[Path] | None, Option(metavar="CLIP", help="A recording of a term. May be repeated.")
    ] = None,
    model: Annotated[
        Path | None, Option(metavar="DIR", help="From `rehear train hmm`. Default: a small English one.")
    ] = None,
    threshold: Annotated[float, Option(min=0, max=1, help="The least probability of a hit.")] = THRESHOLD,
    channels: Annotated[Literal["mix", "split"], Option(help="Split hears each channel alone.")] = "mix",
    workers: Annotated[int | None, Option(min=1, help="The most workers. Default: one a core.")] = None,
    address: Annotated[str | None, Option(help="A Ray cluster to use. Default: RAY_ADDRESS.")] = None,
    prune: Annotated[
        bool, Option("--prune", help="Remove the results of sources that have vanished.")
    ] = False,
    retry_failed: Annotated[
        bool, Option("--retry-failed", help="Also retry what failed for a lasting reason.")
    ] = False,
    metrics_port: Annotated[int | None, Option(min=1, max=65535, help="Serve Prometheus metrics.")] = None,
    hit_format: FormatFlag = None,
    to: ToFlag = None,
) -> None:
    """Find keywords in audio without transcribing it, and print the hits. Run it again to resume."""
    if keywords is None and not example:
        raise typer.BadParameter("give --keywords FILE or --example CLIP")
    output = HitOutput.chosen(hit_format, to)

    from asr.keywords.term_files import read_terms
    from asr.keywords.terms import make_terms
    from jobs.cli.foreground import stopping_on_signals
    from jobs.execution.run import Job
    from jobs.execution.spotting import refuse_transcripts, spotting_recipe, stored_hits
    from jobs.spec import load_spec

    flags: dict[str, Any] = {
        "sources": sources,
        "out": out,
        "workers": workers,
        "address": address,
        "device": "cpu",
    }
    spec = load_spec(
        None, flags | {"prune": prune, "retry_failed": retry_failed, "metrics_port": metrics_port}
    )
    with stopping_on_signals():
        refuse_transcripts(spec.out)
        terms = make_terms([] if keywords is None else read_terms(keywords))
        recipe = spotting_recipe(terms, example or (), model, threshold, channels)
        status = _run(Job(spec, recipe))
        output.write(stored_hits(spec.out, recipe))
    raise typer.Exit(status)


def _run(job: "Job") -> int:
    from cluster.metrics import serve_metrics
    from jobs.cli.foreground import exit_status, findings
    from jobs.cli.progress import showing_progress, time_span
    from jobs.results.schema import FAILED

    spec, tally, started = job.spec, job.tally, time.monotonic()
    with serve_metrics(spec.metrics_port, spec.metrics_host, spec.metrics_linger):
        with showing_progress(tally):
            job.run()
        summary = (
            f"Searched {tally.statuses.total() - tally.statuses[FAILED]:,} recordings, "
            f"{tally.statuses[FAILED]:,} failed: "
            f"{time_span(tally.audio_s)} of audio in {time_span(time.monotonic() - started)}."
        )
        print(summary, *findings(job), sep="\n", file=sys.stderr)
    return exit_status(job)
