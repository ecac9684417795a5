"""Whether an outbreak takes off, how fast, and what happens if not, against closed forms."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support.models import epidemic, flu, markov_sir
from support.statistics import LEVEL, p_of_counts

import epifate as ef


def exactly(value, rel=1e-9):
    return pytest.approx(value, rel=rel, abs=0)


def by_generation(r0, dispersion=None, **keys):
    return epidemic(r0=r0, dispersion=dispersion, generation_time=ef.Gamma(mean=5, sd=2), **keys)


def survival(r0, k):
    """By bisection in 60 digits."""
    with mp.workdps(60):
        low, high = mp.mpf(10) ** -30, mp.mpf(1)
        for _ in range(200):
            u = (low + high) / 2
            low, high = (u, high) if 1 - (1 + mp.mpf(r0) * u / k) ** -mp.mpf(k) > u else (low, u)
        return float(low)


@pytest.mark.parametrize(
    ("question", "model", "value"),
    [
        (ef.p_major, epidemic(r0=2, infectious=5), 0.79681213002002),
        (ef.p_major, markov_sir(), 0.5),
        (ef.p_major, markov_sir(introductions=3), 0.875),
        (ef.p_major, by_generation(2.5, 0.1), 0.13931460775912521),
        (ef.p_major, flu(), 0.6694672712193567),
        (ef.attack_rate, flu(), 0.79681213002002),
        (ef.growth_rate, flu(), 0.12165677773963),
        (ef.growth_rate, flu(r0=0.8), -0.03409541714831),
        (ef.growth_rate, markov_sir(r0=50), 9.8),
        (ef.growth_rate, markov_sir(r0=0), -0.2),
        (ef.growth_rate, flu(dispersion=0.1), 0.12165677773963),
        (ef.critical_coverage, flu(r0=50), 0.98),
        (ef.minor_outbreak_mean, markov_sir(r0=0.8, introductions=2), 10),
        (ef.minor_outbreak_mean, markov_sir(r0=50), 50 / 49),
        (ef.minor_outbreak_mean, flu(r0=0), 1),
    ],
)
def test_known_values(question, model, value):
    assert question(model) == exactly(value)


@pytest.mark.parametrize("r0", [1.01, 2, 50])
@pytest.mark.parametrize("k", [0.001, 0.3, 1e12])
def test_takeoff_keeps_its_digits(r0, k):
    assert ef.p_major(by_generation(r0, k)) == exactly(survival(r0, k))


@pytest.mark.filterwarnings("ignore::epifate.ApproximationWarning")
def test_at_and_next_to_the_threshold():
    above, below = (epidemic(r0=1 + gap, infectious=5) for gap in (1e-8, -1e-8))
    assert ef.p_major(above) == ef.attack_rate(above) == exactly(1.99999996e-8, 1e-6)
    assert ef.growth_rate(above) == exactly(4e-9, 1e-6)
    assert ef.growth_rate(below) == exactly(-4e-9, 1e-6)
    assert ef.minor_outbreak_mean(below) == exactly(1e8, 1e-6)
    for model in (below, flu(r0=1), flu(r0=0)):
        assert ef.p_major(model) == ef.attack_rate(model) == ef.critical_coverage(model) == 0
    assert ef.growth_rate(flu(r0=1)) == 0
    assert ef.minor_outbreak_mean(flu(r0=1)) == math.inf
    with pytest.raises(ef.NoAnswer, match="No major outbreak"):
        ef.final_size(below)


@pytest.mark.parametrize(
    "law",
    [
        stats.lognorm(0.8, scale=4),
        stats.weibull_min(1.7, scale=6),
        stats.uniform(2, 5),
        stats.lomax(4, scale=12),
    ],
)
def test_any_period_with_a_profile_against_integration(law):
    model, mean = epidemic(r0=2, latent=2, infectious=law, profile=[0, 1]), law.mean()
    chance = optimize.brentq(
        lambda u: 1 - law.expect(lambda t: np.exp(-2 * u * t / mean)) - u, 0.1, 1
    )
    assert ef.p_major(model) == exactly(chance, 1e-7)
    r = ef.growth_rate(model)

    def discounted(t):
        return 2 * t * integrate.fixed_quad(lambda y: y * np.exp(-r * t * y), 0, 1, n=60)[0]

    assert 2 / mean * math.exp(-2 * r) * law.expect(discounted) == exactly(1, 1e-7)


def test_a_heavy_tail_leaves_no_rate_of_decline():
    with pytest.raises(ef.NoAnswer, match="no root"):
        ef.growth_rate(epidemic(r0=0.5, infectious=ef.Lognormal(mean=5, sd=3)))


@pytest.mark.parametrize("r0", [1e-3, 1, 50])
@pytest.mark.parametrize("k", [0.001, 1, 1e12])
@pytest.mark.parametrize("first", [1, 3])
def test_sizes_and_lengths_against_high_precision(r0, k, first):
    model = by_generation(r0, k, introductions=first)
    with mp.workdps(250):
        r0, k = mp.mpf(r0), mp.mpf(k)

        def total(cases, n):
            return (
                mp.binomial(cases * k + n - 1, n)
                * (r0 / (r0 + k)) ** n
                * (k / (r0 + k)) ** (cases * k)
            )

        offspring = [float(total(1, n)) for n in range(9)]
        sizes = [float(first * total(n, n - first) / n) if n >= first else 0 for n in range(9)]
        extinct = [mp.mpf(0)]
        for _ in range(7):
            extinct.append((1 + r0 * (1 - extinct[-1]) / k) ** -k)
        lengths = [0] + [float(extinct[n + 1] ** first - extinct[n] ** first) for n in range(7)]
    assert ef.offspring_pmf(model, 8) == exactly(offspring)
    assert ef.outbreak_size_pmf(model, 8) == exactly(sizes)
    assert ef.outbreak_length_pmf(model, 7) == exactly(lengths)


def test_outbreak_sizes_of_flu():
    pmf = ef.outbreak_size_pmf(flu(), 300)
    assert pmf[[1, 2, 10]] == exactly([0.216, 0.0559872, 0.00094470464379])
    assert pmf.sum() == exactly(1 - ef.p_major(flu()))
    assert pmf @ np.arange(301) / pmf.sum() == exactly(ef.minor_outbreak_mean(flu()))


def test_nobody_is_infected_at_r0_zero():
    assert ef.offspring_pmf(flu(r0=0), 2).tolist() == [1, 0, 0]
    assert ef.outbreak_size_pmf(flu(r0=0, introductions=2), 3).tolist() == [0, 0, 1, 0]
    assert ef.outbreak_length_pmf(flu(r0=0), 2).tolist() == [0, 1, 0]


def test_a_given_offspring_law_with_control():
    control = [{"transmission": 0.5, "isolation": 0.2}]
    model = epidemic(offspring=[0, 0, 1], generation_time=3, interventions=control)
    assert ef.offspring_pmf(model, 3) == exactly([0.4, 0.4, 0.2, 0])
    assert (ef.r0(model), ef.reproduction_number(model)) == exactly((2, 0.8))


def test_each_intervention_acts_once_and_overlaps_multiply():
    assert ef.reproduction_number(flu(interventions=[{"transmission": 0.8}])) == exactly(1.6)
    both = flu(
        interventions=[{"transmission": 0.8}, {"transmission": 0.5}, {"start": 9, "isolation": 1}]
    )
    assert ef.reproduction_number(both) == exactly(0.8)


@pytest.mark.parametrize("k", [0.001, 0.1, 5])
def test_the_share_behind_most_transmission_by_ranking(k):
    counts = np.arange(200_000)[::-1]
    chances = stats.nbinom.pmf(counts, k, k / (k + 2.5))
    share = np.interp(0.8 * 2.5, np.cumsum(chances * counts), np.cumsum(chances))
    assert ef.superspreading_share(by_generation(2.5, k)) == exactly(share, 1e-7)


def test_mixed_offspring_against_draws():
    rng, model = (
        np.random.default_rng(1),
        flu(infectious=ef.Uniform(low=0, high=10), dispersion=0.5),
    )
    totals = rng.uniform(0, 2, 400_000) * rng.gamma(1 / 1.25, 1.25, 400_000)
    assert p_of_counts(rng.poisson(2 * totals), ef.offspring_pmf(model, 100)) > LEVEL


@pytest.mark.parametrize("upto", [-1, 2.5, "3", 10**9])
def test_a_bad_upto_is_refused(upto):
    with pytest.raises(ef.InputError, match="upto"):
        ef.outbreak_size_pmf(flu(), upto)
