"""`rehear train finetune`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from asr.training.finetune.recipe import STRENGTH, TAUGHT_STRENGTH, VOTE, FinetuneRecipe
from jobs.cli.options import check_strength, duration_s
from jobs.cli.train import finish_training


def finetune(
    sources: Annotated[
        list[str],
        Argument(metavar="SOURCE...", help="Manifests with a `text` column, and results with corrections."),
    ],
    out: Annotated[str, Option(metavar="DIR", help="A new folder, for `transcribe --model`.")],
    model: Annotated[
        str, Option(help="A Granite, Parakeet or Whisper model. `auto` is the default's first recogniser.")
    ] = "auto",
    budget: Annotated[
        str, Option(metavar="TIME", help="The longest that it trains. Reading and testing come on top.")
    ] = f"{FinetuneRecipe.budget_s / 60:g}m",
    epochs: Annotated[
        float, Option(help="Stop sooner, after this many passes over the data.")
    ] = FinetuneRecipe.epochs,
    strength: Annotated[
        float | None,
        Option(
            help="Up to 1. Lower keeps the model nearer its start, which spares unrelated audio.",
            show_default=f"{STRENGTH}, or {TAUGHT_STRENGTH} with a teacher's words",
        ),
    ] = None,
    language: Annotated[str, Option(help="For rows that name none.")] = "auto",
    teacher: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help=f"A larger model or `{VOTE}`, whose sure words stand in for missing transcripts.",
            show_default=f"with no transcripts at all, the vote of --preset {VOTE}",
        ),
    ] = None,
) -> None:
    """Adapt a recogniser to your transcripts or corrections. Needs the `train` extra.

    It prints the WER of held-out recordings before and after. The same command resumes after a kill.
    """
    recipe = FinetuneRecipe(duration_s(budget), epochs, strength)
    if not (recipe.budget_s > 0 and epochs > 0):
        raise typer.BadParameter("--budget and --epochs must be above 0")
    check_strength(strength)
    if not out or "://" in out:
        raise typer.BadParameter("--out must be a local folder")
    from jobs.training.finetune import finetune

    report = finetune(sources, model, Path(out).expanduser(), recipe, language=language, teacher=teacher)
    typer.echo("\n".join(report.lines()))
    finish_training(out, report.faults)
