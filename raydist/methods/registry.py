"""The methods by name: how each makes replicates, and the settings that it honours."""

from collections.abc import Callable
from functools import partial

from numpy.random import Generator

from raydist.errors import InputError, suggestion
from raydist.kernels.base import Kernel
from raydist.methods.gs import generalized_splitting
from raydist.methods.importance import importance_sampling
from raydist.methods.particles import Replicates
from raydist.methods.plan import Plan
from raydist.methods.population import adam, fixed_effort, median
from raydist.methods.sampler import splitting_sampler
from raydist.models.base import BaseModel
from raydist.models.process import ProcessModel
from raydist.settings import Settings

Engine = Callable[[Generator, int], Replicates]

POPULATION_METHODS = ("adam", "median", "fixed-effort")

_ENGINES = {
    "gs": generalized_splitting,
    "crude": generalized_splitting,
    "adam": adam,
    "median": median,
    "fixed-effort": fixed_effort,
    "sampler": splitting_sampler,
}
_TUNING = ("kernel", "moves", "population", "level_fraction", "levels", "fractions", "splitting_factor")
_HONOURED = {
    "gs": _TUNING,
    "gs-is": _TUNING,
    "sampler": _TUNING,
    "fixed-effort": _TUNING[:5],
    "adam": _TUNING[:4],
    "median": _TUNING[:3],
    "crude": (),
}
_EXCLUSIVE = (("fractions", "splitting_factor"), ("levels", "level_fraction"))


def engine_for(model: BaseModel, plan: Plan) -> Engine:
    if plan.method == "gs-is" and model.proposal_family:
        proposal = model.proposal_family(**plan.proposal)
        return partial(importance_sampling, model, proposal, plan.stages[-1].level, plan.log_scale)
    return partial(_ENGINES[plan.method], model, plan)


def check_settings(model: BaseModel, settings: Settings) -> None:
    """Refuse a setting that the method or the model cannot honour."""
    method, given = settings.method, settings.given()
    for key in _TUNING:
        if key in given and key not in _HONOURED[method]:
            able = ", ".join(name for name, keys in _HONOURED.items() if key in keys)
            raise InputError(f"{key}: method {method} has no use for it. Remove it, or use one of: {able}.")
    for first, second in _EXCLUSIVE:
        if first in given and second in given:
            raise InputError(f"{second}: it cannot be combined with {first}. Remove one of them.")
    if "fractions" in given and "levels" not in given:
        raise InputError("fractions: give the levels that they belong to as well.")
    if model.event.probability is not None and ("levels" in given or method == "crude"):
        raise InputError("a quantile needs a pilot to find its levels. Remove `levels`, and do not use crude.")
    if isinstance(model, ProcessModel):
        if method not in ("gs", "gs-is", "fixed-effort", "crude"):
            raise InputError(f"method: {method} needs a kernel. For a process use gs, fixed-effort or crude.")
        if "kernel" in given or "moves" in given:
            raise InputError("kernel, moves: a process moves by its own step. Remove them.")
    chosen_kernels(model, settings)


def chosen_kernels(model: BaseModel, settings: Settings) -> dict[str, Kernel]:
    kernels = model.kernels()
    for name in settings.kernel or ():
        if name not in kernels:
            raise InputError(f"kernel: this model has no kernel {name!r}. {suggestion(name, kernels)}")
    if settings.method != "sampler":
        return {name: kernels[name] for name in settings.kernel or model.default_kernels()}
    reversible = [name for name, kernel in kernels.items() if kernel.reversible]
    names = settings.kernel or reversible[:1]
    if len(names) != 1 or names[0] not in reversible:
        cure = f"Use one of: {', '.join(reversible)}." if reversible else "Set reversible = True if `move` is."
        raise InputError(f"kernel: the sampler needs a single reversible kernel. {cure}")
    return {names[0]: kernels[names[0]]}
