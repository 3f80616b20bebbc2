"""Example 3.1 of Botev and Kroese (2012): the solutions of SATLIB's uf75-01, with Table 1's levels and a pilot's."""

from common import Run, count, parser, print_table, runner, with_error

import raydist

SOLUTIONS = 2258
LEVELS = [*range(285, 290, 4), *range(292, 303, 2), *range(303, 326)]
FRACTIONS = [
    *(0.4750, 0.4996, 0.4429, 0.4912, 0.4369, 0.3829, 0.3277, 0.2676, 0.4982, 0.4505, 0.4359, 0.4239, 0.3990, 0.3669),
    *(0.3658, 0.3166, 0.3072, 0.3104, 0.2722, 0.2253, 0.2235, 0.2071, 0.1892, 0.1722, 0.1363, 0.1413, 0.1237, 0.0953),
    *(0.0742, 0.0415, 0.0115),
]


def counts(run: Run, path: str, size: int) -> dict[str, raydist.Result]:
    """The paper's run, the same ten times over, and a run with a pilot to the error of the latter."""
    table_1 = {"levels": LEVELS, "fractions": FRACTIONS, "kernel": "gibbs", "moves": 1}
    roots = int(size / FRACTIONS[0])
    once, tenfold = (run(path, replicates=times * roots, **table_1) for times in (1, 10))
    piloted = run(path, rel_error=min(tenfold.headline.rel_error or 0.5, 0.5))
    return {"Table 1's levels": once, "the same, ten times the roots": tenfold, "a pilot's levels": piloted}


def main() -> None:
    flags = parser(__doc__)
    flags.add_argument("file", help="the path of uf75-01.cnf")
    flags.add_argument("--size", type=count, default=10_000, help="the paper's N: roots that pass the first level")
    given = flags.parse_args()
    with runner(given.backend, given.seed) as run:
        results = counts(run, given.file, given.size)
    print_table(
        [
            {
                "run": name,
                "paper": paper,
                "exact": SOLUTIONS,
                "raydist": with_error(result),
                "distinct solutions": result.to_dict().get("solutions", {}).get("distinct", 0),
                "levels": len(result.levels),
                "sweeps": f"{result.score_calls:.2g}",
            }
            for (name, result), paper in zip(results.items(), ("2310 (5.8%)", "2258 distinct", ""), strict=True)
        ]
    )


if __name__ == "__main__":
    main()
