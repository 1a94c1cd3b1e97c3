"""Starts a one-machine Ray without the helper processes that a private, short-lived one does not need.

They take most of Ray's start-up time and memory, and the API server asks cloud metadata addresses who hosts
it even when the dashboard and usage statistics are off. `ray.init` has no switch for them, so this module
patches Ray's private code for the length of that call.
"""

import subprocess
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import ray
from ray._private import node, services, utils, worker

# The raylet's command line is rewritten only for releases on which that was tested.
_AGENTLESS_RELEASES = ("2.61.",)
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


@contextmanager
def without_helper_processes() -> Iterator[None]:
    """Call `ray.init` inside. Such a Ray has no dashboard, autoscaler, log relay or runtime environments."""
    with ExitStack() as patches:
        for starter in ("start_api_server", "start_monitor", "start_log_monitor"):
            patches.enter_context(patch.object(node.Node, starter, lambda *_, **__: None))
        patches.enter_context(without_dashboard_libraries())
        if ray.__version__.startswith(_AGENTLESS_RELEASES):
            start = services.start_ray_process

            def start_without_agents(command: list[str], *arguments: Any, **options: Any) -> Any:
                return start(_without_agents(command), *arguments, **options)

            patches.enter_context(patch.object(services, "start_ray_process", start_without_agents))
        yield


def without_dashboard_libraries() -> AbstractContextManager[Any]:
    """Ray acts as if they were not installed. Importing them takes longer than the rest of its start."""
    return patch.object(utils, "get_dashboard_dependency_error", ImportError)


def without_error_relay() -> AbstractContextManager[Any]:
    """Call `ray.init` inside. Ray would print a page about each dead actor on stdout, which is for data."""
    return patch.object(worker, "listen_error_messages", lambda *_: None)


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
