"""The pilot's steps for a network: search the merged network for cuts, and test the list on states from GS.

The search can tell how much it misses of what is like the cuts that it has seen (Good, 1953). Splitting is the
independent test for the rest, such as cuts that others hide at the level of the search. If the list fails it, the
steps that follow the score take over.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import LOG_10, Effort, Plan, Reference, Search, Stage
from raydist.models.network.cuts import Cuts, listed
from raydist.models.network.planes import planes_of
from raydist.models.network.proposal import DEFENSIVE
from raydist.models.network.search import CutSearch, sightings
from raydist.models.network.system import Cut, System
from raydist.pilot.levels import find_levels, first_size
from raydist.pilot.steps import MATTERS, Candidate, Steps, Verdict
from raydist.sampling.chains import even_shares

_ROUGHEST = 0.015  # the error that the fewest draws give, so that no run is tested for a larger one
_FEWEST_DRAWS = 1000  # enough to rank the links
_SPARE = 0.25  # of what the search may miss, in cuts that are left off the list
_FIRST_DRAWS = 2048
_MOST_GROWTH = 4
_MARGIN = 1.3  # on the draws that are reckoned to be enough
_SEARCH_MOVES = 1.5  # times (log10(p) / error)^2: the search's time in moves, some 15% of what GS would take
_PIECE_SECONDS = 0.5
_MOST_MEMBERS = 2**19  # of all listed cuts together
_TESTS = 3
_TEST_STATES_BY_ERROR = 30
_POPULATION_TIMES = 2**24  # repair times
_TOO_MANY = "too many cuts matter to list them"


class CutSteps(Steps):
    """One candidate: importance sampling from a list of cuts."""

    objection = ""  # to that candidate, if the searches have shown one

    def explore(self) -> Sequence[Search]:
        model: Any = self.pilot.model
        if self.wanted == "gs":
            return []
        if not model.system.matters.any():
            self.objection = "the answer is certain"
            return []
        self.merged = merged = self.pilot.on(attrgetter("merged_model"))
        self.error = merged.asked_error = min(merged.asked_error, _ROUGHEST)
        self.system: System = model.merged_model.system
        self.search = search = CutSearch(self.system, merged.rng)
        self.draws = 0
        if search.level == 1 and np.mean(merged.model.score(merged.model.draw(256, merged.rng)) > 1) > 0.5:
            self.objection = "the event is too likely to gain from it"
            return []
        is_listed = self._list_to(MATTERS * self.error)
        note = f"The list has {len(search.seen):,} after {self.draws:,} draws."
        cuts = Search("cuts", "found" if self.draws else "could not look", note)
        if not is_listed:
            self.objection = _TOO_MANY
            return [cuts]
        self.run = find_levels(merged, self.pilot.settings.population or self._large_population(), is_rough=True)
        return [cuts, Search("splitting on the merged network", "found")]

    def propose(self) -> Iterator[Candidate]:
        if self.wanted != "gs":
            yield Candidate("importance sampling from cuts", "gs-is", self._validate)

    def _validate(self) -> Verdict:
        """Few fresh states of GS may hold no listed cut. Otherwise their cuts join the list, and the search goes on."""
        if self.objection:
            return Verdict(objection=self.objection)
        merged = self.merged
        hits = self.run.hits
        assert hits is not None
        tolerance = MATTERS * self.error
        for _ in range(_TESTS):
            if not (cuts := self._list_to(tolerance)):
                break
            shares = even_shares(merged.affordable(round(_TEST_STATES_BY_ERROR / self.error)), len(hits), merged.rng)
            fresh = merged.offspring(hits, shares, merged.model.event, self.run.stages[-1].moves)
            down = fresh.states > 1
            is_new = cuts.count_down(planes_of(down))[: len(fresh)] == 0
            if np.average(is_new, weights=fresh.weight_array()) <= 2 * tolerance:
                return self._verdict(cuts, Reference(self.run.log_probability, hits.effective_roots() ** -0.5))
            self.search.include(listed(self.system.cuts(planes_of(down[is_new]))))
            tolerance /= 2
        return Verdict(objection=_TOO_MANY)

    def _list_to(self, tolerance: float) -> Cuts | None:
        """Draw until no more than that share is missing. None once it is clear that GS would be the better buy."""
        system = self.system
        if not self.draws:
            self._draw(round(min(_FIRST_DRAWS, self.merged.calls_left / 2)))
        while True:
            like_those_seen, unseen = self.search.missing_shares()
            growth = (like_those_seen + unseen) / tolerance
            if growth <= 1:
                cuts = self.search.likeliest(spare=_SPARE * tolerance)
                return cuts if len(cuts.members) <= _MOST_MEMBERS else None
            moves = _SEARCH_MOVES * (max(self.search.rates.min() / LOG_10, 1) / self.error) ** 2
            budget = min(moves * system.move_seconds / system.cut_seconds, (self.draws + self.merged.calls_left) / 2)
            if not 0 < self.draws * max(unseen / tolerance, _MARGIN) < budget:
                return None
            self._draw(math.ceil(min(self.draws * min(_MARGIN * growth, _MOST_GROWTH), budget)) - self.draws)

    def _draw(self, n: int) -> None:
        size = max(round(_PIECE_SECONDS / self.system.cut_seconds), _FIRST_DRAWS)
        pieces = [(self.search.level, min(size, n - start)) for start in range(0, n, size)]
        for seen in self.merged.map(_sightings, pieces) if pieces else []:
            self.search.seen.update(seen)
        self.draws += n

    def _large_population(self) -> int | None:
        """For an error so small that the usual one would test too little."""
        size = min(_TEST_STATES_BY_ERROR / self.error, _POPULATION_TIMES / self.system.size)
        return self.merged.affordable(round(size)) if size > first_size(self.merged, is_rough=True) + 1 else None

    def _verdict(self, cuts: Cuts, reference: Reference) -> Verdict:
        model = self.pilot.model
        rel_variance = DEFENSIVE / (1 - DEFENSIVE)
        plan = Plan(
            "gs-is",
            (Stage(model.event),),
            cuts.log_total,
            chunk=model.width,
            replicate_seconds=4 * model.move_seconds,
            first_batch=round(max(_FEWEST_DRAWS, _MARGIN * rel_variance / self.pilot.asked_error**2)),
            least_replicates=_FEWEST_DRAWS,
            rel_variance=rel_variance,
            proposal={"members": cuts.members.tolist(), "sizes": cuts.sizes.tolist(), "level": [self.search.level]},
            reference=reference,
        )
        return Verdict(plan, plan.first_batch * plan.replicate_seconds)


def _sightings(model: Any, rng: Generator, effort: Effort, level: float, n: int) -> Counter[Cut]:
    effort.score_calls += n
    return sightings(model.system, level, n, rng)
