"""Runs a shell script in a network of its own that has no way out, and notes every address that it tries."""

import re
import shutil
import subprocess

import pytest

OWN_ADDRESS = "10.77.0.3"
_UNSHARE = ["unshare", "--map-root-user", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
_STRACE = ["strace", "--follow-forks", "--seccomp-bpf", "-qq", "--signal=none", "--string-limit=0"]
_NETWORK = f"ip link set lo up; ip address add {OWN_ADDRESS}/32 dev lo"


def run_isolated(script, folder, environment):
    """The finished process, and the hosts tried. A name lookup counts as the host `DNS`.

    The script runs in `folder`, and stops at its first error. All that it started ends with it.
    """
    if not all(map(shutil.which, ("unshare", "ip", "strace"))):
        pytest.skip("needs unshare, iproute2 and strace")
    trace = folder / "trace"
    # The first process of the namespace takes all others with it, so that must be the script.
    command = [
        *_UNSHARE,
        *_STRACE,
        "--daemonize",
        "--trace=connect,sendto,sendmsg,sendmmsg",
        f"--output={trace}",
    ]
    if subprocess.run([*command, "sh", "-ec", _NETWORK], capture_output=True).returncode:
        pytest.skip("needs the right to make namespaces and to trace processes")
    command += ["bash", "-ec", f"{_NETWORK}\n{script}"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=560)
    tried = re.findall(r'sin6?_port=htons\((\d+)\)[^"]*"(?:::ffff:)?([^"]+)"', trace.read_text())
    return done, {"DNS" if port == "53" else host for port, host in tried}
