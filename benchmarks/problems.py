"""Problems with exact answers: hard ones of our own, and the reference jobs where they are at hand."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from scipy import special, stats

import raydist

REFERENCE = Path(__file__).parents[2] / "shared" / "reference"
NORMAL = {"dist": "norm"}


@dataclass(frozen=True)
class Case:
    name: str
    model: Any  # a model, or the path of a job
    truth: float
    expectations: dict[str, str] = field(default_factory=dict)  # beyond those of a job
    expected: dict[str, float] = field(default_factory=dict)

    def run(self, **settings: Any) -> raydist.Result:
        return raydist.run(self.model, self.expectations, **{"backend": "inline", **settings})


def reference_cases(folder: Path = REFERENCE) -> list[Case]:
    """The jobs of a folder with an answers.json, but for those whose answer is zero."""
    answers = json.loads((folder / "answers.json").read_text()) if folder.is_dir() else {}
    truths = {name: a.get("probability", a.get("count", a.get("integral"))) for name, a in answers.items()}
    return [
        Case(name, folder / f"{name}.toml", truths[name], expected=answer.get("expectations", {}))
        for name, answer in answers.items()
        if truths[name]
    ]


def tail(z: float) -> float:
    return float(special.ndtr(-z))


def mean_beyond(z: float) -> float:
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / tail(z)


def either(first: float, second: float) -> float:
    return first + second - first * second


def hard_cases() -> list[Case]:
    def case(name: str, inputs: Any, score: str, event: str, truth: float, **means: tuple[str, float]) -> Case:
        inputs = {"x": {**NORMAL, "size": inputs}} if isinstance(inputs, int) else inputs
        formulas, expected = ({key: pair[part] for key, pair in means.items()} for part in (0, 1))
        return Case(name, raydist.FunctionModel(inputs, score, event), float(truth), formulas, expected)

    uneven = either(tail(4.5), tail(5.0))
    jump = tail(3) * tail(2.5) + (1 - tail(3)) * tail(6.5)
    slope = "min(where(x[0] <= 3, 0.9 - 0.1 * x[0], 3.6 - x[0]), where(x[1] <= 2, 2.4 - x[1], 0.72 - 0.16 * x[1]))"
    return [
        case(
            "uneven-modes", 8, "max(x[0] - 4.5, 0.4 * (x[1] - 5))", "> 0", uneven,
            in_minor=("x[1] > 5", tail(5.0) / uneven),
        ),
        case("hidden-mode-10", 10, slope, "< 0", either(tail(3.6), tail(4.5))),
        case("thin-shell", 5, "abs(sum(x**2) - 30)", "< 0.001", stats.chi2(5).sf(29.999) - stats.chi2(5).sf(30.001)),
        case("thin-slab", 2, "abs(x[0] + x[1] - 5)", "< 1e-4", tail(4.9999 / 2**0.5) - tail(5.0001 / 2**0.5)),
        case("small-ball", 3, "sum((x - 2)**2)", "< 0.01", stats.ncx2(3, 12).cdf(0.01)),
        case("ring", 3, "sum(x**2)", "> 40", stats.chi2(3).sf(40), first=("x[0]", 0.0)),
        case("staircase", 4, "floor(sum(x) / 2)", ">= 5", tail(5), total=("sum(x)", 2 * mean_beyond(5))),
        case("flat-start", 3, "max(x[0] - 3.3, 0)", "> 1.7", tail(5), first=("x[0]", mean_beyond(5))),
        case("jump", 2, "x[0] + where(x[1] > 3, 4, 0)", "> 6.5", jump),
        case("orthant", 5, "min(x)", "> 1.5", tail(1.5) ** 5, first=("x[0]", mean_beyond(1.5))),
        case(
            "pareto-max", {"x": {"dist": "pareto", "b": 1.5, "size": 10}}, "max(x)", "> 1e5",
            -math.expm1(10 * math.log1p(-(1e5**-1.5))), log_max=("log(max(x))", math.log(1e5) + 1 / 1.5),
        ),
        case(
            "gamma-low-tail", {"x": {"dist": "gamma", "a": 0.7, "size": 3}}, "sum(x)", "< 0.001",
            stats.gamma(2.1).cdf(0.001),
        ),
        case(
            "poisson-sum", {"x": {"dist": "poisson", "mu": 0.5, "size": 6}}, "sum(x)", ">= 16",
            stats.poisson(3).sf(15),
        ),
        case(
            "dimension-1000", 1000, "sum(x) / sqrt(1000)", "> 3.5", tail(3.5),
            total=("sum(x) / sqrt(1000)", mean_beyond(3.5)),
        ),
    ]  # fmt: skip
