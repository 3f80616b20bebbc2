"""A proposal for the posterior: fitted to climbs and peaks, refined by its own draws, and tested on the climbs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from raydist.core import Array, Floats, Particles, squared_norms
from raydist.models.integral.climb import WORTH, Climb
from raydist.models.integral.fitting import fitted
from raydist.models.integral.mixture import Mixture, PosteriorProposal, pick_components
from raydist.models.integral.nested import ANY, log_ratio
from raydist.pilot.pilot import Pilot
from raydist.pilot.proposal import Needs, needs_of
from raydist.pilot.splitter import joined
from raydist.proposals.cells import CellMixture, cell_edges
from raydist.sampling.importance import Target, importance_sampling

_ROUNDS = 8
_WORTH_A_ROUND = 3
_PROGRESS = 0.8  # at most; trials that the main run would take; as a ratio of its draws
_NEGLIGIBLE = 0.01  # times the error asked for: a share of the integral
_LOG_NEGLECTED = math.log(10)  # of the weight, over the mean, of a state that the proposal reaches too seldom
_FOR_THE_NEW = 0.4
_EVENLY = 0.15  # shares of the draws: too few cost far more than too many
_MOST_COMPONENTS = 100
_MOST_POINTS = 4000
_DRAWS_A_COMPONENT = 100
_DRAWS_A_DIMENSION = 200
_LEAST_DRAWS = 3000
_COSTLY_DRAWS = 1000
_CLIMB_DOUBT = 3.0
_LAPLACE_DOUBT = 20.0  # in the logs of their estimates, besides any error of their own


class PosteriorFit:
    """`pilot` is on a `Nested` of the prior's own spread. The scores of its samples are log-integrands."""

    def __init__(self, pilot: Pilot, climbs: Sequence[Climb]) -> None:
        self.pilot = pilot
        self.climbs = climbs
        self.log_scale = max(climb.log_probability for climb in climbs)
        self._model: Any = pilot.model
        self._log_negligible = math.log(_NEGLIGIBLE * pilot.asked_error)
        self.samples = [self._sample(climb) for climb in climbs]
        points = self.samples[0].states
        self.first = self.proposal = PosteriorProposal(fitted(points, WORTH, climbs[0].bulk), self._cells(points))
        self.hits = self.samples[0].empty()
        self.needs = Needs(math.inf, math.inf, math.inf)

    def add_peaks(self, peaks: Mixture, log_densities: Floats) -> None:
        log_masses = log_densities + peaks.log_volumes
        scores = log_densities + squared_norms(peaks.means) / 2
        self.log_scale = max(self.log_scale, log_masses.max() - _LAPLACE_DOUBT)
        is_new = self.proposal.log_weights(peaks.means) + scores > self.log_scale + _LOG_NEGLECTED
        matters = log_masses > self.log_scale + self._log_negligible
        self._add([peaks.component(k) for k in (is_new & matters).nonzero()[0].tolist()])

    def refine(self) -> None:
        """Keep the best proposal, with the hits of its trial, its needs, and its estimate as `log_scale`."""
        rounds = list[tuple[PosteriorProposal, Particles, Needs, float]]()
        draws = list[float]()
        while True:
            self._add(self._neglected())
            n = self._try()
            rounds.append((self.proposal, self.hits, self.needs, self.log_scale))
            draws.append(self.needs.draws_to(self.pilot.asked_error))
            is_stuck = len(draws) > 2 and min(draws[-2:]) > _PROGRESS * min(draws[:-2])
            is_over = len(draws) == _ROUNDS or not len(self.hits) or self.pilot.calls_left < n
            if draws[-1] < _WORTH_A_ROUND * n or is_stuck or is_over:
                break
            self._refit()
        self.proposal, self.hits, self.needs, self.log_scale = rounds[int(np.argmin(draws))]

    def share_unseen_by_first(self) -> float:
        """Of the integral: where the first climb's own mixture reaches far less than at any of that climb's states."""
        if not len(self.hits):
            return 0.0
        own, others = (self._log_weights(each, self.first) for each in (self.samples[0], self.hits))
        return float(np.average(others > own.max() + _LOG_NEGLECTED, weights=self.hits.weights))

    def _sample(self, climb: Climb) -> Particles:
        assert climb.hits is not None
        sample = self._unweighted(climb.hits)
        return replace(sample, scores=sample.scores - log_ratio(sample.states, climb.spread))

    def _try(self) -> int:
        """Make a trial, and return its size."""
        d = self._model.dimension
        components = len(self.proposal.mixture)
        error = self.pilot.asked_error
        n = max(_LEAST_DRAWS, _DRAWS_A_DIMENSION * d, _DRAWS_A_COMPONENT * components)
        n = self.pilot.affordable(self.pilot.scaled(_COSTLY_DRAWS, n))
        target = self.log_scale
        runs = self.pilot.replicate(
            importance_sampling, Target(self.proposal, ANY, target), n, self.pilot.piece_size(n)
        )
        trial = joined(runs)
        hits = trial.hits.take((trial.hits.weight_array() > 1e-12 * trial.mean).nonzero()[0])
        self.hits = hits
        self.needs = Needs(math.inf, math.inf, math.inf)
        if trial.mean > 1e-150:
            log_values = self._model.integral.log_chances(hits.states, hits.scores)
            self.hits = replace(hits, states=hits.states[:, :d], scores=log_values)
            self.log_scale += math.log(trial.mean)
            tests = [*self._tests(), self._log_weights(self.hits.resampled(_MOST_POINTS, self.pilot.rng))]
            found = [needs_of(np.exp(np.minimum(log_weights, 100)), error) for log_weights in tests]
            self.needs = Needs(*np.max([*found, (trial.rel_variance, 0, 0)], axis=0).tolist())
        else:
            self.hits = self.samples[0].empty()
        return n

    def _tests(self) -> list[Floats]:
        """The log-weights of each climb's states. A climb that found only a small part speaks only for that."""
        tests = []
        for climb, sample in zip(self.climbs, self.samples, strict=True):
            log_share = climb.log_probability - self.log_scale + _CLIMB_DOUBT + 3 * climb.rel_error
            counts = self.pilot.rng.standard_exponential(len(sample)) > -log_share
            tests.append(np.where(counts, self._log_weights(sample), 0.0))
        return tests

    def _neglected(self) -> list[Mixture]:
        """A mixture for each climb's states that the proposal neglects."""
        mixture = self.proposal.mixture
        new = []
        for climb, sample, log_weights in zip(self.climbs, self.samples, self._tests(), strict=True):
            if (is_neglected := log_weights > _LOG_NEGLECTED).any() and len(mixture) < _MOST_COMPONENTS:
                new.append(fitted(sample.states[is_neglected], WORTH, Mixture.join([mixture, climb.bulk], [1, 1])))
        return new

    def _add(self, new: Sequence[Mixture]) -> None:
        if new:
            shares = [1 - _FOR_THE_NEW, *[_FOR_THE_NEW / len(new)] * len(new)]
            self.proposal = PosteriorProposal(Mixture.join([self.proposal.mixture, *new], shares), self.proposal.cells)

    def _refit(self) -> None:
        """Each component by its own draws, so that a small mode keeps one."""
        hits = self.hits
        mixture = self.proposal.mixture
        parts = []
        owners = pick_components(mixture.log_terms(mixture.standardised(hits.states)), self.pilot.rng)
        masses = np.bincount(owners, hits.weights, len(mixture)) / hits.weight_array().sum()
        kept = (masses > math.exp(self._log_negligible) / len(mixture)).nonzero()[0]
        for k in kept.tolist():
            points = self._unweighted(hits.take((owners == k).nonzero()[0])).states
            part = mixture.component(k)
            refit = fitted(points, 1.0, part) if len(points) > 2 * mixture.dimension + 8 else part
            parts.append(refit if len(refit) == 1 or 2 * len(mixture) < _MOST_COMPONENTS else part)
        refitted = Mixture.join(parts, (1 - _EVENLY) * masses[kept] + _EVENLY / len(kept))
        cells = self._cells(np.concatenate([self._unweighted(hits).states, self.samples[0].states[::4]]))
        self.proposal = PosteriorProposal(refitted, cells)

    def _cells(self, points: Array) -> CellMixture | None:
        edges = cell_edges(self._model.integral.jumps())
        return None if edges is None else CellMixture.fit(points, WORTH * len(points), edges, self.pilot.rng)

    def _log_weights(self, sample: Particles, proposal: PosteriorProposal | None = None) -> Floats:
        return (proposal or self.proposal).log_weights(sample.states) + sample.scores - self.log_scale

    def _unweighted(self, weighted: Particles) -> Particles:
        """As many states as the weighted ones are worth."""
        weights = weighted.weight_array() / weighted.weight_array().max()
        return weighted.resampled(
            min(math.ceil(weights.sum() ** 2 / (weights @ weights)), _MOST_POINTS), self.pilot.rng
        )
