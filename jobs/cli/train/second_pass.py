"""`rehear train phone-states`, `gain` and `adapter`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from asr.training.adapter.recipe import AdapterRecipe
from asr.training.gain.recipe import GainRecipe
from jobs.cli.options import check_strength, duration_s
from jobs.cli.train import finish_training

_Out = Annotated[Path, Option(file_okay=False, help="The folder of the second pass's models.")]


def phone_states(
    manifest: Annotated[str, Argument(help="Clean English of up to a minute a row, with a `text` column.")],
    out: _Out,
) -> None:
    """Train the phone states that the second pass expands Whisper's words into."""
    from jobs.training.second_pass import train_phone_states

    finish_training(out, train_phone_states(manifest, out))


def gain(
    manifest: Annotated[str, Argument(help="Clean English of up to a minute a row. It needs no text.")],
    out: _Out,
    noise_clips: Annotated[int, Option(min=1, help="Clips of 10 s to synthesise.")] = GainRecipe.noise_clips,
    steps: Annotated[int, Option(min=0, help="Steps on the spectral loss.")] = GainRecipe.steps,
    tuning_steps: Annotated[
        int, Option(min=0, help="Steps through Whisper's encoder.")
    ] = GainRecipe.tuning_steps,
    tuning_model: Annotated[str, Option(help="Whose encoder to tune for.")] = GainRecipe.tuning_model,
    first_pass_model: Annotated[
        str, Option(help="Whose errors the refiner learns from.")
    ] = GainRecipe.first_pass_model,
    first_pass_utterances: Annotated[
        int, Option(min=1, help="Noisy utterances to decode for the refiner.")
    ] = GainRecipe.first_pass_utterances,
    refiner_steps: Annotated[int, Option(min=0, help="As --steps.")] = GainRecipe.refiner_steps,
    refiner_tuning_steps: Annotated[
        int, Option(min=0, help="As --tuning-steps.")
    ] = GainRecipe.refiner_tuning_steps,
) -> None:
    """Train the second pass's gain network and its refiner. Needs the `train` extra.

    The refiner learns from the phone states in --out. If there are none, the shipped ones are copied there.
    """
    from jobs.training.second_pass import train_gain

    recipe = GainRecipe(
        noise_clips=noise_clips,
        steps=steps,
        tuning_steps=tuning_steps,
        tuning_model=tuning_model,
        first_pass_model=first_pass_model,
        first_pass_utterances=first_pass_utterances,
        refiner_steps=refiner_steps,
        refiner_tuning_steps=refiner_tuning_steps,
    )
    finish_training(out, train_gain(manifest, out, recipe))


def adapter(
    manifest: Annotated[
        str, Argument(help="Clean speech in any languages, a speaker's rows together. It needs no text.")
    ],
    out: _Out,
    model: Annotated[str, Option(help="The Whisper checkpoint that it is for.")] = "openai/whisper-small",
    noise: Annotated[
        list[str] | None, Option(help="A recording of noise without speech. May be repeated.")
    ] = None,
    budget: Annotated[
        str, Option(help="How long to train, such as 30m or 4h.")
    ] = f"{AdapterRecipe.budget_s / 60:g}m",
    strength: Annotated[
        float, Option(help="Up to 1. The share of the change that is kept; lower suits a short training.")
    ] = AdapterRecipe.strength,
    afresh: Annotated[
        bool, Option("--afresh", help="Do not start from this model's adapter, in --out or shipped.")
    ] = False,
) -> None:
    """Train the adapter through which the second pass reads noisy audio. Needs the `train` extra.

    After a kill, the same command goes on. Gain models that --out lacks are copied there.
    """
    from jobs.training.adapter import train_adapter

    if (budget_s := duration_s(budget)) <= 0:
        raise BadParameter("--budget must be above 0")
    check_strength(strength)
    recipe = AdapterRecipe(budget_s, strength=strength)
    finish_training(out, train_adapter(manifest, noise or [], model, out, recipe, afresh=afresh))
