"""What the guards in the pilot of `auto` cost on the seven standard problems, and what happens without them."""

import argparse
from contextlib import ExitStack
from functools import partial
from statistics import geometric_mean, mean
from typing import Any
from unittest.mock import patch

from measure import Answer, Repeats, print_header, print_row

# isort: split
import numpy as np
from classic_problems import standard_cases

import raydist
from raydist.core import Search
from raydist.pilot import levels, proposal, survey
from raydist.pilot.searches.wide_draws import SecondLook


def halved() -> list[Any]:
    sizes = tuple(size / 2 for size in levels._ROUGH_SIZES)
    return [patch.object(levels, "_ROUGH_SIZES", sizes), patch.object(proposal, "_TEST_ROOTS", 50)]


def without_look() -> list[Any]:
    def look_at_nothing(look: SecondLook) -> list[Any]:
        look.run = True  # or the fit would grow, to make up for the look
        return []

    nothing = {"first_modes": look_at_nothing, "further_modes": lambda look, known: []}
    nothing |= {"search": Search("wide draws", "none"), "wide_hits": lambda look: np.empty((0, 1))}
    return [
        patch.multiple(SecondLook, **nothing),
        patch.object(survey, "follow_margins", lambda pilot, known: ([], [])),
    ]


def without_test() -> list[Any]:
    return [patch.multiple(proposal, _TEST_ROOTS=1, _TEST_ROOTS_BY_ERROR=0)]


VARIANTS = {
    "As it is": list,
    "Half the particles, and half the test": halved,
    "No second look": without_look,
    "All that, and a test on ten roots": lambda: halved() + without_look() + without_test(),
}


def answer(model: Any, seed: int) -> Answer:
    return Answer.of(raydist.run(model, method="auto", seed=seed, backend="inline"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds, cases, first = parser.parse_args().seeds, standard_cases(), None
    answer(cases[0].model, 0)  # imports are not timed
    print_header("Pilot", "CPU, as a share of the first", "Covers", "Largest RMSE")
    for name, patches in VARIANTS.items():
        with ExitStack() as stack:
            for each in patches():
                stack.enter_context(each)
            found = [Repeats.of(partial(answer, case.model), case.truth, 0, seeds) for case in cases]
        cpu = geometric_mean(each.cpu_seconds for each in found)
        first = first or cpu
        covers, worst = mean(each.coverage for each in found), max(each.rmse for each in found)
        print_row(name, f"{cpu / first:.2f}", f"{covers:.0%}", f"{worst:.1%}")


if __name__ == "__main__":
    main()
