"""Tables 1 and 2 of L'Ecuyer, Botev and Kroese (2018): the density of one state picked from n pooled runs of GS."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from common import Row, Run, count, parser, print_table, runner
from numpy.polynomial import polynomial

import raydist

# Each coordinate lies in band 0 (up to the first level), 1 (up to the second) or 2.
REGIONS = {"D2": (2, 0), "E2": (0, 2), "D3": (2, 1), "E3": (1, 2), "F2": (2, 2)}
# The share of repetitions with any state, then the density in each region.
PAPER = {
    ("symmetric", 2, 1): "0.3756 3.98 3.98 4.06 4.06 4.05",
    ("symmetric", 2, 10): "0.9910 3.994 3.995 4.016 4.019 4.017",
    ("symmetric", 2, 100): "1.0000 4.000 3.999 4.001 4.002 4.001",
    ("symmetric", 2, 1000): "1.0000 4.000 4.000 4.000 4.000 4.000",
    ("symmetric", 10, 1): "0.0652 99.8 100.1 101.2 100.5 99.2",
    ("symmetric", 10, 10): "0.4902 100.0 100.0 99.8 100.3 100.0",
    ("symmetric", 10, 100): "0.9988 100.0 100.0 100.0 100.0 100.0",
    ("symmetric", 10, 1000): "1.0000 100.0 100.0 100.0 100.0 99.9",
    ("one-way", 2, 1): "0.3199 4.82 3.12 5.84 3.13 3.13",
    ("one-way", 2, 10): "0.9788 4.30 3.68 4.67 3.68 3.68",
    ("one-way", 2, 100): "1.0000 4.022 3.977 4.049 3.978 3.978",
    ("one-way", 2, 1000): "1.0000 4.002 3.998 4.005 3.998 3.998",
    ("one-way", 10, 1): "0.0386 170.5 25.9 254 25.9 26.4",
    ("one-way", 10, 10): "0.3251 167.8 28.9 244 28.9 29.2",
    ("one-way", 10, 100): "0.9803 140.8 58.1 166.7 58.1 57.9",
    ("one-way", 10, 1000): "1.0000 104.3 95.7 105.2 95.7 95.6",
}
ROOTS_A_RUN = 4_000_000  # bounds the memory that the pairs take


class UnitSquare(raydist.Model):
    """A uniform point whose larger coordinate passes a level that leaves an area of 1 / s^2."""

    reversible = True

    def __init__(self, kernel: str, s: int) -> None:
        self.kernel, self.s = kernel, s
        self.levels = np.sqrt(1 - 1 / np.array([s, s * s]))
        self.event = raydist.Event(">", float(self.levels[1]))
        self.widths = np.diff([0, *self.levels, 1])
        self.areas = np.array([self.widths[i] * self.widths[j] for i, j in REGIONS.values()])

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return rng.random((n, 2))

    def score(self, states: np.ndarray) -> np.ndarray:
        return np.maximum(states[:, 0], states[:, 1])

    def move(self, states: np.ndarray, level: raydist.Event, rng: np.random.Generator) -> np.ndarray:
        def given(other: np.ndarray) -> np.ndarray:
            lowest = level.threshold * ~level.holds(other)
            return 1 - (1 - lowest) * rng.random(len(other))

        y1, y2 = states.T
        if self.kernel == "one-way":
            return np.column_stack([given(y2), y2])
        y1_first = rng.random(len(states)) < 0.5
        first = given(np.where(y1_first, y2, y1))
        second = given(first)
        return np.column_stack([np.where(y1_first, first, second), np.where(y1_first, second, first)])

    def values(self, states: np.ndarray) -> dict[str, np.ndarray]:
        bands = self.levels.searchsorted(states)
        return {"y1": states[:, 0], "y2": states[:, 1], "band1": bands[:, 0], "band2": bands[:, 1]}


def simulate(run: Run, square: UnitSquare, n: int, repetitions: int) -> tuple[np.ndarray, np.ndarray]:
    """A row of a table, and its standard errors. A repetition is n consecutive replicates."""
    inside = {name: f"(band1 == {i}) * (band2 == {j})" for name, (i, j) in REGIONS.items()}
    filled, sums, squares = 0, np.zeros(len(REGIONS)), np.zeros(len(REGIONS))
    for done in range(0, repetitions, ROOTS_A_RUN // n):
        roots = n * min(ROOTS_A_RUN // n, repetitions - done)
        sizes = {"replicates": roots, "keep_pairs": roots, "keep_samples": 0}
        result = run(square, inside, levels=square.levels, splitting_factor=square.s, **sizes)
        if result.hits:
            pairs = result.pairs()
            pooled = pairs.groupby(pairs["replicate"] // n).sum()
            densities = pooled[list(REGIONS)].to_numpy() / pooled[["M"]].to_numpy() / square.areas
            filled, sums, squares = filled + len(pooled), sums + densities.sum(0), squares + (densities**2).sum(0)
    share = filled / repetitions
    with np.errstate(invalid="ignore", divide="ignore"):
        variances = (squares - sums**2 / filled) / (filled * (filled - 1))
        return np.append(share, sums / filled), np.sqrt(np.append(share * (1 - share) / repetitions, variances))


def exact(square: UnitSquare, n: int) -> np.ndarray:
    """The same row without simulation, for the pair of bands is a Markov chain on nine cells.

    With G(t) = E[t^M] for one root, the mean share of a region among n roots is the integral from 0 to 1
    of n E[H t^(M - 1)] G(t)^(n - 1).
    """
    bands = np.array(list(product(range(3), repeat=2)))
    area, top = square.widths[bands].prod(axis=1), bands.max(axis=1)
    updates = [(bands[:, None, kept] == bands[:, kept]) * area * (top > 0) for kept in (1, 0)]
    first, second = (update / update.sum(axis=1, keepdims=True) for update in updates)
    step = first if square.kernel == "one-way" else (first @ second + second @ first) / 2
    inside = np.array([(bands == region).all(axis=1) for region in REGIONS.values()])

    # By the value of M and the cell: the probability, then for each region the mean of H on that event.
    table = np.zeros((1 + len(REGIONS), square.s + 1, len(bands)))
    table[0, 0] = area * (top > 0)
    for _ in range(square.s):
        table = table @ step
        table[1:] += table[0] * inside[:, None]
        table[..., top == 2] = np.roll(table[..., top == 2], 1, axis=1)
    law, *joints = table.sum(axis=2)
    law[0] += area[0]

    others = polynomial.polypow(law, n - 1)
    shares = [n * polynomial.polyint(polynomial.polymul(joint[1:], others)).sum() for joint in joints]
    filled = 1 - law[0] ** n
    return np.append(filled, np.array(shares) / filled / square.areas)


def rows(run: Run, kernel: str, repetitions: int, most_roots: int) -> Iterator[Row]:
    for s, n in product((2, 10), (1, 10, 100, 1000)):
        square = UnitSquare(kernel, s)
        found, errors = simulate(run, square, n, max(min(repetitions, most_roots // n), 2))
        digits = [4] + [3 if s == 2 else 2] * len(REGIONS)
        sources = {
            "paper": PAPER[kernel, s, n].split(),
            "exact": [f"{x:.{d}f}" for x, d in zip(exact(square, n), digits, strict=True)],
            "raydist": [f"{x:.{d}f} ± {e:.{d}f}" for x, e, d in zip(found, errors, digits, strict=True)],
        }
        for source, cells in sources.items():
            yield {"s": s, "n": n, "source": source, **dict(zip(["not empty", *REGIONS], cells, strict=True))}


def main() -> None:
    flags = parser(__doc__)
    flags.add_argument("--repetitions", type=count, default=10**6, help="of each row; the paper has 1e7")
    flags.add_argument("--most-roots", type=count, default=10**7, help="in a row, which caps its repetitions")
    given = flags.parse_args()
    with runner(given.backend, given.seed) as run:
        for kernel in ("symmetric", "one-way"):
            print(f"With {kernel} resampling:\n")
            print_table(rows(run, kernel, given.repetitions, given.most_roots))


if __name__ == "__main__":
    main()
