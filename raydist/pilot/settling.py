"""Chains inside the event, each on its own. With no selection among them, no mode crowds out another."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from raydist.core import ONE_EACH, Array, BaseModel, Effort, Particles
from raydist.pilot.modes import Mode, within
from raydist.pilot.pilot import Pilot
from raydist.pilot.tuning import Tuner

_CHAINS, _COSTLY_CHAINS = 96, 12
_MOVES, _COSTLY_MOVES = 40, 10  # of a step; two steps renew most of a state in a hundred dimensions
_DRAWS_A_CHAIN = 16  # that weigh a mode


def settled(pilot: Pilot, starts: Particles, steps: int = 2) -> Particles:
    """The states after each of some long steps. From wide hits they come down to the model's own width."""
    local = {name: kernel for name, kernel in pilot.kernels.items() if kernel.step_range} or pilot.kernels
    count = _COSTLY_MOVES if pilot.model.is_costly else _MOVES
    states, visited = replace(starts, roots=np.arange(len(starts)), weights=None), []
    tuner = Tuner(local, False, count, 0.0)
    for _ in range(steps):
        moves = tuner.moves_for(pilot, states, pilot.model.event, len(states))
        visited.append(states := pilot.offspring(states, ONE_EACH, pilot.model.event, moves))
    return Particles.join(visited)


def chains_for(pilot: Pilot) -> int:
    return _COSTLY_CHAINS if pilot.model.is_costly else _CHAINS


def spread_out(pilot: Pilot, mode: Mode) -> Mode:
    """The mode with states that are less alike, and so with a truer centre."""
    chains = chains_for(pilot)
    states = settled(pilot, mode.hits.resampled(chains, pilot.rng), 3)
    return Mode(states.take(np.arange(chains, len(states))), mode.log_probability, mode.source)


def mode_around(pilot: Pilot, state: Particles, source: str) -> Mode:
    """The mode of one state, weighed by draws around its centre."""
    mode = spread_out(pilot, Mode(state, -math.inf, source))
    pieces = [(mode.centre, size := pilot.piece_size(n := _DRAWS_A_CHAIN * chains_for(pilot)))] * (n // size)
    drawn = Particles.join(pilot.map(_hits_around, pieces))
    log_weights = mode.centre @ mode.centre / 2 - drawn.states[within([mode], drawn.states)] @ mode.centre
    log_probability = np.logaddexp.reduce([-math.inf, *log_weights]) - math.log(size * len(pieces))
    return Mode(mode.hits, float(log_probability), source)


def _hits_around(model: BaseModel, rng: Generator, effort: Effort, centre: Array, n: int) -> Particles:
    states = centre + model.draw(n, rng)
    effort.score_calls += n
    return Particles(states, model.score_if_defined(states), np.arange(n)).passing(model.event)
