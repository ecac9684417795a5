"""What theory and simulation both read of households, against routes that share no code with it."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from scipy import optimize

import epifate as ef
from epifate.models.structures import within_household as within

TOWN = {1: 30_000, 2: 35_000, 3: 15_000, 4: 14_000, 5: 6_000}
PERIOD = {"law": "exponential", "mean": 5}


def town(households=TOWN, immune=0, disease=(), **keys):
    given = {"household_transmission": 0.3, "community": 1.2, "infectious": PERIOD}
    population = {"households": households, "immune": immune}
    return ef.Epidemic(disease=given | dict(disease), population=population, **keys)


def test_the_rates_of_a_known_town():
    homes = town().households
    assert homes.rate == pytest.approx(0.3 / 0.7, rel=1e-13)
    assert homes.reproduction() == pytest.approx(2.10678466945, rel=1e-10)
    scaled = town(disease={"community": None, "r0": 1.68432989365}).households
    assert scaled.community == pytest.approx(1.2, rel=1e-10)


def triangular_mean(laplace, housemates):
    """Ball's (1986) system for the final size from one case, which cancels, in many digits."""
    pmf = []
    for j in range(housemates + 1):
        escape = laplace(housemates - j)
        known = sum(
            mpmath.binomial(housemates - k, j - k) * pmf[k] / escape ** (k + 1) for k in range(j)
        )
        pmf.append((mpmath.binomial(housemates, j) - known) * escape ** (j + 1))
    return float(1 + sum(k * p for k, p in enumerate(pmf)))


def two_factors(shape):
    """The transform of an exponential period times a gamma factor."""
    return lambda s: (shape / s) ** shape * mpmath.hyperu(shape, shape, shape / s) if s else 1


@pytest.mark.parametrize(
    ("disease", "chance", "size", "laplace"),
    [
        ({}, 0.02, 100, lambda s: 1 / (1 + s)),
        ({}, 0.999, 40, lambda s: 1 / (1 + s)),
        ({"infectious": 4}, 0.03, 60, lambda s: mpmath.exp(-s)),
        ({"infectious": 4, "dispersion": 0.05}, 0.6, 50, lambda s: (1 + 20 * s) ** -0.05),
        ({"infectious": 4, "dispersion": 512}, 0.05, 50, lambda s: (1 + s / 512) ** -512),
        ({"dispersion": 0.2}, 0.3, 12, two_factors(mpmath.mpf(0.5))),
    ],
)
def test_large_households_keep_their_digits(disease, chance, size, laplace):
    homes = town({size: 10}, disease=disease | {"household_transmission": chance}).households
    with mpmath.workdps(120):
        rate = mpmath.mpf(homes.rate)
        assert float(1 - laplace(rate)) == pytest.approx(chance, rel=1e-10)
        mean = triangular_mean(lambda k: laplace(k * rate), size - 1)
    assert homes.reproduction() == pytest.approx(1.2 * mean, rel=1e-9)
    assert homes.generation_means.sum() == pytest.approx(mean, rel=1e-9)


@pytest.mark.parametrize(("chance", "cases"), [(0, 1), (1, 4)])
def test_housemates_may_be_infected_never_or_for_certain(chance, cases):
    model = town({4: 10}, disease={"household_transmission": chance, "dispersion": 0.01})
    assert model.households.reproduction() == pytest.approx(1.2 * cases, rel=1e-12)
    assert model.households.reproduction(household=0) == pytest.approx(1.2, rel=1e-12)


def test_a_leaky_vaccine_in_a_household_by_every_graph_of_contacts():
    vaccine = {"coverage": 0.5, "efficacy": 0.6, "action": "leaky"}
    homes = town({3: 10}, disease={"infectious": 2}, vaccination=vaccine).households
    leaks, total = [1, 0.4, 0.4], 0.0
    pairs = list(itertools.permutations(range(3), 2))
    for edges in itertools.product([0, 1], repeat=6):
        graph, chance = np.eye(3), 1.0
        for (i, j), is_open in zip(pairs, edges, strict=True):
            graph[i, j] = is_open
            chance *= 1 - 0.7 ** leaks[j] if is_open else 0.7 ** leaks[j]
        total += chance * (graph @ graph > 0).sum(axis=1) @ leaks
    assert homes.burdens()[3, 2] == pytest.approx(total, rel=1e-12)


@pytest.mark.parametrize("action", ["leaky", "all-or-nothing"])
@pytest.mark.parametrize("coverage", [0.1, 0.55])
def test_the_optimal_doses_solve_the_linear_programme(action, coverage):
    vaccine = {"coverage": coverage, "efficacy": 0.5, "action": action}
    ways = {
        way: town(
            TOWN, 0.2, {"household_transmission": 0.8}, vaccination=vaccine | {"allocation": way}
        ).households
        for way in ("random", "households", "optimal")
    }
    for homes in ways.values():
        kinds = homes.make_up
        assert kinds.counts @ kinds.vaccinated == pytest.approx(0.8 * coverage * 231_000)
        assert np.bincount(kinds.sizes, kinds.counts)[1:] == pytest.approx(list(TOWN.values()))
    members, doses = np.tril_indices(6)
    exposed = [
        sum(count * math.comb(n, m) * 0.8**m * 0.2 ** (n - m) for n, count in TOWN.items())
        for m in range(6)
    ]
    best = optimize.linprog(
        homes.burdens()[members, doses],
        A_eq=[*(members == m for m in range(6)), doses],
        b_eq=[*exposed, 0.8 * coverage * 231_000],
    )
    assert homes.reproduction() == pytest.approx(1.2 * best.fun / 231_000, rel=1e-9)
    assert homes.reproduction() < min(ways[w].reproduction() for w in ("random", "households"))


def test_shares_are_scaled_to_a_size_and_the_scenario_comes_back(tmp_path):
    model = town(quarantine={"lasts": 14, "delay": 2}).replace(
        population={"households": {1: 0.3, 2: 0.45, 5: 0.25}, "size": 10_001}
    )
    assert model.people == 10_001
    assert model.households.counts == pytest.approx(np.array([0.3, 0.45, 0.25]) * 4082, abs=4)
    assert model.resized(4).people == 40_004
    assert town().resized(2).households.counts.tolist() == [2 * n for n in TOWN.values()]
    assert town().with_values({"population.households.2": 10.2}).people == 161_020
    ef.save(model, tmp_path / "town.toml")
    assert ef.load(tmp_path / "town.toml") == model
    assert model.uncontrolled().quarantine is None


def test_an_outbreak_can_be_major_only_if_households_infect_more_than_one_other():
    assert ef.major_threshold(town(disease={"community": 0.56})) == math.inf
    assert ef.major_threshold(town(disease={"community": 0.58})) == 1 + math.ceil(
        230_999 ** (2 / 3)
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"population": {"households": TOWN, "groups": {"a": 5}}}, "cannot be combined"),
        ({"population": {"households": TOWN, "degrees": 3}}, "cannot be combined"),
        ({"population": {"households": {1: 0.4, 2: 0.6}}}, "give the number of people"),
        ({"population": {"households": {101: 1}}}, "from 1 to 100"),
        ({"population": {"households": {4: 1}, "size": 3}}, "0 people in whole households"),
        ({"population": {"size": 100}}, "household_transmission: found without households"),
        ({"disease": {"r0": 2, "infectious": 5}}, "household_transmission: this key is missing"),
        ({"disease": {"r0": 2, "community": 1, "infectious": 5}}, "Give only one"),
        ({"interventions": [{"setting": "home"}]}, "unknown setting 'home'"),
        ({"outcomes": {"infected_at_home": {"chance": 1}}}, "Rename it"),
        ({"quarantine": {"chance": 0.5}}, "quarantine.lasts: this key is missing"),
    ],
)
def test_what_does_not_go_together_is_refused(keys, words):
    with pytest.raises(ef.InputError, match=words):
        town().replace(**keys)


def test_a_chance_that_no_rate_gives_is_refused():
    curves = {"ages": [0, 1], "rates": [[1, 1], [0, 0]]}
    with pytest.raises(ef.InputError, match=r"wanted less than 0\.5:"):
        town(disease={"infectious": None, "curves": curves, "household_transmission": 0.6})
    assert within.rate_for(town().households.course, 1.0) == math.inf
