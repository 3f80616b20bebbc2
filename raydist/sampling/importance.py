"""Importance sampling from a frozen proposal. A replicate is one draw, and M is its weight if it hits."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from raydist.core import BaseModel, Density, Event, Particles, Replicates

LOG_HEAVIEST = 300.0  # the log of a weight, or of its inverse, whose square still fits a double; no sound run has one


class Target(NamedTuple):
    proposal: Density
    event: Event
    log_scale: float  # that the weights are divided by


def importance_sampling(model: BaseModel, target: Target, rng: Generator, n: int) -> Replicates:
    proposal, event, log_scale = target
    found = []
    block = 2 * model.width
    for start in range(0, n, block):
        drawn = proposal.draw(min(block, n - start), rng)
        states, scores, log_chances = model.from_proposal(drawn, rng)
        rows = event.holds(scores).nonzero()[0]
        hits = Particles(states.take(rows, axis=0), scores.take(rows), rows, np.empty(0))
        if len(rows):
            log_weights = proposal.log_weights(hits.states if states is drawn else drawn.take(rows, axis=0)) - log_scale
            if log_chances is not None:
                log_weights += log_chances.take(rows)
            hits.weights = np.exp(np.clip(log_weights, -LOG_HEAVIEST, LOG_HEAVIEST))
        found.append(hits)
    hits = Particles.join(found)
    # A proposal draws component by component. Random numbers make the replicates independent again.
    hits.roots = rng.permutation(n)[: len(hits)]
    return Replicates(n, hits, n)
