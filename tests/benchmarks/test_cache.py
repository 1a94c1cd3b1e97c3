import runpy
import sys
from types import ModuleType

import numpy as np
import pytest
import soundfile

from asr.settings import Settings
from benchmarks.cache import cached, code_digest, stored
from benchmarks.runner import ROOT


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("REHEAR_CACHE", str(tmp_path / "cache"))


def test_a_result_is_made_again_for_another_recipe_or_other_audio(tmp_path):
    calls, audio = [], tmp_path / "a.wav"

    @cached
    def measure(settings, path):
        calls.append(settings)
        return len(calls)

    audio.write_bytes(b"one")
    assert [measure(Settings(), audio), measure(Settings(), audio)] == [1, 1]
    assert measure(Settings(hmm={"passes": 1}), audio) == 2
    audio.write_bytes(b"another")
    assert measure(Settings(), audio) == 3
    audio.write_bytes(b"one")
    assert measure(Settings(), audio) == 1
    for number, weights in enumerate((b"old", b"newer"), 4):
        (tmp_path / "voices.npz").write_bytes(weights)
        assert measure(Settings(speaker_model=str(tmp_path / "voices.npz")), audio) == number


def test_an_argument_without_a_known_content_is_refused():
    with pytest.raises(TypeError, match="object cannot be part"):
        cached(lambda anything: 1)(object())


@pytest.mark.parametrize(
    ("edited", "counts"),
    [
        ("benchmarks/top.py", True),
        ("benchmarks/late.py", True),
        ("asr/never_imported.py", True),
        ("asr/models/weights.npz", True),
        ("benchmarks/other.py", False),
        ("asr/__pycache__/never_imported.pyc", False),
    ],
)
def test_the_key_follows_imports_and_holds_all_of_the_product(tmp_path, edited, counts):
    sources = {
        edited: "",
        "benchmarks/top.py": "def f():\n    from benchmarks import late\n",
        "benchmarks/late.py": "from asr.settings import Settings\n",
    }
    for name, text in sources.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    before = code_digest(tmp_path / "benchmarks/top.py", tmp_path)
    (tmp_path / edited).write_text(sources[edited] + "# changed\n")
    assert (code_digest(tmp_path / "benchmarks/top.py", tmp_path) != before) == counts


@pytest.mark.parametrize(("module", "counts"), [("sets", False), ("peer_runs", False), ("systems", True)])
def test_sets_and_peers_outlive_a_change_of_the_product(tmp_path, module, counts):
    (tmp_path / "benchmarks").symlink_to(ROOT / "benchmarks")
    (tmp_path / "asr").mkdir()
    before = code_digest(tmp_path / f"benchmarks/{module}.py", tmp_path)
    (tmp_path / "asr/new.py").touch()
    assert (code_digest(tmp_path / f"benchmarks/{module}.py", tmp_path) != before) == counts


def test_edited_code_gives_its_own_result_and_an_edit_meanwhile_stores_nothing(tmp_path, monkeypatch):
    def measure_with(body):
        module.__file__.write_text(
            f"from benchmarks.cache import cached\n@cached\ndef measure():\n    {body}"
        )
        return runpy.run_path(str(module.__file__), run_name="study")["measure"]()

    module = ModuleType("study")
    module.__file__ = tmp_path / "study.py"
    monkeypatch.setitem(sys.modules, "study", module)
    assert [measure_with("return 1"), measure_with("return 2")] == [1, 2]
    with pytest.raises(SystemExit, match="The code changed"):
        measure_with(f"return __import__('pathlib').Path({str(module.__file__)!r}).write_text('')")
    assert len(list(tmp_path.glob("**/measure/*[0-9a-f]/result.pickle"))) == 2


def test_stored_audio_of_one_name_is_kept_apart_by_its_content():
    paths = [stored(np.full(100, level), "clip.wav") for level in (0.25, 0.5, 0.25)]
    assert paths[0] == paths[2] != paths[1]
    assert soundfile.read(paths[1])[0].tolist() == [0.5] * 100
