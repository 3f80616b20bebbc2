"""How the pilot chooses, for each level, the kernels, their steps and the moves in one step of a chain."""

import math
from collections.abc import Callable, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from raydist.core import ONE_EACH, Event, Floats, Kernel, Moves, Particles
from raydist.pilot.pilot import LEAST_CALLS, Pilot

_TARGET_ACCEPTANCE = 0.38
_NEAR_ENOUGH = 1.35  # as a ratio to the target
_MOST_ROUNDS = 8
_WORTH_A_TURN = 0.7  # of the best kernel's mixing
_JUMPS_WORTH_A_TURN = 0.02  # the acceptance from which a kernel without a step, a global jump, gets a turn
_TUNING_PARTICLES = 16, 400  # the fewest that show an acceptance at all, and enough to show it to 2.5%
_MOST_REPEATS = 32
_FIRST_STEP = 0.7  # of the largest: the first level is the easiest to keep
_GROWTH = 1.5  # the power by which a step grows, since acceptance flattens towards 1
_LOCAL_TURNS = 8  # between two jumps


class _Probe(NamedTuple):
    """One move of a few particles."""

    acceptance: float
    before: Floats
    after: Floats


class Tuner:
    """Follows the kernels from level to level. Its trials move copies, so they leave the pilot alone.

    Args:
        kernels: to choose among. The first is the all-rounder.
        may_drop: whether a kernel that mixes badly may be left out.
        repeats: the moves in one step of a chain, if the job fixes them.
        mixing_wanted: how many e-foldings of the score's autocorrelation one step should last otherwise.
    """

    def __init__(
        self, kernels: Mapping[str, Kernel], may_drop: bool, repeats: int | None, mixing_wanted: float = 0.0
    ) -> None:
        self.kernels = kernels
        self.may_drop = may_drop
        self.repeats = repeats
        self.mixing_wanted = mixing_wanted
        self.steps = {name: _FIRST_STEP * k.step_range[1] if k.step_range else 1.0 for name, k in kernels.items()}
        self.mixing: dict[str, float] = {}
        self.most_repeats = _MOST_REPEATS

    def moves_for(self, pilot: Pilot, passed: Particles, level: Event, size: int) -> Moves:
        few = passed.take(pilot.rng.integers(len(passed), size=np.clip(size // 10, *_TUNING_PARTICLES)))
        if pilot.calls_left < 2 * LEAST_CALLS:  # trying several kernels at every level would take most of the calls
            self.kernels = dict(islice(self.kernels.items(), 1 if self.may_drop else None))
            self.most_repeats = 2

        def try_move(kernel: str, step: float) -> _Probe:
            moved = pilot.offspring(few, ONE_EACH, level, Moves((kernel,), (step,)))
            return _Probe(pilot.acceptance, few.scores, moved.scores)

        return self._choose(try_move)

    def _choose(self, try_move: Callable[[str, float], _Probe]) -> Moves:
        acceptance = {}
        for name in self.kernels:
            trial = self._tune_step(name, try_move)
            acceptance[name] = trial.acceptance
            # Trials are small and levels are alike, so each measurement is averaged with the earlier ones.
            measured = _mixing(trial)
            if measured is not None:
                self.mixing[name] = (measured + self.mixing.get(name, measured)) / 2
        turns = self._turns(acceptance) if self.may_drop else list(self.kernels)
        mixing = float(np.mean([self.mixing.get(name, 1.0) for name in turns]))
        needed = self.mixing_wanted / max(mixing, 1e-9)
        repeats = self.repeats or min(max(round(needed), 1), self.most_repeats)
        return Moves(tuple(turns), tuple(self.steps[name] for name in turns), repeats)

    def _tune_step(self, name: str, try_move: Callable[[str, float], _Probe]) -> _Probe:
        step_range = self.kernels[name].step_range
        for _ in range(_MOST_ROUNDS):
            tried = self.steps[name]
            trial = try_move(name, tried)
            if step_range is None:
                break
            ratio = max(trial.acceptance, 0.5 / len(trial.before)) / _TARGET_ACCEPTANCE
            is_near = 1 / _NEAR_ENOUGH < ratio < _NEAR_ENOUGH
            change = math.sqrt(ratio) if is_near else ratio if ratio < 1 else ratio**_GROWTH
            self.steps[name] = min(max(tried * change, step_range[0]), step_range[1])
            if is_near or self.steps[name] == tried:
                break
        return trial

    def _turns(self, acceptance: Mapping[str, float]) -> list[str]:
        """The first kernel, which is the all-rounder, and the others as far as they earn their place."""
        first, *others = self.kernels
        best = max(self.mixing.values(), default=0.0)
        local = [first] + [
            name
            for name in others
            if self.kernels[name].step_range and self.mixing.get(name, best) >= _WORTH_A_TURN * best
        ]
        jumps = [n for n in others if not self.kernels[n].step_range and acceptance[n] >= _JUMPS_WORTH_A_TURN]
        # Jumps go first, so that the shortest chain has one, and come round once in about ten moves.
        return jumps + local * max(_LOCAL_TURNS // len(local), 1) if jumps else local


def _mixing(trial: _Probe) -> float | None:
    """One minus the rank autocorrelation of the score over one move; None if all the scores are tied."""
    ordered = np.sort(np.concatenate([trial.before, trial.after]))
    before, after = (ordered.searchsorted(x) + ordered.searchsorted(x, "right") for x in trial[1:])
    spread = before.var() + after.var()
    return float(np.mean((after - before) ** 2) / spread) if spread else None
