"""`rehear train hmm` and the recogniser, on a language whose letters are chords."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from asr.errors import ModelError
from asr.hmm.storage import load_model
from asr.pipeline.windows import WindowPipeline
from asr.segmentation.window import Window
from asr.settings import Settings
from jobs.cli import main

PITCHES_HZ = {"a": (300, 1200), "b": (700, 2400), "c": (500, 3100), "d": (1000, 1700)}
WORDS = ["ab", "cad", "dbc", "bd"]
LETTER_S, PAUSE_S = 0.1, 0.3
SMALL = ["--components", "2", "--no-subtract-mean"]


def speak(words, rate, random):
    pause, parts = np.zeros(round(PAUSE_S * rate)), []
    for letter in "".join(words):
        time = np.arange(round(LETTER_S * rate)) / rate
        chord = np.array(PITCHES_HZ[letter]) * random.uniform(0.97, 1.03)
        parts.append(random.uniform(0.05, 0.2) * np.sin(2 * np.pi * chord[:, None] * time).sum(axis=0))
    samples = np.concatenate([pause, *parts, pause])
    return (samples + random.normal(0, 0.002, len(samples))).astype(np.float32)


def train(manifest, out, *options):
    with pytest.raises(SystemExit) as stop:
        main(["train", "hmm", str(manifest), "--out", str(out), *SMALL, *map(str, options)])
    return stop.value.code


def recognise(folder, words, **settings):
    window = Window(speak(words, 16000, np.random.default_rng(1)))
    pipeline = WindowPipeline(Settings(model=str(folder), hmm={"method": "none"}, **settings))
    ((segment,),) = pipeline.recognise([window], "en")
    return segment


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    folder, random, rows = tmp_path_factory.mktemp("chords"), np.random.default_rng(0), ["path,text"]
    for index in range(40):
        words = random.choice(WORDS, random.integers(1, 4)).tolist()
        soundfile.write(folder / f"{index}.wav", speak(words, 8000, random), 8000)
        rows.append(f"{folder}/{index}.wav,{' '.join(words).title()}.")
    (folder / "train.csv").write_text("\n".join(rows) + "\n")
    return folder / "train.csv"


@pytest.fixture(scope="module")
def triphones(manifest):
    assert train(manifest, manifest.parent / "model", "--lexicon", "graphemes", "--tied-states", 20) == 0
    return manifest.parent / "model"


@pytest.fixture
def flawed(manifest, tmp_path):
    """Lines 42 to 46 each have a fault."""
    soundfile.write(tmp_path / "long.wav", np.zeros(61 * 8000), 8000)
    sound = manifest.parent / "0.wav"
    rows = [f"{sound},...", f"{sound},zebra", "gone.wav,ab", "long.wav,ab", f"{sound},{'cad ' * 40}"]
    (tmp_path / "flawed.csv").write_text(manifest.read_text() + "\n".join(rows))
    (tmp_path / "words.txt").write_text("".join(f"{word} {' '.join(word)}\n" for word in WORDS))
    return tmp_path / "flawed.csv", tmp_path / "model", "--lexicon", tmp_path / "words.txt"


def test_triphones_give_words_times_and_a_lattice(triphones):
    segment = recognise(triphones, ["cad", "ab", "dbc"], lattices=True)
    assert segment.text == segment.alternatives[0].text == "cad ab dbc"
    assert [word.start_s for word in segment.words] == pytest.approx([0.3, 0.6, 0.8], abs=0.06)
    assert sum(arc.posterior for arc in segment.arcs if arc.source == 0) == pytest.approx(1)
    model = load_model(triphones)
    assert (model.front_end.sample_rate, model.acoustic.tying.has_context) == (8000, True)


def test_whole_words_are_recognised_in_any_order(manifest, tmp_path):
    assert train(manifest, tmp_path, "--units", "word") == 0
    assert recognise(tmp_path, ["bd", "cad", "cad", "ab"]).text == "bd cad cad ab"


def test_ray_workers_train_the_same_model(manifest, triphones, tmp_path):
    assert train(manifest, tmp_path, "--lexicon", "graphemes", "--tied-states", 20, "--workers", 2) == 0
    local, spread = (load_model(folder).acoustic for folder in (triphones, tmp_path))
    np.testing.assert_array_equal(spread.tying.table, local.tying.table)
    np.testing.assert_allclose(spread.stay, local.stay, atol=0.02)
    assert recognise(tmp_path, ["dbc", "ab"]).text == "dbc ab"


def test_each_bad_row_is_named_and_the_rest_are_trained_on(flawed, caplog):
    assert train(*flawed, "--units", "monophone") == 3
    causes = [
        "transcript is empty",
        "'zebra' is not in the lexicon",
        "gone.wav",
        "longer than 60 s",
        "too short",
    ]
    for line, cause in enumerate(causes, 42):
        assert any(
            f"flawed.csv, line {line}: " in message and cause in message for message in caplog.messages
        )
    assert recognise(flawed[1], ["ab", "cad"]).text == "ab cad"


def test_strict_training_stops_before_it_writes(flawed, capsys):
    assert train(*flawed, "--strict") == 1
    assert "flawed.csv, line 43: the word 'zebra'" in capsys.readouterr().err
    assert not flawed[1].exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("path\na.wav\n", "line 2: no transcript"),
        ("path,text\na.wav,\n", "line 2: the transcript is empty"),
        ("path,text\na.wav,qqqx zzzq\n", "too many words are unknown"),
        ("path,text\na.wav,hello\n", "no recording can be used"),
    ],
)
def test_a_hopeless_manifest_is_refused(tmp_path, capsys, text, message):
    (tmp_path / "train.csv").write_text(text)
    assert train(tmp_path / "train.csv", tmp_path / "model") == 1
    assert message in capsys.readouterr().err


def test_a_folder_with_other_files_is_not_written_to(manifest, capsys):
    assert train(manifest, manifest.parent) == 1
    assert "choose a new or empty folder" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("hmm.json", json.dumps({"version": 2}), "model format 2.*upgrade"),
        ("hmm.json", "{", "hmm.json is damaged"),
        ("acoustic.npz", "", "cannot be read"),
        ("language.npz", "PK\x03\x04 cut short", "cannot be read"),
        ("lexicon.txt", "new n e w", "no unit e, n, w"),
    ],
)
def test_a_newer_or_damaged_model_is_refused(triphones, tmp_path, name, content, message):
    folder = shutil.copytree(triphones, tmp_path / "model")
    (folder / name).write_text(content)
    with pytest.raises(ModelError, match=message):
        load_model(folder)


def test_a_model_holds_no_pickle(triphones):
    assert {file.suffix for file in triphones.iterdir()} == {".json", ".npz", ".txt"}
    for file in triphones.glob("*.npz"):
        with np.load(file, allow_pickle=False) as arrays:
            assert all(array.dtype != object for array in arrays.values())


def test_telling_a_model_folder_needs_no_heavy_import():
    check = "import sys, asr.hmm.model; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
