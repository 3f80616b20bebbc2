"""Fixed effort: Algorithm 5.1 of Botev and Kroese (2012), or its classical form for a process.

The levels are the plan's, and at each the survivors share a fixed number of tries. It is unbiased.
"""

from functools import partial

from raydist.methods import Method
from raydist.pilot.planning import population_plan
from raydist.sampling.population import population_runs

METHOD = Method(
    "fixed-effort",
    "One population run on fixed levels.",
    partial(population_plan, restarts=True),
    partial(population_runs, adapts=False, restarts=True),
    settings=("kernel", "moves", "population", "level_fraction", "levels"),
)
