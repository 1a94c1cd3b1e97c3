"""`rehear relocate`."""

import sys
from typing import Annotated

import typer


def relocate(
    dest: Annotated[str, typer.Argument(help="The folder or S3 prefix that a job wrote.")],
    old_prefix: Annotated[str, typer.Argument(help="Where the recordings were.")],
    new_prefix: Annotated[str, typer.Argument(help="Where they are now.")],
) -> None:
    """Tell DEST that its recordings have moved, so that they are not transcribed again."""
    from jobs.execution.relocation import relocate_recordings

    print(f"Relocated: {relocate_recordings(dest, old_prefix, new_prefix):,}.", file=sys.stderr)
