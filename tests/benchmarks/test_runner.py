import re
import subprocess
import sys
from argparse import Namespace
from importlib import import_module

import pytest

from benchmarks.runner import ROOT
from benchmarks.systems import System
from recipes.output import target

NAMES = {package: import_module(f"{package}.__main__").NAMES for package in ("benchmarks", "recipes")}


def command(*arguments):
    return subprocess.run([sys.executable, "-m", *arguments], cwd=ROOT, capture_output=True, text=True)


@pytest.mark.parametrize("package", NAMES)
def test_without_a_name_it_lists_each_with_its_purpose(package):
    listing, wrong = command(package), command(package, "nothing")
    assert listing.returncode == 0
    assert tuple(re.findall(r"^  (\S+) +\w.{20,}$", listing.stdout, re.MULTILINE)) == NAMES[package]
    assert wrong.returncode == 1 and "There is no nothing" in wrong.stderr


@pytest.mark.parametrize("module", [f"{package}.{name}" for package, own in NAMES.items() for name in own])
def test_each_command_still_fits_what_it_imports(module):
    try:
        assert callable(import_module(module.replace("-", "_")).run)
    except ModuleNotFoundError as error:
        if error.name != "torch":
            raise
        pytest.skip("needs PyTorch")


def test_a_recipe_gives_the_shipped_constants():
    printed = command("recipes", "polynomials").stdout
    assert re.search(r"^exp2: \[0\.0780\d*, 0\.2260\d*, 0\.6958\d*, 0\.9999", printed)


def test_a_quick_recipe_leaves_the_shipped_file_alone(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    shipped = ROOT / "asr" / "weights.npz"
    assert target(Namespace(quick=False, out=None), shipped) == shipped
    assert target(Namespace(quick=True, out=None), shipped).is_relative_to(tmp_path)
    assert target(Namespace(quick=False, out=tmp_path), shipped) == tmp_path / "asr" / "weights.npz"


def test_a_system_is_a_model_with_job_keys_or_a_peer():
    settings = System.parse("base,second_pass=off,beam=1,hmm.passes=3").settings()
    assert (settings.model, settings.second_pass, settings.beam, settings.hmm.passes) == ("base", "off", 1, 3)
    assert System.parse("preset=fast").settings().second_pass_budget == 0
    assert System.parse("faster-whisper:base,beam=1") == ("faster-whisper", {"model": "base", "beam": 1})
