"""Marginals against exact answers: closed forms, SciPy's functions where they are sound, and round trips."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from raydist.errors import InputError, ModelError
from raydist.inputs.marginals import named_marginal, scipy_marginals
from raydist.inputs.marginals.closed_forms import FORMULAS
from raydist.inputs.marginals.families import COMMON
from raydist.inputs.marginals.mixture import mixture_marginal

BODY = np.linspace(-4, 4, 161) + 0.0013
WIDE = np.linspace(-45, 45, 361) + 0.0013
Z_ERROR = 3e-7


def marginal(distribution):
    (only,) = scipy_marginals(distribution)
    return only


def name_of(distribution):
    return f"{distribution.dist.name}{distribution.args}"


def normal_of(log_below, log_above):
    with np.errstate(all="ignore"):
        return np.where(log_below < log_above, special.ndtri_exp(log_below), -special.ndtri_exp(log_above))


def scipy_normal(distribution, x):
    with np.errstate(all="ignore"):
        return normal_of(np.log(distribution.cdf(x)), np.log(distribution.sf(x)))


def resolved(x, support):
    """Where x is far enough from overflow, underflow and the ends to tell z to seven digits."""
    size = np.abs(x)
    with np.errstate(invalid="ignore"):
        return (size > 1e-290) & (size < 1e290) & (np.minimum(x - support[0], support[1] - x) > 1e-7 * size)


class DensityOnly(stats.rv_continuous):
    def _logpdf(self, x):
        return -x

    def _pdf(self, x):
        return np.exp(-x)


class Sloppy(stats.rv_continuous):
    """A unit exponential whose upper tail is 1 - cdf, and whose density underflows."""

    def _pdf(self, x):
        return np.exp(-x)

    def _cdf(self, x):
        return 1 - np.exp(-x)

    def _ppf(self, q):
        return -np.log(1 - q)


def frozen_of(marginal):
    return marginal.law.family(**marginal.law.parameters)


@pytest.mark.parametrize("name", ["norm", "lognorm", *FORMULAS])
@pytest.mark.parametrize("shape", [0.3, 1.0])
def test_closed_forms_match_scipy_and_invert_far_out(name, shape):
    parameters = dict.fromkeys(COMMON[name], shape)
    shifted = named_marginal(name, parameters | {"loc": 2, "scale": 3})
    z = BODY[np.abs(BODY) < 2.5]
    assert_allclose(scipy_normal(frozen_of(shifted), shifted.from_normal(z)), z, atol=Z_ERROR)

    standard = named_marginal(name, parameters)
    support = frozen_of(standard).support()
    x = standard.from_normal(WIDE)
    kept = resolved(x, support)
    assert_allclose(standard.to_normal(x[kept]), WIDE[kept], rtol=0, atol=Z_ERROR)
    assert_allclose(standard.from_normal(np.array([-np.inf, np.inf])), support)
    outside = np.array([-np.inf, support[0] - 1, support[1] + 1, np.inf])
    assert_array_equal(standard.to_normal(outside), [-np.inf, -np.inf, np.inf, np.inf])


@pytest.mark.parametrize(
    ("distribution", "log_tail"),
    [
        (stats.expon(), lambda x: -x),
        (stats.weibull_min(0.5), lambda x: -np.sqrt(x)),
        (stats.pareto(4), lambda x: -4 * np.log(x)),
        (stats.gumbel_l(), lambda x: -np.exp(x)),
        (stats.logistic(), lambda x: -np.logaddexp(0, x)),
        (stats.gamma(2), lambda x: np.log1p(x) - x),
        (stats.chi2(2), lambda x: -x / 2),
        (stats.t(2), lambda x: -2 * np.log(x) - np.log(np.hypot(1, 2**0.5 / x) * (1 + np.hypot(1, 2**0.5 / x)))),
        (stats.halfnorm(), lambda x: np.log(2) + special.log_ndtr(-x)),
        (stats.truncnorm(1, np.inf), lambda x: special.log_ndtr(-x) - special.log_ndtr(-1)),
        (DensityOnly(a=0)(), lambda x: -x),
    ],
)
def test_upper_tail_is_exact_below_the_smallest_float(distribution, log_tail):
    z = WIDE[WIDE > 0.1]
    mapped = marginal(distribution)
    x = mapped.from_normal(z)
    assert_allclose(-special.ndtri_exp(log_tail(x)), z, rtol=0, atol=Z_ERROR)
    assert_allclose(mapped.to_normal(x), z, rtol=0, atol=Z_ERROR)


@pytest.mark.parametrize(
    ("distribution", "power"), [(stats.beta(3, 1), 3), (stats.beta(0.05, 1), 0.05), (stats.powerlaw(2), 2)]
)
def test_lower_tail_follows_a_power_law_down_to_underflow(distribution, power):
    z = WIDE[WIDE < 0]
    expected = np.exp(special.log_ndtr(z) / power)
    assert_allclose(marginal(distribution).from_normal(z), expected, rtol=1e-6, atol=1e-289)


def test_a_sloppy_tail_is_repaired_from_the_density_and_refused_beyond():
    sloppy = marginal(Sloppy(a=0)())
    z = np.linspace(-20, 30, 101)
    x = -special.log_ndtr(-z)
    assert_allclose(sloppy.from_normal(z), x, rtol=1e-6)
    assert_allclose(sloppy.to_normal(x), z, atol=Z_ERROR)
    with pytest.raises(ModelError, match="no trustworthy quantile"):
        sloppy.from_normal(np.array([0.0, 42.0]))


@pytest.mark.parametrize(
    "distribution",
    [
        stats.trapezoid(0.2, 0.7),
        stats.dgamma(3),
        stats.beta(0.5, 0.7),
        stats.rv_histogram(([0, 3, 0, 1, 2, 0], [0, 1, 2, 4, 5, 7, 8]), density=False)(),
    ],
    ids=name_of,
)
def test_kinks_gaps_and_poles(distribution):
    z = np.linspace(-3.9, 3.9, 5001) + 1e-5
    mapped = marginal(distribution)
    x = mapped.from_normal(z)
    assert (np.diff(x) >= 0).all()
    assert_allclose(scipy_normal(distribution, x), z, atol=Z_ERROR)
    assert_allclose(mapped.to_normal(x), z, atol=Z_ERROR)


@pytest.mark.parametrize("power", [0.05, 0.2, 0.4, 0.7, 0.9, 1.3])
def test_a_pole_at_an_end_other_than_zero(power):
    expected = -np.expm1(special.log_ndtr(-WIDE[WIDE > 0]) / power)
    assert_allclose(marginal(stats.beta(1, power)).from_normal(WIDE[WIDE > 0]), expected, rtol=1e-7)


def test_a_narrow_peak_far_out_is_not_passed_over():
    mapped = marginal(stats.Mixture([stats.Normal(), stats.Normal(mu=300, sigma=0.1)], weights=[1 - 1e-5, 1e-5]))
    z = np.array([4.4, 5.5, 9.0, 20.0])
    assert_allclose(mapped.from_normal(z), 300 - 0.1 * special.ndtri(special.ndtr(-z) / 1e-5), rtol=1e-9)


def test_a_density_that_breaks_at_absurd_arguments():
    distribution = stats.jf_skew_t(8, 4)
    assert_allclose(scipy_normal(distribution, marginal(distribution).from_normal(BODY)), BODY, atol=Z_ERROR)


def test_a_light_part_of_a_mixture_has_a_tail_wherever_a_heavy_one_goes():
    mixed = mixture_marginal([0.9, 0.1], [marginal(stats.gamma(2)), marginal(stats.pareto(1))])
    z = np.array([7.0, 12.0, 25.0])
    assert_allclose(mixed.from_normal(z), 0.1 / special.ndtr(-z), rtol=1e-5)


@pytest.mark.parametrize(
    "distribution",
    [stats.uniform(), stats.beta(2, 0.6), stats.gamma(0.1), stats.cauchy(), stats.laplace(), stats.geom(1e-6)],
    ids=name_of,
)
def test_maps_never_decrease(distribution):
    x = marginal(distribution).from_normal(np.linspace(-45, 45, 200_001))
    assert (x[1:] >= x[:-1]).all()


def test_a_map_goes_on_rising_where_it_is_rough():
    z = np.geomspace(60, 1e4, 500)
    x = marginal(stats.gamma(2)).from_normal(z)
    assert (np.diff(x) > 0).all()
    assert_allclose(-special.ndtri_exp(np.log1p(x) - x), z, rtol=1e-3)


def test_values_depend_on_neither_order_nor_company_nor_pickling():
    z = np.random.default_rng(1).normal(scale=3, size=60)
    together, singly = (marginal(Sloppy(a=0)()) for _ in range(2))
    fresh_copy = pickle.loads(pickle.dumps(together))
    expected = together.from_normal(z)
    assert_array_equal([singly.from_normal(z[i : i + 1])[0] for i in range(len(z))], expected)
    assert_array_equal(fresh_copy.from_normal(z[::-1])[::-1], expected)
    assert_array_equal(pickle.loads(pickle.dumps(together)).from_normal(z), expected)


@pytest.mark.parametrize(
    "distribution",
    [stats.norm(1, 2), stats.lognorm(1), stats.expon(1), stats.gamma(2), stats.bernoulli(0.3), stats.poisson(3)],
    ids=name_of,
)
def test_any_array_layout_and_no_writing(distribution):
    mapped = pickle.loads(pickle.dumps(marginal(distribution)))
    z = np.random.default_rng(2).standard_normal((5000, 7))
    z.flags.writeable = False
    x = mapped.from_normal(z)
    assert x.dtype == np.float64
    assert_array_equal(mapped.from_normal(z[::2, 1:5].T), x[::2, 1:5].T)
    assert mapped.to_normal(x[:9]).shape == (9, 7)
    assert mapped.from_normal(z[:0]).shape == mapped.to_normal(z[:0]).shape == (0, 7)


@pytest.mark.parametrize(
    "distribution",
    [
        stats.bernoulli(0.2),
        stats.binom(40, 0.3),
        stats.binom(10**7, 0.3),
        stats.poisson(3, loc=-2),
        stats.poisson(1e5),
        stats.geom(1e-9),
        stats.randint(-3, 4),
        stats.randint(0, 10**9),
        stats.nbinom(0.5, 1e-6),
        stats.dlaplace(0.8),
        stats.yulesimon(1.5),
        stats.poisson_binom([0.1, 0.5, 0.7]),
    ],
    ids=name_of,
)
def test_discrete_steps_match_scipy(distribution):
    mapped = marginal(distribution)
    x = mapped.from_normal(BODY)
    below, through = mapped.to_normal(x, inclusive=False), mapped.to_normal(x)
    assert mapped.discrete
    assert_array_equal(x, np.round(x))
    assert ((below < BODY) & (through >= BODY)).all()
    assert_allclose(through, scipy_normal(distribution, x), atol=Z_ERROR)
    assert_allclose(below, scipy_normal(distribution, x - 1), atol=Z_ERROR)
    assert_array_equal(mapped.to_normal(x + 0.5, inclusive=False), through)
    assert_array_equal(mapped.to_normal(np.array([-np.inf, np.inf])), [-np.inf, np.inf])


@pytest.mark.parametrize(
    ("distribution", "log_tail"),
    [
        (stats.geom(0.3), lambda k: k * np.log1p(-0.3)),
        (stats.geom(1e-9), lambda k: k * np.log1p(-1e-9)),
        (stats.zipf(3), lambda k: np.log(special.zeta(3, k + 1) / special.zeta(3))),
    ],
)
def test_discrete_upper_tails(distribution, log_tail):
    mapped = marginal(distribution)
    k = mapped.from_normal(np.linspace(1, 45 if distribution.dist.name == "geom" else 30, 200))
    assert_allclose(mapped.to_normal(k), -special.ndtri_exp(log_tail(k)), rtol=0, atol=1e-6)


def test_huge_poisson_against_a_direct_sum():
    mapped = named_marginal("poisson", {"mean": 1e9})
    for k in mapped.from_normal(np.array([2.0, 7.0, 40.0])):
        log_tail = special.logsumexp(stats.poisson.logpmf(k + np.arange(1, 300_000), 1e9))
        assert mapped.to_normal(np.array([k]))[0] == pytest.approx(-special.ndtri_exp(log_tail), abs=1e-5)


def test_listed_values_and_shifts_that_are_not_whole():
    listed = marginal(stats.rv_discrete(values=([2.5, -0.1, 7, 1], [0.5, 0.25, 0.25, 0]))(loc=0.2))
    assert_allclose(listed.from_normal(np.array([-50.0, 0.0, 50.0])), [0.1, 2.7, 7.2])
    for mapped in (listed, named_marginal("geom", {"p": 1e-5, "loc": 0.1})):
        x = mapped.from_normal(BODY)
        assert ((mapped.to_normal(x, inclusive=False) < BODY) & (mapped.to_normal(x) >= BODY)).all()


@pytest.mark.parametrize(("name", "parameters"), [("bernoulli", {"p": 1}), ("poisson", {"mu": 0, "loc": 1})])
def test_a_single_value(name, parameters):
    assert_array_equal(named_marginal(name, parameters).from_normal(WIDE), 1)


def test_discrete_tails_do_not_saturate():
    with pytest.raises(ModelError, match="no trustworthy probabilities"):
        named_marginal("poisson", {"mu": 3}).from_normal(np.array([80.0]))


def test_a_wide_irregular_pmf_is_refused():
    class EvenOnly(stats.rv_discrete):
        def _pmf(self, k):
            return (k % 2 == 0) / 500_000

    with pytest.raises(InputError, match="irregular"):
        scipy_marginals(EvenOnly(a=0, b=999_999))


def test_scipy_objects():
    assert repr(marginal(stats.norm)) == "norm(loc=0, scale=1)"
    assert repr(marginal(stats.Normal(mu=1, sigma=2))) == "norm(loc=1, scale=2)"
    assert [frozen_of(m).mean() for m in scipy_marginals(stats.gamma([1, 2], scale=3))] == [3, 6]
    namesake = marginal(Sloppy(a=0, name="norm"))
    assert namesake.from_normal(np.zeros(1)) == pytest.approx(np.log(2))


def test_new_style_variables():
    mixture = stats.Mixture([stats.Normal(), stats.Normal(mu=30, sigma=0.1)], weights=[0.99, 0.01])
    mapped = pickle.loads(pickle.dumps(marginal(mixture)))
    assert_allclose(special.ndtri(mixture.cdf(mapped.from_normal(BODY))), BODY, atol=Z_ERROR)


@pytest.mark.parametrize(
    ("thing", "message"),
    [
        (stats.gamma, r"gamma\(a\)"),
        (stats.multivariate_normal([0, 0]), "multivariate"),
        (stats.norm(np.zeros((2, 2))), "flat lists"),
        (stats.norm(0, -1), "scale must be positive"),
        (3.0, "Expected a scipy.stats distribution"),
    ],
)
def test_bad_objects(thing, message):
    with pytest.raises(InputError, match=message):
        scipy_marginals(thing)


def scipy_examples():
    from scipy.stats._distr_params import distcont, distdiscrete

    slow_in_scipy = {"kstwo", "ksone", "levy_stable", "studentized_range", "irwinhall", "genhyperbolic"}
    imprecise_in_scipy = {"cosine", "jf_skew_t"}
    examples = {name: shapes for name, shapes in distcont + distdiscrete if isinstance(name, str)}
    return [item for item in examples.items() if item[0] not in slow_in_scipy | imprecise_in_scipy]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "shapes"), scipy_examples())
def test_every_scipy_family(name, shapes):
    frozen = getattr(stats, name)(*shapes)
    mapped = marginal(frozen)
    x = mapped.from_normal(np.array([-14.5, -2.5, -0.4, 0.6, 2.7, 14.5]))
    assert np.isfinite(x).all()
    assert (np.diff(x) >= 0).all()
    assert_allclose(special.ndtr(mapped.to_normal(x[1:-1])), frozen.cdf(x[1:-1]), atol=1e-7)
    if not mapped.discrete:
        assert_allclose(special.ndtri(frozen.cdf(x[1:-1])), [-2.5, -0.4, 0.6, 2.7], atol=1e-6)
