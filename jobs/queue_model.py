"""The length of an M/M/1 queue, seen at each arrival and departure."""

import numpy as np

import raydist


def overflow(arrival: float, service: float, capacity: int) -> raydist.ProcessModel:
    def step(lengths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        is_arrival = rng.random(len(lengths)) < arrival / (arrival + service)
        return lengths + np.where(is_arrival, 1, -1)

    return raydist.ProcessModel(1, step, lambda lengths: lengths, event=f">= {capacity}", returns="<= 0")
