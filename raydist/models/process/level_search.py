"""The pilot of classical splitting: fixed effort, with each level a quantile of how far trial paths get."""

import math

import numpy as np

from raydist.core import Moves, Particles, Stage, Unreached
from raydist.pilot.level_search import LevelSearch, PilotRun
from raydist.sampling.chains import even_shares
from raydist.sampling.levels import next_level

_MOST_ROUNDS = 100


class PathLevelSearch(LevelSearch):
    def search(self, size: int) -> PilotRun:
        event = self.model.event
        entrances = self.pilot.draw(size)
        assert self.model.opening_level
        run = PilotRun(size, [Stage(self.model.opening_level, 1.0)], best=self.model.best_of(entrances))
        while run.stages[-1].level != event:
            if self.levels:
                level = self.levels[len(run.stages) - 1]
            else:
                shares = even_shares(size, len(entrances), self.pilot.rng)
                furthest = self.pilot.offspring(entrances, shares, event, Moves()).scores
                level = next_level(furthest, event, self.fraction)
            found: list[Particles] = []
            while sum(map(len, found)) < self._enough(size) and len(found) < _MOST_ROUNDS:
                shares = even_shares(size, len(entrances), self.pilot.rng)
                found.append(self.pilot.offspring(entrances, shares, level, Moves(), keep=level))
            entrances = Particles.join(found)
            if not len(entrances):
                raise Unreached(f"no path reached an importance {level}", tuple(run.stages), run.best)
            fraction = len(entrances) / (size * len(found))
            run.stages.append(Stage(level, fraction))
            run.log_probability += math.log(fraction)
            run.hits, run.best = entrances, self.model.best_of(entrances)
            run.has_ties |= len(np.unique(entrances.scores)) < len(entrances)
            if level != event and self._is_hopeless(run):
                raise Unreached("the levels were no longer closing in on it", tuple(run.stages), run.best)
        return run
