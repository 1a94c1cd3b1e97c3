"""`--version`, and help that names values as a manual does."""

import re
import sys
from collections import defaultdict
from typing import Annotated, Any

import typer
from typer.core import TyperArgument, TyperCommand

_PYTHON_TYPE = re.compile(r"<(?:list\[)?(.+?)(?: range)?\]?>")
_VALUE_NAMES = {"str": "TEXT", "int": "N", "float": "NUMBER"}


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"rehear {version('rehear')}")
        raise typer.Exit


def global_options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    pass


class PlainHelpCommand(TyperCommand):
    """Shows `DEST` and `SOURCE...` where Typer would show `{dest}` and `<list[str]>`."""

    def get_short_help_str(self, limit: int = 45) -> str:
        """The whole first sentence, which a list of commands wraps. Typer would cut it at `limit`."""
        return super().get_short_help_str(sys.maxsize)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [each for each in self.params if isinstance(each, TyperArgument)]
        return ["[OPTIONS]", *(_name(each) if each.required else f"[{_name(each)}]" for each in arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = defaultdict(list)
        for parameter in sorted(self.get_params(ctx), key=lambda each: not isinstance(each, TyperArgument)):
            if (record := parameter.get_help_record(ctx)) is None:
                continue
            if isinstance(parameter, TyperArgument):
                sections["Arguments"].append((_name(parameter), record[1]))
            else:
                title = getattr(parameter, "rich_help_panel", None) or "Options"
                sections[title].append((_PYTHON_TYPE.sub(_value_name, record[0]), record[1]))
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def _value_name(kind: re.Match[str]) -> str:
    """Choices stay as they are typed."""
    return kind[1] if "|" in kind[1] else _VALUE_NAMES.get(kind[1], kind[1].upper())


def _name(argument: TyperArgument) -> str:
    name = (argument.metavar or argument.name or "").upper().strip("[].")
    return name if argument.nargs == 1 else f"{name}..."
