"""The evidence beside dynesty and nautilus, with their default settings, in CPU and in calls of the likelihood.

python benchmarks/evidence.py [raydist] [dynesty] [nautilus]

It needs the extra `benchmarks`. nautilus takes minutes. For coverage, see intervals.py.
"""

import math
import sys
import time
from collections.abc import Callable

from measure import print_header, print_row

# isort: split
import numpy as np
from evidence_problems import regression, two_modes
from problems import Case
from scipy.special import ndtri

Found = tuple[float, float, int]  # the log of the evidence, its stated error, and the calls


def parts_of(case: Case) -> tuple[Callable, Callable, int]:
    """The log-likelihood, the map from the unit cube, and the dimension."""
    scale = 5.0 if case.name.startswith("regression") else 1.0
    return case.model.scorer.function.function, lambda cube: scale * ndtri(cube), case.model.inputs.dimension


def raydist(case: Case) -> Found:
    result = case.run(method="auto", rel_error=0.02, seed=1)
    return result.log_evidence.estimate, result.log_evidence.std_error, result.score_calls


def dynesty(case: Case) -> Found:
    from dynesty import NestedSampler

    sampler = NestedSampler(*parts_of(case), nlive=500, rstate=np.random.default_rng(1))
    sampler.run_nested(print_progress=False)
    return sampler.results.logz[-1], sampler.results.logzerr[-1], int(sampler.results.ncall.sum())


def nautilus(case: Case) -> Found:
    from nautilus import Sampler

    likelihood, prior, dimension = parts_of(case)
    sampler = Sampler(prior, likelihood, dimension, vectorized=True, seed=1)
    sampler.run()
    return sampler.log_z, sampler.n_eff**-0.5, sampler.n_like


def main() -> None:
    tools = {tool.__name__: tool for tool in (raydist, dynesty, nautilus)}
    raydist(regression(1))  # imports are not timed
    print_header("Problem", "Tool", "Off by, in the log", "Stated error", "CPU s", "Calls")
    for case in (regression(), two_modes()):
        for name in sys.argv[1:] or tools:
            started = time.process_time()
            log, error, calls = tools[name](case)
            seconds, off = time.process_time() - started, log - math.log(case.truth)
            print_row(case.name, name, f"{off:+.3f}", f"{error:.3f}", f"{seconds:.3g}", f"{calls:,}")


if __name__ == "__main__":
    main()
