"""How the `rehear train` commands end."""

from pathlib import Path

import typer

from jobs.cli.output import SOME_FAILED


def finish_training(written: Path | str, left_out: int) -> None:
    typer.echo(f"wrote {written}" + (f", without {left_out} of the inputs" if left_out else ""), err=True)
    raise typer.Exit(SOME_FAILED if left_out else 0)
