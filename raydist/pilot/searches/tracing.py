"""Whether the score leads to a mode: its states are traced back through the levels, as GS would have had to come.

Where the score leads to a mode, a chain that need only keep an earlier level soon falls back to that level. Elsewhere
it stays far ahead, and GS gets there only by a jump that is as rare as that gap, in logs of probability, is wide.
"""

import math
from collections.abc import Sequence

import numpy as np

from raydist.core import ONE_EACH, Floats, Moves, Particles, Stage
from raydist.pilot.level_search import PilotRun
from raydist.pilot.modes import Mode, within
from raydist.pilot.pilot import Pilot

_WIDE_GAP = 4.5  # a run of GS would seldom cross it; where the score leads, a gap stays under half of this
_MISSED = 0.4  # of a mode's probability: the most that a search which missed it can have found
_TRACED = 5, 15  # states of each mode, for a costly score and a cheap one
_LONGEST_TRACE = 16  # steps at one level; a plateau would ask for thousands


def mark_hidden(pilot: Pilot, run: PilotRun, modes: Sequence[Mode]) -> None:
    """Set `is_hidden` and `is_missed` of each mode. `run` is the search that followed the score."""
    assert run.hits is not None
    gaps = _gaps(pilot, run.stages, modes).tolist()
    for mode, gap in zip(modes, gaps, strict=True):
        found = within([mode], run.hits.states).mean()
        is_absent = not found or math.log(found / _MISSED) + run.log_probability < mode.log_probability
        mode.is_hidden = gap > (_WIDE_GAP / 2 if is_absent else _WIDE_GAP)
        # If the search found it, and no mode is any easier, the wide gap only shows a slow kernel.
        mode.is_missed = gap > _WIDE_GAP and (is_absent or min(gaps) < _WIDE_GAP)


def _gaps(pilot: Pilot, stages: Sequence[Stage], modes: Sequence[Mode]) -> Floats:
    count = pilot.scaled(*_TRACED, calls_each=len(modes) * len(stages) * _LONGEST_TRACE)
    states = Particles.join([mode.hits.resampled(count, pilot.rng) for mode in modes])
    states.roots = np.arange(len(states))
    fractions = [stage.fraction or 1.0 for stage in stages]
    depths = -np.cumsum(np.log(fractions))
    sign = stages[0].level.sign
    heights = [sign * (stage.level.just_inside if stage.level.strict else stage.level.threshold) for stage in stages]
    gaps = np.zeros(len(modes))
    for t in reversed(range(len(stages) - 1)):
        steps = min(math.ceil(0.5 / fractions[t + 1]), _LONGEST_TRACE)  # half a chain, to its average state
        states = pilot.offspring(states, ONE_EACH, stages[t].level, _local(pilot, stages[t + 1].moves, steps))
        reached = np.interp(sign * states.scores, heights[t:], depths[t:])
        gaps = np.maximum(gaps, np.median(reached.reshape(-1, count), axis=1) - depths[t])
    return gaps


def _local(pilot: Pilot, moves: Moves, steps: int) -> Moves:
    """So many steps as one. Jumps are left out: a mode that GS finds only by those is found too seldom."""
    turns = [turn for turn in zip(moves.kernels, moves.steps, strict=True) if pilot.kernels[turn[0]].step_range]
    names, sizes = zip(*turns, strict=True) if turns else (moves.kernels, moves.steps)
    return Moves(names, sizes, max(steps * moves.repeats, len(pilot.kernels)))
