"""Learning a surrogate from true calls, a round at a time, until more would not pay and it has passed its audit."""

import math

import numpy as np

from raydist.core import Array, Event, Floats, Unreached, squared_norms
from raydist.pilot.asking import call_at, spread_directions, spread_rows, wide_states
from raydist.pilot.audit import AUDIT_CALLS, passes_audit
from raydist.pilot.pilot import Pilot
from raydist.pilot.surrogate_search import Region, find_region
from raydist.surrogates.surrogate import Calls, Surrogate

GUARD = 5.0  # times the error asked for: the calls that look outside the region, for each one inside it
QUANTILE_LEAD = 1.6  # the last level is this much more likely than the quantile that is sought

_FIRST_WIDTHS = 0.7, 3.0  # of the first calls
_AUDITS = 3
_SETTLED = 0.4  # the change in the log of the region's probability from one round to the next
_LEAST_HIT_SHARE = 0.1  # below which a surrogate saves no calls
_HOPELESS = 0.5  # of the variance of the margins, that is still unexplained once the trends could have been learnt
_DEPTHS = 3.0, 5.0, 8.0, 13.0, 21.0  # at which to look for an event that the surrogate does not show
_LEVEL_STEPS = 60
_LEVEL_STEP = 0.02
_LEVEL_SLACK = 1.25  # towards a quantile: how many, how far each, and how near


class NoSurrogate(Exception):
    """Why none will do."""


def round_size(pilot: Pilot) -> int:
    return pilot.settings.round_size or max(8, pilot.model.dimension // 3)


class Learner:
    surrogate: Surrogate

    def __init__(self, pilot: Pilot, earlier: tuple[Calls, Floats, Event] | None = None) -> None:
        """`earlier` has the calls of a surrogate that was shown wrong, what was predicted for them, and its level."""
        self._pilot = pilot
        self._model = pilot.model
        self._rng = pilot.rng
        self._round_size = round_size(pilot)
        self._region: Region | None = None
        self.rounds = 0
        self.is_audited = False
        self.has_hidden_part = False  # whether an audit has failed, or a cliff has shown
        if earlier:
            self.calls, self.predicted, self.event = earlier
        else:
            self.calls = pilot.inherited or self._first_calls()
            self.event = self._model.event
            self.predicted = np.full(len(self.calls.scores), np.nan)  # for each call, before it was made
        self._calls_before = len(self.calls.scores) if earlier else 0

    @property
    def hits(self) -> Array:
        return self.calls.states[self.event.holds(self.calls.scores)]

    def learn(self) -> Region:
        """The region that may be the event."""
        self._check_first_calls()
        audits = 0
        before = -math.inf
        depths = iter(_DEPTHS)
        while True:
            region = self._refit()
            if region is None or region.level:
                self._look_further(region, self._depth_of_hits() if len(self.hits) else next(depths, None))
            elif self._is_worth_a_round(region, before):
                before = region.log_scale
                self.ask(self._questions(region))
            elif region.hit_share < _LEAST_HIT_SHARE:
                raise NoSurrogate("it was still too unsure of where the event lies")
            elif self.is_audited or self._pilot.calls_left < AUDIT_CALLS:
                return region
            elif (audits := audits + 1) > _AUDITS:
                raise NoSurrogate("wide draws kept finding the event where it predicted none")
            else:
                self.is_audited = passes_audit(self._pilot, self.surrogate, self.event, region.depth, self.ask)
                self.has_hidden_part |= not self.is_audited

    def ask(self, states: Array) -> Calls:
        self.predicted = np.concatenate([self.predicted, self.surrogate.scores(states)])
        self.calls = self.calls.joined(new := call_at(self._pilot, states))
        self.rounds += -(-len(states) // self._round_size)
        return new

    @property
    def _is_spent(self) -> bool:
        dimension = self._model.dimension
        most = max(min(150 + 25 * dimension, 400 + 3 * dimension), 8 * self._round_size)
        left = self._pilot.calls_left - AUDIT_CALLS * (not self.is_audited)
        return len(self.calls.scores) - self._calls_before >= most or left < self._round_size

    def _first_calls(self) -> Calls:
        dimension = self._model.dimension
        self.rounds = -(-max(dimension + 8, 14) // self._round_size)
        radii = np.geomspace(*_FIRST_WIDTHS, self.rounds * self._round_size) * math.sqrt(dimension)
        return call_at(self._pilot, radii[:, None] * spread_directions(len(radii), dimension, self._rng, False))

    def _check_first_calls(self) -> None:
        has_failed = ~np.isfinite(self.calls.terms).all(axis=1)
        if has_failed.mean() > 0.5 and not self._calls_before:
            call_at(self._pilot, self.calls.states[has_failed][:1], is_trial=False)  # which may stop the run
            raise NoSurrogate("most calls gave no finite score")
        if math.isnan(self.event.threshold):
            self.event = self.event.at(np.median(self.calls.scores[~has_failed]))

    def _refit(self) -> Region | None:
        for _ in range(_LEVEL_STEPS):
            self.surrogate = Surrogate.fit(self._model, self.event, self.calls)
            self.has_hidden_part |= self.surrogate.has_cliff
            region = self._region = find_region(self.surrogate, self.hits, self._rng, self._region)
            level = self._level_for_quantile(region) if region and self._model.event.probability else self.event
            if level == self.event:
                return region
            self.event = level
        raise NoSurrogate("it gave no steady level for the quantile")

    def _level_for_quantile(self, region: Region) -> Event:
        scores = self.calls.scores[self.event.holds(self.calls.scores) & np.isfinite(self.calls.scores)]
        if len(np.unique(scores)) < len(scores):
            raise NoSurrogate("tied scores need levels of their own in a search for a quantile")
        heights = np.sort(unsorted := -self.event.sign * self.surrogate.scores(region.states))
        tails = np.logaddexp.accumulate(region.log_weights[unsorted.argsort()]) - math.log(len(heights))
        passing = int(heights.searchsorted(-self.event.sign * self.event.threshold, "right"))
        now = tails[passing - 1] if passing else -math.inf
        wanted = math.log(QUANTILE_LEAD * (self._model.event.probability or 1.0))
        if abs(now - wanted) < math.log(_LEVEL_SLACK) - math.log(max(region.hit_share, 1e-9)):
            return self.event
        place = min(int(tails.searchsorted(max(wanted, now + math.log(_LEVEL_STEP)))), len(heights) - 1)
        return self.event.at(-self.event.sign * heights[place])

    def _is_worth_a_round(self, region: Region, log_scale_before: float) -> bool:
        """Whether the main run would waste more calls than further learning is likely to take."""
        error = self._pilot.asked_error
        calls = len(self.calls.scores)
        is_trained = calls > 60 + 3 * self._model.dimension and region.hit_share < _LEAST_HIT_SHARE
        if is_trained and self.surrogate.unexplained > _HOPELESS:
            raise NoSurrogate("the score is too rough for one")
        waste = (1 + GUARD * error) * (1 / max(region.hit_share, 1e-9) - 1) / error**2
        is_settled = abs(region.log_scale - log_scale_before) < _SETTLED
        return not self._is_spent and not (is_settled and waste < max(3 * self._round_size, 0.7 * calls))

    def _questions(self, region: Region) -> Array:
        """Likely states of the region whose side the surrogate is least sure of."""
        chances = region.predicted.chances
        weights = np.sqrt(region.weights) * (np.minimum(chances, 1 - chances) + 0.01)
        return region.states[spread_rows(region.states, weights, self._round_size, self._rng)]

    def _depth_of_hits(self) -> float:
        return math.sqrt(squared_norms(self.hits).min() / self._model.dimension) + 1

    def _look_further(self, nearest: Region | None, depth: float | None) -> None:
        """For an event that the surrogate does not show: wide draws, and the states that it puts nearest."""
        if len(self.hits) and self._is_spent:
            raise NoSurrogate("it predicted no event even where calls had found it")
        if depth is None:
            best = self._model.best_of(self.calls.particles())
            reason = "no call was in it, and the surrogate shows no way there; method gs looks far harder"
            raise Unreached(reason, (), best)
        wide = wide_states(self._model, AUDIT_CALLS // 2, depth, self._rng)
        self.ask(np.concatenate([wide, self._questions(nearest)]) if nearest else wide)
