"""Starts a one-machine Ray without the helper processes that a private, short-lived one does not need.

They take most of Ray's start-up time and memory. `ray.init` has no switch for them, so this module patches
Ray's private code for the length of that call, on the releases on which that was tested.
"""

import subprocess
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

import ray

from cluster.overrides import attribute_replaced

RELEASE = tuple(map(int, ray.__version__.split(".")[:2]))
_PATCHED_RELEASES = {(2, minor) for minor in range(52, 62)}
_AGENTLESS_RELEASES = {(2, 61)}  # On these the raylet's command line is rewritten too.
_AGENT_FLAGS = ("--dashboard_agent_command=", "--runtime_env_agent_command=")
_AGENT_PORTS = ("METRICS_AGENT", "METRICS_EXPORT", "DASHBOARD_AGENT_LISTEN", "RUNTIME_ENV_AGENT")
# A raylet exits with its agents, and closes their input when it dies.
_IDLE_AGENT = subprocess.list2cmdline(["sh", "-c", "read _"])
_NO_PORT = -1

SYSTEM_CONFIG = {
    "enable_worker_prestart": False,
    "prestart_worker_first_driver": False,
    "enable_metrics_collection": False,
    "task_events_report_interval_ms": 0,
    "event_stats": False,
    "worker_niceness": 0,
}


def is_possible() -> bool:
    return RELEASE in _PATCHED_RELEASES


@contextmanager
def without_helper_processes() -> Iterator[None]:
    """Call `ray.init` inside, if that `is_possible`.

    Such a Ray has no dashboard, autoscaler, log relay or runtime environments.
    """
    from ray._private import node, services

    with ExitStack() as patches:
        for starter in ("start_api_server", "start_monitor", "start_log_monitor"):
            patches.enter_context(attribute_replaced(node.Node, starter, lambda *_, **__: None))
        patches.enter_context(without_dashboard_libraries())
        if RELEASE in _AGENTLESS_RELEASES:
            start = services.start_ray_process

            def start_without_agents(command: list[str], *arguments: Any, **options: Any) -> Any:
                return start(_without_agents(command), *arguments, **options)

            patches.enter_context(attribute_replaced(services, "start_ray_process", start_without_agents))
        yield


def without_dashboard_libraries() -> AbstractContextManager[None]:
    """Ray acts as if they were not installed. Importing them takes longer than the rest of its start."""
    if not is_possible():
        return nullcontext()
    return attribute_replaced(ray._private.utils, "get_dashboard_dependency_error", ImportError)


def without_error_relay() -> AbstractContextManager[None]:
    """Call `ray.init` inside. Ray would print a page about each dead actor on stdout, which is for data."""
    if not is_possible():
        return nullcontext()
    return attribute_replaced(ray._private.worker, "listen_error_messages", lambda *_: None)


def _without_agents(command: list[str]) -> list[str]:
    flags = {flag + "=": value for flag, _, value in (word.partition("=") for word in command)}
    if _AGENT_FLAGS[0] not in flags:
        return command
    raylet: Any = ray._raylet
    # The raylet waits for its agents to publish their ports.
    for port in _AGENT_PORTS:
        name = getattr(raylet, f"{port}_PORT_NAME")
        raylet.persist_port(flags["--session_dir="], flags["--node_id="], name, _NO_PORT)
    others = [word for word in command if not word.startswith(_AGENT_FLAGS)]
    return others + [flag + _IDLE_AGENT for flag in _AGENT_FLAGS]
