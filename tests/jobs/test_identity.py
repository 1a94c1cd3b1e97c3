"""What people corrected and named follows a recording's sound. With real audio and whisper-tiny."""

import os
import shutil
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import soundfile

from jobs.results import connect
from jobs.results.corrections import Correction
from jobs.review.archive import Archive
from tests.support.audio_files import media_file, sound_file
from tests.support.command import run_command
from tests.support.results import rows
from tests.support.sounds import RATE, silence
from tests.support.speech import example
from tests.support.thread_fleet import open_thread_pool

FIRST, SECOND = example("library.flac"), example("order.wav")
TALK = np.concatenate([FIRST, SECOND])
CHANGE_S = len(FIRST) / RATE


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The job, over `in/talk.flac`."""
    monkeypatch.setattr("jobs.execution.dispatch.open_pool", open_thread_pool)
    monkeypatch.chdir(tmp_path)

    def job(*flags, source="in"):
        flags = ("--model", "tiny", "--language", "en", "--workers", 1, "--export", "txt", *flags)
        done = run_command(capsys, "transcribe", source, "--out", "out", *flags)
        assert done.status == 0, done.err
        return done

    return job


def put(content):
    Path("in").mkdir(exist_ok=True)
    Path("in/talk.flac").write_bytes(
        content if isinstance(content, bytes) else sound_file(content, format="FLAC")
    )


def review():
    """One word of each voice is corrected, and both are named."""
    archive, now = Archive("out"), datetime.now(UTC)
    recording = archive.recording(uri := str(Path("in/talk.flac").resolve()))

    def row(segment, item, text):
        place = uri, segment.channel, item.start_s, item.end_s
        return Correction(*place, text, recording.row["source_version"], now)

    words = {word.word: (segment, word) for segment in recording.machine for word in segment.words}
    archive.corrections.replace([], [row(*words["library"], "bakery"), row(*words["boxes"], "foxes")])
    names = [row(each, each, "Ada" if each.start_s < CHANGE_S else "Bo") for each in recording.machine]
    archive.names.replace([], names)


def said(name="talk.flac"):
    """Each speaker's words."""
    with connect("out") as views:
        query = """SELECT speaker, string_agg(word, ' ' ORDER BY segment, position) FROM words
            WHERE ends_with(uri, ?) GROUP BY speaker"""
        return dict(views.execute(query, [name]).fetchall())


def check_kept(name="talk.flac"):
    texts = said(name)
    assert texts.keys() == {"Ada", "Bo"}
    assert texts["Ada"].startswith("The bakery opens")
    assert texts["Ada"].endswith("front door.")
    assert texts["Bo"].startswith("We received 25 foxes on the")
    assert "bakery" in next(Path("out/exports").rglob(Path(name).with_suffix(".txt").name)).read_text()


def to_format_2():
    """As release 0.2 would have stored it."""
    (row,) = rows("out")
    shutil.rmtree("out/loudness")
    for table in ("recordings", "corrections", "speaker_corrections"):
        for path in Path("out", table).iterdir():
            stored = pq.read_table(path)
            column = stored.column_names.index("source_version")
            stored = stored.set_column(column, "source_version", pa.repeat(row["file_version"], len(stored)))
            if table == "recordings":
                stored = stored.drop_columns(["file_version", "digest", "channel_handling"])
            pq.write_table(stored.replace_schema_metadata({"rehear.format": "2"}), path)


@pytest.fixture(params=[3, 2], ids="format {}".format)
def reviewed(request, run):
    put(TALK)
    run("--speakers", 2)
    review()
    if request.param == 2:
        to_format_2()
    return rows("out")[0]


def test_a_new_date_or_tag_is_not_decoded_again(run, reviewed):
    os.utime("in/talk.flac", (1, 1))
    assert run("--dry-run").out.startswith("check\tchanged\t")
    assert "Nothing to transcribe" in run().err
    with soundfile.SoundFile("in/talk.flac", "w", RATE, 1) as file:
        file.title = "A new title"
        file.write(TALK)
    assert "Nothing to transcribe" in run().err
    assert rows("out")[0]["job_id"] == reviewed["job_id"]
    assert run("--dry-run").out == ""
    check_kept()


def test_they_follow_an_encoder_and_its_delay(run, reviewed):
    starts = [row["start_s"] for row in rows("out", "corrections")]
    put(media_file(TALK, RATE, "mp3", "libmp3lame", options={"write_xing": "0"}))
    assert "out of force" not in run().err
    check_kept()
    delays = np.array([row["start_s"] for row in rows("out", "corrections")]) - starts
    assert delays == pytest.approx(1105 / RATE, abs=0.05)


def test_another_recording_of_that_size_does_not_get_them(run, reviewed):
    original = Path("in/talk.flac").read_bytes()
    put(np.resize(example("ferry.ogg"), len(TALK)))
    count = len(rows("out", "corrections") + rows("out", "speaker_corrections"))
    assert f"out of force, as the audio has changed: {count}" in run().err
    assert not {"Ada", "Bo"} & said().keys()
    assert "bakery" not in str(said())
    put(original)
    assert "out of force" not in run().err
    check_kept()


def test_each_holds_where_its_own_audio_is(run):
    put(TALK)
    run("--speakers", 2)
    review()
    start_s, end_s = (rows("out", "corrections")[0][edge] for edge in ("start_s", "end_s"))
    bleeped = TALK.copy()
    tone = np.arange(round(start_s * RATE), round(end_s * RATE))
    bleeped[tone] = 0.5 * np.sin(tone / 2.5)
    put(np.concatenate([silence(2.37), bleeped]))
    assert "out of force" in run().err
    assert "bakery" not in str(said())
    assert said()["Bo"].startswith("We received 25 foxes on the")


@pytest.mark.parametrize("flags", [(), ("--speakers", 2), ("--speakers", 3)])
def test_another_model_keeps_speakers_and_names(run, reviewed, flags):
    assert "Transcribed 1" in run("--model", "base", *flags).err
    check_kept()


def test_they_follow_a_move_that_was_not_announced(run, reviewed):
    os.renames("in/talk.flac", "moved/renamed.flac")
    run("--speakers", 2, source="moved")
    check_kept("renamed.flac")


def test_only_channels_that_are_now_kept_apart_are_redone(run):
    put(np.stack([np.r_[FIRST, SECOND * 0], np.r_[FIRST * 0, SECOND]]))
    run("--channels", "mix")
    review()
    to_format_2()
    Path("in/alike.wav").write_bytes(sound_file(np.stack([FIRST, FIRST])))
    Path("in/mono.wav").write_bytes(sound_file(FIRST))
    run("--channels", "mix")
    checks = [line.split("\t") for line in run("--channels", "auto", "--dry-run").out.splitlines()]
    assert [(*line[:2], Path(line[2]).stem) for line in checks] == [
        ("check", "channels", name) for name in ("alike", "talk")
    ]
    assert "Transcribed 1" in run("--channels", "auto").err
    check_kept()
    assert {row["text"]: row["channel"] for row in rows("out", "corrections")} == {"bakery": 0, "foxes": 1}
    assert run("--channels", "auto", "--dry-run").out == ""
    assert "Transcribed 1" in run("--channels", "mix").err
    check_kept()
