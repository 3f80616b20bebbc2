"""Plastic collapse of a portal frame with fixed feet: wind at the eaves, and a vertical load at mid-span."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

HEIGHT, SPAN = 4.5, 8.0  # metres


def mechanisms(left_column: Floats, right_column: Floats, beam: Floats, wind: Floats, vertical: Floats) -> Floats:
    """For the beam, sway and combined mechanisms: the work that the hinges absorb over the work of the loads."""
    # At a corner the hinge forms in the weaker of the two members.
    left_corner, right_corner = np.minimum(left_column, beam), np.minimum(right_column, beam)
    feet = left_column + right_column
    sideways, downwards = np.abs(wind) * HEIGHT, np.abs(vertical) * SPAN / 2
    return np.array(
        [
            (left_corner + 2 * beam + right_corner) / downwards,
            (feet + left_corner + right_corner) / sideways,
            (feet + 2 * beam + 2 * right_corner) / (sideways + downwards),
        ]
    )


def safety_factor(
    left_column: Floats, right_column: Floats, beam: Floats, wind: Floats, snow: Floats, roof: Floats
) -> Floats:
    """How many times its loads the frame could carry."""
    return mechanisms(left_column, right_column, beam, wind, snow + roof).min(axis=0)


def beam_fails_first(
    left_column: Floats, right_column: Floats, beam: Floats, wind: Floats, snow: Floats, roof: Floats
) -> Floats:
    return (mechanisms(left_column, right_column, beam, wind, snow + roof).argmin(axis=0) == 0).astype(float)
