"""Starts a private Ray on loopback, or joins a cluster."""

import gc
import logging
import os
import secrets
import signal
import socket
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

from cluster.machine import usable_cpus
from cluster.overrides import variables_set
from cluster.private_head import private_head

_PRIVATE_RAY = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Despite its name, this makes Ray use loopback on any system, and not seek a route to a public address.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}
# A driver keeps the first token that it reads, so each later private Ray must have the same.
_TOKEN = secrets.token_hex()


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

    if ray.is_initialized():
        yield
        return
    # Ray would print a page about each dead worker into the data on stdout, and has no option against it.
    vars(ray._private.worker)["_worker_logs_enabled"] = False
    environment = environment or {}
    with ExitStack() as stack:
        if not address:
            stack.enter_context(variables_set(_throwaway_token()))
            address = stack.enter_context(private_head(cpus or usable_cpus(), environment))
            environment = {"HOME": os.path.expanduser("~")}
        stack.callback(_shut_down)
        with _keeping_sigterm_handler():
            _join(address, environment)
        yield


def _shut_down() -> None:
    """Ray ends the process if another thread's garbage collection frees a reference meanwhile."""
    import ray

    was_collecting = gc.isenabled()
    gc.disable()
    try:
        ray.shutdown()
    finally:
        if was_collecting:
            gc.enable()


def keep_ray_private() -> None:
    """Call before any other use of Ray."""
    os.environ.update(_PRIVATE_RAY)
    if constants := sys.modules.get("ray._private.ray_constants"):  # Then it has read its variables.
        vars(constants)["ENABLE_RAY_CLUSTER"] = False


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


def _throwaway_token() -> dict[str, str]:
    """Without a token, Ray would write one into the home folder, which a container may not have."""
    is_set = os.environ.keys() & {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"}
    has_file = os.path.exists(os.path.expanduser("~/.ray/auth_token"))
    return {} if is_set or has_file else {"RAY_AUTH_TOKEN": _TOKEN}


def _join(address: str, environment: Mapping[str, str]) -> None:
    import ray

    from cluster.worker_path import DriverPathsOnly

    if address.startswith(("http://", "https://")):
        raise ClusterError(
            "that address is a Ray dashboard's: use `rehear submit`, or give the head's HOST:PORT"
        )
    check_reachable(address)
    try:
        ray.init(
            address,
            runtime_env={"env_vars": dict(environment)},
            job_config=DriverPathsOnly(),
            log_to_driver=False,
            logging_level=logging.ERROR,
        )
    except (OSError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
        raise ClusterError(f"cannot join the Ray cluster at {address}: {error}") from error


@contextmanager
def _keeping_sigterm_handler() -> Iterator[None]:
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)
