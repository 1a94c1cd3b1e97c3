import json
from types import SimpleNamespace

import pytest

from jobs.cli import main


@pytest.fixture
def rehear(capsys):
    """The command in this process. `hits` are its rows, if it printed JSON."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ending:
            main(list(map(str, arguments)))
        out, err = capsys.readouterr()
        hits = [json.loads(line) for line in out.splitlines() if line.startswith("{")]
        return SimpleNamespace(status=ending.value.code, out=out, err=err, hits=hits)

    return run
