"""The one-dimensional distributions of model inputs, as maps from standard normal space."""

from raydist.inputs.marginals.base import Marginal
from raydist.inputs.marginals.from_name import named_marginal
from raydist.inputs.marginals.from_scipy import scipy_marginals

__all__ = ["Marginal", "named_marginal", "scipy_marginals"]
