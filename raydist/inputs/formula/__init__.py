"""The formula language of job files. Text becomes tokens, a graph, and then a flat list of NumPy calls."""

from raydist.inputs.formula.formula import Formula
from raydist.inputs.formula.scope import Scope, Sizes

__all__ = ["Formula", "Scope", "Sizes"]
