"""Random streams, and the normal variates that take most of a simulation's time."""

import math

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from raydist.core.arrays import Array

# Below this many variates, NumPy's single call beats the dozen calls of Box-Muller.
_BOX_MULLER_FROM = 2048


def stream(seed: int, *key: int) -> Generator:
    """The generator that a seed and a key name. Different keys give independent streams."""
    return Generator(SFC64(SeedSequence(seed, spawn_key=key)))


def normal_noise(rng: Generator, shape: tuple[int, ...], scale: float = 1.0) -> Array:
    """Centred normal variates in about half the time of `standard_normal`, to be added to doubles.

    Box-Muller runs in single precision, where NumPy's log, sin and cos use SIMD. The variates have a
    relative error of 1e-7 and end at 6.66 standard deviations, which leaves out a mass of 2e-10. That is
    harmless in the step of a chain or a proposal, but it rules them out as draws from a model itself.
    """
    size = math.prod(shape)
    if size < _BOX_MULLER_FROM:
        return rng.normal(0.0, scale, shape)
    pairs = (size + 1) // 2
    noise = rng.bit_generator.random_raw(pairs).view(np.int32).astype(np.float32)
    radius = noise[:pairs]
    angle = noise[pairs:]
    np.abs(radius, out=radius)
    radius += 0.5
    radius *= 2.0**-31
    np.log(radius, out=radius)
    radius *= -2.0
    np.sqrt(radius, out=radius)
    if scale != 1.0:
        radius *= float(scale)
    angle *= math.pi * 2.0**-31
    cosine = np.cos(angle)
    np.sin(angle, out=angle)
    angle *= radius
    radius *= cosine
    return noise[:size].reshape(shape)
