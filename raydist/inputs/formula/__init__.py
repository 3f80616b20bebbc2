"""The formula language of job files. Text becomes tokens, a graph, and then a flat list of NumPy calls."""

from raydist.inputs.formula.formula import Formula

__all__ = ["Formula"]
