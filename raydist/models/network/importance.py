"""The pilot of `gs-is` for a network: search the merged network for cuts, and test the list on states from GS.

The search can tell how much it misses of what is like the cuts that it has seen. Splitting is the independent
witness for the rest, such as cuts that others hide at the level of the search.
"""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import BaseModel, Effort, Particles, Plan, Reference, Stage
from raydist.models.network.cuts import Cuts, listed
from raydist.models.network.planes import planes_of
from raydist.models.network.proposal import DEFENSIVE
from raydist.models.network.search import Search, sightings
from raydist.models.network.system import Cut
from raydist.pilot.level_search import PilotRun
from raydist.pilot.levels import find_levels, first_size
from raydist.pilot.pilot import Pilot
from raydist.sampling.chains import even_shares

_ROUGHEST = 0.015  # the error that the fewest draws give, so that no run is tested for a larger one
_FEWEST_DRAWS = 1000  # enough to rank the links
_NEGLIGIBLE = 0.25  # of the error: what the search may miss
_SPARE = 0.25
_UNNOTICED = 2  # times that: in cuts that are left off the list; in states of GS that hold none of it
_FIRST_DRAWS = 2048
_MOST_GROWTH = 4
_MARGIN = 1.3  # of the search
_SHARE_OF_GS = 0.15  # of its time, that the search may take
_GS_MOVES = 10  # times the square of log10(p) / error
_PIECE_SECONDS = 0.5
_MOST_MEMBERS = 2**19  # of all listed cuts together
_TESTS = 3
_TEST_STATES_BY_ERROR = 30
_POPULATION_BYTES = 2**27
_LIKELY = 0.5


def importance_plan(pilot: Pilot) -> Plan | str:
    """Or the reason why there is none."""
    merged = pilot.on(_merged_model)
    merged.asked_error = error = min(pilot.asked_error, _ROUGHEST)
    model: Any = merged.model
    search = _BudgetedSearch(merged)
    tolerance = _NEGLIGIBLE * error
    witness = None
    if search.level == 1 and np.mean(model.score(model.draw(256, pilot.rng)) > 1) > _LIKELY:
        return "the event is too likely to gain from it"
    for _ in range(_TESTS):
        if not search.complete_to(tolerance):
            break
        cuts = search.likeliest(spare=_SPARE * tolerance)
        if len(cuts.members) > _MOST_MEMBERS:
            break
        witness = witness or find_levels(merged, pilot.settings.population or _large_population(merged), is_rough=True)
        share, unlisted = _unlisted(cuts, _fresh_hits(merged, witness, _TEST_STATES_BY_ERROR / error))
        if share <= _UNNOTICED * tolerance:
            return _freeze(pilot, witness, cuts, search.level)
        search.include(unlisted)
        tolerance /= 2
    return "too many cuts matter to list them"


class _BudgetedSearch(Search):
    def __init__(self, pilot: Pilot) -> None:
        model: Any = pilot.model
        super().__init__(model.system, pilot.rng)
        self.pilot = pilot
        self.draws = 0

    def complete_to(self, tolerance: float) -> bool:
        """Draw until no more than that share is missing, or until it is clear that GS would be the better buy."""
        more = 0 if self.draws else round(min(_FIRST_DRAWS, self.pilot.calls_left / 2))
        while True:
            self._draw(more)
            like_those_seen, unseen = self.missing_shares()
            growth = (like_those_seen + unseen) / tolerance
            if growth <= 1:
                return True
            moves = _GS_MOVES * (max(self.rates.min() / math.log(10), 1) / self.pilot.asked_error) ** 2
            budget = _SHARE_OF_GS * moves * self.system.move_seconds / self.system.cut_seconds
            budget = min(budget, (self.draws + self.pilot.calls_left) / 2)
            if self.draws * max(unseen / tolerance, _MARGIN) >= budget or not self.draws:
                return False
            more = math.ceil(min(self.draws * min(_MARGIN * growth, _MOST_GROWTH), budget)) - self.draws

    def _draw(self, n: int) -> None:
        size = max(round(_PIECE_SECONDS / self.system.cut_seconds), _FIRST_DRAWS)
        pieces = [(self.level, min(size, n - start)) for start in range(0, n, size)]
        for seen in self.pilot.map(_sightings, pieces) if pieces else []:
            self.seen.update(seen)
        self.draws += n


def _merged_model(model: Any) -> BaseModel:
    return model.merged_model


def _sightings(model: Any, rng: Generator, effort: Effort, level: float, n: int) -> Counter[Cut]:
    effort.score_calls += n
    return sightings(model.system, level, n, rng)


def _large_population(pilot: Pilot) -> int | None:
    """For an error so small that the usual one would test too little."""
    size = min(_TEST_STATES_BY_ERROR / pilot.asked_error, _POPULATION_BYTES / (8 * pilot.model.dimension))
    return pilot.affordable(round(size)) if size > first_size(pilot, is_rough=True) + 1 else None


def _fresh_hits(pilot: Pilot, run: PilotRun, n: float) -> Particles:
    assert run.hits is not None
    shares = even_shares(pilot.affordable(round(n)), len(run.hits), pilot.rng)
    return pilot.offspring(run.hits, shares, pilot.model.event, run.stages[-1].moves)


def _unlisted(cuts: Cuts, hits: Particles) -> tuple[float, list[Cut]]:
    """The share of the hits in which no listed cut is down, and their own cuts."""
    down = hits.states > 1
    weights = hits.weight_array()
    is_new = cuts.count_down(planes_of(down))[: len(hits)] == 0
    found = listed(cuts.system.cuts(planes_of(down[is_new]))) if is_new.any() else []
    return float(weights[is_new].sum() / weights.sum()), found


def _freeze(pilot: Pilot, witness: PilotRun, cuts: Cuts, level: float) -> Plan:
    assert witness.hits is not None
    model = pilot.model
    rel_variance = DEFENSIVE / (1 - DEFENSIVE)
    plan = Plan("gs-is", (Stage(model.event),), cuts.log_total, model.width, 4 * model.move_seconds)
    return replace(
        plan,
        first_batch=round(max(_FEWEST_DRAWS, _MARGIN * rel_variance / pilot.asked_error**2)),
        least_replicates=_FEWEST_DRAWS,
        rel_variance=rel_variance,
        proposal={"members": cuts.members.tolist(), "sizes": cuts.sizes.tolist(), "level": [level]},
        reference=Reference(witness.log_probability, witness.hits.effective_roots() ** -0.5),
    )
