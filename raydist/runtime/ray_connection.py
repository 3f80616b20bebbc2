"""Getting a Ray: the caller's own, a cluster to join, or a private one on this machine.

Ray takes most of a second to import, so nothing here imports it before it is needed.
"""

import json
import logging
import math
import os
import shutil
import signal
import socket
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any
from unittest.mock import patch
from urllib.parse import urlsplit

from raydist.errors import ClusterError, InputError
from raydist.runtime.local_cluster import PACKAGE, LocalCluster
from raydist.runtime.ray_token import TOKEN_CURE, provide_token
from raydist.settings import Settings

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # else, under `uv run`, every worker starts through uv
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
# With clusters turned off, Ray binds to loopback and does not route towards a DNS server to find its address.
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
JOB_CONFIG = "RAY_JOB_CONFIG_JSON_ENV_VAR"  # by which a Ray job hands its environment to the driver

_CONNECT_SECONDS = 4.0
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, 4, 0, 0, 0, 0, 0])
_HTTP2_SETTINGS = b"\x04"  # the type of a gRPC server's first frame
_private_sessions: list[str] = []


def is_running() -> bool:
    """Whether the caller has started Ray already."""
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def is_private() -> bool:
    return bool(_private_sessions)


def named_address(settings: Settings) -> str | None:
    address = settings.address or os.environ.get("RAY_ADDRESS")
    return None if address == "local" else address or None


@contextmanager
def connected(settings: Settings) -> Iterator[None]:
    """Ray, for the length of the block. One that was running before is left running."""
    if is_running():
        yield
        return
    address = named_address(settings)
    local = None if settings.address == "local" else LocalCluster.find()
    with ExitStack() as stack:
        if local and address in (None, "auto", local.address):
            stack.enter_context(_joined(local.address, LOOPBACK, has_our_code=local.package == str(PACKAGE)))
        elif address:
            stack.enter_context(_joined(address, {}, has_our_code=False))
        else:
            stack.enter_context(_private(settings))
        yield


def ray_folder() -> str:
    """A new folder for Ray's logs and sockets. The path of a socket may have only about 100 characters."""
    return tempfile.mkdtemp(prefix="rd", dir=None if len(tempfile.gettempdir()) < 25 else "/tmp")


@contextmanager
def _private(settings: Settings) -> Iterator[None]:
    folder = ray_folder()
    cpus = math.ceil(settings.workers * (settings.task_cpus or 1)) if settings.workers else None
    _private_sessions.append(folder)
    try:
        with _environment({**LOOPBACK, **ONE_THREAD, **provide_token()}) as ray:
            # The API server is what asks the cloud's metadata addresses, even with the dashboard off.
            with patch("ray._private.services.start_api_server", return_value=(None, None)):
                _initialise(ray, "local", num_cpus=cpus, include_dashboard=False, _temp_dir=folder)
            yield
    finally:
        _private_sessions.remove(folder)
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _joined(address: str, variables: Mapping[str, str], has_our_code: bool) -> Iterator[None]:
    if "://" in address:
        raise InputError(
            f"address: {address!r} is a URL. Give the head's host:port, such as head:6379, from a machine "
            "of the cluster; from anywhere else, use `raydist submit`."
        )
    if address != "auto":
        _check_listening(address)
    with _environment(variables) as ray:
        # Ray would look for a minute for a node of the cluster on this machine.
        services = ray._private.services
        find_node = partial(services.get_node_to_connect_for_driver, timeout_seconds=_CONNECT_SECONDS)
        with patch.object(services, "get_node_to_connect_for_driver", find_node):
            _initialise(ray, address, runtime_env=None if has_our_code else _code_for_workers())
        yield


def _code_for_workers() -> dict[str, Any] | None:
    """Workers run the driver's own raydist, whichever one their node has. A Ray job may have brought it already."""
    inherited = json.loads(os.environ.get(JOB_CONFIG, "{}")).get("runtime_env") or {}
    if inherited.get("py_modules"):
        return None
    return {"py_modules": [str(PACKAGE)], **({} if "excludes" in inherited else {"excludes": ["__pycache__"]})}


def _check_listening(address: str) -> None:
    """Ray would retry a dead address, or the port of some other service, for minutes."""
    try:
        place = urlsplit(f"//{address}")
        host, port = place.hostname, place.port
    except ValueError:
        host = port = None
    if not host or not port:
        raise InputError(f"address: {address!r} is not host:port. Write, for example, head:6379 or auto.")
    try:
        with socket.create_connection((host, port), _CONNECT_SECONDS) as connection:
            if os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true"):
                return
            connection.sendall(_HTTP2_GREETING)
            with connection.makefile("rb") as answer:
                is_grpc = answer.read(4)[3:] == _HTTP2_SETTINGS
    except OSError as error:
        raise ClusterError(
            f"no Ray answers at {address} ({error}). Check the address, and that the head is up."
        ) from None
    if not is_grpc:
        raise ClusterError(
            f"what answers at {address} is not a Ray head. Give the head's own port, which is usually 6379; "
            "the dashboard's port is for `raydist submit --address`."
        )


def _initialise(ray: Any, address: str, **options: Any) -> None:
    sigterm = signal.getsignal(signal.SIGTERM)
    try:
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **options)
    except Exception as error:
        doing = "could not start" if address == "local" else f"could not join {address}"
        raise ClusterError(f"Ray {doing}: {_reason(ray, error)}") from error
    finally:
        # Ray installs a handler of its own, which would exit without saving the run.
        with suppress(ValueError, TypeError):
            signal.signal(signal.SIGTERM, sigterm)


def _reason(ray: Any, error: Exception) -> str:
    text = str(error).strip()[:1500]
    if isinstance(error, ray.exceptions.AuthenticationError):
        return f"this computer's token is missing, or is not the cluster's. {TOKEN_CURE}"
    if "Version mismatch" in text:
        return f"{' '.join(text.split())}. Install the cluster's versions here, or use `raydist submit`."
    if "No node info found" in str(error.__cause__):
        return "this machine is no node of that cluster. Run on one of its nodes, or use `raydist submit`."
    return text


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[Any]:
    """Ray under these variables, shut down afterwards, and the caller's environment as it was."""
    import ray
    from ray._private import ray_constants

    with ExitStack() as stack:
        stack.enter_context(patch.dict(os.environ, {**QUIET, **variables}))
        # Ray's own processes read the variables. This one read them when Ray was imported.
        stack.enter_context(patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        if LOOPBACK.keys() <= variables.keys():
            stack.enter_context(patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
        try:
            yield ray
        finally:
            with _ignoring_interrupts():
                ray.shutdown(wait_for_processes=True)


@contextmanager
def _ignoring_interrupts() -> Iterator[None]:
    """A second Ctrl-C must not cut short the ending of Ray's processes."""
    with ExitStack() as stack:
        with suppress(ValueError):  # outside the main thread, which gets no signals anyway
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN))
        yield
