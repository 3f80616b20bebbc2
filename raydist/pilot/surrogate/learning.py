"""Active learning of a surrogate (Echard, Gayton and Lemaire, 2011), a round of true calls at a time.

Each round fits the surrogate to all calls, samples the region that may be the event, and calls the score at the likely
states whose side is least sure. It ends when the count would waste fewer calls than further rounds would take.
"""

import math
from typing import NamedTuple

import numpy as np

from raydist.core import Array, Calls, Event, Floats, Unreached, squared_norms
from raydist.pilot.pilot import Pilot
from raydist.pilot.surrogate.budget import AUDIT_CALLS, DEFENSIVE, FALLBACK_CALLS, learning_calls, round_size
from raydist.pilot.surrogate.design import WIDTHS, call_at, first_states, spread_rows, stop_if_down, wide_states
from raydist.pilot.surrogate.region import Region, find_region
from raydist.surrogates.surrogate import Surrogate

QUANTILE_EXCESS = 1.6  # the last level is this much more likely than the quantile that is sought

_HARD_CALLS = 340  # that a score may take to learn, over those of a smooth one
_HARD_ROUNDS = 8  # or this many rounds, if they are large
_MOST_FITTED = 600  # inherited calls; the time of a fit grows with their cube
_LEAST_HIT_SHARE = 0.1  # below which a surrogate saves no calls
_ROUND_COST = 0.7  # of the calls so far: what further learning is likely to take
_LEAST_DOUBT = 0.01  # of the side of any state, so that sure ones are called at too
_LEVEL_STEPS = 60  # towards a quantile
_LEVEL_STEP = 0.02  # the least share of the probability that one of them keeps


class NoSurrogate(Exception):
    """Why none will do, as a clause that can follow "because"."""


class History(NamedTuple):
    """What a surrogate was learnt from."""

    calls: Calls
    predicted: Floats  # for each call, before it was made
    event: Event
    rounds: int


class Learner:
    """Holds the calls so far and the surrogate that was last fitted to them.

    Args:
        history: of a surrogate that a count has shown wrong. Without one it starts from `pilot.inherited`.
    """

    surrogate: Surrogate

    def __init__(self, pilot: Pilot, history: History | None = None) -> None:
        self.pilot = pilot
        model = pilot.model
        calls = pilot.inherited or Calls(np.empty((0, model.dimension)), np.empty(0), np.empty((0, 1)))
        history = history or History(calls, np.full(len(calls.scores), np.nan), model.event, 0)
        self.calls, self.predicted, self.event, self.rounds = history
        self.round_size = round_size(pilot)
        self.reserve = max(AUDIT_CALLS, pilot.calls_left / 2)  # for the audit, and to learn what it shows
        self.has_hidden_part = False  # whether hits have turned up that the safe scores give no hint of
        self.flaw = ""  # of the surrogate, if there were too few calls left to do without one
        self._region: Region | None = None
        self._sure: tuple[Surrogate, Event, Region] | None = None  # the latest that learning ended well with
        self._log_scale = -math.inf  # of the region, before the latest round

    @property
    def hits(self) -> Array:
        return self.calls.states[self.event.holds(self.calls.scores)]

    def start(self) -> None:
        """Make the first calls, as far as those that are paid for already fall short."""
        pilot = self.pilot
        states = first_states(pilot, self.round_size, known=int(np.isfinite(self.calls.scores).sum()))
        if len(states):
            self._add(new := call_at(pilot, states), np.nan)
            self.rounds += math.ceil(len(states) / self.round_size)
            if np.isfinite(new.terms).all(axis=1).mean() < 0.5:
                stop_if_down(pilot)
                raise NoSurrogate("most calls gave no finite score")
        if math.isnan(self.event.threshold):
            self.event = self.event.at(np.median(self.calls.scores[np.isfinite(self.calls.scores)]))
        if len(self.calls.scores) > _MOST_FITTED + learning_calls(pilot):
            self._keep_telling_calls()
        self._most_calls = len(self.calls.scores) - len(states) + learning_calls(pilot)
        self._most_calls += max(_HARD_CALLS, _HARD_ROUNDS * self.round_size)

    def learn(self) -> Region:
        """Make rounds while they pay, and return the region that may be the event."""
        depths = iter(3 * WIDTHS[:-2])
        while True:
            region = self._find_region()
            if region is None or region.level:
                self._look_further(region, next(depths, None))
            elif self._is_worth_a_round(region):
                self._log_scale = region.log_scale
                self.ask(self._uncertain_states(region))
            elif region.hit_share >= _LEAST_HIT_SHARE:
                self._sure = self.surrogate, self.event, region
                return region
            else:
                return self._best_so_far(region)

    def ask(self, states: Array) -> Calls:
        """Call the score, and keep the calls for the next fit."""
        self._add(new := call_at(self.pilot, states), self.surrogate.scores(states))
        self.rounds += math.ceil(len(states) / self.round_size)
        if np.isnan(self.calls.scores[-2 * AUDIT_CALLS :]).all():
            stop_if_down(self.pilot)
        return new

    def fit(self) -> None:
        self.surrogate = Surrogate.fit(self.pilot.model, self.event, self.calls)
        self.has_hidden_part |= self.surrogate.has_classifier

    def give_up(self, flaw: str) -> None:
        """If too few calls are left for anything else, a surrogate that has seen the event goes on, in doubt."""
        if self._is_last_resort:
            self.flaw = flaw
        if not (self._is_last_resort and len(self.hits)):
            raise NoSurrogate(flaw)

    def _best_so_far(self, unsure: Region) -> Region:
        """Far calls may have spoilt a fit that there are no calls left to mend. Then the one before them runs."""
        if not self._is_last_resort:
            raise NoSurrogate("it was still too unsure of where the event lies")
        if not self._sure:
            return unsure
        self.flaw = "what the wide draws showed could not be learnt"
        self.surrogate, self.event, region = self._sure
        return region

    @property
    def _is_last_resort(self) -> bool:
        return self.pilot.calls_left < FALLBACK_CALLS

    def _add(self, calls: Calls, predicted: Floats | float) -> None:
        self.calls = self.calls.joined(calls) if len(self.calls.scores) else calls
        self.predicted = np.append(self.predicted, np.broadcast_to(predicted, len(calls.scores)))

    def _keep_telling_calls(self) -> None:
        """Of too many to fit: some that are far apart, and those of all the rest that these predict worst."""
        calls = self.calls
        rows = spread_rows(calls.states, 1.0 - np.isnan(calls.scores), _MOST_FITTED // 2, self.pilot.rng)
        chances = Surrogate.fit(self.pilot.model, self.event, calls.take(rows)).predict(calls.states).chances
        errors = np.abs(self.event.holds(calls.scores) - chances)
        rows = np.union1d(rows, np.argsort(errors, kind="stable")[-_MOST_FITTED // 2 :])
        self.calls = calls.take(rows)
        self.predicted = self.predicted[rows]

    @property
    def _is_spent(self) -> bool:
        return len(self.calls.scores) >= self._most_calls or self.pilot.calls_left < self.reserve + self.round_size

    def _find_region(self) -> Region | None:
        for _ in range(_LEVEL_STEPS):
            self.fit()
            region = self._region = find_region(self.surrogate, self.hits, self.pilot.rng, self._region)
            probability = self.pilot.model.event.probability
            level = self._level_for_quantile(region, probability) if region and probability else self.event
            if level == self.event:
                return region
            self.event = level
        raise NoSurrogate("it gave no steady level for the quantile")

    def _level_for_quantile(self, region: Region, probability: float) -> Event:
        event = self.event
        scores = self.calls.scores[event.holds(self.calls.scores) & np.isfinite(self.calls.scores)]
        if len(np.unique(scores)) < len(scores):
            raise NoSurrogate("tied scores need levels of their own in a search for a quantile")
        predicted = self.surrogate.scores(region.states)
        order = event.margins(predicted).argsort()
        tails = np.logaddexp.accumulate(region.log_weights[order]) - math.log(len(order))
        now = tails[event.holds(predicted[order])].max(initial=-math.inf)
        wanted = math.log(QUANTILE_EXCESS * probability)
        if abs(now - wanted) < math.log(QUANTILE_EXCESS) / 2 - math.log(region.hit_share):
            return event
        place = tails[:-1].searchsorted(max(wanted, now + math.log(_LEVEL_STEP)))
        return event.at(predicted[order[place]])

    def _is_worth_a_round(self, region: Region) -> bool:
        error = self.pilot.asked_error
        calls = len(self.calls.scores)
        is_lagging = region.hit_share < _LEAST_HIT_SHARE or not len(self.hits)
        if is_lagging and calls > learning_calls(self.pilot) and self.surrogate.unexplained > 0.5:
            self.give_up("the score is too rough for one")
            return False
        waste = (1 + DEFENSIVE * error) * (1 / region.hit_share - 1) / error**2
        is_settled = abs(region.log_scale - self._log_scale) < 0.5
        return not self._is_spent and not (is_settled and waste < max(3 * self.round_size, _ROUND_COST * calls))

    def _uncertain_states(self, region: Region) -> Array:
        chances = region.predicted.chances
        weights = np.sqrt(region.weights) * (np.minimum(chances, 1 - chances) + _LEAST_DOUBT)
        return region.states[spread_rows(region.states, weights, self.round_size, self.pilot.rng)]

    def _look_further(self, nearest: Region | None, depth: float | None) -> None:
        """For an event that the surrogate does not show: wide draws, and the states that it puts nearest."""
        model = self.pilot.model
        if len(self.hits):
            if self._is_spent:
                raise NoSurrogate("it predicted no event even where calls had found it")
            depth = math.sqrt(squared_norms(self.hits).min() / model.dimension) + 1
        if depth is None:
            stop_if_down(self.pilot)
            reason = "no call was in it, and the surrogate shows no way there; method gs looks far harder"
            raise Unreached(reason, (), model.best_of(self.calls.particles()))
        wide = wide_states(model, AUDIT_CALLS // 2, depth, self.pilot.rng)
        self.ask(np.concatenate([wide, self._uncertain_states(nearest)]) if nearest else wide)
