import re
import tomllib

import pytest

from jobs.cli import COMMANDS, TRAIN_COMMANDS
from jobs.spec.values import parse_duration
from tests.support.processes import ROOT

SUBCOMMANDS = [f"train {name}" for name in TRAIN_COMMANDS] + [
    f"schedule {name}" for name in ("add", "list", "remove", "run")
]


def test_version(rehear):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    done = rehear("--version")
    assert (done.status, done.out) == (0, f"rehear {version}\n")


@pytest.mark.parametrize("command", ["", "train", *COMMANDS, *SUBCOMMANDS])
def test_short_help_shows_no_python(rehear, command):
    done = rehear(*command.split(), "-h")
    assert (done.status, done.out.startswith(f"Usage: rehear {command}")) == (0, True)
    assert not re.findall(r"<[a-z].*>|\{\S+\}|list\[|\.\.\.\]?\.\.\.", done.out)


@pytest.mark.parametrize("group", ["", "train", "schedule"])
def test_a_list_of_commands_cuts_no_summary_short(rehear, group):
    _, commands = rehear(*group.split(), "--help").out.split("Commands:\n")
    assert "..." not in commands


def test_a_jobs_flags_are_grouped_by_task(rehear):
    sections = re.findall(r"^(\S.*):\n((?: .*\n)+)", rehear("transcribe", "--help").out, re.MULTILINE)
    flags = {title: re.findall(r"^  (?:-h, )?(--[\w-]+)", text, re.MULTILINE) for title, text in sections}
    assert (flags["Options"], "--prune" in flags["Running it again"]) == (["--help"], True)
    assert max(map(len, flags.values())) <= 10


def test_usage_names_the_arguments(rehear):
    assert "Usage: rehear search [OPTIONS] DEST [TERM...]\n" in rehear("search").err


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("20", 20),
        (".5", 0.5),
        ("1e2", 100),
        ("20s", 20),
        ("500ms", 0.5),
        (" 1H 30m ", 5400),
        ("45 min", 2700),
        ("2 days", 172_800),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "-1", "1,5h", "1:30", "5 weeks ago", "1.2.3", "nan"])
def test_a_wrong_duration_is_refused_alike(rehear, transcribe, text):
    for done in (rehear("schedule", "run", "--metrics-linger", text), transcribe("--metrics-linger", text)):
        assert (done.status, "such as 90s" in done.err) == (2, True)
