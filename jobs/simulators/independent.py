"""The answers of the two jobs beside this file, from NumPy and SciPy alone: no solver, and no raydist."""

import numpy as np
from scipy import optimize, stats

SRAM_MEANS = np.array([0.35, 0.35, -0.35, -0.35, 0.35, 0.35])  # down, up and access, two of each
SRAM_DEVIATIONS = np.array([0.05, 0.05, 0.06, 0.06, 0.06, 0.06])


def drain_current(gain: float, overdrive: np.ndarray, drain: np.ndarray) -> np.ndarray:
    """The square law, in microamperes."""
    used = np.minimum(drain, np.maximum(overdrive, 0))
    return gain * (overdrive - used / 2) * used * (1 + 0.1 * drain)


def sram_margin(thresholds: np.ndarray) -> np.ndarray:
    """For each row of six thresholds. The other node's voltage comes from bisection."""

    def drawn(side: int, node: np.ndarray, gate: np.ndarray) -> np.ndarray:
        down, up, access = thresholds.T[side::2, :, None]
        supplied = drain_current(100, 1 - gate + up, 1 - node) + drain_current(300, 1 - node - access, 1 - node)
        return drain_current(450, gate - down, node) - supplied

    q = np.linspace(0, 0.6, 121)
    other = np.full((len(thresholds), len(q)), 0.5)
    for halving in range(2, 26):
        other -= np.where(drawn(1, other, q) > 0, 1, -1) * 0.5**halving
    return drawn(0, q, other).max(axis=1)


def sram_probability(draws: int = 40_000) -> tuple[float, float]:
    """With its standard error, by importance sampling around the design point."""

    def margin(normals: np.ndarray) -> np.ndarray:
        return sram_margin(SRAM_MEANS + SRAM_DEVIATIONS * np.atleast_2d(normals))

    on_edge = {"type": "eq", "fun": lambda u: margin(u)[0]}
    centre = optimize.minimize(lambda u: u @ u, np.zeros(6), constraints=on_edge, options={"eps": 0.01}).x
    points = centre + np.random.default_rng(1).standard_normal((draws, 6))
    flips = np.concatenate([margin(block) <= 0 for block in np.array_split(points, draws // 200)])
    weights = flips * np.exp(centre @ centre / 2 - points @ centre)
    return weights.mean(), weights.std() / draws**0.5


def truss_sag(modulus: np.ndarray, chord: np.ndarray, diagonal: np.ndarray, load: np.ndarray) -> np.ndarray:
    """By virtual work. A unit load puts 1/2, 1/2 and 1 into the chords, and the root of 1/2 into each diagonal."""
    return load / modulus * (1.5 * 4000 / chord + 4 * 0.5 * 2000 * 2**0.5 / diagonal)


def truss_probability() -> float:
    """By Gauss-Hermite quadrature over the three lognormal inputs, of the load's exact tail."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    variance, scale = np.log1p(0.05**2), 24000 * 6**0.5 / np.pi
    modulus, chord, diagonal = np.ix_(*[np.exp(variance**0.5 * nodes - variance / 2)] * 3)
    enough = 20 / truss_sag(210000 * modulus, 1200 * chord, 800 * diagonal, np.ones(1))
    tails = stats.gumbel_r.sf(enough, 120000 - np.euler_gamma * scale, scale)
    return float(np.einsum("ijk,i,j,k", tails, *[weights / weights.sum()] * 3))


if __name__ == "__main__":
    print("sram.toml   {:.3g} with a standard error of {:.2g}".format(*sram_probability()))
    print(f"truss.toml  {truss_probability():.4g}")
