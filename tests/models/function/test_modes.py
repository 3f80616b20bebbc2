"""The margins of a formula's outer min or max, and the design point of a margin."""

import numpy as np
import pytest
from programs import program_job

import raydist
from raydist.models.function.modes import mode_formulas
from raydist.problems.job import read_job
from raydist.sampling.design_point import design_point
from raydist.scores.meter import Meter, metered


@pytest.mark.parametrize(
    ("text", "modes"),
    [
        (" MIN(a, minimum(b, x[0]), max(c, d),) ", ["a", "b", "x[0]", "max(c, d)"]),
        ("min(both, one)", ["p", "q", "one"]),
        ("min(a, b) + min(c, d)", []),
        ("min(min(a, b))", []),
        ("max(a, b)", []),
    ],
)
def test_the_arguments_of_an_outer_min(text, modes):
    assert mode_formulas(text, -1, {"both": "min(p, q)", "one": "p + q"}) == modes


@pytest.mark.parametrize("seconds", [None, 60])
def test_each_margin_is_a_score_of_its_own_at_any_cost(seconds):
    inputs = {"x": {"dist": "norm", "size": 2}}
    model = raydist.FunctionModel(inputs, "min(4 - x[0], 9 * x[1])", "< 0", seconds_per_call=seconds)
    with metered(Meter()):
        scores = [each.score(np.array([[1.0, 2.0], [2.0, 0.0]])).tolist() for each in (*model.modes().values(), model)]
    assert scores == [[3, 2], [18, 0], [3, 0]]


def test_a_margin_may_be_one_of_a_programs_outputs(tmp_path):
    job = program_job(tmp_path)
    job.write_text(job.read_text().replace('score = "total"', 'score = "max(total, -2 * total)"'))
    modes = read_job(job).model.modes()
    with metered(Meter()):
        assert [mode.score(np.array([[1.0, 2.0]]))[0] for mode in modes.values()] == pytest.approx([3, -6])


def test_the_design_point_of_a_curved_boundary():
    def parabola(point):
        return 3 - point[0] + point[1] ** 2 / 4, np.array([-1, point[1] / 2])

    assert design_point(parabola, np.array([1.0, 2.0]), 60) == pytest.approx([3, 0], abs=1e-4)
