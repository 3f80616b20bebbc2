"""Section 7.9 of Gao and Goodman: sums of standard normals by the median method."""

import math

from common import Row, Run, count, parser, print_table, runner, with_error
from scipy.special import ndtr, ndtri

import raydist

# The terms n, their mean a, the population, and the paper's estimate.
CASES = ((10, 2.0, 2**18, "2.33e-10"), (1, 3.0, 2**12, "0.000977"))


def median_method(run: Run, n: int, a: float, population: int, runs: int) -> raydist.Result:
    """Algorithm 2: after each resampling, one sweep that proposes each term from its prior."""
    model = raydist.SumModel({"dist": "norm"}, n, f">= {n * a}")
    return run(model, method="median", kernel="coordinate", moves=1, population=population, replicates=runs)


def level_rows(result: raydist.Result, n: int) -> list[Row]:
    """The pilot's levels, each with the acceptance of the sweep that keeps it. The last is the event itself."""
    rows = []
    for k, (level, following) in enumerate(zip(result.levels, result.levels[1:], strict=False), 1):
        exact, before = (0.0 - math.sqrt(n) * ndtri(0.5**j) for j in (k, k - 1))
        rows.append(
            {
                "level": k,
                "threshold": f"{level['level']:.3f}",
                "exact": f"{exact:.3f}",
                "spacing": f"{level['level'] - result.levels[k - 2]['level']:.3f}" if k > 1 else "",
                "exact spacing": f"{exact - before:.3f}" if k > 1 else "",
                "acceptance": f"{following['acceptance']:.3f}",
            }
        )
    return rows


def main() -> None:
    flags = parser(__doc__)
    flags.add_argument("--runs", type=count, default=30, help="whose spread gives the error; the paper has one")
    flags.add_argument("--population", type=count, help="else the paper's: 2^18 for ten terms, 2^12 for one")
    given = flags.parse_args()
    with runner(given.backend, given.seed) as run:
        for n, a, population, paper in CASES:
            result = median_method(run, n, a, given.population or population, given.runs)
            exact = f"{ndtr(-a * math.sqrt(n)):.4g}"
            print_table([{"n": n, "a": a, "paper": paper, "exact": exact, "raydist": with_error(result)}])
            print_table(level_rows(result, n))
            print(*result.to_dict().get("remarks", []), sep="\n", end="\n\n")


if __name__ == "__main__":
    main()
