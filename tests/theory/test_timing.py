"""The random delay and the duration, against closed forms and against runs."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support.models import AGE_GROUPS, epidemic, flu, markov_sir
from support.statistics import LEVEL, p_of_counts, p_of_mean

import epifate as ef

pytestmark = pytest.mark.filterwarnings("ignore::epifate.DataWarning")

POINTS = [0.05, 0.5, 0.95]
GENERATION = ef.Gamma(mean=6, sd=3)


def test_known_values():
    assert ef.time_to_reach(markov_sir(), 0.4).ppf(POINTS) == pytest.approx(
        [56.41313, 63.73164, 76.75005], abs=1e-4
    )
    assert ef.time_to_reach(flu(), 0.01).ppf(POINTS) == pytest.approx([60.0, 71.3, 91.0], abs=0.2)
    assert ef.duration(flu(10**5)).ppf(POINTS) == pytest.approx([165.8, 183.9, 211.6], abs=0.8)


@pytest.mark.parametrize(("r0", "first"), [(1.05, 1), (18, 1), (2, 7), (1.05, 1000), (3, 100_000)])
def test_the_markov_closed_form(r0, first):
    """Each introduction's W is 0, or else exponential, so their sum is a mixture of gammas."""
    model, chance = markov_sir(10**11, r0=r0, introductions=first), 1 - 1 / r0
    survivors = np.arange(1, first + 1)
    weights = stats.binom.pmf(survivors, first, chance)
    survivors, weights = survivors[weights > 1e-14], weights[weights > 1e-14] / weights.sum()

    def quantile(p):
        return optimize.brentq(
            lambda s: weights @ stats.gamma.sf(np.exp(-s) * chance**2, survivors) - p, -30, 30
        )

    points = [0.001, *POINTS, 0.999]
    exact, found = (
        np.array([quantile(p) for p in points]),
        ef.time_shift(model).ppf(points) * (r0 - 1) / 5,
    )
    assert found == pytest.approx(exact, abs=1e-4 * np.ptp(exact))


def test_w_has_its_atom_and_its_moments():
    law = ef.growth_factor(markov_sir())
    assert (law.cdf(0), law.mean(), law.var()) == pytest.approx((0.5, 2, 12), rel=1e-4)
    assert law.cdf(3) == pytest.approx(1 - math.exp(-3 / 4) / 2, abs=1e-6)
    assert law.ppf([0.3, 0.75]) == pytest.approx([0, 4 * math.log(2)], abs=1e-5)


@pytest.mark.parametrize(("r0", "k"), [(2.5, 0.1), (1.05, 0.1), (18, 0.1), (18, 1e9)])
def test_the_first_two_moments_of_w_with_superspreading(r0, k):
    model = epidemic(r0=r0, dispersion=k, generation_time=GENERATION)
    r, law = ef.growth_rate(model), ef.growth_factor(model)
    mean = (1 + 1.5 * r) / (6 * r)
    square = mean**2 * (1 + 1 / k) / (1 - r0 * (1 + 3 * r) ** -4)
    alive = 1 - law.atom
    assert alive * law.shift.mean_of(lambda s: np.exp(-s)) == pytest.approx(mean, rel=1e-4)
    assert law.var() == pytest.approx(square - mean**2, rel=1e-3)


DISEASES = {
    "gamma": lambda size: flu(size),
    "lognormal": lambda size: flu(
        size, latent=ef.Lognormal(mean=3, sd=2), infectious=ef.Lognormal(mean=5, sd=3)
    ),
    "constant": lambda size: epidemic(size, r0=2, latent=1, infectious=5),
    "profile": lambda size: flu(size, profile=[0, 1, 0.3, 0]),
    "superspreading": lambda size: epidemic(
        size, r0=2.5, dispersion=0.1, generation_time=GENERATION, introductions=3
    ),
    "offspring": lambda size: epidemic(
        size, offspring=[0.2, 0, 0.5, 0.3], generation_time=GENERATION
    ),
    "curves": lambda size: epidemic(
        size, curves=ef.InfectivityCurves(ages=[0, 1, 6], rates=[[0, 1, 0], [0, 0, 0.5]])
    ),
    "pairs": lambda size: epidemic(
        population=AGE_GROUPS | {"groups": {"children": size // 4, "adults": size - size // 4}},
        r0=2,
        generation_time=GENERATION,
        by_pair={"children": {"adults": ef.Uniform(low=0, high=3)}},
    ),
}


@pytest.mark.parametrize("name", DISEASES)
def test_time_to_reach_against_runs(name):
    model = DISEASES[name](30_000 if name == "superspreading" else 10_000)
    times = ef.simulate(model, 1500, seed=1, fractions=[0.2]).time_to_reach.values.ravel()
    law = ef.time_to_reach(model, 0.2)
    assert stats.kstest(times[~np.isnan(times)], law.cdf).pvalue > LEVEL
    assert p_of_mean(times[~np.isnan(times)], law.mean()) > LEVEL


@pytest.mark.parametrize("model", [markov_sir(10**5), markov_sir(10**5, r0=12), flu(10**5, r0=6)])
def test_duration_against_runs(model):
    runs = ef.simulate(model, 2000, seed=1)
    found = np.quantile(runs.duration[runs.major], [0.1, 0.5, 0.9])
    assert found == pytest.approx(ef.duration(model).ppf([0.1, 0.5, 0.9]), rel=0.02)


def test_duration_follows_a_heavy_tail():
    model = epidemic(5000, r0=2.5, infectious=ef.Lognormal(mean=5, sd=8))
    runs = ef.simulate(model, 2000, seed=1)
    assert stats.kstest(runs.duration[runs.major], ef.duration(model).cdf).pvalue > LEVEL


def test_reed_frost_times_are_whole_generations():
    model = ef.ReedFrost(r0=2, population={"size": 10**7})
    runs = ef.simulate(model, 20_000, seed=1, fractions=[0.1], times=np.arange(45))
    runs, generations = runs.isel(run=runs.major.values), np.arange(100)
    for drawn, law in [
        (runs.time_to_reach[:, 0], ef.time_to_reach(model, 0.1)),
        (runs.infectious.argmax("time"), ef.peak_time(model)),
        (runs.duration, ef.duration(model)),
    ]:
        assert p_of_counts(drawn.values.astype(int), law.pmf(generations)) > LEVEL


def test_a_start_without_chance_has_no_spread():
    law = ef.time_to_reach(epidemic(2**20, offspring=[0, 0, 1], generation_time=3), 0.001)
    assert law.ppf(POINTS).tolist() == [30, 30, 30]


def test_shares_that_are_never_reached():
    with pytest.raises(ef.NoAnswer, match="smaller share"):
        ef.time_to_reach(flu(), 0.9)
    with pytest.raises(ef.InputError, match="fraction"):
        ef.time_to_reach(flu(), 40)


def test_timed_control_against_the_birth_and_death_formula():
    """Kendall: a line survives with the chance `1 / (1 + ∫ removal × exp(-∫ growth))`."""
    model = markov_sir(10**9, interventions=[{"start": 3.3, "end": 17, "transmission": 0.3}])

    def decay(t):
        return math.exp(-0.2 * t + 0.28 * np.clip(t - 3.3, 0, 13.7)) / 5

    integral = integrate.quad(decay, 0, 300, points=[3.3, 17])[0]
    assert ef.p_major(model) == pytest.approx(1 / (1 + integral), rel=1e-4)


TIMED = [{"start": 2, "end": 9, "transmission": 0.4}, {"end": 6, "isolation": 0.3}]


@pytest.mark.parametrize(
    "model",
    [
        flu(2000, r0=3, profile=[0, 1], dispersion=1, interventions=TIMED),
        epidemic(2000, offspring=[0.1, 0, 0, 0.9], generation_time=3, interventions=TIMED),
        flu(population={"size": 2000, "degrees": 5}, r0=2.5, interventions=TIMED),
    ],
)
def test_timed_control_against_runs(model):
    major = ef.simulate(model, 8000, seed=1).major
    assert stats.binomtest(int(major.sum()), 8000, ef.p_major(model)).pvalue > LEVEL
    with pytest.raises(ef.NoAnswer, match="control changes"):
        ef.curve(model)


@pytest.mark.parametrize("population", [AGE_GROUPS, {"size": 10**6, "degrees": ef.Poisson(mean=4)}])
def test_control_that_changes_nothing_in_time_is_untimed_control(population):
    late = [{"transmission": 0.9, "isolation": 0.1}, {"start": 30, "transmission": 1 - 1e-9}]
    timed, untimed = (flu(population=population, interventions=each) for each in (late, late[:1]))
    assert ef.p_major(timed) == pytest.approx(ef.p_major(untimed), rel=1e-4)


def test_a_late_lockdown_comes_after_the_outbreak_is_major():
    late = flu(interventions=[{"start": 130, "transmission": 0.3}])
    assert ef.p_major(late) == pytest.approx(ef.p_major(flu()), abs=0.004)


def test_an_early_lockdown_leaves_no_major_outbreak():
    assert ef.p_major(flu(interventions=[{"start": 25, "transmission": 0.1}])) == 0
