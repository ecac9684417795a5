"""The exact law of the final size and its normal limit."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from support.models import epidemic, flu, markov_sir
from support.statistics import LEVEL, p_of_counts, p_of_mean

import epifate as ef

pytestmark = pytest.mark.filterwarnings("ignore::epifate.DataWarning")


def triangular(size, first, escape):
    """Ball's system, which cancels badly but is exact in enough digits. `escape(j)` spares j."""
    with mp.workdps(400):
        n, pmf = size - first, []
        for k in range(n + 1):
            spare = escape(n - k)
            known = sum(mp.binomial(n - i, k - i) * pmf[i] / spare ** (i + first) for i in range(k))
            pmf.append((mp.binomial(n, k) - known) * spare ** (k + first))
        return np.r_[np.zeros(first), [float(p) for p in pmf]]


@pytest.mark.parametrize(
    ("model", "escape"),
    [
        (flu(60), lambda j: (1 + mp.mpf(2) * j / 180) ** -3),
        (
            epidemic(60, r0=50, infectious=1, introductions=2),
            lambda j: mp.exp(-mp.mpf(50) * j / 60),
        ),
        (
            epidemic(60, r0=3, generation_time=1, dispersion=0.125),
            lambda j: (1 + mp.mpf(24) * j / 60) ** -0.125,
        ),
        (
            epidemic(60, offspring=[0.25, 0, 0, 0.75], generation_time=1),
            lambda j: 0.25 + 0.75 * (1 - mp.mpf(j) / 60) ** 3,
        ),
        (ef.ReedFrost(p=0.03125, population={"size": 60}), lambda j: (1 - mp.mpf(0.03125)) ** j),
    ],
)
def test_against_the_triangular_system(model, escape):
    exact = triangular(60, model.introductions, escape)
    assert ef.final_size_pmf(model) == pytest.approx(exact, rel=1e-9, abs=1e-200)


def test_known_values():
    pmf = ef.final_size_pmf(flu(100))
    found = pmf[1], pmf[80], pmf @ np.arange(101)
    assert found == pytest.approx((0.21861287507411, 0.03408641484021, 51.750188982736), rel=1e-10)
    assert ef.final_size(flu()).std() == pytest.approx(764.14, abs=0.005)


def test_eyam():
    pmf = ef.final_size_pmf(markov_sir(261, 1 / 3.39, r0=1.632212, introductions=7))
    assert pmf @ np.arange(262) == pytest.approx(163.133, abs=5e-4)
    assert np.searchsorted(pmf.cumsum(), [0.05, 0.5, 0.95]).tolist() == [46, 174, 205]
    assert pmf[:179].sum() == pytest.approx(0.57847, abs=5e-6)


def test_the_smallest_populations():
    assert ef.final_size_pmf(markov_sir(2)) == pytest.approx([0, 0.5, 0.5])
    assert ef.final_size_pmf(flu(1)) == pytest.approx([0, 1])
    assert ef.final_size_pmf(flu(3, r0=0)) == pytest.approx([0, 1, 0, 0])
    assert ef.final_size_pmf(ef.ReedFrost(p=1, population={"size": 3})) == pytest.approx(
        [0, 0, 0, 1]
    )


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"introductions": 300},
        {"interventions": [{"isolation": 0.2}]},
        {"offspring": [0.1, 0, 0.9], "r0": None},
    ],
)
def test_the_exact_law_approaches_the_normal_one(keys):
    model = epidemic(10_000, **({"r0": 2, "generation_time": 1, "dispersion": None} | keys))
    pmf, limit = ef.final_size_pmf(model), ef.final_size(model)
    assert pmf.min() >= 0
    assert pmf.sum() == pytest.approx(1, abs=1e-9)
    sizes, major = np.arange(2000, 10_001), pmf[2000:]
    mean = np.average(sizes, weights=major)
    assert mean == pytest.approx(limit.mean(), abs=0.1 * limit.std())
    assert np.average((sizes - mean) ** 2, weights=major) == pytest.approx(limit.var(), rel=0.02)


def test_all_or_nothing_protection_is_a_mixture_of_perfect_ones():
    def with_vaccine(coverage, **keys):
        return ef.final_size_pmf(flu(20, vaccination={"coverage": coverage, **keys}))

    mixture = sum(with_vaccine(sum(each) / 20) / 8 for each in itertools.product([0, 1], repeat=3))
    assert with_vaccine(0.15, efficacy=0.5, action="all-or-nothing") == pytest.approx(mixture)


def test_alike_groups_have_the_law_of_one():
    halves = {"groups": {"a": 6, "b": 12}, "contacts": [[1, 2], [1, 2]]}
    split = ef.final_size_pmf(flu(population=halves, introductions=2))
    assert split == pytest.approx(ef.final_size_pmf(flu(18, introductions=2)), rel=1e-9)


@pytest.mark.parametrize("action", ["leaky", "all-or-nothing"])
def test_groups_with_a_vaccine_against_draws(action):
    model = flu(
        population={"groups": {"a": 5, "b": 9}, "contacts": [[8, 3], [1, 5]]},
        by_group={"a": {"infectious": ef.Lognormal(mean=2, sd=1)}},
        vaccination={"coverage": {"b": 0.3}, "efficacy": 0.6, "action": action},
        introductions=2,
    )
    pmf, draws = ef.final_size_pmf(model), ef.sample_final_size(model, 200_000, seed=1)
    assert p_of_counts(draws, pmf) > LEVEL
    assert p_of_mean(draws, pmf @ np.arange(15)) > LEVEL


@pytest.mark.parametrize(
    "model",
    [
        flu(8 * 10**9),
        flu(population={"groups": {"a": 500, "b": 500}, "contacts": [[2, 1], [1, 2]]}),
        flu(population={"size": 30, "degrees": 4}),
        flu(30, interventions=[{"start": 3, "transmission": 0.5}]),
    ],
)
def test_what_is_out_of_reach_is_declined(model):
    with pytest.raises(ef.NoAnswer):
        ef.final_size_pmf(model)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (flu(100), "few people"),
        (flu(10**4, r0=1.02), "near 1"),
        (flu(10**4, introductions=500), "introductions"),
    ],
)
def test_a_poor_limit_warns_with_its_cause(model, cause):
    with pytest.warns(ef.ApproximationWarning, match=cause):
        ef.peak_time(model)
