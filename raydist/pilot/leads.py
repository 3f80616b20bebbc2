"""Whether the score leads to a mode."""

import math
from collections.abc import Sequence

import numpy as np

from raydist.core import ONE_EACH, Floats, Moves, Particles, Stage
from raydist.pilot.level_search import PilotRun
from raydist.pilot.modes import Mode, within
from raydist.pilot.pilot import Pilot

_SURE_LEAD = 4.5  # in logs: a run of GS would seldom come to such a mode
_TELLING_LEAD = 2.3  # where the score leads, it stays under about 2; more counts if the search did miss the mode
_MISSED = 0.4  # of a mode's probability: the most that the search can have found of it then
_CALLS_TO_TRACE = 20_000  # with fewer left, as few states are traced as for a costly score
_TRACED = 15
_TRACED_IF_COSTLY = 5  # states of each mode
_LONGEST_TRACE = 16  # steps at one level; a plateau would ask for thousands


def mark_hidden(pilot: Pilot, run: PilotRun, modes: Sequence[Mode]) -> None:
    assert run.hits is not None
    leads = _leads(pilot, run.stages, modes).tolist()
    for mode, lead in zip(modes, leads, strict=True):
        found = within([mode], run.hits.states).mean() * math.exp(min(run.log_probability - mode.log_probability, 700))
        mode.is_hidden = lead > _SURE_LEAD or bool(lead > _TELLING_LEAD and found < _MISSED)
        # If the search found it, and no mode is any easier, the long lead only shows a slow kernel.
        mode.is_missed = lead > _SURE_LEAD and bool(found < _MISSED or min(leads) < _SURE_LEAD)


def _leads(pilot: Pilot, stages: Sequence[Stage], modes: Sequence[Mode]) -> Floats:
    """Trace states of each mode back through the levels, as GS would have had to come.

    Where the score leads to a mode, a chain that need only keep an earlier level soon falls back to that level.
    Elsewhere it stays far ahead of it, and GS gets there only by a jump that is as rare as that lead is long.
    """
    count = _TRACED_IF_COSTLY if pilot.model.is_costly or pilot.calls_left < _CALLS_TO_TRACE else _TRACED
    states = Particles.join([mode.hits.resampled(count, pilot.rng) for mode in modes])
    states.roots = np.arange(len(states))
    depths = np.cumsum([-math.log(stage.fraction or 1.0) for stage in stages])
    sign = stages[0].level.sign
    leads = np.zeros(len(modes))
    heights = [sign * (stage.level.just_inside if stage.level.strict else stage.level.threshold) for stage in stages]
    for t in reversed(range(len(stages) - 1)):
        steps = min(
            math.ceil(0.5 / (stages[t + 1].fraction or 1.0)), _LONGEST_TRACE
        )  # half a chain, to its average state
        states = pilot.offspring(states, ONE_EACH, stages[t].level, _local(pilot, stages[t + 1].moves, steps))
        reached = np.interp(sign * states.scores, heights[t:], depths[t:])
        leads = np.maximum(leads, np.median(reached.reshape(-1, count), axis=1) - depths[t])
    return leads


def _local(pilot: Pilot, moves: Moves, steps: int) -> Moves:
    """So many steps as one. Jumps are left out: a mode that GS finds only by those is found too seldom."""
    turns = [turn for turn in zip(moves.kernels, moves.steps, strict=True) if pilot.kernels[turn[0]].step_range]
    names, sizes = zip(*turns, strict=True) if turns else (moves.kernels, moves.steps)
    return Moves(names, sizes, max(steps * moves.repeats, len(pilot.kernels)))
