"""Random series systems with exact answers, as opaque Python: does a run find every way to fail?

    python benchmarks/series_systems.py --systems 200 --method gs --rel-error 0.05

A system has 2 to 5 independent modes on 2 to 100 inputs, and its score is the least of their margins. The margins'
scales differ by up to 1e9, and the modes' probabilities by up to a factor of 30.
"""

import argparse
import math
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from measure import print_header, print_row

# isort: split
import numpy as np
from scipy import optimize, stats

import raydist

KINDS = ("linear", "linear", "lognormal", "jump", "cause", "ball")


class Mode(NamedTuple):
    kind: str
    inputs: Any  # a distribution and its size
    margin: Callable[[np.ndarray], np.ndarray]  # below zero where the mode fails


def make_mode(kind: str, probability: float, room: int, rng: np.random.Generator) -> Mode:
    """A mode of this probability, on at most `room` inputs."""
    size, beta = int(rng.integers(1, room + 1)), stats.norm.isf(probability)
    if kind == "cause":  # one rare cause, or up to three that must all occur
        size = min(size, int(rng.integers(1, 4)))
        return Mode(kind, (stats.bernoulli(probability ** (1 / size)), size), lambda x: 0.5 - x.prod(axis=1))
    if kind == "ball":
        size, radius = min(room, int(rng.integers(2, 4))), rng.uniform(0.4, 1.0)
        distance = optimize.brentq(lambda b: stats.ncx2(size, b * b).cdf(radius**2) / probability - 1, 0.1, 9)
        centre = distance * _direction(size, rng)
        return Mode(kind, (stats.norm(), size), lambda x: np.linalg.norm(x - centre, axis=1) - radius)
    direction = _direction(size, rng)
    if kind == "lognormal":
        return Mode(kind, (stats.lognorm(0.3), size), lambda x: math.exp(0.3 * beta) - np.exp(np.log(x) @ direction))
    if kind == "jump":
        return Mode(kind, (stats.norm(), size), lambda x: np.where(x @ direction > beta, -1.0, 1.0))
    return Mode(kind, (stats.norm(), size), lambda x: beta - x @ direction)


def _direction(size: int, rng: np.random.Generator) -> np.ndarray:
    direction = rng.standard_normal(size)
    return direction / np.linalg.norm(direction)


@dataclass(frozen=True)
class System:
    model: raydist.FunctionModel
    truth: float
    description: str

    @classmethod
    def numbered(cls, number: int, most_inputs: int = 100) -> "System":
        rng = np.random.default_rng(number)
        count = int(rng.integers(2, 6))
        dimension = max(round(math.exp(rng.uniform(math.log(2), math.log(most_inputs)))), count)
        probabilities = 10 ** (rng.uniform(-9, -5) - rng.uniform(0, 1.5, count))
        modes = [make_mode(rng.choice(KINDS), p, dimension // count, rng) for p in probabilities]
        scales = 10 ** rng.uniform(-4.5, 4.5, count)
        inputs = {f"x{k}": mode.inputs for k, mode in enumerate(modes)}
        if idle := dimension - sum(mode.inputs[1] for mode in modes):
            inputs["idle"] = (stats.norm(), idle)

        def score(**values: np.ndarray) -> np.ndarray:
            return np.min([scales[k] * mode.margin(values[f"x{k}"]) for k, mode in enumerate(modes)], axis=0)

        truth = -math.expm1(np.log1p(-probabilities).sum())
        parts = (f"{mode.kind} {mode.inputs[1]} {p / truth:.0%}" for mode, p in zip(modes, probabilities, strict=True))
        return cls(raydist.FunctionModel(inputs, score, "< 0"), truth, f"{dimension} inputs: {', '.join(parts)}")


class Outcome(NamedTuple):
    number: int
    description: str
    method: str
    ratio: float
    errors_off: float
    covers: bool
    warnings: list[str]
    cpu_seconds: float
    calls: int

    @property
    def is_silently_wrong(self) -> bool:
        return not 0.5 < self.ratio < 2 and not self.warnings


def outcome_of(number: int, most_inputs: int = 100, **settings: Any) -> Outcome:
    system = System.numbered(number, most_inputs)
    result = raydist.run(system.model, seed=number, backend="inline", **settings)
    found, warnings = result.probability, [warning.code for warning in result.warnings]
    estimate, covers = found.estimate or 0.0, bool(found.high and found.low <= system.truth <= found.high)
    errors_off = (estimate - system.truth) / (found.std_error or math.nan)
    numbers = estimate / system.truth, errors_off, covers
    return Outcome(
        number, system.description, result.method, *numbers, warnings, result.cpu_seconds, result.score_calls
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--systems", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--most-inputs", type=int, default=100)
    parser.add_argument("--method", default="gs")
    parser.add_argument("--rel-error", type=float, default=0.05)
    parser.add_argument("--processes", type=int, default=2)
    asked = parser.parse_args()
    run = partial(
        outcome_of, most_inputs=asked.most_inputs, method=asked.method, rel_error=asked.rel_error, max_seconds=60
    )
    outcomes = []
    print_header("System", "", "Ran", "Estimate / truth", "Errors off", "Warnings", "CPU s", "Calls")
    with ProcessPoolExecutor(asked.processes) as pool:
        for each in pool.map(run, range(asked.first, asked.first + asked.systems)):
            outcomes.append(each)
            if each.warnings or not abs(each.errors_off) < 3 or each.cpu_seconds > 5:
                numbers = f"{each.ratio:.2f}", f"{each.errors_off:+.1f}"
                print_row(*each[:3], *numbers, " ".join(each.warnings), f"{each.cpu_seconds:.1f}", each.calls)
    print_header("Systems", "Cover", "Warn", "Off by 2 in silence", "RMS of errors off", "Median CPU s", "Calls", "Ran")
    print_row(
        len(outcomes),
        f"{np.mean([each.covers for each in outcomes]):.1%}",
        sum(bool(each.warnings) for each in outcomes),
        sum(each.is_silently_wrong for each in outcomes),
        f"{np.sqrt(np.mean([each.errors_off**2 for each in outcomes])):.2f}",
        f"{np.median([each.cpu_seconds for each in outcomes]):.2f}",
        f"{np.median([each.calls for each in outcomes]):,.0f}",
        dict(Counter(each.method for each in outcomes)),
    )


if __name__ == "__main__":
    main()
