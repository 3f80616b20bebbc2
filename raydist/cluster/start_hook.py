"""What raydist changes in `ray start`, which calls `adjust` because RAY_START_HOOK names it."""

from typing import Any

from ray._private import ray_constants, services
from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled

# Not UsageStatsHead: it asks the cloud's metadata addresses, and reports home even when it is turned off.
_DASHBOARD_MODULES = "JobHead,StateHead,NodeHead,ReportHead,EventHead,MetricsHead"


def adjust(parameters: Any, is_head: bool) -> None:
    parameters.ray_client_server_port = None  # one more open port, which raydist never uses
    start_process = services.start_ray_process

    def start_with_fewer_modules(command: list[str], process_type: str, *rest: Any, **options: Any) -> Any:
        if process_type == ray_constants.PROCESS_TYPE_DASHBOARD:
            command = [*command, f"--modules-to-load={_DASHBOARD_MODULES}"]
        return start_process(command, process_type, *rest, **options)

    services.start_ray_process = start_with_fewer_modules
    if not ray_constants.ENABLE_RAY_CLUSTER:
        _allow_loopback_cluster()


def _allow_loopback_cluster() -> None:
    """Ray keeps to loopback only with clusters turned off, and then refuses a second node."""
    ray_constants.ENABLE_RAY_CLUSTER = True
    services.get_node_ip_address = lambda address=None: "127.0.0.1"
    ensure_token_if_auth_enabled(create_token_if_missing=True)
