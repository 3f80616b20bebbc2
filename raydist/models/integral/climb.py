"""One population that climbs the log-integrand, learning levels, shapes and the posterior on its way.

It is the search for levels with no event to stop at. The states that fail a level stand for a known part of the prior,
as in nested sampling (Skilling, 2006), and the climb ends when what lies above can add nothing.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from raydist.core import Event, Floats, Moves, Particles, Stage, TailPoint, Unreached, better
from raydist.errors import ModelError
from raydist.models.integral.kernel import Shapes
from raydist.models.integral.nested import NONE, Nested
from raydist.pilot.level_search import Budget, LevelSearch, PilotRun
from raydist.pilot.levels import level_fraction
from raydist.pilot.pilot import Pilot
from raydist.pilot.tuning import Tuner
from raydist.proposals.fitting import fit_mixture
from raydist.proposals.mixture import Mixture
from raydist.sampling.levels import next_level
from raydist.sampling.tail import tail_point

WORTH = 0.5  # of an independent state, for each that a chain visits

_FRACTION = 0.2
_MIXING = 1.8  # as for any other levels
_DIFFUSION = 0.2  # the squared steps of a chain's moves, added up
_MOST_REPEATS = 24
_NOTHING_LEFT = math.log(1e-5)  # of the integral, were the integrand everywhere above a level the highest seen
_GATHERING_PACE = 2.0  # a level that rises this much further than those before it has a peak ahead
_DEEPEST = -10_000.0  # the log of the prior's mass
_FURTHEST = 83.0  # standard deviations, for a mass of 1e-1500
_SMALLEST_HALF = 0.15  # of those that pass
_PACES = 4  # from level to level, that are compared
_CORRELATION = 3.0  # times the variance that independent states would give


@dataclass
class Climb(PilotRun):
    """`log_probability` is that of the integral, and `hits` are a weighted sample of the posterior."""

    spread: float = 1.0
    log_mass: float = 0.0  # of the prior above the last level
    shapes: list[tuple[float, Mixture]] = field(default_factory=list)
    bands: list[Particles] = field(default_factory=list)  # with the logs of their weights
    log_bands: list[float] = field(default_factory=list)  # what each adds to the integral

    @property
    def fractions(self) -> Floats:
        return np.array([stage.fraction for stage in self.stages[:-1]], float)

    @property
    def shares_above(self) -> Floats:
        """Of the integral, in each band and those above it."""
        return np.exp(np.array(self.log_bands) - self.log_probability)[::-1].cumsum()[::-1]

    @property
    def rel_variance(self) -> float:
        """Of one root, roughly."""
        return 1 + _CORRELATION * float((1 / self.fractions - 1) @ self.shares_above[1:] ** 2)

    @property
    def rel_error(self) -> float:
        return math.sqrt(self.rel_variance / self.size)

    @property
    def furthest(self) -> float:
        return float(np.abs(self.bands[int(np.argmax(self.log_bands))].states).max())

    @property
    def bulk(self) -> Mixture:
        """The shape above the highest level that half of the integral passes."""
        shapes = self.shapes[: np.count_nonzero(self.shares_above > 0.5) - 1]
        return shapes[-1][1] if shapes else Mixture.prior(self.bands[0].states.shape[1])

    def tail(self) -> list[TailPoint]:
        logs = np.log(self.fractions).cumsum()
        variances = _CORRELATION * (1 / self.fractions - 1).cumsum() / self.size
        return [
            tail_point(stage.level.threshold, stage.level.strict, float(log), float(variance))
            for stage, log, variance in zip(self.stages, logs, variances, strict=False)
            if math.isfinite(stage.level.threshold) and self.spread == 1
        ]


class Climber(LevelSearch):
    """The population has two halves, and each moves by the shape of the other.

    A shape that was fitted to the very states that it moves holds them back, and the population shrinks to a point.

    Args:
        pilot: on the integral.
        spread: of the first draws, in standard deviations of the prior.
        is_long: whether to search at length where few states pass a level.
    """

    def __init__(self, pilot: Pilot, spread: float, *, is_long: bool) -> None:
        self._whole = pilot
        self._spread = spread
        self._shapes = [Mixture.prior(Nested(pilot.model).dimension, spread)] * 2
        settings = pilot.settings
        fraction = level_fraction(settings) if settings.level_fraction or settings.splitting_factor else _FRACTION
        view = self._view(())
        tuner = _DiffusingTuner(view.kernels, True, settings.moves, -_MIXING * math.log(fraction) * fraction)
        super().__init__(view, tuner, fraction, budget=None if is_long else Budget())

    def search(self, size: int) -> Climb:
        run = Climb(size, spread=self._spread)
        if not self._pass_level(run, self.pilot.draw(size), Moves()):
            self.carry_on(run)
        everything = Particles.join(run.bands)
        run.hits = replace(everything, weights=np.exp(everything.weight_array() - run.log_probability))
        return run

    def _pass_level(self, run: Any, population: Particles, moves: Moves) -> bool:
        passed = self._add_band(run, population, moves)
        if not len(passed):
            return True
        self._halves = _halves(passed)
        threshold = run.stages[-1].level.threshold
        first, second = self._shapes = [
            fit_mixture(half.states, WORTH, shape) for half, shape in zip(self._halves, self._shapes, strict=True)
        ]
        run.shapes.append((threshold, Mixture.join(self._shapes, [1, 1]) if len(first) > 1 else first))
        self._views = [self._view([(threshold, shape)]) for shape in (second, first)]
        run.hits = self._halves[0]  # the moves are tuned on one half
        self.pilot = self._views[0]
        return False

    def _regrow(self, passed: Particles, level: Event, moves: Moves, size: int) -> Particles:
        regrown = []
        for half, view in zip(self._halves, self._views, strict=True):
            self.pilot = view
            regrown.append(super()._regrow(half, level, moves, size // 2))
        return Particles.join(regrown)

    def _view(self, shapes: Shapes) -> Pilot:
        return self._whole.on(partial(Nested, spread=self._spread, shapes=shapes))

    def _add_band(self, run: Climb, population: Particles, moves: Moves) -> Particles:
        """Add a stage and the band of those that fail it, and return those that pass."""
        level = next_level(population.scores, NONE, self.fraction)
        passed = population.empty()
        tried = 1
        acceptance = self.pilot.acceptance if run.stages else None
        top = population.scores.max()
        if top == -np.inf or (level.holds(top) and not _is_complete(run, top)):
            passed, tried = self._enough_passing(run, population, level, moves)
        if top == -np.inf and not len(passed):
            raise Unreached("the integrand was zero at every point", (), None)
        level = level if len(passed) else NONE
        fraction = len(passed) / tried
        band = population.take((~level.holds(population.scores)).nonzero()[0])
        band.weights = band.scores + run.log_mass + math.log((1 - fraction) / len(band))
        run.stages.append(Stage(level, fraction, moves, acceptance))
        run.bands.append(band)
        run.log_bands.append(float(np.logaddexp.reduce(band.weight_array())))
        run.log_probability = float(np.logaddexp.reduce(run.log_bands))
        run.log_mass += math.log(fraction or 1.0)
        run.best = better(run.best, self.model.best_of(population), NONE)
        if run.log_mass < _DEEPEST or np.abs(passed.states).max(initial=0) > _FURTHEST:
            raise ModelError(
                "the integral seems to be infinite: the integrand grows faster than the inputs' density falls. "
                "Check log_integrand, and the tails of the inputs."
            )
        return passed


class _DiffusingTuner(Tuner):
    """It makes enough moves for the state to travel, since the score can mix long before the state does."""

    def moves_for(self, pilot: Pilot, passed: Particles, level: Event, size: int) -> Moves:
        moves = super().moves_for(pilot, passed, level, size)
        if self.repeats or len(moves.kernels) > 1:
            return moves
        diffusing = min(round(_DIFFUSION / moves.steps[0] ** 2), _MOST_REPEATS, self.most_repeats)
        return replace(moves, repeats=max(moves.repeats, diffusing))


def _halves(passed: Particles) -> list[Particles]:
    """By whether their roots are even. If that leaves one far too small, they are dealt out afresh."""
    if min(np.bincount(passed.roots % 2, minlength=2)) < _SMALLEST_HALF * len(passed):
        passed = passed.repeat(1 + (len(passed) == 1))
        passed = replace(passed, roots=np.arange(len(passed)))
    return [passed.take((passed.roots % 2 == side).nonzero()[0]) for side in (0, 1)]


def _is_complete(run: Climb, top: float) -> bool:
    if not run.stages or run.log_mass + top > run.log_probability + _NOTHING_LEFT:
        return False
    levels = [stage.level.threshold for stage in run.stages[-_PACES - 1 :] if stage.level.threshold > -math.inf]
    *earlier, latest = np.diff(levels) if len(levels) > 2 else (0.0, 0.0)
    return bool(latest <= _GATHERING_PACE * max(earlier))
