"""Correlations and copulas against closed forms, far into their joint tails."""

import math
from decimal import Decimal, getcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import raydist
from raydist import InputError
from raydist.files.matrix import read_matrix
from raydist.inputs.joint import Inputs

NORMAL = {"dist": "norm"}
THREE = dict.fromkeys("abc", NORMAL)
MATRIX = [[1, 0.5, -0.2], [0.5, 1, 0], [-0.2, 0, 1]]
FAR = np.array([[a, b] for a in (-7.1, -2.0, 0.3, 4.0, 7.1) for b in (-7.1, -4.0, -0.5, 2.0, 4.5, 7.1)])


def normal_correlations(inputs):
    factor = inputs.normals(np.eye(inputs.dimension))
    return factor.T @ factor


def correlation_for(first, second, value, kind):
    return normal_correlations(Inputs({"a": first, "b": second}, [["a", "b", value]], kind))[0, 1]


def test_each_kind_of_correlation():
    first, second = {"dist": "lognorm", "s": 0.4}, {"dist": "lognorm", "s": 1.2}
    exact = math.log1p(0.6 * math.sqrt(math.expm1(0.16) * math.expm1(1.44))) / 0.48
    assert correlation_for(first, second, 0.6, "pearson") == pytest.approx(exact, abs=1e-7)
    uniform = {"dist": "uniform"}
    assert correlation_for(uniform, uniform, -0.7, "pearson") == pytest.approx(
        2 * math.sin(-0.7 * math.pi / 6), abs=1e-6
    )
    coin = {"dist": "bernoulli", "p": 0.5}
    assert correlation_for(coin, coin, 0.4, "pearson") == pytest.approx(math.sin(0.2 * math.pi), abs=1e-6)
    assert correlation_for(first, first, 1, "pearson") == pytest.approx(1)
    for kind, measure in (("spearman", stats.spearmanr), ("kendall", stats.kendalltau)):
        values = Inputs({"a": first, "b": second}, [["a", "b", 0.6]], kind).values(
            np.random.default_rng(1).standard_normal((100_000, 2))
        )
        assert measure(values["a"], values["b"]).statistic == pytest.approx(0.6, abs=0.009)  # 4 standard errors


@pytest.mark.parametrize(
    ("first", "second", "pearson"),
    [
        (1e-4, 1e-4, 1e-5),
        (1e-4, 1e-4, -1e-5),
        (1e-6, 1e-6, 0.5),
        (0.5, 0.5, 0.98),
        (0.3, 0.6, -0.8),
        (0.01, 0.012, 0.9),
    ],
)
def test_a_pearson_value_between_rare_or_nearly_equal_events(first, second, pearson):
    rho = correlation_for({"dist": "bernoulli", "p": first}, {"dist": "bernoulli", "p": second}, pearson, "pearson")

    def both(z):
        return stats.norm.pdf(z) * stats.norm.sf((stats.norm.isf(second) - rho * z) / math.sqrt(1 - rho**2))

    covariance = integrate.quad(both, stats.norm.isf(first), 12, epsabs=0)[0] - first * second
    assert covariance / math.sqrt(first * (1 - first) * second * (1 - second)) == pytest.approx(pearson, rel=1e-5)


def test_an_impossible_pearson_value_gets_the_possible_range():
    with pytest.raises(InputError, match=r"a and b: .* between -0.3679 and 1, so -0.5 is impossible"):
        correlation_for({"dist": "lognorm", "s": 1}, {"dist": "lognorm", "s": 1}, -0.5, "pearson")
    with pytest.raises(InputError, match="no finite, positive variance"):
        correlation_for({"dist": "cauchy"}, NORMAL, 0.5, "pearson")


@pytest.mark.parametrize(
    "given",
    [
        MATRIX,
        np.array(MATRIX),
        [[1], [0.5, 1], [-0.2, 0, 1]],
        {"inputs": ["c", "a", "b"], "matrix": [[1, -0.2, 0], [-0.2, 1, 0.5], [0, 0.5, 1]]},
        pd.DataFrame(MATRIX, list("abc"), list("abc")),
    ],
)
def test_a_whole_matrix(given):
    assert_allclose(normal_correlations(Inputs({"k": 2, **THREE}, given)), MATRIX, atol=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        "1,0.5,-0.2\n0.5,1,0\n-0.2,0,1",
        "\ufeff,a,b,c\r\na,1,0.5,-0.2\r\nb,0.5,1,0\r\nc,-0.2,0,1\r\n,,,\r\n",
        "Site survey,,,\n\n,a,b,c\na,1\nb,0.5,1\nc,-0.2,0,1",
        "name;c;a;b\nb;0;0,5;1\nc;1;-0,2;0\na;-0,2;1;0,5",
        '"a"\t"b"\t"c"\n1\t50%\t-20%\n\t1\t0\n\t\t1',
        "# from the survey\na  1\nb  0.5  1\nc  \u22120.2  0  1",
    ],
)
def test_a_matrix_from_a_file(tmp_path, text):
    (tmp_path / "matrix.csv").write_text(text, newline="")
    model = raydist.FunctionModel(THREE, "a", "> 1", correlation=tmp_path / "matrix.csv")
    assert_allclose(normal_correlations(model.inputs), MATRIX, atol=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,x\n0.5,1", "line 2: 'x' is not a number"),
        ("1,0,0\n0,1,0", "line 1: 3 columns but 2 rows"),
        (",a,B\na,1,0\nb,0,1", r"not those beside it: \['B', 'b'\]"),
        ("", "no numbers"),
    ],
)
def test_a_bad_file_names_the_place(tmp_path, text, message):
    (tmp_path / "matrix.csv").write_text(text)
    with pytest.raises(InputError, match=f"matrix.csv.*{message}"):
        read_matrix(tmp_path / "matrix.csv")


def test_a_correlation_of_one():
    wanted = [[1, 1, -0.3], [1, 1, -0.3], [-0.3, -0.3, 1]]
    assert_allclose(normal_correlations(Inputs(THREE, wanted)), wanted, atol=1e-14)
    with pytest.raises(InputError, match="contradict each other"):
        Inputs(THREE, [["a", "b", 1], ["a", "c", 0.3]])


def exact_uniform(z):
    return Decimal(special.ndtr(z)) if z < 0 else 1 - Decimal(special.ndtr(-z))


COPULAS = {
    "clayton": lambda theta, us: (sum(u**-theta for u in us) - len(us) + 1) ** (-1 / theta),
    "gumbel": lambda theta, us: (-(sum((-u.ln()) ** theta for u in us) ** (1 / theta))).exp(),
    "frank": lambda theta, us: (
        -(1 + math.prod((-theta * u).exp() - 1 for u in us) / ((-theta).exp() - 1) ** (len(us) - 1)).ln() / theta
    ),
}


@pytest.mark.parametrize(
    ("family", "theta"), [("clayton", 0.3), ("clayton", 8), ("gumbel", 1), ("gumbel", 3), ("frank", 12), ("frank", -4)]
)
def test_the_conditional_law_is_the_derivative_of_the_copula(family, theta):
    getcontext().prec, step = 120, Decimal("1e-50")
    table = {"family": family, "inputs": ["a", "b"], "theta": theta}
    joined = Inputs(THREE, copulas=[table]).normals(np.column_stack([FAR, np.zeros(len(FAR))]))
    for (first, wanted), second in zip(FAR, joined[:, 1], strict=True):
        u, v = exact_uniform(first), exact_uniform(second)
        below = (COPULAS[family](Decimal(theta), [u + step, v]) - COPULAS[family](Decimal(theta), [u, v])) / step
        assert float(below if wanted < 0 else 1 - below) == pytest.approx(special.ndtr(-abs(wanted)), rel=1e-5, abs=0)
    rotated = Inputs(THREE, copulas=[table | {"rotated": True}]).normals(np.column_stack([-FAR, np.zeros(len(FAR))]))
    assert_allclose(rotated, -joined)


@pytest.mark.parametrize("family", COPULAS)
def test_four_variables_against_the_copula_itself(family):
    inputs = Inputs({"x": {"dist": "uniform", "size": 4}}, copulas=[{"family": family, "inputs": ["x"], "theta": 2.5}])
    x, corner = inputs.values(np.random.default_rng(1).standard_normal((60_000, 4)))["x"], [0.6, 0.3, 0.8, 0.4]
    exact = float(COPULAS[family](Decimal("2.5"), list(map(Decimal, corner))))
    assert abs(np.mean((x < corner).all(axis=1)) - exact) < 4 * math.sqrt(exact / len(x))


def test_students_copula_in_its_tails():
    table = {"family": "t", "inputs": ["a", "b"], "df": 4, "correlation": 0.6}
    joined = Inputs(THREE, copulas=[table]).normals(np.column_stack([FAR, np.zeros(len(FAR))]))[:, :2]
    first, second = (-np.sign(joined) * stats.t(4).ppf(special.ndtr(-np.abs(joined)))).T
    given = stats.t(5, 0.6 * first, np.sqrt((4 + first**2) * 0.64 / 5))
    assert_allclose(joined[:, 0], FAR[:, 0], atol=1e-6)
    assert_allclose(np.minimum(given.cdf(second), given.sf(second)), special.ndtr(-np.abs(FAR[:, 1])), rtol=1e-4)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"family": "claiton"}, "Did you mean 'clayton'"),
        ({"family": "gumbel", "inputs": ["a", "b"], "theta": 0.5}, "theta must be from 1"),
        ({"family": "frank", "inputs": ["a", "b", "c"], "theta": -1}, "only two variables"),
        ({"family": "t", "inputs": ["a", "b"], "df": 3}, "correlation: this key is missing"),
        ({"family": "frank", "inputs": ["a", "a"], "theta": 1}, "each of them once"),
        ({"family": "frank", "inputs": ["a", "c"], "theta": 1}, "c is joined twice"),
    ],
)
def test_mistakes_in_a_copula(table, message):
    with pytest.raises(InputError, match=rf"copulas\[0\]: .*{message}"):
        Inputs(THREE, [["b", "c", 0.1]], copulas=[table])
