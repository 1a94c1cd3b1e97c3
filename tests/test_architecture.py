import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
TEST_ONLY = {"tests", "benchmarks", "faster_whisper", "transformers", "jiwer", "pocketsphinx", "moto"}
FORBIDDEN = {
    "asr": {"ray", "boto3", "botocore", "cluster", "jobs"} | TEST_ONLY,
    "cluster": {"asr", "jobs"} | TEST_ONLY,
    "jobs": TEST_ONLY,
}
HEAVY = {
    "ray",
    "numpy",
    "numba",
    "pyarrow",
    "duckdb",
    "boto3",
    "pydantic",
    "ctranslate2",
    "onnxruntime",
    "av",
}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def loaded_by(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
    )
    return set(done.stderr.split())


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_go_one_way(package):
    files = list((ROOT / package).rglob("*.py"))
    wrong = [
        (str(file), name) for file in files for name in imported_packages(file) if name in FORBIDDEN[package]
    ]
    assert files
    assert not wrong


def test_help_imports_nothing_heavy():
    assert not loaded_by("from jobs.cli import main; main(['--help'])") & HEAVY


def test_the_driver_loads_no_speech_runtime_and_no_ray_before_there_is_work():
    unwanted = {"ray", "boto3", "numba", "ctranslate2", "onnxruntime", "av", "scipy", "torch"}
    assert not loaded_by("import jobs.cli.foreground") & unwanted
