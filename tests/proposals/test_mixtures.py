"""The fitter of mixtures, and the densities that stored plans describe."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import raydist
from raydist.proposals.fitting import fit_mixture
from raydist.proposals.mixture import Mixture
from raydist.proposals.normal_space import NormalSpaceProposal

POINTS = np.random.default_rng(0).normal(0, 2, (50, 2))
PRIOR = stats.multivariate_normal([0, 0]).pdf(POINTS)
CELLS = {"edges": [[0.0], [1e300]], "cell_shares": [1.0], "chances": [[[0.2, 0.8], [1.0, 0.0]]]}
IN_CELLS = PRIOR * np.where(POINTS[:, 0] > 0, 1.6, 0.4)


def test_the_density_of_a_stored_plan_for_a_function():
    stored = NormalSpaceProposal(
        basis=[[0.0], [1.0]],
        shares=[0.62, 0.33],
        means=[[3.0], [2.0]],
        covariances=[[[0.25]], [[1.0]]],
        rests=[4.0, 1.0],
        radius=[1.0],
        centres=[[1.0, -1.0]],
        scales=[[0.5, 1.0]],
        centre_shares=[1.0],
        **CELLS,
    )
    normal = stats.multivariate_normal
    radii = np.hypot(*POINTS.T)
    shell = stats.norm.pdf([radii, -radii], 1, 0.8).sum(axis=0) / (2 * np.pi * radii)
    fitted = 0.62 * normal([0, 3], [4, 0.25]).pdf(POINTS) + 0.33 * normal([0, 2]).pdf(POINTS)
    density = (fitted + 0.04 * shell + 0.01 * PRIOR + IN_CELLS + normal([1, -1], [0.25, 1]).pdf(POINTS)) / 3
    assert stored.log_weights(POINTS) == pytest.approx(np.log(PRIOR / density), abs=1e-5)


@pytest.mark.parametrize("cells", [[], [list(CELLS.values())]])
def test_the_density_of_a_stored_plan_for_an_integral(cells):
    mixture = [0.7, 0.3], [[1.0, 0.0], [-2.0, 1.0]], [[[0.5, 0.2], [-0.1, 0.3]], [[1.0, 0.0], [0.0, 2.0]]]
    model = raydist.IntegralModel({"x": (stats.norm(), 2)}, "-sum(x^2)").as_learned({"scale": [1.0, 0.0], "shapes": []})
    density = 0.02 * PRIOR
    for share, mean, factor in zip(*mixture, strict=True):
        for part, degrees in (0.9, 8), (0.08, 3):
            density += part * share * stats.multivariate_t(mean, np.inner(factor, factor), degrees).pdf(POINTS)
    density = (density + IN_CELLS) / 2 if cells else density
    stored = model.proposal_of({"mixture": mixture, "cells": cells})
    assert stored.log_weights(POINTS) == pytest.approx(np.log(PRIOR / density), abs=1e-5)
    weights = np.exp(stored.log_weights(stored.draw(100_000, np.random.default_rng(1))))
    assert abs(weights.mean() - 1) < 4 * stats.sem(weights) < 0.05


@pytest.mark.parametrize("rounds", [0, 3])
def test_narrow_tilted_modes_side_by_side_are_told_apart(rounds):
    rng = np.random.default_rng(2)
    factor = np.linalg.qr(rng.normal(size=(4, 4)))[0] * [1, 0.1, 1e-3, 1e-5]
    standard = rng.normal(size=(3000, 4))
    standard[:900, 3] += 30
    fit = fit_mixture(standard @ factor.T, 1.0, Mixture.prior(4), rounds=rounds)
    assert sorted(fit.shares) == pytest.approx([0.3, 0.7], abs=1e-3)
    assert np.linalg.svd(np.linalg.solve(factor, fit.factors))[1] == pytest.approx(1, abs=4 / 900**0.5)


def test_a_mode_with_few_of_the_states_is_covered():
    rng = np.random.default_rng(3)
    states = rng.normal(size=(2000, 10))
    states[40:, 0] = stats.truncnorm.rvs(3.6, np.inf, size=1960, random_state=rng)
    states[:40, 1] = stats.truncnorm.rvs(4.5, np.inf, size=40, random_state=rng)
    drawn = NormalSpaceProposal.fit(states, 30, 10, rng).draw(20_000, rng)
    assert np.mean(drawn[:, 1] > 4.5) > 0.02


@pytest.mark.parametrize("different", [1, 300])
def test_a_proposal_for_far_more_inputs_than_states(different):
    rng = np.random.default_rng(4)
    dimension = 10_000
    centre = np.full(dimension, 0.045)
    states = np.repeat(centre + rng.normal(size=(different, dimension)), 300 // different, axis=0)
    tracemalloc.start()
    proposal = NormalSpaceProposal.fit(states, different, dimension, rng, shifts=[(centre, np.ones(dimension))])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * states.nbytes
    drawn = proposal.draw(1000, rng)
    weights = np.exp(proposal.log_weights(drawn)) * (drawn.sum(axis=1) > 450) / stats.norm.sf(4.5)
    assert abs(weights.mean() - 1) < 4 * stats.sem(weights) < 1
