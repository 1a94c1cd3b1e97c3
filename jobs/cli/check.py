"""`rehear check`."""

import sys
from typing import Annotated

import typer

from jobs.cli.output import RowFormat, print_rows

_COLUMNS = ("precision", "errors", "words", "wer_percent", "times_real_time", "memory_mb")


def check(
    model: Annotated[str, typer.Argument(help="A name or a folder, as for --model.")],
    language: Annotated[
        str, typer.Option(help="For a model with language adapters, the ones to load.")
    ] = "auto",
    row_format: Annotated[RowFormat, typer.Option("--format", help="How to print the rows.")] = "table",
) -> None:
    """Run the bundled examples through a model in int8 and in float32, and print errors, speed and memory."""
    from asr.pipeline.check.report import check_model
    from asr.settings import Settings

    if not model:
        raise typer.BadParameter("MODEL is empty")
    report, rows = check_model(Settings(model=model, language=language)), []
    for precision, trial, peak_bytes, _ in report.runs:
        counts, speed = trial.counts, trial.audio_s / trial.processor_s
        figures = round(100 * counts.wer, 1), round(speed, 1), round(peak_bytes / 1e6)
        rows.append((precision, counts.errors, counts.words, *figures))
    print_rows(_COLUMNS, rows, row_format)
    if not report.knows_english:
        print("The examples are in English, so the errors say nothing of this model.", file=sys.stderr)
    if len(report.runs) == 1:
        print("This model has no int8 path on this machine.", file=sys.stderr)
    elif report.harm:
        print(f"int8 harms this model ({report.harm}), so jobs run it in float32.", file=sys.stderr)
    else:
        print("int8 does this model no harm, so jobs use it.", file=sys.stderr)
