"""Running pilots until one can be relied on."""

import math
from itertools import pairwise

from raydist.errors import InputError
from raydist.event import Event
from raydist.methods.best import better
from raydist.methods.levels import is_beyond
from raydist.methods.pilot import Climb, Pilot
from raydist.methods.plan import Moves, Stage, Unreached
from raydist.methods.process_pilot import ProcessPilot
from raydist.methods.registry import POPULATION_METHODS, chosen_kernels
from raydist.methods.spread import Spread
from raydist.methods.tuning import Tuner
from raydist.models.base import BaseModel
from raydist.models.process import ProcessModel
from raydist.settings import DEFAULT_REL_ERROR, Settings

_LEVEL_FRACTION = 0.12
# E-foldings of the score's autocorrelation for each e-folding of the probability. Below about 1, selection
# outruns mixing and the variance climbs steeply; above 2, moves are wasted, but only slowly.
_MIXING = 1.8
_GROWTH = 4  # of the population from one attempt to the next
_ENOUGH_ROOTS = 10  # effective ones behind the pilot's hits; its estimate is then good to a third
_ENOUGH_ROOTS_FOR_A_QUANTILE = 30
_RETRY_SECONDS = 10.0  # what another attempt may cost when the event has not been seen
_IMPROVE_SECONDS = 100.0  # and when it has, but by too few roots
_POPULATION_BYTES = 2**27


def level_fraction(settings: Settings) -> float:
    if settings.method == "median":
        return 0.5
    return settings.level_fraction or (1 / settings.splitting_factor if settings.splitting_factor else _LEVEL_FRACTION)


def asked_error(settings: Settings) -> float:
    """The precision that a pilot should be in proportion to."""
    if settings.target_error or not settings.replicates:
        return settings.target_error or DEFAULT_REL_ERROR
    usual_spread = 1.5 if settings.method == "gs-is" else 5.0  # of one replicate, relative to its mean
    return min(max(usual_spread / math.sqrt(settings.replicates), 0.001), 0.5)


def scout(spread: Spread, settings: Settings) -> Climb:
    """The levels, fractions and moves, from the settings as far as they give them and else from a pilot."""
    model = spread.model
    kernels, levels = chosen_kernels(model, settings), _given_levels(model, settings)
    has_factors = settings.fractions or settings.splitting_factor
    if settings.method == "crude" or (levels and has_factors and not any(k.step_range for k in kernels.values())):
        moves = Moves(tuple(kernels), (1.0,) * len(kernels), settings.moves or 1)
        return _without_pilot(model, levels or [model.event], moves)

    fraction = level_fraction(settings)
    # These methods restart a chain after each step, so one step has to do all the mixing.
    restarts = settings.method in ("fixed-effort", "median", "sampler")
    mixing_wanted = -_MIXING * math.log(fraction) * (0.5 if restarts else fraction)
    is_fixed = settings.population and settings.method not in POPULATION_METHODS
    size, failure = settings.population if is_fixed else _first_size(model, settings), None
    enough = _ENOUGH_ROOTS if model.event.probability is None else _ENOUGH_ROOTS_FOR_A_QUANTILE
    climb = None
    for attempt in range(5):
        tuner = Tuner(kernels, not settings.kernel, settings.moves, mixing_wanted)
        pilot = (ProcessPilot if isinstance(model, ProcessModel) else Pilot)(spread, tuner, fraction, levels)
        calls_before = spread.score_calls
        try:
            climb = pilot.climb(int(size or 0))
        except Unreached as unreached:
            if unreached.ran_out:
                raise
            if failure is None or better(failure.best, unreached.best, model.event) is unreached.best:
                failure = unreached
        if is_fixed or (climb and climb.hits and climb.hits.effective_roots() >= enough):
            break
        size = _GROWTH * int(size or 0)
        if climb and settings.method in ("gs", "sampler") and size > (settings.replicates or math.inf):
            break  # the pilot would outweigh the run
        next_calls = _GROWTH * (spread.score_calls - calls_before)
        affordable = max((_IMPROVE_SECONDS if climb else _RETRY_SECONDS) / model.move_seconds, 50_000)
        if settings.max_seconds:
            affordable = min(affordable, settings.max_seconds / 5 / model.move_seconds)
        if next_calls > affordable or size > _largest_size(model) or (climb is None and attempt == 2):
            break
    if climb is None:
        raise failure or AssertionError
    return climb


def _first_size(model: BaseModel, settings: Settings) -> int:
    error = asked_error(settings)
    if model.is_costly:
        return round(min(max(20 / error, 250), 2000))
    return min(round(max(min(100 / error, 10_000), 2000, model.width / 2)), _largest_size(model))


def _largest_size(model: BaseModel) -> int:
    row_bytes = model.dimension / 8 if model.countable else 8 * model.dimension
    return max(int(_POPULATION_BYTES / (row_bytes + 16)), 500)


def _given_levels(model: BaseModel, settings: Settings) -> list[Event]:
    """The user's levels, compared as the event is, and ending with the event itself."""
    if not settings.levels:
        return []
    event = model.event
    levels = [event.at(threshold, event.strict) for threshold in settings.levels]
    levels += [event] if levels[-1] != event else []
    for earlier, later in pairwise(levels):
        if is_beyond(earlier, later):
            raise InputError(
                f"levels: {earlier.threshold:g} is not short of {later.threshold:g}. "
                f"List the levels in order towards the event, score {event}."
            )
    if settings.fractions and len(settings.fractions) != len(levels):
        raise InputError(
            f"fractions: there are {len(settings.fractions)} for {len(levels)} levels, "
            "the event's threshold included. Give one for each."
        )
    return levels


def _without_pilot(model: BaseModel, levels: list[Event], moves: Moves) -> Climb:
    if isinstance(model, ProcessModel):
        levels = [model.event.at(-model.event.sign * math.inf), *levels]
    stages = [Stage(level, None, moves if index else Moves()) for index, level in enumerate(levels)]
    return Climb(0, stages, has_ties=True)  # nothing has shown that it has none
