"""Searching for levels until a search can be relied on."""

import math
from itertools import pairwise

from raydist.core import BaseModel, Event, Moves, Stage, Unreached, better
from raydist.errors import InputError
from raydist.pilot.level_search import SMALLEST_SIZE, Budget, LevelSearch, PilotRun
from raydist.pilot.pilot import Pilot
from raydist.pilot.tuning import Tuner
from raydist.sampling.levels import is_beyond
from raydist.settings import Settings

_LEVEL_FRACTION = 0.12
# E-foldings of the score's autocorrelation for each e-folding of the probability. Below about 1, selection
# outruns mixing and the variance climbs steeply; above 2, moves are wasted, but only slowly.
_MIXING = 1.8
_GROWTH = 4  # of the population from one attempt to the next
_ENOUGH_ROOTS = 10  # effective ones behind the pilot's hits; its estimate is then good to a third
_ENOUGH_ROOTS_FOR_A_QUANTILE = 30
_ENOUGH_ROOTS_IF_SEEN = 3  # where the event has been sampled in another way too, and the levels serve only a test
_RETRY_SECONDS = 10.0  # what another attempt may cost when the event has not been seen
_IMPROVE_SECONDS = 100.0  # and when it has, but by too few roots
_AFFORDABLE_CALLS = 50_000  # for another attempt, however costly the score
_SHARE_OF_TIME = 0.2  # of a time limit, for another attempt
_ATTEMPTS = 5
_FRUITLESS_ATTEMPTS = 3
_CHEAP_SIZES = (2000, 10_000, 100)
_COSTLY_SIZES = (250, 2000, 20)  # the least, the most, and size times error
_ROUGH_SIZES = 1000, 4000, 30
_CALLS_A_PARTICLE = 40  # twice those of a search for an event near 1e-6, since a fit may follow
_POPULATION_BYTES = 2**27
_RESTART_MIXING = 0.5  # of a whole chain's, for its one step: restarted offspring share only their parent
_LEAST_ROOM = 500  # particles, however large a state


def level_fraction(settings: Settings) -> float:
    return settings.level_fraction or (1 / settings.splitting_factor if settings.splitting_factor else _LEVEL_FRACTION)


def find_levels(
    pilot: Pilot,
    size: int | None,
    *,
    fraction: float | None = None,
    restarts: bool = False,
    largest: int | None = None,
    budget: Budget | None = None,
    is_rough: bool = False,
) -> PilotRun:
    """The levels, fractions and moves, from the settings as far as they give them and else from a search.

    Args:
        size: of the population. Without one it grows until it can be relied on, but not past `largest`.
        restarts: whether the method restarts a chain after each step, so that one step has to do all the mixing.
        budget: with it, a search that fails is not tried again.
        is_rough: whether the levels only serve to sample the event, so that rough ones will do.
    """
    model = pilot.model
    settings = pilot.settings
    kernels = pilot.kernels
    levels = _given_levels(model, settings)
    if not needs_search(pilot):
        return given_levels(pilot, levels)
    fraction = fraction or level_fraction(settings)
    mixing_wanted = -_MIXING * math.log(fraction) * (_RESTART_MIXING if restarts else fraction)
    enough = _ENOUGH_ROOTS if model.event.probability is None else _ENOUGH_ROOTS_FOR_A_QUANTILE
    enough = _ENOUGH_ROOTS_IF_SEEN if is_rough and budget else enough
    is_fixed = bool(size)
    size = size or first_size(pilot, is_rough)
    run = None
    failure = None
    for attempt in range(1, _ATTEMPTS + 1):
        tuner = Tuner(kernels, not settings.kernel, settings.moves, mixing_wanted)
        calls_before = pilot.score_calls
        try:
            run = (model.level_search or LevelSearch)(pilot, tuner, fraction, levels, budget).search(size)
        except Unreached as unreached:
            if unreached.ran_out:
                raise
            if failure is None or better(failure.best, unreached.best, model.event) is unreached.best:
                failure = unreached
        size *= _GROWTH
        if is_fixed or (run and run.hits and (run.hits.effective_roots() >= enough or size > (largest or math.inf))):
            break
        affordable = max((_IMPROVE_SECONDS if run else _RETRY_SECONDS) / model.move_seconds, _AFFORDABLE_CALLS)
        affordable = min(affordable, _SHARE_OF_TIME * (settings.max_seconds or math.inf) / model.move_seconds)
        affordable = min(affordable, pilot.calls_left / 2)
        is_too_large = _GROWTH * (pilot.score_calls - calls_before) > affordable or size > _largest_size(model)
        if is_too_large or (run is None and (budget or attempt == _FRUITLESS_ATTEMPTS)):
            break
    if run is None:
        raise failure or AssertionError
    return run


def needs_search(pilot: Pilot) -> bool:
    """Not if the settings leave nothing to learn."""
    settings = pilot.settings
    is_tuned = any(kernel.step_range for kernel in pilot.kernels.values())
    return is_tuned or not (settings.levels and (settings.fractions or settings.splitting_factor))


def given_levels(pilot: Pilot, levels: list[Event]) -> PilotRun:
    """Levels as they are, without a search."""
    moves = Moves(tuple(pilot.kernels), (1.0,) * len(pilot.kernels), pilot.settings.moves or 1)
    first, *later = filter(None, [pilot.model.opening_level, *levels])
    stages = [Stage(first), *(Stage(level, None, moves) for level in later)]
    return PilotRun(0, stages, has_ties=True)  # nothing has shown that it has none


def first_size(pilot: Pilot, is_rough: bool) -> int:
    """In proportion to the precision, so that the pilot stays a small part of the run."""
    model = pilot.model
    least, most, at_unit_error = _COSTLY_SIZES if model.is_costly else _ROUGH_SIZES if is_rough else _CHEAP_SIZES
    size = min(max(at_unit_error / pilot.asked_error, least), most)
    if not model.is_costly:
        size = min(size if is_rough else max(size, model.width / 2), _largest_size(model))
    return max(round(min(size, pilot.calls_left / _CALLS_A_PARTICLE)), SMALLEST_SIZE)


def _largest_size(model: BaseModel) -> int:
    return max(int(_POPULATION_BYTES / (model.variable_bytes * model.dimension + 16)), _LEAST_ROOM)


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
