"""ADAM: Algorithm 4.1 of Botev and Kroese (2012).

Each level is a quantile of the population's own scores, and the survivors regrow it by chains. Because the levels
depend on the particles that they count, it has a bias, which falls like 1 / population.
"""

from functools import partial

from raydist.methods import Method
from raydist.pilot.planning import population_plan
from raydist.sampling.population import bias_warnings, population_runs

METHOD = Method(
    "adam",
    "One population run that finds its own levels.",
    partial(population_plan, restarts=False),
    partial(population_runs, adapts=True, restarts=False),
    settings=("kernel", "moves", "population", "level_fraction"),
    needs=("kernel",),
    warnings=bias_warnings,
)
