"""`rehear train calibration`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jobs.cli.train import finish_training


def train_calibration(
    manifest: Annotated[str, Argument(help="Recordings like your archive's, with a `text` column.")],
    out: Annotated[
        Path, Option(dir_okay=False, help="The JSON file to write, for `transcribe --calibration`.")
    ],
    model: Annotated[str | None, Option(help="The model, as for `transcribe`.")] = None,
    language: Annotated[str | None, Option(help="For rows that name none. [default: auto]")] = None,
    job: Annotated[str | None, Option(help="Take the other settings from this job file.")] = None,
) -> None:
    """Fit word confidences to your own audio, model or language."""
    from jobs.spec import load_spec
    from jobs.training.calibration import train_calibration

    flags = {"sources": [manifest], "out": str(out), "model": model, "language": language}
    settings = load_spec(job, {name: value for name, value in flags.items() if value}).settings()
    finish_training(out, train_calibration(manifest, settings, out))
