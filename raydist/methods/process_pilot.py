"""The pilot of classical splitting: fixed effort, with each level a quantile of how far trial paths get."""

import math

import numpy as np

from raydist.methods.best import best_of
from raydist.methods.chains import even_shares
from raydist.methods.levels import next_level
from raydist.methods.particles import Particles
from raydist.methods.pilot import Climb, Pilot
from raydist.methods.plan import Moves, Stage, Unreached

_MOST_ROUNDS = 100


class ProcessPilot(Pilot):
    def climb(self, size: int) -> Climb:
        event = self.model.event
        entrances = self.spread.draw(size)
        # The first stage only draws the starts, so its level holds for all of them.
        climb = Climb(size, [Stage(event.at(-event.sign * math.inf), 1.0)], best=best_of(self.model, entrances))
        while climb.stages[-1].level != event:
            if self.levels:
                level = self.levels[len(climb.stages) - 1]
            else:
                shares = even_shares(size, len(entrances), self.spread.rng)
                furthest = self.spread.offspring(entrances, shares, event, Moves()).scores
                level = next_level(furthest, event, self.fraction)
            found: list[Particles] = []
            while sum(map(len, found)) < min(self.fraction * size / 4, 200) and len(found) < _MOST_ROUNDS:
                shares = even_shares(size, len(entrances), self.spread.rng)
                found.append(self.spread.offspring(entrances, shares, level, Moves(), keep=level))
            entrances = Particles.join(found)
            if not len(entrances):
                raise Unreached(f"no path reached an importance {level}", tuple(climb.stages), climb.best)
            fraction = len(entrances) / (size * len(found))
            climb.stages.append(Stage(level, fraction))
            climb.log_probability += math.log(fraction)
            climb.hits, climb.best = entrances, best_of(self.model, entrances)
            climb.has_ties |= len(np.unique(entrances.scores)) < len(entrances)
            if level != event and self._is_hopeless(climb):
                raise Unreached("the levels were no longer closing in on it", tuple(climb.stages), climb.best)
        return climb
