"""Writes `data/` with the code of commit 81c79fc. It was run once: the files it made are never remade.

    cd CLONE_OF_81c79fc && PYTHONPATH=. python PATH/TO/make_fixtures.py

It needs espeak-ng and whisper-tiny, and works in /srv/archive, which it makes and removes.
"""

import io
import json
import os
import re
import shutil
import subprocess
from contextlib import redirect_stdout
from pathlib import Path
from unittest.mock import patch

import numpy as np
import soundfile
import soxr
import typer

import jobs.cli
from asr.records import Recording
from asr.settings import Settings
from asr.transcriber import Transcriber

DATA = Path(__file__).resolve().parent / "data"
RELEASE = Path(jobs.cli.__file__).resolve().parents[2]
ARCHIVE = Path("/srv/archive")
TINY = "openai/whisper-tiny"
DIGITS = ["one", "two", "three", "four", "five"]
SENTENCES = [
    "The morning train was late again, so we walked along the river to the old market.",
    "Please call the office before noon and ask for the new list of prices.",
    "She keeps her tools in a wooden box under the stairs of the small house.",
    "Nobody knew why the lights went out during the second half of the game.",
    "A cold wind blew across the fields while the farmer mended his gate.",
]
JOB_FILE = """version = 1
sources = ["s3://archive/calls"]
out = "s3://archive/transcripts"
model = "openai/whisper-base"
language = "en"
vocabulary = ["Rehear", "Parquet"]   # or the name of a file with one term a line
prune = true
metrics_port = 9464

[redo]
below = 0.8
budget = "2h"
settings = { model = "openai/whisper-small", second_pass = "always" }
"""
random = np.random.default_rng(0)


def rehear(*arguments, status=0):
    with redirect_stdout(io.StringIO()) as out:
        try:
            jobs.cli.main(list(map(str, arguments)))
        except SystemExit as ending:
            assert ending.code == status, (arguments, ending.code)
    return out.getvalue()


def say(path, text, rate, noise):
    voice = ["-v", "en-us", "-s", str(random.integers(140, 180)), "-p", str(random.integers(35, 65))]
    subprocess.run(["espeak-ng", *voice, "-w", path, text], check=True)
    samples = np.pad(soxr.resample(*soundfile.read(path), rate), rate // 3) / 2
    soundfile.write(path, samples + random.normal(0, noise, len(samples)), rate)


def spoken_manifest(name, texts, rate, noises):
    for index, (text, noise) in enumerate(zip(texts, noises, strict=True)):
        say(f"{name}-{index}.wav", text, rate, noise)
    rows = [f'{name}-{index}.wav,"{text}",en' for index, text in enumerate(texts)]
    Path(f"{name}.csv").write_text("\n".join(["path,text,language", *rows]))
    return f"{name}.csv"


def words_of(path, **settings):
    recording = Recording(str(path), lambda: open(path, "rb"))  # noqa: SIM115
    ((_, transcript),) = Transcriber(Settings(**settings)).transcribe([recording])
    words = [word for segment in transcript.segments for word in segment.words]
    return [[word.word, word.start_s, word.end_s, word.confidence] for word in words]


def make_results():
    """The job of the third recording ends between its checkpoint and its commit."""
    shutil.copytree(RELEASE / "examples", ARCHIVE, dirs_exist_ok=True)
    Path("audio/broken.wav").write_text("This is not audio.")
    soundfile.write("audio/silence.wav", np.zeros(16000), 16000)
    header, ferry, library, order = Path("manifest.csv").read_text().splitlines()
    Path("first.csv").write_text("\n".join([header, ferry, library, "audio/broken.wav", "audio/silence.wav"]))
    Path("second.csv").write_text("\n".join([header, order]))
    flags = ["--out", "results", "--model", TINY, "--lattices", "--workers", 1]
    rehear("transcribe", "first.csv", *flags, status=3)
    with patch("jobs.results.dataset.Dataset.commit", side_effect=OSError("the disk is gone")):
        rehear("transcribe", "second.csv", *flags, status=1)
    Path("results/_rehear/lease").unlink(missing_ok=True)  # It names the host.
    shutil.copytree("results", DATA / "results")
    tables = {}
    for table in ("recordings", "segments", "words", "lattices"):
        lines = rehear("query", "results", f"FROM {table} ORDER BY ALL", "--format", "json").splitlines()
        tables[table] = [json.loads(line) for line in lines]
    return tables


def make_schedules():
    Path("calls.toml").write_text(JOB_FILE)
    add = ["schedule", "add", "--store", "schedules"]
    rehear(*add, "nightly", "--job", "calls.toml", "--cron", "0 2 * * *", "--timezone", "Europe/Paris")
    done = ["first.csv", "--out", "results", "--model", TINY, "--lattices"]
    rehear(*add, "six-fields", *done, "--cron", "0 2 * * * *")
    rehear("schedule", "run", "six-fields", "--now", "--store", "schedules")
    shutil.copy("calls.toml", DATA)
    shutil.copytree("schedules", DATA / "schedules", ignore=shutil.ignore_patterns("lease"))
    lines = rehear("schedule", "list", "--store", "schedules", "--format", "json").splitlines()
    return [json.loads(line) for line in lines]


def make_hmm():
    texts = [" ".join(random.choice(DIGITS, 3)) for _ in range(50)]
    manifest = spoken_manifest("digits", texts, 8000, [0.001] * len(texts))
    rehear("train", "hmm", manifest, "--out", DATA / "model", "--components", 2, "--tied-states", 20)
    swell = 1 + 0.5 * np.sin(np.arange(80_000) / 4000)
    soundfile.write("hall.wav", random.normal(0, 0.005, len(swell)) * swell, 8000)
    rehear("train", "noise", "hall.wav", "--model", DATA / "model", "--out", DATA / "hall.npz")
    say(DATA / "digits.wav", "four one five two", 8000, 0.005)
    hmm = {"method": "iekf", "noise": "dynamic", "noise_model": str(DATA / "hall.npz")}
    return {
        "default": words_of(DATA / "digits.wav", model=str(DATA / "model")),
        "noise_model": words_of(DATA / "digits.wav", model=str(DATA / "model"), hmm=hmm),
    }


def make_calibrator():
    manifest = spoken_manifest("calls", SENTENCES * 4, 16000, np.repeat([0.01, 0.04, 0.06, 0.08], 5))
    rehear("train", "calibration", manifest, "--model", TINY, "--out", DATA / "calls.json")
    return words_of("audio/ferry.ogg", model=TINY, calibration=str(DATA / "calls.json"))


def list_flags():
    """Each command's flags, from the parser itself."""
    apps = []
    with patch.object(typer.Typer, "__call__", lambda app, *_, **__: apps.append(app)):
        jobs.cli.main([])

    def walk(command, names):
        for name, child in getattr(command, "commands", {}).items():
            yield from walk(child, [*names, name])
        flags = [flag for each in command.params for flag in each.opts + each.secondary_opts]
        yield " ".join(names), [flag for flag in flags if flag.startswith("-") and flag != "--job-json"]

    return dict(walk(typer.main.get_command(apps[0]), []))


def list_settings():
    return Settings().model_dump(mode="json")


def list_examples():
    """The Python and SQL blocks of the manual, by page."""
    pages = {page.stem: page.read_text() for page in sorted((RELEASE / "docs").glob("*.md"))}
    blocks = {name: re.findall(r"```(?:python|sql)\n(.*?)```", text, re.S) for name, text in pages.items()}
    return {name: found for name, found in blocks.items() if found}


if __name__ == "__main__":
    DATA.mkdir(exist_ok=True)
    ARCHIVE.mkdir()
    os.chdir(ARCHIVE)
    try:
        steps = {
            "flags": list_flags,
            "settings": list_settings,
            "examples": list_examples,
            "tables": make_results,
            "schedules": make_schedules,
            "hmm": make_hmm,
            "calibrated": make_calibrator,
        }
        for name, step in steps.items():
            (DATA / f"expected-{name}.json").write_text(json.dumps(step()) + "\n")
    finally:
        shutil.rmtree(ARCHIVE)
