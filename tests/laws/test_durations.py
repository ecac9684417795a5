import itertools
import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import epifate as ef
from epifate.laws.parsing import as_duration

WEIBULL = stats.weibull_min(2.5, scale=4)
HEAVY_WEIBULL = stats.weibull_min(0.6, scale=4)
LOGNORMAL = stats.lognorm(0.7, scale=3)
BINS = ([1.0, 0, 3], [0.0, 1, 2, 5])

PAIRS = {
    "exponential": (ef.Exponential(mean=3), stats.expon(scale=3)),
    "gamma by shape": (ef.Gamma(mean=5, shape=0.4), stats.gamma(0.4, scale=12.5)),
    "gamma by sd": (ef.Gamma(mean=5, sd=2), stats.gamma(6.25, scale=0.8)),
    "lognormal": (ef.Lognormal(mean=LOGNORMAL.mean(), sd=LOGNORMAL.std()), LOGNORMAL),
    "weibull": (ef.Weibull(mean=WEIBULL.mean(), sd=WEIBULL.std()), WEIBULL),
    "heavy weibull": (ef.Weibull(mean=HEAVY_WEIBULL.mean(), sd=HEAVY_WEIBULL.std()), HEAVY_WEIBULL),
    "uniform": (ef.Uniform(low=1, high=4), stats.uniform(1, 3)),
    "histogram": (
        ef.Histogram(edges=BINS[1], weights=BINS[0]),
        stats.rv_histogram(BINS, density=False),
    ),
    "shifted gamma": (as_duration(stats.gamma(3, loc=1)), stats.gamma(3, loc=1)),
}
each_law = pytest.mark.parametrize(("law", "reference"), PAIRS.values(), ids=PAIRS)


@each_law
def test_a_law_matches_scipy(law, reference):
    times, levels = np.array([-1, 0.3, 1.5, 2.7, 9, 40]), np.array([1e-9, 0.1, 0.6, 0.99])
    assert law.expectation == pytest.approx(reference.mean(), rel=1e-12)
    assert law.variance == pytest.approx(reference.var(), rel=1e-12)
    for method, points in [("cdf", times), ("sf", times), ("pdf", times), ("ppf", levels)]:
        expected = getattr(reference, method)(points)
        assert getattr(law, method)(points) == pytest.approx(expected, rel=1e-10, abs=0)
    assert law.isf(levels) == pytest.approx(reference.isf(levels), rel=1e-10)


@each_law
def test_the_quadrature_gives_the_moments(law, reference):
    nodes, weights = law.quadrature
    assert [weights @ nodes**k for k in range(3)] == pytest.approx(
        [1, reference.moment(1), reference.moment(2)], rel=1e-10
    )


@each_law
@pytest.mark.parametrize("s", [0.01, 1, 20])
def test_the_laplace_transform_matches_its_integral(law, reference, s):
    edges = [0, 1, 2, 4, 5, np.inf]
    expected = sum(
        integrate.quad(lambda t: s * np.exp(-s * t) * reference.cdf(t), a, b, epsabs=0)[0]
        for a, b in itertools.pairwise(edges)
    )
    assert np.exp(law.log_laplace(s)) == pytest.approx(expected, rel=1e-8, abs=0)


@each_law
def test_the_laplace_transform_keeps_its_digits_near_zero(law, reference):
    assert law.log_laplace(1e-13) == pytest.approx(-1e-13 * reference.mean(), rel=1e-10, abs=0)


def test_the_laplace_transform_below_zero():
    rayleigh = ef.Weibull(mean=math.sqrt(math.pi / 2), sd=math.sqrt(2 - math.pi / 2))
    expected = 1 + 3 * math.exp(4.5) * math.sqrt(math.pi / 2) * (1 + special.erf(3 / math.sqrt(2)))
    assert np.exp(rayleigh.log_laplace(-3)) == pytest.approx(expected, rel=1e-10)
    assert ef.Lognormal(mean=3, sd=1).log_laplace(-1e-9) == math.inf
    assert ef.Gamma(mean=4, shape=2).log_laplace([-0.25, -0.5]).tolist() == [math.log(4), math.inf]


@pytest.mark.parametrize(
    ("frozen", "rate"),
    [
        (stats.fisk(4), 0),
        (stats.pareto(3), 0),
        (stats.lognorm(0.4, loc=1), 0),
        (stats.gamma(3, loc=1, scale=2), 0.5),
        (stats.halfnorm(), math.inf),
        (stats.beta(2, 3), math.inf),
    ],
)
def test_the_tail_of_a_scipy_law_is_recognised(frozen, rate):
    assert as_duration(frozen).tail_rate == pytest.approx(rate, rel=0.01)


@each_law
def test_a_scipy_law_becomes_the_named_law_that_it_equals(law, reference):
    converted = as_duration(reference)
    assert type(converted) is type(law)
    assert converted.cdf([0.5, 3]) == pytest.approx(law.cdf([0.5, 3]), rel=1e-12)


def test_whole_shapes_are_markov_in_stages():
    laws = [0, 3, ef.Exponential(mean=2), ef.Gamma(mean=6, sd=2), ef.Gamma(mean=6, shape=2.01)]
    assert [as_duration(law).stages for law in laws] == [0, None, 1, 9, None]


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (-1, "found -1"),
        (math.nan, "found nan"),
        (True, "found True"),
        ("5", "found '5'"),
        ({"law": "gama", "mean": 1}, "Did you mean 'gamma'"),
        ({"mean": 1}, "law: this key is missing"),
        ({"law": "gamma", "mean": 1}, "neither `shape` nor `sd`"),
        ({"law": "gamma", "mean": 1, "sd": 1, "shape": 1}, "both"),
        ({"law": "weibull", "mean": 1, "sd": 1e-9}, "bare number"),
        ({"law": "lognormal", "mean": 1e300, "sd": 1e300}, "found a mean of 1e\\+300"),
        ({"law": "uniform", "low": 2, "high": 1}, "high: found 1"),
        ({"law": "histogram", "edges": [0, 1], "weights": [1, 1]}, "one weight fewer"),
        ({"law": "histogram", "edges": [1, 0], "weights": [1]}, "edges: found"),
        (stats.norm(5, 1), "starts at -inf"),
        (stats.poisson(3), "discrete"),
        (stats.gamma, "a single one"),
    ],
)
def test_a_bad_law_is_refused(value, words):
    with pytest.raises(ef.InputError, match=words):
        as_duration(value)
