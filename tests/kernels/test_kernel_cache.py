import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from asr.support.cache import cache_root, cached_folder

ROOT = Path(__file__).parent.parent.parent
IMPORT = "from asr.support.kernel_cache import cached_njit\n"
FILES = {
    "plain.py": "OFFSET = 100\n",
    "inner.py": IMPORT + "@cached_njit(inline='always')\ndef scale(x):\n    return 2 * x\n",
    "outer.py": (
        IMPORT + "from asr.inner import scale\nfrom asr.plain import OFFSET\n"
        "@cached_njit()\ndef kernel(x):\n    return scale(x) + OFFSET\n"
    ),
}
SCRIPT = "from asr.outer import kernel; print(kernel(1), 'loaded' if kernel.stats.cache_hits else 'compiled')"


def test_kernels_are_compiled_again_exactly_when_their_code_or_the_processor_differs(tmp_path):
    def run(name, edits=(), first="", **variables):
        package = tmp_path / name / "asr"
        shutil.copytree(ROOT / "asr" / "support", package / "support")
        shutil.copy(ROOT / "asr" / "__init__.py", package)
        for file, text in (FILES | dict(edits)).items():
            (package / file).write_text(text)
        environment = {"REHEAR_CACHE": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": "", **variables}
        command = [sys.executable, "-c", first + SCRIPT]
        return subprocess.check_output(command, cwd=package.parent, env=os.environ | environment, text=True)

    assert run("first") == "102 compiled\n"
    assert run("copy", {"plain.py": "OFFSET = 100\nOTHER = 1\n"}, first="import numba; ") == "102 loaded\n"
    assert run("inlined", {"inner.py": FILES["inner.py"].replace("2 *", "3 *")}) == "103 compiled\n"
    assert run("constant", {"plain.py": "OFFSET = 200\n"}) == "202 compiled\n"
    assert run("processor", NUMBA_CPU_NAME="generic") == "102 compiled\n"
    assert len(list((tmp_path / "cache" / "kernels").iterdir())) == 2
    assert not list(tmp_path.glob("*/asr/**/*.nbi"))  # So the installation may be read-only.


def test_other_packages_keep_numbas_own_cache():
    from numba.core import caching

    import asr.kernels.linear  # noqa: F401

    parts = (*caching.CacheImpl._locator_classes, caching.Cache.load_overload)
    assert {part.__module__ for part in parts} == {"numba.core.caching"}


def test_no_kernel_is_left_to_numbas_own_cache():
    """It would go stale with what the kernel inlines."""
    sources = (path for path in (ROOT / "asr").rglob("*.py") if path.name != "kernel_cache.py")
    assert [path for path in sources if "cache=True" in path.read_text(encoding="utf-8")] == []


@pytest.fixture
def unwritable_home(tmp_path, monkeypatch):
    """A file in its place stops root too."""
    (tmp_path / "home").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("REHEAR_CACHE", raising=False)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return tmp_path / f"rehear-cache-{os.getuid()}"


def test_a_home_that_cannot_be_written_gets_a_cache_under_tmpdir(unwritable_home):
    folder = cached_folder("model", lambda draft: (draft / "weights").touch())
    assert folder == unwritable_home / "v2" / "model"
    assert (folder / "weights").exists()


def test_a_full_cache_is_named_and_keeps_no_draft(unwritable_home):
    def write_short(draft):
        (draft / "weights").touch()
        raise OSError("92160 requested and 6112 written")

    with pytest.raises(OSError, match=f"REHEAR_CACHE.* may be full .*{unwritable_home}"):
        cached_folder("model", write_short)
    assert not list(unwritable_home.rglob("weights"))


def test_a_cache_that_others_can_write_to_is_refused(unwritable_home):
    unwritable_home.mkdir()
    unwritable_home.chmod(0o777)
    with pytest.raises(OSError, match="set REHEAR_CACHE"):
        cache_root()


def test_telemetry_is_off_before_any_module_of_the_package_runs():
    environment = {name: value for name, value in os.environ.items() if "TELEMETRY" not in name}
    script = "import asr, os, sys; print(os.environ['ORT_DISABLE_TELEMETRY'], 'onnxruntime' in sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env=environment, text=True)
    assert printed == "1 False\n"
