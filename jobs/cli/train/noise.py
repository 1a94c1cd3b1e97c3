"""`rehear train noise`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jobs.cli.output import SOME_FAILED


def train_noise(
    sources: Annotated[
        list[str], typer.Argument(help="Recordings without speech: files, folders, globs, S3 or manifests.")
    ],
    model: Annotated[Path, Option(help="The HMM folder whose features to use.")],
    out: Annotated[Path, Option(help="The file to write, for `noise_model` under [hmm] in a job file.")],
) -> None:
    """Learn how a site's noise drifts and jitters."""
    from jobs.training.enhancement import train_noise as train

    faults = train(sources, model, out)
    typer.echo("\n".join([*faults, f"wrote {out}"]), err=True)
    raise typer.Exit(SOME_FAILED if faults else 0)
