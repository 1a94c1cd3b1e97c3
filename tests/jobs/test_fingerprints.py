"""A checkpoint is known by every byte, and what release 0.2 stored under its sampled name still counts."""

import hashlib
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from asr.errors import ModelError
from asr.pipeline.registry import prepare
from asr.settings import Settings
from asr.support import fingerprints
from asr.support.cache import cache_root
from asr.transcriber import Transcriber
from asr.whisper.checkpoint import ORIGIN_KEY, find_checkpoint
from asr.whisper.description import CALIBRATORS
from cluster.actor import WorkerFault
from jobs.execution.self_test import self_test
from jobs.planning.recipe import prepare_recipe
from tests.conftest import ROOT

DIGITS = ROOT / "tests" / "frames" / "models" / "parakeet-ctc"


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache_root() / "kernels"))
    monkeypatch.setenv("REHEAR_CACHE", str(tmp_path / "cache"))


def recipe(model, **settings):
    return prepare_recipe(Settings(model=str(model), **settings))


def zero(folder, tensor):
    with open(folder / "model.safetensors", "r+b") as file:
        length = int.from_bytes(file.read(8), "little")
        start, end = json.loads(file.read(length))[tensor]["data_offsets"]
        file.seek(8 + length + start)
        file.write(bytes(end - start))


@pytest.fixture
def tiny(tmp_path):
    return Path(shutil.copytree(find_checkpoint("tiny").folder, tmp_path / "tiny"))


def test_a_change_between_the_slices_is_another_model_and_spoils_no_cache(tiny):
    real = recipe("tiny")
    assert recipe(tiny).difference(real.name) is None
    zero(tiny, "model.decoder.layer_norm.weight")
    assert find_checkpoint(str(tiny)).weight_names.sampled == real.model.checkpoint
    assert recipe(tiny).difference(real.name) == real.difference(recipe(tiny).name) == "another model"
    with pytest.raises(ModelError, match="fitted for another model"):
        recipe(tiny, calibration=str(CALIBRATORS / "whisper-tiny.json"))

    with pytest.raises(WorkerFault, match="writes nothing"):
        self_test(Transcriber(Settings(model=str(tiny), precision="int8", second_pass="off")))
    self_test(Transcriber(Settings(model="tiny", second_pass="off")))


def test_nothing_that_release_0_2_cached_is_read(tmp_path):
    for layout in ("kernels-v2", "kernels-v2-narrow"):
        (tmp_path / "cache" / layout / "60c68bd8823b8003").mkdir(parents=True)
    self_test(Transcriber(Settings(model="tiny", second_pass="off")))


@pytest.mark.parametrize("model", [DIGITS, ROOT / "tests" / "release" / "data" / "model"])
def test_a_model_that_knows_only_digits_passes_the_self_test(model):
    self_test(Transcriber(Settings(model=str(model))))


def test_results_calibrators_and_adapters_of_release_0_2_still_count(tiny, tmp_path):
    """The names are those that it gave a tuned folder with these files."""
    config = json.loads((tiny / "config.json").read_text()) | {ORIGIN_KEY: "60c68bd8823b8003"}
    (tiny / "config.json").write_text(json.dumps(config))
    calibrator = json.loads((CALIBRATORS / "general.json").read_text()) | {
        "checkpoints": ["7e6ed48d643e9251"]
    }
    assert recipe(tiny).difference("whisper@69a01b8e3d69 v3") is None
    assert recipe(DIGITS).difference("parakeet-ctc@97845ffa950c v1") is None
    (tiny / "calibrator.json").write_text(json.dumps(calibrator))
    model = prepare(Settings(model=str(tiny)))
    assert model.checkpoint not in model.base_checkpoints == ("7e6ed48d643e9251", "60c68bd8823b8003")


def test_a_large_file_is_hashed_once_until_anything_touches_it(tmp_path, monkeypatch):
    hashed, real = [], fingerprints._hashed
    monkeypatch.setattr(fingerprints, "_hashed", lambda path: hashed.append(path) or real(path))
    (path := tmp_path / "weights").write_bytes(data := np.random.default_rng(0).bytes(9 << 20))
    fingerprints.file_digest(path)
    assert not (tmp_path / "cache").exists()  # It is too new for its times to show a further write.

    monkeypatch.setattr(fingerprints, "_CLOCK_STEP_NS", 0)
    assert {fingerprints.file_digest(path) for _ in range(3)} == {hashlib.sha256(data).hexdigest()}
    assert len(hashed) == 2
    before = path.stat()
    path.write_bytes(data[::-1])
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert fingerprints.file_digest(path) == hashlib.sha256(data[::-1]).hexdigest()
