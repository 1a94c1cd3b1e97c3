"""What releases 0.1 and 0.2 wrote and documented. `make_fixtures*.py` made all of it but `commands.txt`."""

import json
import shlex
from pathlib import Path

DATA = Path(__file__).with_name("data")
DATA_0_2 = DATA.with_name("data-0.2")
AUDIO = "/srv/archive/audio"


def expected(name, release=DATA):
    return json.loads((release / f"expected-{name}.json").read_text())


def command_lines(section):
    """The arguments of each line in a section of `commands.txt`."""
    text = (DATA / "commands.txt").read_text().partition(f"[{section}]\n")[2].partition("\n\n")[0]
    lines = [shlex.split(line)[1:] for line in text.splitlines()]
    assert lines
    return lines


def released_part(value, released):
    """`value` without the keys and fields that later releases added, at any depth."""
    if isinstance(released, dict):
        return {key: released_part(value[key], released[key]) for key in released}
    if isinstance(released, list) and len(value) == len(released):
        return [released_part(*pair) for pair in zip(value, released, strict=True)]
    return value
