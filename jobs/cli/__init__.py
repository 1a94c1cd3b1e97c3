"""The `rehear` command. A command's module imports what is heavy inside the command."""

import codecs
import io
import sys
from collections.abc import Callable
from importlib import import_module

import typer

from asr.errors import InputError
from jobs.cli.head_start import head_start
from jobs.cli.help import PlainHelpCommand, global_options
from jobs.cli.train import show_progress

# Each command's name, and the "module:attribute" in this package of its function or Typer group.
COMMANDS: dict[str, str] = {
    "transcribe": "transcribe:transcribe",
    "align": "transcribe:align",
    "estimate": "estimate:estimate",
    "submit": "submit:submit",
    "jobs": "submit:jobs",
    "status": "submit:status",
    "logs": "submit:logs",
    "cancel": "submit:cancel",
    "schedule": "schedule:schedule",
    "relocate": "relocate:relocate",
    "erase": "erase:erase",
    "query": "query:query",
    "eval": "eval:evaluate",
    "export": "export:export",
    "report": "report:report",
    "search": "search:search",
    "index": "search:index",
    "spot": "spot:spot",
    "review": "review:review",
    "correct": "correct:correct",
    "speakers": "speakers:speakers",
    "check": "check:check",
    "download": "download:download",
}
TRAIN_COMMANDS: dict[str, str] = {
    # One line for each subcommand of `rehear train`.
    "hmm": "train.hmm:train_hmm",
    "calibration": "train.calibration:train_calibration",
    "lm": "train.lm:train_lm",
    "adapt": "train.adapt:adapt",
    "margin": "train.adapt:margin",
    "channel": "train.adapt:channel",
    "prior": "train.enhancement:train_prior",
    "noise": "train.enhancement:train_noise",
    "phone-states": "train.second_pass:phone_states",
    "speakers": "train.speakers:train_speakers",
    "gain": "train.second_pass:gain",
    "adapter": "train.second_pass:adapter",
    "finetune": "train.finetune:finetune",
}


def _group(summary: str, commands: dict[str, str], callback: Callable[..., None]) -> typer.Typer:
    group = typer.Typer(
        callback=callback,
        help=summary,
        short_help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name, location in commands.items():
        module, attribute = location.split(":")
        command = getattr(import_module(f"{__name__}.{module}"), attribute)
        if isinstance(command, typer.Typer):
            for subcommand in command.registered_commands:
                subcommand.cls = PlainHelpCommand
            group.add_typer(command, name=name)
        else:
            group.command(name, cls=PlainHelpCommand)(command)
    return group


def _let_stdout_write_any_script() -> None:
    """An ASCII locale, as cron may have, gets UTF-8. Other narrow ones get escapes for what they lack."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        if (encoding := codecs.lookup(sys.stdout.encoding).name) == "ascii":
            sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
        elif not encoding.startswith("utf"):
            sys.stdout.reconfigure(errors="backslashreplace")


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 if all is done, 1 if it could not run, 2 on wrong usage, 3 if some recordings failed."""
    _let_stdout_write_any_script()
    try:
        with head_start(sys.argv[1:] if arguments is None else arguments):
            app = _group("Transcribe large, noisy audio archives into Parquet.", COMMANDS, global_options)
            training = "Fine-tune recognisers, and train calibrators, HMMs and other models."
            app.add_typer(_group(training, TRAIN_COMMANDS, show_progress), name="train")
            app(arguments, prog_name="rehear")
    except (InputError, OSError) as error:
        print(f"rehear: {error}", file=sys.stderr)
        sys.exit(1)
