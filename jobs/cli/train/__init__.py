"""The subcommands of `rehear train`, and how they all begin and end."""

import logging
from pathlib import Path

import typer

from jobs.cli.output import SOME_FAILED


def show_progress() -> None:
    logging.basicConfig(format="%(message)s")
    for name in ("asr.hmm", "asr.training", "jobs.training"):
        logging.getLogger(name).setLevel(logging.INFO)


def finish_training(written: Path | str, left_out: int) -> None:
    typer.echo(f"wrote {written}" + (f", without {left_out} of the inputs" if left_out else ""), err=True)
    raise typer.Exit(SOME_FAILED if left_out else 0)
