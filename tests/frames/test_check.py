"""`rehear check`, and the guard at a model's first use."""

import filecmp
import json
import shutil
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from safetensors.numpy import load_file, save_file

from asr.kernels.processor import instruction_set
from asr.pipeline.check import guard, trial
from asr.recogniser.interface import Traits
from asr.records import Recording
from asr.scoring import ErrorCounts
from asr.settings import Settings
from asr.support.cache import cache_root
from asr.transcriber import Transcriber
from asr.whisper.checkpoint import find_checkpoint
from jobs.cli import main
from tests.conftest import ROOT

DIGITS = Path(__file__).with_name("models") / "parakeet-ctc"
needs_kernels = pytest.mark.skipif(not instruction_set(), reason="needs AVX2")


@pytest.fixture(autouse=True)
def no_verdicts(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache_root() / "kernels"))
    monkeypatch.setenv("REHEAR_CACHE", str(tmp_path / "cache"))


def with_outliers(source, folder, value, output):
    """A copy that computes the same in float: some of attention's values grow, and their weights shrink."""
    shutil.copytree(source, folder)
    weights = {name: each.astype("float32") for name, each in load_file(folder / "model.safetensors").items()}
    for name, tensor in weights.items():
        if "encoder" in name.split(".") and f"self_attn.{value}" in name:
            tensor[::16] *= 4096
        elif "encoder" in name.split(".") and name.endswith(f"self_attn.{output}.weight"):
            tensor[:, ::16] /= 4096
    save_file(weights, folder / "model.safetensors")
    return str(folder)


def transcribed(**settings):
    path = ROOT / "examples" / "audio" / "library.flac"
    transcriber = Transcriber(Settings(language="en", second_pass="off", **settings))
    ((_, transcript),) = transcriber.transcribe([Recording(path.name, lambda: path.open("rb"))])
    warnings = [warning for warning in transcript.warnings if "int8" in warning]
    return " ".join(segment.text for segment in transcript.segments), warnings


def test_the_bundled_examples_are_the_examples():
    names = ["manifest.csv", *(f"audio/{path.name}" for path in (ROOT / "examples" / "audio").iterdir())]
    assert filecmp.cmpfiles(ROOT / "examples", trial.EXAMPLES, names, shallow=False)[0] == names


def test_a_whisper_that_int8_harms_runs_in_float_with_a_warning(tmp_path, monkeypatch):
    model = with_outliers(find_checkpoint("tiny").folder, tmp_path / "model", "v_proj", "out_proj")
    text, (warning,) = transcribed(model=model)
    assert "library opens every morning" in text
    assert "errors against" in warning and "float32" in warning

    monkeypatch.delattr(trial, "run_examples")
    assert transcribed(model=model) == (text, [warning])
    harmed, warnings = transcribed(model=model, precision="int8")
    assert "library opens every morning" not in harmed and not warnings


@needs_kernels
def test_a_model_that_does_not_understand_the_examples_is_judged_by_agreement(tmp_path):
    assert not transcribed(model=str(DIGITS))[1]
    text, (warning,) = transcribed(model=with_outliers(DIGITS, tmp_path / "model", "v_proj", "o_proj"))
    assert "letters change" in warning
    assert text == transcribed(model=str(DIGITS), precision="float32")[0]


def test_the_measured_whispers_need_no_check(monkeypatch):
    measured = {find_checkpoint(size).fingerprint for size in ("tiny", "base", "small")}
    assert measured == guard._MEASURED_SOUND
    monkeypatch.delattr(guard, "verdict")
    assert guard.load_checked("tiny", Settings(), 1, "cpu", Counter()).traits.checkpoint in measured


def test_workers_that_start_together_compare_once_for_each_kind_of_kernel():
    calls, together = [], threading.Barrier(4)

    def start(engine):
        together.wait()
        traits = Traits(1, "0123", engine)
        return guard.verdict(traits, lambda: calls.append(engine) or f"harm on {engine}")

    engines = ["native", "native", "native", "ctranslate2"]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(start, engines)) == [f"harm on {engine}" for engine in engines]
    assert sorted(calls) == ["ctranslate2", "native"]


@needs_kernels
def test_a_check_that_cannot_run_stops_no_job(monkeypatch, caplog):
    def run_out(*_):
        raise MemoryError

    monkeypatch.setattr(trial, "run_examples", run_out)
    assert not transcribed(model=str(DIGITS))[1]
    assert "Could not check" in caplog.text


@pytest.mark.parametrize(
    ("fast", "exact", "is_harmed"),
    [(6, 0, False), (7, 0, True), (26, 20, False), (27, 20, True), (9, 30, False)],
)
def test_harm_is_more_errors_than_chance_gives(fast, exact, is_harmed):
    trials = (trial.Trial(("",), ErrorCounts(80, errors), 30, 1, False) for errors in (fast, exact))
    assert bool(trial.harm(*trials)) == is_harmed


@needs_kernels
def test_the_command_prints_both_paths_and_spares_jobs_their_check(capsys, monkeypatch):
    with pytest.raises(SystemExit, match="0"):
        main(["check", str(DIGITS), "--format", "json"])
    printed = capsys.readouterr()
    fast, exact = map(json.loads, printed.out.splitlines())
    assert (fast["precision"], exact["precision"]) == ("int8", "float32")
    assert 70 < fast["words"] < 90 and fast["times_real_time"] > 1 and 50 < exact["memory_mb"] < 5000
    assert "no harm" in printed.err
    monkeypatch.delattr(trial, "run_examples")
    assert not transcribed(model=str(DIGITS))[1]


def test_the_command_refuses_what_is_no_model(tmp_path, capsys):
    (tmp_path / "config.json").write_text('{"model_type": "bert"}')
    with pytest.raises(SystemExit, match="1"):
        main(["check", str(tmp_path)])
    assert "'bert'" in capsys.readouterr().err
