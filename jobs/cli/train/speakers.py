"""`rehear train speakers`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from jobs.cli.train import finish_training


def train_speakers(
    manifest: Annotated[str, Argument(help="Recordings of one voice each, with a `speaker` column.")],
    out: Annotated[Path, Option(dir_okay=False, help="The .npz file to write, for `--speaker-model`.")],
    model: Annotated[str, Option(help="The Whisper model whose encoder it reads.")] = "openai/whisper-small",
    noise: Annotated[
        list[Path] | None,
        Option(metavar="FOLDER", help="Recorded noise or music, besides what is synthesised."),
    ] = None,
    seconds: Annotated[
        float, Option(min=2, max=3600, help="The most of one voice to use at each speed.")
    ] = 70,
) -> None:
    """Fit the projection that tells speakers apart in an encoder's first layers."""
    if out.suffix != ".npz":
        raise BadParameter("--out must end in .npz")
    from jobs.training.speakers import train_speakers

    finish_training(out, train_speakers(manifest, out, model, noise or [], seconds))
