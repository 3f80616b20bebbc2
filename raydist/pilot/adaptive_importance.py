"""A proposal in a few thousand calls, for a score that no surrogate fits. It never reads the score's value.

Each round draws from a mixture that is fitted to all hits so far, for inputs that are a little less wide than before.
A hit is weighted against all rounds together (Cornuet, Marin, Mira and Robert, 2012), so no call is wasted.
"""

import math

import numpy as np

from raydist.core import Array, Floats, Plan, Proposal, Stage, resampled_rows, squared_norms
from raydist.core.proposal import seed_clusters
from raydist.pilot.asking import call_at
from raydist.pilot.pilot import Pilot
from raydist.proposals.cells import cell_edges
from raydist.proposals.normal_space import NormalSpaceProposal
from raydist.sampling.weights import effective_size, narrowest_width

_WIDTHS = (1.0, 2.0, 3.3, 5.0, 8.0, 13.0)
_WIDE_ENOUGH = 0.08
_MOST_INPUTS = 20
_MOST_ROUNDS = 25  # with more inputs, each round narrows them too little
_FIT_STATES = 1000
_SHIFTS = 16
_TEMPERING = 0.3  # the power of their weights that some states of a fit get, so that a small mode does not die out
_LEADS_BELOW = 1.5  # the width at which states that were found in another way join the fit
_NEGLIGIBLE = 0.5  # of the error asked for


class _Rounds:
    def __init__(self, pilot: Pilot) -> None:
        self._pilot = pilot
        self._made = list[tuple[Proposal | None, float, int]]()
        self.hits = np.empty((0, pilot.model.dimension))

    def draw(self, proposal: Proposal | None, width: float, n: int) -> int:
        rng = self._pilot.rng
        model = self._pilot.model
        calls = call_at(self._pilot, width * (proposal.draw(n, rng) if proposal else model.draw(n, rng)))
        self._made.append((proposal, width, n))
        self.hits = np.concatenate([self.hits, found := calls.states[model.event.holds(calls.scores)]])
        return len(found)

    def log_densities(self) -> Floats:
        """Of all draws together at each hit, without the normal density's constant."""
        logs = [
            math.log(n)
            - self.hits.shape[1] * math.log(width)
            - squared_norms(self.hits / width) / 2
            - (proposal.log_weights(self.hits / width) if proposal else 0.0)
            for proposal, width, n in self._made
        ]
        return np.logaddexp.reduce(logs)


def adaptive_importance_plan(pilot: Pilot, leads: Array) -> Plan | None:
    """`leads` are known states of the event. None if wide draws do not lead back to it."""
    rounds = _Rounds(pilot)
    dimension = pilot.model.dimension
    if dimension > _MOST_INPUTS:
        return None
    size = 120 + 3 * dimension
    wanted = 30 + dimension
    leads = leads[np.argsort(squared_norms(leads))[: len(leads) // 2 + 1]]
    for width in _WIDTHS:
        if rounds.draw(None, width, size // 2) >= _WIDE_ENOUGH * size / 2:
            break
    else:
        return None
    rounds.draw(None, width := 1.3 * width, 3 * size)
    for _ in range(_MOST_ROUNDS):
        halves = squared_norms(rounds.hits) / 2
        log_densities = rounds.log_densities()
        width, weights = narrowest_width(halves, -log_densities, width, wanted)
        proposal = _fitted(pilot, rounds.hits / width, weights, leads / width, width)
        if width == 1 and (effective_size(weights) > 2 * wanted or pilot.calls_left < size):
            return _frozen(pilot, proposal, rounds.hits, -halves - log_densities)
        rounds.draw(proposal, width, size)
    return None


def _fitted(pilot: Pilot, states: Array, weights: Floats, leads: Array, width: float) -> Proposal:
    """To states that are divided by the width."""
    rng = pilot.rng
    model = pilot.model
    quarter = _FIT_STATES // 4
    parts = [
        states[resampled_rows(weights, 2 * quarter, rng)],
        states[resampled_rows(weights**_TEMPERING, quarter, rng)],
    ]
    if len(leads) and width < _LEADS_BELOW:
        parts.append(leads[resampled_rows(np.ones(len(leads)), quarter // 2, rng)])
    sample = np.concatenate(parts)
    edges = cell_edges([x if x is None else x / width for x in model.jumps()])
    # So few states give covariances that are too narrow in some direction, and shifts of the prior make up for it.
    groups = seed_clusters(sample, _SHIFTS, rng)
    shifts = [(centre, np.ones(model.dimension)) for centre in groups @ sample / groups.sum(axis=1, keepdims=True)]
    return NormalSpaceProposal.fit(sample, effective_size(weights), model.dimension, rng, edges, shifts)


def _frozen(pilot: Pilot, proposal: Proposal, hits: Array, log_weights: Floats) -> Plan:
    """The hits say how many draws it takes for the error, and to see all of the event that can matter."""
    log_probability = float(np.logaddexp.reduce(log_weights))
    model = pilot.model
    sample = hits[resampled_rows(np.exp(log_weights - log_probability), _FIT_STATES, pilot.rng)]
    weights = np.exp(proposal.log_weights(sample) - log_probability)
    negligible = _NEGLIGIBLE * pilot.asked_error
    heaviest = float(np.quantile(weights, 1 - negligible))
    rel_variance = max(float(weights.clip(max=heaviest).mean()) - 1, 0.1)
    return Plan(
        "gs-is",
        (Stage(model.event),),
        log_probability,
        chunk=16,
        replicate_seconds=model.move_seconds,
        least_replicates=math.ceil(max(rel_variance / pilot.asked_error**2, heaviest / negligible)),
        rel_variance=rel_variance,
        proposal={name: array.tolist() for name, array in proposal.parameters().items()},
    )
