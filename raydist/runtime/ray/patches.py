"""All that raydist changes in Ray's private code, for want of a public way. Each change checks what it replaces.

Ray's dashboard process asks the cloud's metadata addresses who it is, even with the dashboard and the usage statistics
turned off. Ray's client server, which raydist never uses, always takes one and the same port. And Ray keeps to loopback
only with clusters turned off, and then refuses a second node.
"""

import importlib
import inspect
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from operator import attrgetter
from pathlib import Path
from typing import Any

from raydist.errors import ClusterError

TESTED_RAY = ("2.52", "2.61")  # the oldest and the newest
_MODULES_FLAG = "--modules-to-load"
_DASHBOARD_MODULES = f"{_MODULES_FLAG}=JobHead,StateHead,NodeHead,ReportHead,EventHead,MetricsHead"  # no UsageStatsHead


def adjust_start(has_dashboard: bool) -> None:
    """For good, in a process that is about to run `ray start`."""
    services = _checked("_private.services", "start_api_server", "start_ray_process", "get_node_ip_address")
    start_process = services.start_ray_process

    def start_with_fewer_modules(command: list[str], *rest: Any, **options: Any) -> Any:
        return start_process([*command, _DASHBOARD_MODULES] if _is_dashboard(command) else command, *rest, **options)

    if has_dashboard:
        _check(_MODULES_FLAG in inspect.getsource(services.start_api_server), "the dashboard's modules")
        services.start_ray_process = start_with_fewer_modules
    else:
        services.start_api_server = lambda *arguments, **options: (None, None)
    _checked("_private.node", "Node.start_ray_client_server").Node.start_ray_client_server = lambda node: None
    sys.addaudithook(_refuse_other_dashboards)
    constants = _checked("_private.ray_constants", "ENABLE_RAY_CLUSTER")
    if not constants.ENABLE_RAY_CLUSTER:
        constants.ENABLE_RAY_CLUSTER = True
        services.get_node_ip_address = lambda address=None: "127.0.0.1"


@contextmanager
def adjusted_driver(is_on_loopback: bool) -> Iterator[None]:
    """Under `uv run`, every worker would start through uv. Ray reads the variables for these two only on import."""
    names = ["RAY_ENABLE_UV_RUN_RUNTIME_ENV"]
    if is_on_loopback:
        names.append("ENABLE_RAY_CLUSTER")
    constants = vars(_checked("_private.ray_constants", *names))
    before = {name: constants[name] for name in names}
    constants.update(dict.fromkeys(names, False))
    try:
        yield
    finally:
        constants.update(before)


def reread_auth_mode() -> None:
    """Ray reads RAY_AUTH_MODE on import. That matters before 2.61, where the default is to use no token."""
    if "ray" in sys.modules:
        core = _checked("_raylet", "Config.initialize", "AuthenticationTokenLoader.instance")
        core.Config.initialize("")
        core.AuthenticationTokenLoader.instance().reset_cache()


def _refuse_other_dashboards(event: str, details: tuple[Any, ...]) -> None:
    """In case Ray has come to start it by another way than those changed above."""
    if event == "subprocess.Popen" and _is_dashboard(details[1]):
        _check(details[1][-1] == _DASHBOARD_MODULES, "how the dashboard is started")


def _is_dashboard(command: Sequence[Any]) -> bool:
    return any(Path(str(word)).name == "dashboard.py" for word in command)


def _checked(name: str, *attributes: str) -> Any:
    for attribute in attributes:
        try:
            module = importlib.import_module(f"ray.{name}")
            attrgetter(attribute)(module)
        except (ImportError, AttributeError):
            _check(False, f"{name}.{attribute}")
    return module


def _check(is_as_expected: bool, what: str) -> None:
    if not is_as_expected:
        import ray

        raise ClusterError(
            f"Ray {ray.__version__} has changed ({what}), so raydist cannot keep it from contacting outside addresses. "
            f"Upgrade raydist, or install a Ray from {' to '.join(TESTED_RAY)}."
        )
