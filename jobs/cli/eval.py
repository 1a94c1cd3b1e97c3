"""`rehear eval`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from jobs.cli.output import print_rows

_NAMED_RECORDINGS = 10
# Each figure's key in the JSON, its label in the table and how it is shown there.
_FIGURES = (
    ("recordings", "Recordings scored", "{:,}"),
    ("languages", "Normalised as", "{}"),
    ("unit", "Scored by", "{}"),
    ("words", "Reference words", "{:,}"),
    ("wer", "WER", "{:.2%}"),
    ("substitutions", "  substitutions", "{:,}"),
    ("deletions", "  deletions", "{:,}"),
    ("insertions", "  insertions", "{:,}"),
    ("cer", "CER, where characters are scored", "{:.2%}"),
    ("oracle_wer", "Oracle WER", "{:.2%}"),
    ("nce", "NCE", "{:.3f}"),
    ("ece", "ECE", "{:.3f}"),
    ("auc", "AUC", "{:.3f}"),
    ("errors_in_least_confident_tenth", "Errors in the least confident tenth", "{:.1%}"),
    ("wrong_speaker", "Words with the wrong speaker", "{:.2%}"),
    ("der", "DER", "{:.2%}"),
    ("der_missed", "  missed speech", "{:.2%}"),
    ("der_false_alarm", "  false alarms", "{:.2%}"),
    ("der_confusion", "  confusion", "{:.2%}"),
)


def evaluate(
    dest: Annotated[str, typer.Argument(help="The folder or S3 prefix that a job wrote.")],
    ref: Annotated[str, typer.Option(metavar="MANIFEST", help="Has the `text` of each `path` or `uri`.")],
    by: Annotated[str | None, typer.Option(metavar="COLUMN", help="Break down by a manifest column.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.svg", help="Write a reliability plot.")] = None,
    language: Annotated[
        str | None, typer.Option(help="How to normalise where the manifest has none. Default: as detected.")
    ] = None,
    summary_format: Annotated[Literal["table", "json"], typer.Option("--format")] = "table",
) -> None:
    """Score transcripts and confidences against reference text."""
    from jobs.analysis import evaluation

    result = evaluation.evaluate(dest, ref, language and language.lower())
    summary = result.summary(by)
    if summary_format == "json":
        print(json.dumps(summary, ensure_ascii=False, indent=2))
    else:
        _print_table(summary)
    _name_unscored(result.failed, "failed")
    _name_unscored(result.missing, "not in the results")
    if plot:
        plot.parent.mkdir(parents=True, exist_ok=True)
        plot.write_text(result.reliability_plot(), encoding="utf-8")


def _print_table(summary: dict[str, Any]) -> None:
    groups = summary.get("groups", {})
    columns = [each | {"languages": ",".join(each["languages"])} for each in (summary, *groups.values())]
    rows = [
        [label, *("-" if figures.get(key) is None else shown.format(figures[key]) for figures in columns)]
        for key, label, shown in _FIGURES
        if key in summary and (key != "cer" or (summary["unit"] == "mixed" and summary["cer"] is not None))
    ]
    if summary["failed"] or summary["missing"]:
        rows += [
            ["Failed, not scored", str(len(summary["failed"]))],
            ["Missing, not scored", str(len(summary["missing"]))],
            ["WER with their words as deletions", f"{summary['wer_with_unscored']:.2%}"],
        ]
    if summary["unit"] == "character":
        rows = [[label.replace("WER", "CER").replace("words", "characters"), *rest] for label, *rest in rows]
    print_rows(["", "all", *(name or "(empty)" for name in groups)], rows)


def _name_unscored(uris: list[str], reason: str) -> None:
    for uri in uris[:_NAMED_RECORDINGS]:
        print(f"Not scored, {reason}: {uri}", file=sys.stderr)
    if (more := len(uris) - _NAMED_RECORDINGS) > 0:
        print(f"... and {more:,} more; --format json lists them all.", file=sys.stderr)
