"""Tables 3 and 4 of Botev and Kroese (2012): GS beside fixed effort, for the same number of Gibbs sweeps."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from common import Row, Run, count, parser, print_table, runner, with_error

import raydist

# GS's estimate, and its error over that of fixed effort.
PAPER_COINS = {
    20: ("9.6e-07 (3%)", "0.26"),
    30: ("9.1e-10 (2%)", "0.20"),
    40: ("9.1e-13 (3%)", "0.02"),
    50: ("9.4e-16 (4%)", "0.03"),
    60: ("9.3e-19 (4%)", "fails"),
    70: ("8.9e-22 (5%)", "fails"),
    80: ("8.5e-25 (2%)", "fails"),
    90: ("8.2e-28 (2%)", "fails"),
    100: ("7.7e-31 (2%)", "fails"),
}
# The same after the exact count. These estimates are Table 2's, which come from importance sampling.
PAPER_FILES = {
    "uf75-01": ("2258", "2258.28 (0.03%)", "0.53"),
    "uf75-02": ("4622", "4590.02 (0.07%)", "0.13"),
    "uf250-01": ("", "3.38e+11 (4.4%)", "0.10"),
}


def coins(n: int) -> raydist.SumModel:
    return raydist.SumModel({"dist": "bernoulli", "p": 0.5}, n, f">= {n}")


def compare(run: Run, model: Any, effort: int, runs: int) -> tuple[raydist.Result, raydist.Result]:
    """GS and fixed effort on the levels of one pilot. The pilot's sweeps count for neither."""
    pilot = run(model, method="adam", level_fraction=0.1, kernel="gibbs", population=1000, replicates=1)
    levels, fractions = ([level[key] for level in pilot.levels] for key in ("level", "fraction"))
    if not levels or pilot.status == "no_hits":
        raise raydist.InputError(f"the pilot did not reach the event {pilot.event}.")
    shared = {"levels": levels, "kernel": "gibbs", "moves": 1}
    sweeps_a_root = 1 + fractions[0] * sum(1 / fraction for fraction in fractions[1:])
    gs = run(model, fractions=fractions, replicates=max(round(effort / sweeps_a_root), 2), **shared)
    population = max(round(effort / (runs * len(levels))), 2)
    return gs, run(model, method="fixed-effort", population=population, replicates=runs, **shared)


def row(name: str, exact: str, paper: str, paper_ratio: str, gs: raydist.Result, fixed: raydist.Result) -> Row:
    errors = gs.headline.rel_error, fixed.headline.rel_error
    return {
        "problem": name,
        "exact": exact,
        "paper": paper,
        "GS": with_error(gs),
        "fixed effort": with_error(fixed),
        "its runs that hit": f"{fixed.hits} of {fixed.replicates}",
        "ratio of errors": f"{errors[0] / errors[1]:.2f}" if errors[0] and errors[1] else "fails",
        "paper's ratio": paper_ratio,
    }


def rows(run: Run, files: list[str], sizes: list[int], effort: int | None, runs: int) -> Iterator[Row]:
    for path in files:
        results = compare(run, path, effort or 10**7, runs)
        yield row(Path(path).stem, *PAPER_FILES.get(Path(path).stem, ("", "", "")), *results)
    for n in sizes:
        results = compare(run, coins(n), effort or (10**6 if n < 80 else 10**7), runs)
        yield row(f"{n} coins", f"{2.0**-n:.4g}", *PAPER_COINS.get(n, ("", "")), *results)


def main() -> None:
    flags = parser(__doc__)
    flags.add_argument("files", nargs="*", help="DIMACS CNF files; without any, the sums of coins")
    flags.add_argument("--coins", type=count, nargs="+", default=list(PAPER_COINS), help="how many must land heads")
    flags.add_argument("--effort", type=count, help="sweeps for each method; else 1e6, and 1e7 for SAT or 80 coins")
    flags.add_argument("--runs", type=count, default=10, help="of fixed effort, which share its sweeps")
    given = flags.parse_args()
    with runner(given.backend, given.seed) as run:
        print_table(rows(run, given.files, [] if given.files else given.coins, given.effort, given.runs))


if __name__ == "__main__":
    main()
