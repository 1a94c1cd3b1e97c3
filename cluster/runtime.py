"""Starts a private Ray on loopback, or joins a cluster."""

import logging
import os
import secrets
import shutil
import signal
import socket
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from urllib.parse import urlsplit

_OBJECT_STORE_BYTES = 256 << 20
_LONGEST_TEMP_ROOT = 25  # Ray's sockets lie about 80 characters deeper, and their paths may have 107.
_PRIVATE_RAY = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Despite its name, this makes Ray use loopback on any system, and not seek a route to a public address.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}


class ClusterError(OSError):
    """Ray cannot be started, reached or used. The message is for the user."""


@contextmanager
def ray_session(
    address: str | None = None, *, cpus: int | None = None, environment: Mapping[str, str] | None = None
) -> Iterator[None]:
    """Connect to the cluster at `address`, or else run a private Ray with `cpus` (default: all) meanwhile.

    Workers get `environment`. A cluster shows it to all its users, so it must hold no secret.
    A session inside another uses the outer one.
    """
    keep_ray_private()
    import ray

    from cluster.lean_start import without_error_relay

    if ray.is_initialized():
        yield
        return
    with ExitStack() as cleanup:
        folder = None if address else cleanup.enter_context(_temp_folder())
        cleanup.callback(ray.shutdown)
        with _keeping_sigterm_handler(), without_error_relay():
            if address:
                _join(address, environment or {})
            else:
                _start_private(folder, cpus, environment or {})
        yield


def keep_ray_private() -> None:
    """Call before any other use of Ray."""
    os.environ.update(_PRIVATE_RAY)
    from ray._private import ray_constants

    ray_constants.ENABLE_RAY_CLUSTER = False  # In case Ray was imported before.


def check_reachable(address: str) -> None:
    """Ray itself would keep trying for many minutes."""
    if address == "auto":
        return
    try:
        target = urlsplit(address if "://" in address else f"//{address}")
        port = target.port or {"http": 80, "https": 443}.get(target.scheme)
        if not target.hostname or not port:
            raise ValueError("give it as HOST:PORT")
        socket.create_connection((target.hostname, port), timeout=10).close()
    except (OSError, ValueError) as error:
        raise ClusterError(f"cannot reach the Ray cluster at {address}: {error}") from error


def _start_private(folder: str | None, cpus: int | None, environment: Mapping[str, str]) -> None:
    from unittest.mock import patch

    import ray

    from cluster.lean_start import SYSTEM_CONFIG, without_helper_processes

    with patch.dict(os.environ, {**environment, **_throwaway_token()}), without_helper_processes():
        ray.init(
            "local",
            num_cpus=cpus or _usable_cpus(),
            resources={"TPU": 0},  # Ray would ask a cloud's metadata address about any that it finds.
            object_store_memory=_OBJECT_STORE_BYTES,
            include_dashboard=False,
            log_to_driver=False,
            logging_level=logging.ERROR,
            _node_ip_address="127.0.0.1",
            _temp_dir=folder,
            _system_config=dict(SYSTEM_CONFIG),
        )


def _throwaway_token() -> dict[str, str]:
    """Without a token, Ray would write one into the home folder, which a container may not have."""
    is_set = os.environ.keys() & {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"}
    has_file = os.path.exists(os.path.expanduser("~/.ray/auth_token"))
    return {} if is_set or has_file else {"RAY_AUTH_TOKEN": _token_of_this_process()}


@cache
def _token_of_this_process() -> str:
    """A driver keeps the first token that it reads, so each later private Ray must have the same."""
    return secrets.token_hex()


def _usable_cpus() -> int:
    """Ray heeds a container's quota but not the cores that this process is pinned to."""
    from ray._private.utils import get_num_cpus

    quota = max(1, int(get_num_cpus()))
    return min(quota, len(os.sched_getaffinity(0))) if hasattr(os, "sched_getaffinity") else quota


def _join(address: str, environment: Mapping[str, str]) -> None:
    import ray

    if address.startswith(("http://", "https://")):
        raise ClusterError(
            "that address is a Ray dashboard's: use `rehear submit`, or give the head's HOST:PORT"
        )
    check_reachable(address)
    try:
        runtime_env = {"env_vars": dict(environment)}
        ray.init(address, runtime_env=runtime_env, log_to_driver=False, logging_level=logging.ERROR)
    except (OSError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
        raise ClusterError(f"cannot join the Ray cluster at {address}: {error}") from error


@contextmanager
def _temp_folder() -> Iterator[str]:
    root = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    folder = tempfile.mkdtemp(prefix="ray", dir=root if len(root) <= _LONGEST_TEMP_ROOT else "/tmp")
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _keeping_sigterm_handler() -> Iterator[None]:
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)
