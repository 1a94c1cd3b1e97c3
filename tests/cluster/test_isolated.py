"""Real jobs in a network with no way out, which must try no host but their own."""

import os
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

from asr.settings import Settings
from asr.transcriber import prepare
from tests.support.isolated import OWN_ADDRESS, run_isolated
from tests.support.processes import ROOT
from tests.support.results import rows

LOOPBACK = {"127.0.0.1", "::1"}
# `ray start` would look up its route to a public address to learn its own, and must not in a test.
RAY = f"""
import sys
from ray._private import ray_constants, services, utils
from ray.scripts.scripts import main
ray_constants.ENABLE_RAY_CLUSTER = True
services.node_ip_address_from_perspective = lambda *_: "{OWN_ADDRESS}"
# A second node's full agents would not start in time on a busy machine.
if "--address" in sys.argv:
    utils.get_dashboard_dependency_error = ImportError
main()
"""


@pytest.fixture
def folder():
    """With a short path, for Ray's sockets, and with files that nothing may import."""
    path = Path(tempfile.mkdtemp(prefix="i", dir="/tmp"))
    (path / "bin").mkdir()
    for name in ("jobs", "asr", "cluster", "numpy"):
        (path / f"{name}.py").write_text(f"open('{path}/imported', 'w').write(__name__); raise SystemExit(9)")
    yield path
    imported = [file.read_text() for file in path.glob("imported")]
    shutil.rmtree(path, ignore_errors=True)
    assert not imported


def with_commands(folder, **programs):
    """An environment in which each of the programs is a command, as pip would install it."""
    for name, code in programs.items():
        (folder / "bin" / name).write_text(
            f'#!/bin/sh\nexec {shlex.join([sys.executable, "-P", "-c", code])} "$@"'
        )
        (folder / "bin" / name).chmod(0o755)
    return os.environ | {"PATH": f"{folder}/bin:{os.environ['PATH']}", "PYTHONPATH": str(ROOT)}


def test_a_job_with_warm_caches_tries_no_other_host_and_leaves_a_false_gpu(folder):
    prepare(Settings(model="tiny"))
    environment = with_commands(folder, rehear="from jobs.cli import main; main()")
    environment |= {"RAY_OVERRIDE_RESOURCES": '{"GPU": 1}', "CUDA_VISIBLE_DEVICES": "99"}
    job = f"rehear transcribe {ROOT}/examples/audio/ferry.ogg --out out --model tiny --second-pass always"
    done, hosts = run_isolated(job, folder, environment)
    assert done.returncode == 0, done.stderr
    assert "127.0.0.1" in hosts <= LOOPBACK
    assert done.stderr.count("Using the CPU") == 1
    assert {row["passes"] > 1 for row in rows(folder / "out", "segments")} == {True}


def test_a_private_ray_tries_no_other_host_and_gives_workers_their_environment(folder):
    program = """
import os, ray
from cluster import runtime
with runtime.ray_session(cpus=1, environment={"GREETING": "hello"}):
    task = ray.remote(lambda: (__import__("jobs").__name__, os.getenv("HOME"), os.getenv("GREETING")))
    print(*ray.get(task.remote()))
"""
    environment = with_commands(folder, job=program) | {
        "HOME": str(folder),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    }
    done, hosts = run_isolated("job", folder, environment)
    assert done.stdout == f"jobs {folder} hello\n", done.stderr
    assert "127.0.0.1" in hosts <= LOOPBACK


def test_the_commands_of_the_cluster_page(folder):
    page = (ROOT / "docs/cluster.md").read_text()
    quiet, commands = (
        "\n".join(
            re.findall(r"^    (.*)", page.partition(f"## {title}\n")[2].partition("\n## ")[0], re.MULTILINE)
        )
        for title in ("What Ray's own head contacts", "On a cluster")
    )
    assert "ray_bootstrap_config.yaml" in quiet and "RAY_USAGE_STATS_REPORT_URL" in quiet
    (folder / "numpy.py").unlink()  # Ray's own processes import from where the head was started.
    (folder / "calls").mkdir()
    (folder / "calls/a.wav").write_text("some words")
    stand_in = "import runpy; runpy.run_module('tests.support.stand_in', run_name='__main__')"
    environment = with_commands(folder, rehear=stand_in, ray=RAY) | {
        "HOME": str(folder),
        "RAY_TMPDIR": str(folder),
        "RAY_OVERRIDE_RESOURCES": '{"CPU": 1, "TPU": 0}',
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_DASHBOARD_STARTUP_TIMEOUT_S": "300",
        "RAY_agent_register_timeout_ms": "300000",
        "RAY_worker_niceness": "0",
    }
    script = commands.replace("HEAD", OWN_ADDRESS).replace("s3://archive", str(folder))
    done, hosts = run_isolated(f"{quiet}\n{script}", folder, environment)
    assert done.returncode == 0, done.stdout + done.stderr
    assert [rows(folder / name)[0]["text"] for name in ("transcripts", "second-copy")] == ["some words"] * 2
    assert OWN_ADDRESS in hosts <= {OWN_ADDRESS, *LOOPBACK}
