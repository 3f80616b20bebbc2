"""Algorithm 2 of Gao and Goodman.

Each level is the population's median, and the better half is resampled and moved. The estimate takes the observed
fractions in place of 1/2, which ties would break.
"""

from functools import partial

from raydist.methods import Method
from raydist.pilot.planning import population_plan
from raydist.sampling.population import bias_warnings, population_runs

METHOD = Method(
    "median",
    "The same as adam, with median levels and resampling.",
    partial(population_plan, restarts=True, fraction=0.5),
    partial(population_runs, adapts=True, restarts=True, at_random=True),
    settings=("kernel", "moves", "population"),
    needs=("kernel",),
    warnings=bias_warnings,
)
