"""`rehear train calibration`."""

import logging
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

_SOME_FAILED = 3


def train_calibration(
    manifest: Annotated[str, Argument(help="Recordings like your archive's, with a `text` column.")],
    out: Annotated[
        Path, Option(dir_okay=False, help="The JSON file to write, for `transcribe --calibration`.")
    ],
    model: Annotated[
        list[str] | None, Option(help="The Whisper model. Repeat it to fit one calibrator for several.")
    ] = None,
    language: Annotated[str | None, Option(help="For rows that name none. [default: auto]")] = None,
    job: Annotated[str | None, Option(help="Take the other settings from this job file.")] = None,
) -> None:
    """Fit word confidences to your own audio, model or language."""
    from jobs.spec import load_spec
    from jobs.training.calibration import train_calibration

    flags = {"sources": [manifest], "out": str(out)} | ({"language": language} if language else {})
    choices = [{"model": name} for name in model or ()] or [{}]
    all_settings = [load_spec(job, flags | choice).settings() for choice in choices]
    logging.basicConfig(format="%(message)s")
    left_out = train_calibration(manifest, all_settings, out)
    typer.echo(f"wrote {out}" + (f", without {left_out} of the recordings" if left_out else ""), err=True)
    raise typer.Exit(_SOME_FAILED if left_out else 0)
