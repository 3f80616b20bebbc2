"""The best state seen (Remark 6.1 of Botev and Kroese, 2012)."""

import numpy as np

from raydist.event import Event
from raydist.methods.particles import Particles
from raydist.methods.plan import Best
from raydist.models.base import BaseModel


def best_of(model: BaseModel, particles: Particles) -> Best | None:
    if not len(particles):
        return None
    merits = model.merits(particles.states, particles.scores)
    row = int(np.argmax(merits) if model.event.sign > 0 else np.argmin(merits))
    values = model.values(particles.states[row : row + 1])
    return Best(float(merits[row]), {name: column[0].tolist() for name, column in values.items()})


def better(first: Best | None, second: Best | None, event: Event) -> Best | None:
    if first is None or second is None:
        return first or second
    return second if event.sign * second.score > event.sign * first.score else first
