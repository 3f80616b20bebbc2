"""Everything that counts. Each module is one method, and declares it as `METHOD`."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from raydist.core import BaseModel, Findings, Kernel, Plan
from raydist.errors import InputError, RunWarning, suggestion
from raydist.pilot.pilot import Pilot, RunPieces
from raydist.sampling.chains import Replicate
from raydist.settings import DEFAULT_REL_ERROR, TUNING, Settings
from raydist.settings.registry import records
from raydist.stats.headline import Headline
from raydist.stats.tally import Tally

SPLITTING = tuple(name for name in TUNING if name != "round_size")

_EXCLUSIVE = (("fractions", "splitting_factor"), ("levels", "level_fraction"))
_PILOT_ERRORS = 0.001, 0.5  # the range of precisions that a pilot is sized for


@dataclass(frozen=True)
class Method:
    name: str
    help: str  # what one replicate is
    plan: Callable[[Pilot], Plan]  # the plan names the method that is to make its replicates
    replicate: Replicate
    settings: Collection[str] = SPLITTING  # those that it honours
    needs: tuple[Literal["kernel", "reversible kernel", "threshold", "random inputs", "function"], ...] = ()
    usual_deviation: float = 5.0  # of one replicate, relative to its mean
    takes_own_steps: bool = False  # from a kind of model that has a pilot of its own
    unpack: Callable[[BaseModel, Plan], Any] = lambda model, plan: plan  # into what `replicate` takes, once a worker
    revise: Callable[[Pilot, Plan, Tally], Plan] | None = None  # a plan whose `heaviest` weight has been passed
    findings: Callable[[Plan, Tally, Settings], Findings] = lambda *_: {}
    warnings: Callable[[Plan, Tally, Headline, Settings], Iterable[RunWarning]] = lambda *_: ()
    cure_for_no_hits: str = "Run more replicates, or leave the levels to the pilot."

    def pilot(self, model: BaseModel, settings: Settings, run_pieces: RunPieces, **others: Any) -> Pilot:
        error = settings.target_error or DEFAULT_REL_ERROR
        if settings.replicates and not settings.target_error:
            error = float(np.clip(self.usual_deviation / math.sqrt(settings.replicates), *_PILOT_ERRORS))
        return Pilot(model, settings, chosen_kernels(model, settings), error, run_pieces, **others)


def methods() -> Mapping[str, Method]:
    return records(__name__, "METHOD")


def check_settings(model: BaseModel, settings: Settings) -> None:
    """Refuse a setting that the method or the model cannot honour."""
    method = methods()[settings.method]
    given = settings.given()
    for key in TUNING:
        if key in given and key not in method.settings:
            able = ", ".join(name for name, other in methods().items() if key in other.settings)
            raise InputError(f"{key}: method {method.name} has no use for it. Remove it, or use one of: {able}.")
    for first, second in _EXCLUSIVE:
        if first in given and second in given:
            raise InputError(f"{second}: it cannot be combined with {first}. Remove one of them.")
    ruled_out = [key for key in ("levels", "kernel") if key in given] if method.takes_own_steps else ["method"]
    if model.why_no_event and ruled_out:
        raise InputError(f"{ruled_out[0]}: {model.why_no_event}.")
    if "round_size" in given and (not model.is_function or given.keys() & {"levels", "kernel"}):
        raise InputError(
            "round_size: only a surrogate has rounds, and it takes a function without `levels` or `kernel`."
        )
    if settings.sensitivities and (not model.is_function or model.event.probability):
        raise InputError("sensitivities: they are for a model of kind function with a threshold. Remove the setting.")
    if "fractions" in given and "levels" not in given:
        raise InputError("fractions: give the levels that they belong to as well.")
    if model.event.probability is not None and ("levels" in given or "threshold" in method.needs):
        raise InputError("a quantile needs a pilot to find its levels. Remove `levels`, or use method gs.")
    if "random inputs" in method.needs and not model.is_normal_space:
        raise InputError(f"method: {method.name} is for models of random inputs. Use gs for this one.")
    if "function" in method.needs and not model.is_function:
        raise InputError(f"method: {method.name} is for models of kind function. Use auto for this one.")
    if not model.kernels():
        if "kernel" in method.needs:
            able = ", ".join(
                name
                for name, other in methods().items()
                if not {"kernel", "random inputs", "function"} & {*other.needs}
            )
            raise InputError(f"method: {method.name} needs a kernel. For a process use one of: {able}.")
        if "kernel" in given or "moves" in given:
            raise InputError("kernel, moves: a process moves by its own step. Remove them.")
    chosen_kernels(model, settings)


def chosen_kernels(model: BaseModel, settings: Settings) -> dict[str, Kernel]:
    kernels = model.all_kernels()
    for name in settings.kernel or ():
        if name not in kernels:
            raise InputError(f"kernel: this model has no kernel {name!r}. {suggestion(name, kernels)}")
    if "reversible kernel" not in methods()[settings.method].needs:
        return {name: kernels[name] for name in settings.kernel or model.default_kernels()}
    reversible = [name for name, kernel in kernels.items() if kernel.reversible]
    names = settings.kernel or reversible[:1]
    if len(names) != 1 or names[0] not in reversible:
        cure = f"Use one of: {', '.join(reversible)}." if reversible else "Set reversible = True if `move` is."
        raise InputError(f"kernel: the {settings.method} needs a single reversible kernel. {cure}")
    return {names[0]: kernels[names[0]]}
