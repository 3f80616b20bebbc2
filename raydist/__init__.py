"""Rare-event simulation by generalized splitting, on Ray."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from raydist.version import __version__

if TYPE_CHECKING:
    from raydist.api import connect, resume, run
    from raydist.checking import check_kernel
    from raydist.errors import ClusterError, InputError, ModelError, RaydistError
    from raydist.event import Event
    from raydist.models.custom import Model
    from raydist.models.function import FunctionModel
    from raydist.models.integral import IntegralModel
    from raydist.models.network import NetworkModel
    from raydist.models.process import ProcessModel
    from raydist.models.sat import SatModel
    from raydist.models.sum import SumModel
    from raydist.report.api import figures, write_report
    from raydist.results.result import Result, load
    from raydist.studies.api import resume_study, study
    from raydist.studies.result import StudyResult, load_study

# Each name is imported at its first use, so that the command line starts at once.
_HOMES = {
    "ClusterError": "errors",
    "Event": "event",
    "FunctionModel": "models.function",
    "InputError": "errors",
    "IntegralModel": "models.integral",
    "Model": "models.custom",
    "ModelError": "errors",
    "NetworkModel": "models.network",
    "ProcessModel": "models.process",
    "RaydistError": "errors",
    "Result": "results.result",
    "SatModel": "models.sat",
    "StudyResult": "studies.result",
    "SumModel": "models.sum",
    "check_kernel": "checking",
    "connect": "api",
    "figures": "report.api",
    "load": "results.result",
    "load_study": "studies.result",
    "resume": "api",
    "resume_study": "studies.api",
    "run": "api",
    "study": "studies.api",
    "write_report": "report.api",
}

__all__ = [
    "ClusterError",
    "Event",
    "FunctionModel",
    "InputError",
    "IntegralModel",
    "Model",
    "ModelError",
    "NetworkModel",
    "ProcessModel",
    "RaydistError",
    "Result",
    "SatModel",
    "StudyResult",
    "SumModel",
    "__version__",
    "check_kernel",
    "connect",
    "figures",
    "load",
    "load_study",
    "resume",
    "resume_study",
    "run",
    "study",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'raydist' has no attribute {name!r}")
    return getattr(import_module(f"raydist.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
