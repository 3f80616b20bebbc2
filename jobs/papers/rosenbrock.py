"""Example 6.2 and Remark 6.1 of Botev and Kroese (2012): the integral of exp(-lambda R), and the minimum of R."""

import math

import numpy as np
from common import Run, count, parser, print_table, runner, with_error

import raydist


def rosenbrock(z: np.ndarray) -> np.ndarray:
    return (100 * (z[:, 1:] - z[:, :-1] ** 2) ** 2 + (z[:, :-1] - 1) ** 2).sum(axis=1)


class Rosenbrock(raydist.Model):
    """The integral of exp(-sharpness R(z)) over [-2, 2]^n. A state is z, then -log U / sharpness."""

    event = ">= 0"
    quantity = "integral"

    def __init__(self, n: int = 10, sharpness: float = 1e4) -> None:
        self.n, self.sharpness, self.log_scale = n, sharpness, n * math.log(4)

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return np.column_stack([rng.uniform(-2, 2, (n, self.n)), rng.exponential(1 / self.sharpness, n)])

    def score(self, states: np.ndarray) -> np.ndarray:
        return states[:, -1] - rosenbrock(states[:, :-1])

    def move(self, states: np.ndarray, level: raydist.Event, rng: np.random.Generator) -> np.ndarray:
        """The paper's Gibbs sweep: U, then each z[j] uniformly on the set that keeps the level."""
        z, height = states[:, :-1].T.copy(), rosenbrock(states[:, :-1])
        allowance = np.maximum(height + level.threshold, 0) + rng.exponential(1 / self.sharpness, len(states))
        slack = allowance - height - level.threshold
        for j in range(self.n - 1):
            # R / 100 is x^4 + p x^2 + q x, and terms without x = z[j].
            p, q = 0.01 + (j > 0) - 2 * z[j + 1], -0.02 - 2 * (j > 0) * z[j - 1] ** 2
            ceiling = _quartic(z[j], p, q) + slack / 100
            z[j] = _uniform_below(p, q, ceiling, rng)
            slack = 100 * (ceiling - _quartic(z[j], p, q))
        reach = np.sqrt(np.maximum(slack / 100 + (z[-1] - z[-2] ** 2) ** 2, 0))
        low, high = (np.clip(z[-2] ** 2 + side * reach, -2, 2) for side in (-1, 1))
        z[-1] = low + (high - low) * rng.random(len(states))
        moved = np.column_stack([z.T, allowance])
        return np.where(level.holds(self.score(moved))[:, None], moved, states)  # only rounding can fail

    def values(self, states: np.ndarray) -> dict[str, np.ndarray]:
        return {"z": states[:, :-1], "R": rosenbrock(states[:, :-1])}


def _quartic(x: np.ndarray, p: np.ndarray, q: np.ndarray) -> np.ndarray:
    return ((x * x + p) * x + q) * x


def _uniform_below(p: np.ndarray, q: np.ndarray, ceiling: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A uniform x in [-2, 2] with x^4 + p x^2 + q x <= ceiling, which holds on one interval or two.

    Ferrari's method splits the quartic into two quadratics. With the largest root m of its resolvent, one
    has the two lower roots and the other the two higher; a quadratic without real roots gives no length.
    """
    m = _largest_cubic_root(p, p * p / 4 + ceiling, -q * q / 8)
    centre = np.sqrt(m / 2)
    centres = np.array([-centre, centre])
    reach = np.sqrt(np.maximum(-(p + m) / 2 - q / (4 * centres), 0))
    lows, highs = np.clip(centres - reach, -2, 2), np.clip(centres + reach, -2, 2)
    lengths = highs - lows
    along = lengths.sum(axis=0) * rng.random(len(p))
    return np.where(along < lengths[0], lows[0] + along, lows[1] + along - lengths[0])


def _largest_cubic_root(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Of m^3 + a m^2 + b m + c, by Cardano's formula or Viete's, and a Newton step for the last digits."""
    third, half = a * a / 9 - b / 3, (a * b / 3 - 2 * a * a * a / 27 - c) / 2
    discriminant = half * half - third * third * third
    root = np.sqrt(np.abs(discriminant))
    single = np.cbrt(half + root) + np.cbrt(half - root)
    largest = 2 * np.sqrt(np.abs(third)) * np.cos(np.arctan2(root, half) / 3)
    m = np.where(discriminant > 0, single, largest) - a / 3
    return m - (((m + a) * m + b) * m + c) / ((3 * m + 2 * a) * m + b)


def laplace_integral(n: int, sharpness: float) -> float:
    """Laplace's approximation at the minimum (1, ..., 1), where R is a sum of squares with these gradients."""
    this, following = np.eye(n - 1, n), np.eye(n - 1, n, 1)
    gradients = np.vstack([10 * (following - 2 * this), this])
    return float((math.pi / sharpness) ** (n / 2) / math.sqrt(np.linalg.det(gradients.T @ gradients)))


def adam(run: Run, model: Rosenbrock, runs: int, population: int, sweeps: int) -> raydist.Result:
    return run(model, method="adam", level_fraction=0.5, population=population, replicates=runs, moves=sweeps)


def main() -> None:
    flags = parser(__doc__)
    flags.add_argument("--n", type=int, choices=range(2, 51), metavar="N", default=10, help="dimensions, 2 to 50")
    flags.add_argument("--runs", type=count, default=400, help="of ADAM")
    flags.add_argument("--population", type=count, default=1000, help="of each run")
    flags.add_argument("--sweeps", type=count, default=1, help="in one step of a chain")
    given = flags.parse_args()
    model = Rosenbrock(given.n)
    with runner(given.backend, given.seed) as run:
        result = adam(run, model, given.runs, given.population, given.sweeps)
    if not result.hits:
        raise SystemExit(str(result))
    sample = result.sample()
    lowest = sample.loc[sample["R"].idxmin()]
    z = lowest.filter(like="z[")
    paper = ("1.0e-29 (7%)", "117", "5e-05", "0.99 to 1.00") if given.n == 10 else ("",) * 4
    integral = laplace_integral(given.n, model.sharpness)
    exact = (f"{integral:.4g}", f"{(model.log_scale - math.log(integral)) / math.log(2):.1f}", "0", "1")
    found = (with_error(result), len(result.levels), f"{lowest['R']:.2g}", f"{z.min():.3f} to {z.max():.3f}")
    columns = zip(("Z", "levels", "least R", "its coordinates"), paper, exact, found, strict=True)
    print_table([dict(zip(("", "paper", "exact", "raydist"), cells, strict=True)) for cells in columns])
    for code, message in result.warnings:
        print(f"warning ({code}): {message}")


if __name__ == "__main__":
    main()
