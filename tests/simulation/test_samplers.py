"""The streams and the samplers, against exact laws from 1 to 1e13 trials."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats
from support.statistics import LEVEL

from epifate.jit import allocating
from epifate.simulation.random import samplers
from epifate.simulation.random.samplers import (
    binomial,
    exponential,
    gamma,
    hypergeometric,
    normal,
    poisson,
)
from epifate.simulation.random.streams import below, bits, start_stream, uniform

DRAWS = 200_000
UNIFORM, EXPONENTIAL, NORMAL, GAMMA, POISSON, BINOMIAL, HYPERGEOMETRIC, BELOW = range(8)


@allocating
def _draws(law, a, b, c, count):
    stream, drawn = np.zeros(4, np.uint64), np.empty(count)
    start_stream(stream, 1, law, int(a + b + c))
    for i in range(count):
        if law == UNIFORM:
            drawn[i] = uniform(stream)
        elif law == EXPONENTIAL:
            drawn[i] = exponential(stream)
        elif law == NORMAL:
            drawn[i] = normal(stream)
        elif law == GAMMA:
            drawn[i] = gamma(stream, a)
        elif law == POISSON:
            drawn[i] = poisson(stream, a)
        elif law == BINOMIAL:
            drawn[i] = binomial(stream, int(a), b)
        elif law == HYPERGEOMETRIC:
            drawn[i] = hypergeometric(stream, int(a), int(b), int(c))
        else:
            drawn[i] = below(stream, int(a))
    return drawn


@allocating
def _first_draws(keys):
    stream, drawn = np.zeros(4, np.uint64), np.empty(len(keys))
    for i in range(len(keys)):
        start_stream(stream, keys[i, 0], keys[i, 1], keys[i, 2])
        drawn[i] = uniform(stream)
    return drawn


def draws(law, a=0, b=0, c=0, count=DRAWS):
    return _draws(law, float(a), float(b), float(c), count)


def p_of_cells(drawn, edges, cdf):
    """Chi-square p-value of the cells `(edges[k], edges[k + 1]]`, and of the two beyond them."""
    expected = np.diff(np.r_[0, cdf, 1]) * len(drawn)
    observed = np.bincount(np.searchsorted(edges, drawn), minlength=len(expected))
    assert not observed[expected < 1e-6].any()
    return stats.chisquare(observed[expected >= 1e-6], expected[expected >= 1e-6]).pvalue


def p_of_law(drawn, law):
    tails = np.array([1e-4, 1e-3, 1e-2])
    edges = np.unique(law.ppf(np.r_[tails, np.linspace(0.04, 0.96, 24), 1 - tails]))
    return p_of_cells(drawn, edges, law.cdf(edges))


def p_of_ratios(drawn, mean, sd, most, ratio):
    """The same for a law given by `ratio(k) = P(k + 1) / P(k)`, which cancels nothing."""
    k = np.arange(max(0, int(mean - 7 * sd - 9)), min(most, int(mean + 7 * sd + 9)) + 1.0)
    log_mass = np.r_[0, np.cumsum(np.log(ratio(k[:-1])))]
    cdf = np.cumsum(np.exp(log_mass - log_mass.max()))
    cdf /= cdf[-1]
    cuts = np.unique(np.searchsorted(cdf, np.r_[1e-3, np.linspace(0.02, 0.98, 25), 0.999]))
    return p_of_cells(drawn, k[cuts], cdf[cuts])


def test_the_generator_is_xoshiro256_plus_plus():
    state, mask = [1, 2, 3, 4], 2**64 - 1
    stream = np.array(state, np.uint64)
    for _ in range(100):
        total = (state[0] + state[3]) & mask
        assert bits(stream) == ((total << 23 | total >> 41) + state[0]) & mask
        shifted = state[1] << 17 & mask
        for target, source in ((2, 0), (3, 1), (1, 2), (0, 3)):
            state[target] ^= state[source]
        state[2] ^= shifted
        state[3] = (state[3] << 45 | state[3] >> 19) & mask


def test_neighbouring_streams_are_independent():
    keys = np.indices((50, 50, 50)).reshape(3, -1).T.copy()
    first = _first_draws(keys).reshape(50, 50, 50)
    assert np.unique(first).size == first.size
    for axis in range(3):
        tenths = (np.moveaxis(first, axis, 0) * 10).astype(int)
        assert (
            stats.chisquare(np.bincount((tenths[::2] * 10 + tenths[1::2]).ravel())).pvalue > LEVEL
        )


@pytest.mark.parametrize(
    ("law", "exact"), [(UNIFORM, stats.uniform), (EXPONENTIAL, stats.expon), (NORMAL, stats.norm)]
)
def test_laws_without_parameters(law, exact):
    assert p_of_law(draws(law, count=2_000_000), exact) > LEVEL


def test_the_top_layer_of_a_ziggurat_has_the_area_of_the_others():
    for widths, floors in (
        (samplers._EXP_WIDTHS, samplers._EXP_FLOORS),
        (samplers._NORMAL_WIDTHS, samplers._NORMAL_FLOORS),
    ):
        assert widths[1:-1] * np.diff(floors)[1:] == pytest.approx(widths[0] * floors[1], rel=1e-10)


@pytest.mark.parametrize("shape", [0.05, 0.9, 1, 2.5, 300, 1e12])
def test_gamma(shape):
    exact = stats.gamma(shape) if shape < 1e6 else stats.norm(shape, math.sqrt(shape))
    assert p_of_law(draws(GAMMA, shape), exact) > LEVEL


@pytest.mark.parametrize("n", [2, 7, 3 * 2**31, 3 * 2**61])
def test_below(n):
    edges = np.unique(np.floor(np.linspace(0, 1, 20, endpoint=False) * n))
    assert p_of_cells(draws(BELOW, n), edges, (edges + 1) / n) > LEVEL


@pytest.mark.parametrize("mean", [0.02, 1, 9.99, 10, 47.3, 1020, 5e9])
def test_poisson(mean):
    drawn = draws(POISSON, mean)
    assert p_of_ratios(drawn, mean, mean**0.5, math.inf, lambda k: mean / (k + 1)) > LEVEL


@pytest.mark.parametrize(
    ("n", "p"),
    [(1, 0.3), (19, 0.5), (20, 0.5), (150, 0.9), (2050, 0.5), (1e11, 3e-11), (1e13, 2e-12),
     (1e11, 0.97), (1e11, 1 - 1e-9)],
)  # fmt: skip
def test_binomial(n, p):
    drawn, sd = draws(BINOMIAL, n, p), math.sqrt(n * p * (1 - p))
    assert p_of_ratios(drawn, n * p, sd, n, lambda k: (n - k) / (k + 1) * p / (1 - p)) > LEVEL


@pytest.mark.parametrize(
    ("good", "bad", "taken"),
    [(3, 9, 5), (17, 17, 17), (40, 300, 100), (300, 400, 650), (900, 100, 60), (20, 1e6, 1e4),
     (5, 1e11, 4e10), (6e10, 4e10, 7e9), (1e3, 1e11, 3e9)],
)  # fmt: skip
def test_hypergeometric(good, bad, taken):
    def ratio(k):
        return np.maximum((good - k) * (taken - k) / ((k + 1) * (bad - taken + k + 1)), 1e-300)

    drawn = draws(HYPERGEOMETRIC, good, bad, taken)
    mean = taken * good / (good + bad)
    if taken > bad:
        assert p_of_law(drawn, stats.hypergeom(good + bad, good, taken)) > LEVEL
    else:
        assert p_of_ratios(drawn, mean, mean**0.5, min(good, taken), ratio) > LEVEL


@pytest.mark.parametrize(
    ("law", "parameters", "value"),
    [(GAMMA, (0,), 0), (POISSON, (0,), 0), (BINOMIAL, (0, 0.7), 0), (BINOMIAL, (9, 0), 0),
     (BINOMIAL, (9, 1), 9), (HYPERGEOMETRIC, (5, 0, 3), 3), (HYPERGEOMETRIC, (0, 5, 3), 0),
     (HYPERGEOMETRIC, (50, 70, 120), 50), (HYPERGEOMETRIC, (0, 0, 0), 0), (BELOW, (1,), 0)],
)  # fmt: skip
def test_laws_that_leave_no_choice(law, parameters, value):
    assert (draws(law, *parameters, count=20) == value).all()


@pytest.mark.parametrize("n", [5, 1000, 1030, 2**31, 10**11, 10**13])
def test_ratios_of_factorials_keep_their_digits(n):
    with mpmath.workdps(40):
        for step in (-2 * math.isqrt(n), 1, 3 * math.isqrt(n)):
            exact = mpmath.loggamma(n + step + 1) - mpmath.loggamma(n + 1)
            exact -= step * mpmath.log(n + 1)
            assert samplers._bend(n, step) == pytest.approx(float(exact), abs=1e-8)
