"""Theory on configuration graphs."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from support.models import FLU, epidemic
from support.statistics import LEVEL, p_of_counts, p_of_mean

import epifate as ef
from epifate.simulation.engines.choice import full_engine


def network(degrees, size=10**6, **keys):
    return epidemic(population={"size": size, "degrees": degrees}, **keys)


MARKOV = network(ef.Poisson(mean=5), edge_rate=0.15, infectious=ef.Exponential(mean=5))


def test_known_values():
    found = [question(MARKOV) for question in (ef.r0, ef.growth_rate, ef.p_major, ef.attack_rate)]
    assert found == pytest.approx([15 / 7, 0.4, 0.65097895904, 0.83175450387], rel=1e-10)


@pytest.mark.parametrize("chance", [0.5, 0.505, 0.5 + 1e-7])
@pytest.mark.filterwarnings("ignore::epifate.ApproximationWarning")
def test_three_neighbours_next_to_the_threshold(chance):
    model = network(3, edge_rate=-math.log1p(-chance), infectious=1)
    exact = -math.expm1(3 * math.log1p((1 - 2 * chance) / chance))
    assert ef.attack_rate(model) == pytest.approx(exact, rel=1e-6, abs=0)
    assert ef.p_major(model) == pytest.approx(exact, rel=1e-6, abs=0)


def test_an_endless_period_reaches_the_giant_component():
    model = network(ef.Poisson(mean=2), edge_rate=0.3, infectious=math.inf)
    assert ef.attack_rate(model) == pytest.approx(0.79681213002002)
    assert ef.growth_rate(model) == pytest.approx(0.3)
    with pytest.raises(ef.NoAnswer, match="Nobody recovers"):
        ef.peak_prevalence(model)


def test_the_curve_solves_volzs_equation():
    def slope(_, gap):
        return (0.15 * -np.expm1(-5 * gap) - 0.35 * gap) / 0.4

    u = np.linspace(-6, 12, 19)
    gap = integrate.solve_ivp(
        slope, (-25, 12), [math.exp(-25) / 5], t_eval=u, rtol=1e-11, atol=1e-25
    ).y[0]
    found = ef.curve(MARKOV, u)
    assert found.infected.values == pytest.approx(-np.expm1(-5 * gap), abs=1e-7)
    assert found.infected_by_degree.sel(degree=7).values == pytest.approx(
        1 - (1 - gap) ** 7, abs=1e-7
    )


def test_a_nearly_flat_profile_grows_like_a_flat_one():
    for r0 in (0.8, 2):
        flat, tilted = (network(4, r0=r0, **FLU, profile=p) for p in (None, [1, 1 + 1e-9]))
        assert ef.growth_rate(tilted) == pytest.approx(ef.growth_rate(flat), rel=1e-7)


CASES = {
    "leaky": {
        "vaccination": {"coverage": 0.4, "efficacy": 0.6, "action": "leaky"},
        "profile": [0, 1, 0],
    },
    "by degree": {
        "edge_rate": lambda a, b: 0.2 * a**0.5 / b**0.3,
        "infectious": lambda d: ef.Uniform(low=0, high=4 + d),
    },
    "isolation": {
        "interventions": [{"isolation": 0.2}],
        "vaccination": {"coverage": 0.3, "efficacy": 0.5, "action": "all-or-nothing"},
    },
}


def case(name, size):
    return network(
        [0.1, 0.2, 0.1, 0, 0.3, 0, 0, 0.3], size, **({"edge_rate": 0.2} | FLU | CASES[name])
    )


@pytest.mark.parametrize("name", CASES)
def test_minor_outbreaks_against_runs(name):
    model = case(name, 10**6)
    small = ef.simulate(
        model.replace(population=model.population.replace(size=1500)), 10_000, seed=1
    )
    assert p_of_counts(small.final_size.values, ef.outbreak_size_pmf(model, 8)) > LEVEL
    assert stats.binomtest(int(small.major.sum()), 10_000, ef.p_major(model)).pvalue > LEVEL


@pytest.mark.parametrize("name", CASES)
def test_major_outbreaks_against_runs(name):
    model = case(name, 20_000)
    runs = ef.simulate(model, 300, seed=1, fractions=[0.1, 0.3])
    runs = runs.isel(run=runs.major.values)
    laws = [ef.time_to_reach(model, share) for share in (0.1, 0.3)]
    assert runs.final_size.mean() / 20_000 == pytest.approx(ef.attack_rate(model), rel=0.005)
    assert stats.kstest(runs.time_to_reach[:, 0], laws[0].cdf).pvalue > LEVEL
    assert (
        p_of_mean(runs.time_to_reach.diff("fraction")[:, 0], laws[1].mean() - laws[0].mean())
        > LEVEL
    )
    assert runs.duration.median() == pytest.approx(ef.duration(model).median(), rel=0.04)


def test_the_variance_of_the_final_size_against_runs():
    model = case("isolation", 3000)
    sizes = ef.sample_final_size(model, 10_000, seed=1)
    assert sizes[sizes > 300].std() == pytest.approx(ef.final_size(model).std(), rel=0.04)


def test_theory_of_a_given_graph_says_what_it_ignores():
    ring = [(i, (i + step) % 50) for i in range(50) for step in (1, 2)]
    with pytest.warns(ef.ApproximationWarning, match="clustering"):
        number = ef.r0(epidemic(population={"edges": ring}, edge_rate=math.log(2), infectious=1))
    assert number == pytest.approx(1.5)


def test_sure_transmission_round_rings_is_flagged_and_costed():
    rings = network(2, 5000, edge_rate=1, infectious=math.inf)
    with pytest.warns(ef.ApproximationWarning, match="rings"):
        ef.attack_rate(rings)
    # The share on one person's ring is Beta(1, 1/2).
    assert p_of_mean(ef.sample_final_size(rings, 1000, seed=1) / 5000, 2 / 3) > LEVEL
    assert full_engine(rings, math.inf).likely_cases(math.inf) > 2500
