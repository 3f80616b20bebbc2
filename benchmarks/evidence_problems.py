"""Evidences with exact answers: posteriors that are narrow, correlated, far out, curved, constrained or in pieces."""

import math
from collections.abc import Callable

import numpy as np
from problems import NORMAL, Case
from scipy import special, stats

from raydist import IntegralModel


class Gaussians:
    """A log-likelihood that is a mixture, each of whose terms adds so much to the evidence under a standard prior."""

    def __init__(self, masses: list[float], means: np.ndarray, covariances: list[np.ndarray]) -> None:
        prior = np.eye(means.shape[1])
        self.means, self.whiteners = means, [np.linalg.inv(np.linalg.cholesky(each)) for each in covariances]
        self.heights = [
            math.log(mass)
            + np.linalg.slogdet(prior + np.linalg.inv(covariance))[1] / 2
            + mean @ np.linalg.solve(prior + covariance, mean) / 2
            for mass, mean, covariance in zip(masses, means, covariances, strict=True)
        ]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        terms = zip(self.heights, self.means, self.whiteners, strict=True)
        return np.logaddexp.reduce([top - (((x - mean) @ w.T) ** 2).sum(axis=-1) / 2 for top, mean, w in terms])


def gaussians(name: str, masses: list[float], means: list, covariances: list[np.ndarray]) -> Case:
    likelihood = Gaussians(masses, np.array(means, float), covariances)
    return Case(name, IntegralModel({"x": {**NORMAL, "size": len(means[0])}}, likelihood), sum(masses))


def tilted(deviations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    axes = np.linalg.qr(rng.standard_normal((len(deviations), len(deviations))))[0]
    return (axes * deviations**2) @ axes.T


def regression(coefficients: int = 10, rows: int = 50) -> Case:
    """With noise of 0.5 and a prior of 5. The function takes one point or many."""
    rng = np.random.default_rng(0)
    design = rng.standard_normal((rows, coefficients))
    y = design @ rng.standard_normal(coefficients) + 0.5 * rng.standard_normal(rows)

    def log_likelihood(beta: np.ndarray) -> np.ndarray:
        return -2 * ((y - beta @ design.T) ** 2).sum(axis=-1) - rows * math.log(0.5 * math.sqrt(2 * math.pi))

    truth = stats.multivariate_normal(cov=25 * design @ design.T + np.eye(rows) / 4).pdf(y)
    model = IntegralModel({"beta": {"dist": "norm", "scale": 5, "size": coefficients}}, log_likelihood)
    return Case(f"regression-{coefficients}", model, truth)


def two_modes() -> Case:
    rng = np.random.default_rng(1)
    shapes = [tilted(np.geomspace(0.02, 0.1, 6), rng) for _ in range(2)]
    return gaussians("two-modes", [0.7, 0.3], [[1, 0, 1, 0, -1, 0.5], [-1, 1, 0, 0.5, 1, -0.5]], shapes)


def by_quadrature(name: str, formula: str, function: Callable, low: float, high: float) -> Case:
    grid = low + (high - low) * (np.arange(2000) + 0.5) / 2000
    truth = math.exp(special.logsumexp(function(grid[:, None], grid)) - 2 * math.log(len(grid)))
    box = {"dist": "uniform", "loc": low, "scale": high - low}
    return Case(name, IntegralModel({"a": box, "b": box}, formula), truth)


def formula_case(name: str, size: int, formula: str, truth: float, prior: dict = NORMAL) -> Case:
    return Case(name, IntegralModel({"x": {**prior, "size": size}}, formula), truth)


def evidence_cases() -> list[Case]:
    rng, eye, box = np.random.default_rng(2), np.eye(10), {"dist": "uniform", "loc": -1, "scale": 2}

    def shells(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.logaddexp(*(-50 * (np.hypot(a - centre, b) - 2) ** 2 for centre in (-3.5, 3.5)))

    ring = "exp(-50 * (sqrt((a - {})^2 + b^2) - 2)^2)"
    cauchy = math.sqrt(math.pi / 2) * 1e-3 * special.erfcx(1e-3 / math.sqrt(2))
    return [
        regression(),
        regression(30, 100),
        two_modes(),
        gaussians("correlated", [1], [rng.standard_normal(10)], [tilted(np.geomspace(1e-4, 1, 10), rng)]),
        gaussians("far-out", [1], [[12, -9, 4, 0]], [tilted(np.geomspace(0.01, 0.3, 4), rng)]),
        gaussians("far-second-mode", [0.6, 0.4], [[0, 0, 0], [6, 3, 0]], [eye[:3, :3] * 0.04] * 2),
        gaussians("narrow-beside-wide", [0.5, 0.5], [eye[0], -eye[0] + eye[1]], [eye * 0.1**2, eye * 0.04**2]),
        gaussians("spike-on-slab", [0.5, 0.5], [eye[0] * 0, eye[0] * 0], [eye * 0.1**2, eye * 0.01**2]),
        gaussians("eight-modes", list(0.5 ** np.arange(8)), rng.standard_normal((8, 4)), [eye[:4, :4] * 4e-4] * 8),
        by_quadrature(
            "banana", "-100 * (b - a^2)^2 - (1 - a)^2", lambda a, b: -100 * (b - a * a) ** 2 - (1 - a) ** 2, -5, 5
        ),
        by_quadrature("shells", f"log({ring.format(3.5)} + {ring.format(-3.5)})", shells, -6, 6),
        by_quadrature(
            "eggbox",
            "(2 + cos(a / 2) * cos(b / 2))^5",
            lambda a, b: (2 + np.cos(a / 2) * np.cos(b / 2)) ** 5,
            0,
            10 * math.pi,
        ),
        formula_case("cauchy", 4, "-sum(log(1 + (1000 * x)^2))", cauchy**4),
        formula_case("unbounded", 3, "sum(3 * x) + 0.3 * x[0]^2", math.exp(9 + 4.5 / 0.4) / math.sqrt(0.4)),
        formula_case("small-ball", 10, "log(sum(abs(x)) < 1)", 1 / math.factorial(10), box),
        formula_case("far-constraint", 2, "log(x[0] > 6) - x[1]^2 / 2", stats.norm.sf(6) / math.sqrt(2)),
        formula_case("hidden-step", 5, "20 * (x[0] > 6)", 1 + math.expm1(20) * stats.norm.sf(6)),
        formula_case("two-of-sixty", 60, "-5000 * (x[0]^2 + x[1]^2)", 1 / 10001),
        formula_case("discrete", 12, "4 * sum(x)", (0.9 + 0.1 * math.exp(4)) ** 12, {"dist": "bernoulli", "p": 0.1}),
    ]
