"""`rehear train prior` and `noise`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jobs.cli.output import SOME_FAILED


def train_prior(
    manifest: Annotated[
        str, typer.Argument(help="Clean recordings of up to a minute, with a `text` column.")
    ],
    model: Annotated[Path, Option(help="The HMM folder whose priors to replace.")],
    components: Annotated[
        int, Option(min=1, max=256, help="The size of the largest priors, rounded down to a power of two.")
    ] = 16,
) -> None:
    """Train an HMM's speech priors and feedback tables anew."""
    from jobs.training.enhancement import train_prior as train

    faults = train(manifest, model, components)
    typer.echo("\n".join([*faults, f"wrote the priors of {model}"]), err=True)
    raise typer.Exit(SOME_FAILED if faults else 0)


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
