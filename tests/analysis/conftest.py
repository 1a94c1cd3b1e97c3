"""A small set of results whose every figure can be worked out by hand."""

import shutil
from datetime import UTC, datetime

import pyarrow.parquet as pq
import pytest

from asr.records import Alternative, Segment, Transcript, Word
from jobs.cli import main
from jobs.results.rows import build_tables
from tests.support.speech import EXAMPLES


def segment(text, start_s, *, channel=0, doubtful=(), first_pass=None, rivals=(), snr_db=20.0):
    """A word every 0.4 s, with a confidence of 0.9, or of 0.2 if it is doubtful."""
    words = tuple(
        Word(word, start_s + 0.4 * n, start_s + 0.4 * n + 0.35, 0.9, ())
        if word not in doubtful
        else Word(word, start_s + 0.4 * n, start_s + 0.4 * n + 0.35, 0.2, (Alternative("", 0.3),))
        for n, word in enumerate(text.split())
    )
    return Segment(
        channel=channel,
        start_s=start_s,
        end_s=words[-1].end_s,
        text=text,
        confidence=sum(word.confidence for word in words) / len(words),
        snr_db=snr_db,
        passes=2 if first_pass else 1,
        first_pass_text=first_pass or text,
        words=words,
        alternatives=tuple(Alternative(rival, 0.5 / (n + 1)) for n, rival in enumerate((text, *rivals))),
    )


def write_results(folder, outcomes):
    """`outcomes` maps each uri to its segments, or to its error."""
    recordings = []
    for uri, outcome in outcomes.items():
        columns = {"uri": str(uri), "job_id": "job", "processed_at": datetime(2025, 3, 1, tzinfo=UTC)}
        columns["metadata"] = '{"desk": "north"}'
        if isinstance(outcome, str):
            recordings.append((columns | {"status": "failed", "error": f"{uri}: {outcome}"}, None))
        else:
            warnings = (f"the audio is clipped ({len(outcome)}%)",) if outcome else ()
            recordings.append((columns, Transcript(4000.0, 16000, 2, "en", tuple(outcome), warnings)))
    for name, table in build_tables(recordings).items():
        (folder / name).mkdir(parents=True)
        pq.write_table(table, folder / name / "part-00000.parquet")
    return folder


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    shutil.copy(EXAMPLES / "audio/library.flac", folder / "talk #1 50%.flac")
    return folder


@pytest.fixture(scope="session")
def results(archive, tmp_path_factory):
    talk = [
        segment(
            "The liberty opens every morning.",
            0.5,
            doubtful=["liberty"],
            first_pass="The liberty hopes every morning.",
            rivals=["The library opens every morning."],
            snr_db=3.0,
        ),
        segment("Please return twenty one books.", 4.0),
    ]
    call = [segment("Hello there.", 1.0), segment("Good day, sir.", 1.2, channel=1), segment("Bye.", 3700.0)]
    outcomes = {
        archive / "talk #1 50%.flac": talk,
        archive / "calls/call.wav": call,
        archive / "calls/quiet.wav": [],
        archive / "broken.wav": "the file is empty",
        archive / "calls/broken.wav": "the file is empty",
    }
    return write_results(tmp_path_factory.mktemp("results"), outcomes)


@pytest.fixture
def make_segment():
    return segment


@pytest.fixture
def make_results(tmp_path):
    return lambda outcomes: write_results(tmp_path / "results", outcomes)


@pytest.fixture
def rehear(capsys):
    """Runs the command in this process, checks its exit status and gives what it printed."""

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stopped:
            main(list(map(str, arguments)))
        printed = capsys.readouterr()
        assert stopped.value.code == status, printed.err
        return printed

    return run
