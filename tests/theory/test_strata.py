"""Theory with strata, against the model written out, dense algebra, closed forms and runs."""

import math

import numpy as np
import pytest
from random_strata import random_strata
from scipy import optimize, sparse, stats
from support.statistics import LEVEL
from support.strata import ring, towns, two_towns

import epifate as ef
from epifate.caveats import attempt
from epifate.models.strata.perron import spectral_radius

pytestmark = pytest.mark.filterwarnings("ignore::epifate.ApproximationWarning")

LEVELS = [0.05, 0.5, 0.95]


def by_hand(coupling, people):
    (a, b), (c, d) = coupling / np.array(people)
    return ef.Compartmental(
        infected=["I1", "I2"],
        hosts=["S1", "S2", "I1", "I2", "R1", "R2"],
        compartments={"S1": people[0] - 2, "S2": people[1], "I1": 2, "I2": 0, "R1": 0, "R2": 0},
        transitions=[
            {
                "change": "S1 -> I1",
                "rate": f"0.4 * S1 * ({a} * I1 + {b} * I2)",
                "new_infection": True,
            },
            {
                "change": "S2 -> I2",
                "rate": f"0.4 * S2 * ({c} * I1 + {d} * I2)",
                "new_infection": True,
            },
            {"change": "I1 -> R1", "rate": "0.2 * I1"},
            {"change": "I2 -> R2", "rate": "0.2 * I2"},
        ],
    )


def test_strata_that_mix_well_give_the_answers_of_the_model_written_out():
    coupling, people = np.array([[0.8, 0.3], [0.6, 0.5]]), [30_000, 10_000]
    model, twin = towns(coupling, people, 2), by_hand(coupling, people)
    for question in (ef.r0, ef.growth_rate, ef.p_major, ef.major_threshold, ef.attack_rate):
        assert question(model) == pytest.approx(question(twin), rel=1e-9)
    for question in (ef.final_size, ef.peak_time, ef.duration):
        assert question(model).ppf(LEVELS) == pytest.approx(question(twin).ppf(LEVELS), rel=1e-6)
    ours, theirs = (ef.trajectory(each, [0, 30, 60]) for each in (model, twin))
    assert ours["I"].dims == ("level", "time", "town")
    assert ours["I"].sel(town=2).values == pytest.approx(theirs["I2"].values, rel=1e-6)
    assert float(ef.r0_formula(model).subs(model.values)) == pytest.approx(ef.r0(twin))


@pytest.mark.parametrize("seed", range(8))
def test_the_start_of_a_random_model_is_that_of_its_twin(seed):
    model, *twins = random_strata(seed)
    for twin in twins:
        assert ef.reproduction_number(model) == pytest.approx(ef.reproduction_number(twin))
        assert ef.growth_rate(model) == pytest.approx(ef.growth_rate(twin))


def test_sparse_answers_are_those_of_dense_algebra():
    """One-way links and unequal towns, so that a transposed matrix would show."""
    rng, count = np.random.default_rng(1), 300
    people, beta = rng.integers(10**5, 10**6, count), rng.uniform(0.1, 0.5, count)
    coupling = (
        np.eye(count) + 0.2 * np.roll(np.eye(count), 1, 1) + 0.05 * np.roll(np.eye(count), 7, 0)
    )
    model = towns(coupling, people, 3, beta)
    means = (beta[:, None] * people[:, None] * coupling / people).T / 0.2
    chances = np.ones(count)
    for _ in range(3000):
        chances = 1 - 1 / (1 + means @ chances)
    assert not model.can_be_written_out
    assert ef.r0(model) == pytest.approx(number := np.linalg.eigvals(means).real.max(), rel=1e-9)
    assert ef.growth_rate(model) == pytest.approx(0.2 * (number - 1), rel=1e-8)
    assert ef.critical_coverage(model) == pytest.approx(1 - 1 / number, rel=1e-8)
    assert ef.p_major_by_group(model).to_numpy() == pytest.approx(chances, abs=1e-9)
    assert ef.p_major(model) == pytest.approx(1 - (1 - chances[0]) ** 3, abs=1e-9)
    assert ef.next_generation(model).to_numpy() == pytest.approx(means, abs=1e-12)
    with pytest.raises(ef.NoAnswer, match="dense matrices"):
        ef.outbreak_size_pmf(model, 5)


def test_the_radius_of_a_long_chain_is_found_though_its_eigenvalues_crowd():
    count, leaving = 20_000, sparse.identity(20_000, format="csr")
    gains = sparse.diags([0.3, 1.0, 0.3], [-1, 0, 1], (count, count), "csr")
    exact = 1 + 0.6 * math.cos(math.pi / (count + 1))
    assert spectral_radius(sparse.csr_array(gains), sparse.csr_array(leaving)) == pytest.approx(
        exact, 1e-10
    )


def test_r0_of_many_towns_is_taken_where_births_and_doses_have_settled():
    model = towns(ring(400, 0.01), 5000, 1)
    turnover = [
        {"change": "-> S[town]", "rate": "0.01 * N[town]"},
        {"change": "S[town] ->", "rate": "(0.01 + 0.005) * S[town]"},
    ]
    model = model.replace(transitions=[*model.transitions, *turnover])
    assert ef.r0(model) == pytest.approx(2 * 0.01 / 0.015, rel=1e-8)
    assert ef.reproduction_number(model) == pytest.approx(2, rel=1e-8)


def test_an_island_is_reached_and_swept_as_often_as_its_imports_say():
    """The city's wave sends a Poisson number of cases, each of which takes off half of the time."""
    model = towns(np.array([[1, 0], [5e-5, 1]]), [50_000, 20_000], 1)
    z = optimize.brentq(lambda z: 1 - z - math.exp(-2 * z), 0.1, 1)
    imports, draws = 2 * 5e-5 * 20_000 * z, 4000
    reached = round(ef.arrival(model)["p_reached"][2] * draws)
    swept = round(ef.final_size(model).sf(48_000) * draws)
    assert stats.binomtest(reached, draws, -math.expm1(-imports)).pvalue > LEVEL
    assert ef.final_size(model).ppf([0.2, 0.75]) == pytest.approx(
        [50_000 * z, 70_000 * z], rel=0.005
    )
    # The law is tabulated at steps of 0.05 in its normal score.
    assert swept / draws == pytest.approx(-math.expm1(-imports / 2), abs=0.04)
    with pytest.raises(ef.NoAnswer, match="no one wave"):
        ef.curve(two_towns())
    assert "each town as a wave of its own" in attempt(ef.peak_time, model).caveats[0]


def test_a_wave_travels_along_a_ring_as_it_does_in_the_runs():
    model, times = towns(ring(12, 0.004), 4000, 5), [0, 60, 120]
    runs = ef.simulate(model, 500, 1, times, math.inf)
    runs, theory = runs.isel(run=runs.major.values), ef.arrival(model)
    assert theory["mean"].to_numpy() == pytest.approx(
        runs.arrival_time.mean("run").values, rel=0.08
    )
    assert theory["mean"][7] == pytest.approx(runs.arrival_time.sel(town=7).values.mean(), rel=0.04)
    bands = ef.trajectory(model, times)
    for name, counts in (("infected", runs["infected"]), ("R", runs["R"].sel(town=5))):
        low, _, high = (bands[name].sel(town=5) if name == "R" else bands[name]).values[:, 2]
        assert 0.8 < ((counts[:, 2] >= low) & (counts[:, 2] <= high)).mean() < 0.97
    assert (bands["I"].sel(time=0, level=0.5) == model.start[12:24]).all()


def test_arrival_among_the_first_cases_is_that_of_the_runs():
    model = towns(np.array([[0.8, 0.1], [0.3, 0.7]]), 10**6, 1)
    runs = ef.simulate(model, 30_000, 1, until=30)
    times = runs.arrival_time.sel(town=2).values[runs.censored.values]
    found = ef.arrival(model).loc[2]
    assert found["p_reached"] == 1
    for level, name in zip(LEVELS, ("early", "median", "late"), strict=True):
        assert stats.binomtest((times <= found[name]).sum(), times.size, level).pvalue > LEVEL


def test_many_strata_that_mix_well_follow_the_one_town_that_they_add_up_to():
    """The lockdown makes the size depend on the delay of the first cases."""
    lockdown = "0.4 * (1 - 0.7 * step(t - 45))"
    many = towns(np.full((200, 200), 1 / 200), 5000, 5, lockdown)
    one = towns(np.ones((1, 1)), 10**6, 5, lockdown)
    assert not many.can_be_written_out
    assert ef.final_size(many).ppf(LEVELS) == pytest.approx(ef.final_size(one).ppf(LEVELS), rel=0.1)
    ours, theirs = (
        ef.trajectory(each, [30, 50])["I"].sum("town").values[1] for each in (many, one)
    )
    assert ours == pytest.approx(theirs, rel=0.04)


def test_a_small_fast_town_does_not_set_the_pace_of_a_city():
    """The village has the leading mode, and the city peaks before that mode reaches it."""
    model = towns(np.array([[1, 0.001], [0.01, 1]]), [80_000, 3000], 3, [0.35, 0.45])
    assert "wave of its own" in attempt(ef.peak_time, model).caveats[0]
    runs = ef.simulate(model, 400, 1, fractions=[0.1])
    seen = runs.time_to_reach.values[runs.major.values]
    assert ef.time_to_reach(model, 0.1).mean() == pytest.approx(seen.mean(), rel=0.04)


def test_a_village_takes_off_under_seasons_whatever_the_towns_beyond_it_do():
    coupling = np.eye(3) + 4e-4 * (1 - np.eye(3))
    model = towns(coupling, [150, 900, 800], 1, "0.8 * (1 + 0.2 * cos(t / 9))")
    major = ef.simulate(model, 3000, 1).major.values
    assert ef.p_major(model) == pytest.approx(major.mean(), abs=0.04)


@pytest.mark.parametrize("count", ["I", "R"])
def test_places_under_one_national_trigger_are_not_followed_one_by_one(count):
    model = towns(ring(6, 0.002), 4000, 5, f"0.4 - 0.15 * step(sum({count}[town2]) - 900)")
    with pytest.raises(ef.NoAnswer, match="depend on the counts in others"):
        ef.arrival(model)
    local = model.with_parameters({"beta": f"0.4 - 0.05 * step({count}[town] - 300)"})
    assert ef.arrival(local)["p_reached"].min() > 0.5


def test_places_that_hardly_meet_have_no_wave_under_rates_that_change():
    model = two_towns(
        {"parameters.beta": "0.4 - 0.1 * step(t - 20)", "parameters.C": [[1, 0], [1e-4, 1]]}
    )
    for question in (ef.final_size, ef.peak_time, ef.arrival, lambda m: ef.trajectory(m, [9])):
        with pytest.raises(ef.NoAnswer, match="does not take off in every town together"):
            question(model)
