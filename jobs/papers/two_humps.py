"""Examples 6.1 and 7.1 of Botev and Kroese (2012): a density with two modes far apart, and its exact Gibbs kernel."""

import math

import numpy as np
from common import Run, count, parser, print_table, runner, with_error
from scipy.special import log_ndtr, ndtri_exp

import raydist

LAMBDA = 12.0
TABLE_5 = {"levels": [-117.91, -77.03, -44.78, -20.18, -4.40, 0], "fractions": [0.1] * 5 + [0.2853]}
UPPER_MODE = {"upper": "z1 > 0"}


class TwoHumps(raydist.Model):
    """The integral of exp(-(z1^2 + z2^2 + (z1 z2)^2 - 2 lambda z1 z2) / 2). A state is z1, z2 and -2 log U."""

    event = ">= 0"
    quantity = "integral"
    log_scale = LAMBDA**2 / 2 + math.log(2 * math.pi)

    def __init__(self, random_order: bool = False) -> None:
        self.reversible = random_order

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return np.column_stack([rng.standard_normal((n, 2)), rng.exponential(2, n)])

    def score(self, states: np.ndarray) -> np.ndarray:
        return states[:, 2] - (states[:, 0] * states[:, 1] - LAMBDA) ** 2

    def move(self, states: np.ndarray, level: raydist.Event, rng: np.random.Generator) -> np.ndarray:
        """Algorithm 6.2, with its three steps in order or shuffled."""
        moved, orders = states.copy(), np.tile(np.arange(3), (len(states), 1))
        for turn in (rng.permuted(orders, axis=1) if self.reversible else orders).T:
            for coordinate in range(3):
                rows = (turn == coordinate).nonzero()[0]
                moved[rows, coordinate] = _conditional(moved[rows], coordinate, level.threshold, rng)
        return np.where(level.holds(self.score(moved))[:, None], moved, states)  # only rounding can fail

    def values(self, states: np.ndarray) -> dict[str, np.ndarray]:
        return {"z1": states[:, 0], "z2": states[:, 1]}


def _conditional(states: np.ndarray, coordinate: int, threshold: float, rng: np.random.Generator) -> np.ndarray:
    if coordinate == 2:
        least = threshold + (states[:, 0] * states[:, 1] - LAMBDA) ** 2
        return np.maximum(least, 0) + rng.exponential(2, len(states))
    # Mirrored if the other coordinate is negative, the interval leans to the right, where tails are accurate.
    other, reach = states[:, 1 - coordinate], np.sqrt(np.maximum(states[:, 2] - threshold, 0))
    near, far = (log_ndtr(-(LAMBDA + side * reach) / np.abs(other)) for side in (-1, 1))
    return -np.sign(other) * ndtri_exp(near + np.log1p(rng.random(len(states)) * np.expm1(far - near)))


def exact_integral() -> float:
    """z2 integrates out in closed form, and the trapezoid rule does the rest."""
    z = np.linspace(-20, 20, 4001)
    return float(np.trapezoid(np.sqrt(2 * np.pi / (1 + z**2)) * np.exp((LAMBDA**2 / (1 + z**2) - 1) * z**2 / 2), z))


def splitting(run: Run, size: int) -> dict[str, raydist.Result]:
    roots = round(size / TABLE_5["fractions"][0])
    return {
        "GS": run(TwoHumps(), UPPER_MODE, replicates=roots, **TABLE_5),
        "GS, 50 times the roots": run(TwoHumps(), UPPER_MODE, replicates=50 * roots, **TABLE_5),
        "sampler": run(TwoHumps(random_order=True), UPPER_MODE, method="sampler", replicates=15 * roots, **TABLE_5),
    }


def plain_gibbs_crossings(chains: int, steps: int, seed: int) -> int:
    """How often Gibbs chains on the density itself change mode, once they have come from the origin to one."""
    rng = np.random.default_rng(seed)
    z2, modes, crossings = np.zeros(chains), np.zeros(chains), 0
    for _ in range(steps):
        z1 = rng.normal(LAMBDA * z2 / (1 + z2**2), (1 + z2**2) ** -0.5)
        z2 = rng.normal(LAMBDA * z1 / (1 + z1**2), (1 + z1**2) ** -0.5)
        now = np.where(z1 * z2 > LAMBDA / 2, np.sign(z1), modes)
        crossings, modes = crossings + int(np.count_nonzero(now * modes < 0)), now
    return crossings


def main() -> None:
    flags = parser(__doc__)
    flags.add_argument("--size", type=count, default=2000, help="the paper's N: roots that pass the first level")
    flags.add_argument("--gibbs-steps", type=count, default=10**5, help="of each of 1,000 plain Gibbs chains")
    given = flags.parse_args()
    with runner(given.backend, given.seed) as run:
        results = splitting(run, given.size)
    rows = []
    for (name, result), paper in zip(results.items(), ("3.41e+26 (5%)", "", ""), strict=True):
        upper, test = result.expectations.get("upper"), result.to_dict().get("stationarity")
        rows.append(
            {
                "run": name,
                "paper": paper,
                "exact": f"{exact_integral():.4g}",
                "raydist": with_error(result),
                "upper mode": f"{upper.estimate:.3f} ± {upper.std_error:.3f}" if upper and upper.std_error else "",
                "chi-square test": f"p = {test['p_value']:.2g} on {result.hits:,} states" if test else "",
            }
        )
    print_table(rows)
    crossings = plain_gibbs_crossings(1000, given.gibbs_steps, given.seed)
    print(f"Plain Gibbs: 1,000 chains of {given.gibbs_steps:,} steps changed mode {crossings:,} times.")


if __name__ == "__main__":
    main()
