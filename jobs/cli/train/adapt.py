"""`rehear train adapt`, `margin` and `channel`: a new model folder from an old one."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from asr.hmm.adaptation.settings import (
    ARCHIVE_MINUTES,
    DEFAULT_METHODS,
    LEAST_CONFIDENCE,
    MarginRecipe,
    Method,
    Rivals,
)
from jobs.cli.train import finish_training

Model = Annotated[Path, Option(help="The HMM folder to start from. It is left as it is.")]
Out = Annotated[Path, Option(help="The model folder to write.")]
Workers = Annotated[int, Option(min=1, help="More than one gather their statistics on Ray.")]
Address = Annotated[str | None, Option(envvar="RAY_ADDRESS", help="A Ray cluster to train on.")]


def adapt(
    source: Annotated[str, Argument(help="A manifest with a `text` column, or the results of a job.")],
    model: Model,
    out: Out,
    method: Annotated[
        list[Method] | None,
        Option(case_sensitive=False, help=f"Repeat it to combine. Default: {' and '.join(DEFAULT_METHODS)}."),
    ] = None,
    confidence: Annotated[
        float, Option(min=0, max=1, help="From results: the least confidence of a word to learn from.")
    ] = LEAST_CONFIDENCE,
    minutes: Annotated[float, Option(min=0.5, help="From results: how much audio to use.")] = ARCHIVE_MINUTES,
    workers: Workers = 1,
    address: Address = None,
) -> None:
    """Adapt an HMM to a speaker or a kind of audio, by VTLN, MLLR or MAP."""
    from jobs.training import adapt as training

    job = training.AdaptJob(source, model, out, confidence, minutes, workers, address)
    finish_training(out, training.adapt(job, method or DEFAULT_METHODS))


def margin(
    manifest: Annotated[str, Argument(help="The model's training recordings, with a `text` column.")],
    model: Model,
    out: Out,
    rivals: Annotated[
        Rivals, Option(case_sensitive=False, help="Other states of each frame, or other paths of a lattice.")
    ],
    iterations: Annotated[int, Option(min=1, help="Steps of gradient descent.")] = MarginRecipe.iterations,
    step: Annotated[
        float, Option(min=0.001, max=2, help="About how far a mean moves, in standard deviations.")
    ] = MarginRecipe.step,
    width: Annotated[
        float, Option(min=0.001, max=1, help="The largest relative margin that counts as close.")
    ] = MarginRecipe.width,
    workers: Workers = 1,
    address: Address = None,
) -> None:
    """Move an HMM's means away from what it confuses, by large-margin training."""
    from jobs.training.adapt import AdaptJob, train_margin

    job = AdaptJob(manifest, model, out, workers=workers, address=address)
    finish_training(out, train_margin(job, MarginRecipe(rivals, iterations, step, width)))


def channel(
    manifest: Annotated[
        str, Argument(help="Recordings through the channel, with ordinary ones in a `reference` column.")
    ],
    model: Model,
    out: Out,
) -> None:
    """Give an HMM an affine cepstral filter for another microphone, learned from paired recordings."""
    from jobs.training.adapt_channel import train_channel

    finish_training(out, train_channel(manifest, model, out))
