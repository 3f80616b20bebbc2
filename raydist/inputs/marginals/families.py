"""The common families' parameters, known here so that using them does not wait for `scipy.stats` to load."""

from collections.abc import Callable
from typing import NamedTuple


class Range(NamedTuple):
    holds: Callable[[float], bool]
    description: str


ANY = Range(lambda value: True, "a number")
POSITIVE = Range(lambda value: value > 0, "positive")
NON_NEGATIVE = Range(lambda value: value >= 0, "zero or more")
PROBABILITY = Range(lambda value: 0 <= value <= 1, "between 0 and 1")
SUCCESS = Range(lambda value: 0 < value <= 1, "above 0 and at most 1")
WHOLE = Range(lambda value: value % 1 == 0, "a whole number")
COUNT = Range(lambda value: value % 1 == 0 and value >= 0, "a whole number, zero or more")

CONTINUOUS: dict[str, dict[str, Range]] = {
    "norm": {},
    "lognorm": {"s": POSITIVE},
    "uniform": {},
    "triang": {"c": PROBABILITY},
    "expon": {},
    "gamma": {"a": POSITIVE},
    "beta": {"a": POSITIVE, "b": POSITIVE},
    "t": {"df": POSITIVE},
    "chi2": {"df": POSITIVE},
    "weibull_min": {"c": POSITIVE},
    "weibull_max": {"c": POSITIVE},
    "invweibull": {"c": POSITIVE},
    "rayleigh": {},
    "gumbel_r": {},
    "gumbel_l": {},
    "genextreme": {"c": ANY},
    "pareto": {"b": POSITIVE},
    "lomax": {"c": POSITIVE},
    "genpareto": {"c": ANY},
    "logistic": {},
    "fisk": {"c": POSITIVE},
    "laplace": {},
    "cauchy": {},
}
DISCRETE: dict[str, dict[str, Range]] = {
    "bernoulli": {"p": PROBABILITY},
    "binom": {"n": COUNT, "p": PROBABILITY},
    "poisson": {"mu": NON_NEGATIVE},
    "geom": {"p": SUCCESS},
    "randint": {"low": WHOLE, "high": WHOLE},
}
COMMON = CONTINUOUS | DISCRETE

# Keys are in lower case, without spaces, hyphens, underscores or apostrophes.
ALIASES = {
    "normal": "norm",
    "gaussian": "norm",
    "gauss": "norm",
    "lognormal": "lognorm",
    "exponential": "expon",
    "exp": "expon",
    "weibull": "weibull_min",
    "frechet": "invweibull",
    "gumbel": "gumbel_r",
    "gumbelmax": "gumbel_r",
    "gumbelmin": "gumbel_l",
    "gev": "genextreme",
    "generalizedpareto": "genpareto",
    "loglogistic": "fisk",
    "student": "t",
    "studentt": "t",
    "studentst": "t",
    "chisquare": "chi2",
    "chisquared": "chi2",
    "triangular": "triang",
    "triangle": "triang",
    "truncatednormal": "truncnorm",
    "halfnormal": "halfnorm",
    "skewnormal": "skewnorm",
    "inversegamma": "invgamma",
    "inversegaussian": "invgauss",
    "binomial": "binom",
    "negativebinomial": "nbinom",
    "geometric": "geom",
    "hypergeometric": "hypergeom",
    "discreteuniform": "randint",
}
