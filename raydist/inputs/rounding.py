"""Inputs that the event takes so far out that floating point, or SciPy, no longer tells their values apart."""

from collections.abc import Iterator, Mapping

import numpy as np

from raydist.core import Array, Floats
from raydist.inputs.joint import Inputs

_MATTERS = 0.05  # of the event
_ROOTS = 3  # that end at one value; the states of one root tie whenever a move is refused
_PRIOR_DRAWS = 1000
_OVER_PRIOR = 1.5  # an input that is as often there anyway has no part in the event


def rounded_inputs(inputs: Inputs, sample: Mapping[str, Array], weights: Floats, roots: Array) -> Iterator[str]:
    """Such as "x = 1", for each continuous input that has one extreme value in much of a sample of the event."""
    for name, item in inputs.inputs.items():
        if name not in sample or not item.is_continuous:
            continue
        values = sample[name].reshape(len(weights), -1)
        for end in (values.min(), values.max()):
            rows = (values == end).any(axis=1)
            share = weights[rows].sum()
            if share > _MATTERS and len(np.unique(roots[rows])) >= _ROOTS:
                usual = inputs.sample(_PRIOR_DRAWS)[name].reshape(_PRIOR_DRAWS, -1)
                if share > _OVER_PRIOR * (usual == end).any(axis=1).mean():
                    yield f"{name} = {end:.6g}"
                    break
