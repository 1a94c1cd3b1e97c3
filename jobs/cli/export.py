"""`rehear export`."""

import sys
from typing import Annotated

import typer

from jobs.analysis import ExportFormat


def export(
    dest: Annotated[str, typer.Argument(help="The folder or S3 prefix that a job wrote.")],
    to: Annotated[
        str, typer.Option(metavar="DIR", help="A folder or S3 prefix. It mirrors the archive's folders.")
    ],
    file_format: Annotated[ExportFormat, typer.Option("--format", case_sensitive=False)] = "txt",
) -> None:
    """Write each transcript as subtitles, text, JSON, CTM or RTTM, or its lattices as SLF."""
    from jobs.analysis.export.files import export_files

    counts = export_files(dest, file_format, to)
    print(f"Files written to {to}: {counts.files:,}.", file=sys.stderr)
    if counts.failed_recordings:
        print(f"Failed recordings, left out: {counts.failed_recordings:,}.", file=sys.stderr)
