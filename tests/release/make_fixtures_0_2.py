"""Writes `data-0.2/` with the code of commit 6589d5a. It was run once: the files it made are never remade.

    cd CLONE_OF_6589d5a && PYTHONPATH=. python PATH/TO/make_fixtures_0_2.py

It needs espeak-ng, ffmpeg, PyTorch and whisper-tiny, and works in /srv/archive, which it makes and removes.
The audio lies in a local S3 server, whose ETags a test can make again.
"""

import hashlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import boto3
import numpy as np
import soundfile
from moto.server import ThreadedMotoServer

sys.path.append(str(Path(__file__).parent))

import make_fixtures as first
from make_fixtures import ARCHIVE, RELEASE, SENTENCES, TINY, rehear

DATA = Path(__file__).resolve().parent / "data-0.2"
CALLS = "s3://archive/calls"
JOB_FILE = f"""version = 1
sources = ["{CALLS}"]
out = "results"
model = "{TINY}"
lattices = true
speakers = "2"
export = ["srt", "txt"]
workers = 1
"""
TABLES = ("recordings", "segments", "words", "lattices", "speakers", "corrections", "speaker_corrections")
LEASES = shutil.ignore_patterns("lease")  # They name the host.


def ffmpeg(*arguments):
    subprocess.run(["ffmpeg", "-v", "error", "-y", *map(str, arguments)], check=True)


def upload(path, name):
    boto3.client("s3").put_object(Bucket="archive", Key=f"calls/{name}", Body=Path(path).read_bytes())


def make_audio():
    """Two voices by turns: in one channel, in both, and a channel each."""
    (audio := DATA / "audio").mkdir()
    turns = []
    for sentence, voice in zip(SENTENCES, ["en-us", "en-gb+f4"] * 2, strict=False):
        subprocess.run(["espeak-ng", "-v", voice, "-s", "150", "-w", "turn.wav", sentence], check=True)
        samples, rate = soundfile.read("turn.wav")
        turns.append(np.pad(samples, rate // 2))
    talk = np.concatenate(turns)
    apart = np.concatenate([np.outer(turn, np.eye(2)[index % 2]) for index, turn in enumerate(turns)])
    for name, samples in {"talk": talk, "doubled": np.c_[talk, talk], "apart": apart}.items():
        soundfile.write("all.wav", samples, rate)
        ffmpeg("-i", "all.wav", "-b:a", f"{20 * samples.ndim}k", "-bitexact", audio / f"{name}.opus")
    shutil.copy(RELEASE / "examples/audio/order.wav", audio)
    ffmpeg("-i", RELEASE / "examples/audio/library.flac", "-b:a", "32k", "-bitexact", audio / "retagged.mp3")
    shutil.copy(audio / "retagged.mp3", audio / "replaced.mp3")
    boto3.client("s3").create_bucket(Bucket="archive")
    for path in audio.iterdir():
        upload(path, path.name)


def review():
    """What the page would send: a word added to each recording's first segment, and a name a speaker."""
    from jobs.review.archive import Archive
    from jobs.review.edits import Edit, save_edit
    from jobs.review.speaker_edits import SpeakerEdit, save_speaker

    for path in sorted((DATA / "audio").iterdir()):
        recording = Archive("results").recording(uri := f"{CALLS}/{path.name}")

        def place(segment, uri=uri, version=recording.row["source_version"]):
            span = {key: getattr(segment, key) for key in ("channel", "start_s", "end_s")}
            return {"uri": uri, "source_version": version, **span}

        opening = recording.segments[0]
        save_edit(Archive("results"), Edit(**place(opening), text=f"Zebulon: {opening.text}"))
        speakers = {segment.speaker: segment for segment in recording.segments}
        for (speaker, segment), name in zip(speakers.items(), ("Ada", "Bruno"), strict=False):
            edit = SpeakerEdit(**place(segment), name=name, replaces=speaker, everywhere=True)
            save_speaker(Archive("results"), edit)


def make_results():
    """Two files change after the review, which puts their corrections out of force."""
    make_audio()
    Path("calls.toml").write_text(JOB_FILE)
    rehear("transcribe", "--job", "calls.toml")
    review()
    for name, source, flags in (
        ("retagged.mp3", DATA / "audio/retagged.mp3", ["-c", "copy", "-metadata", "title=Library"]),
        ("replaced.mp3", RELEASE / "examples/audio/ferry.ogg", ["-b:a", "32k"]),
    ):
        ffmpeg("-i", source, *flags, "-bitexact", name)
        upload(shutil.copy(name, DATA / "audio"), name)
    rehear("transcribe", "--job", "calls.toml")
    with patch("jobs.search.index.upkeep.LEAST_INDEXED_BYTES", 0):
        rehear("index", "results")
    shutil.copytree("results", DATA / "results", ignore=LEASES)
    shutil.copy("calls.toml", DATA)
    return {table: lines("query", "results", f"FROM {table} ORDER BY ALL") for table in TABLES}


def lines(*arguments):
    return [json.loads(line) for line in rehear(*arguments, "--format", "json").splitlines()]


def make_schedules():
    add = ["schedule", "add", "--store", "schedules"]
    rehear(*add, "nightly", "--job", "calls.toml", "--cron", "0 2 * * *", "--timezone", "Europe/Paris")
    rehear(*add, "preset", CALLS, "--out", "s3://archive/out", "--preset", "balanced", "--cron", "@weekly")
    rehear("schedule", "run", "nightly", "--now", "--store", "schedules")
    shutil.copytree("schedules", DATA / "schedules", ignore=LEASES)
    return lines("schedule", "list", "--store", "schedules")


def make_tuned():
    """Of the weights, only the updates are kept. Rounded to bfloat16, their products are exact anywhere."""
    from asr.training.finetune import merging
    from asr.training.finetune.recipe import FinetuneRecipe
    from jobs.training.finetune import finetune

    write_merged, factors = merging.write_merged, {}

    def write_rounded(checkpoint, updates, strength, folder):
        updates = {name: [each.bfloat16().float() for each in pair] for name, pair in updates.items()}
        for name, (up, down) in updates.items():
            factors.update({f"{name}/up": strength * up.numpy(), f"{name}/down": down.numpy()})
        write_merged(checkpoint, updates, strength, folder)

    manifest = first.spoken_manifest("calls", SENTENCES * 12, 16000, np.tile([0.01, 0.04, 0.06, 0.08], 15))
    with patch.object(merging, "write_merged", write_rounded):
        finetune([manifest], TINY, Path("tuned"), FinetuneRecipe(epochs=1, strength=0.5, rank=1))
    rehear("train", "calibration", manifest, "--model", "tuned", "--out", "calibrator.json")
    shutil.move("calibrator.json", "tuned")  # A run on more words would have left one there.
    of_the_base = (
        "model.safetensors",
        "tokenizer.json",
        "generation_config.json",
        "preprocessor_config.json",
    )
    shutil.copytree("tuned", DATA / "tuned", ignore=shutil.ignore_patterns(*of_the_base))
    np.savez_compressed(DATA / "updates.npz", **factors)
    rehear("transcribe", f"{CALLS}/order.wav", "--out", "tuned-results", "--model", "tuned")
    shutil.copytree("tuned-results", DATA / "tuned-results", ignore=LEASES)
    return {
        "sha256": hashlib.sha256(Path("tuned/model.safetensors").read_bytes()).hexdigest(),
        "words": first.words_of(DATA / "audio/order.wav", model="tuned"),
    }


if __name__ == "__main__":
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    os.environ["AWS_ENDPOINT_URL"] = "http://{}:{}".format(*server.get_host_and_port())
    DATA.mkdir()
    ARCHIVE.mkdir()
    os.chdir(ARCHIVE)
    try:
        steps = {
            "flags": first.list_flags,
            "settings": first.list_settings,
            "examples": first.list_examples,
            "tables": make_results,
            "hits": lambda: lines("search", "results", "Zebulon", "river"),
            "schedules": make_schedules,
            "tuned": make_tuned,
        }
        for name, step in steps.items():
            (DATA / f"expected-{name}.json").write_text(json.dumps(step()) + "\n")
    finally:
        shutil.rmtree(ARCHIVE)
        server.stop()
