"""Both engines for households, against a plain simulation, each other, and uniform mixing."""

import numpy as np
import pytest
from support.plain_households import Rules, plain_runs
from support.statistics import LEVEL, p_of_mean, p_of_same_law

import epifate as ef
from epifate.simulation.final_sizes import final_sizes

FEW = {1: 1, 2: 2, 3: 1, 5: 1}
TOWN = {1: 300, 2: 350, 3: 150, 4: 140, 5: 60}
STAGES = {
    "latent": ef.Gamma(mean=1, shape=2),
    "infectious": ef.Gamma(mean=3, shape=3),
    "profile": [1, 0],
}
DELAYS = {"generation_time": ef.Gamma(mean=3, shape=2)}
LEAKY = {"efficacy": 0.6, "action": "leaky"}


def homes(course=STAGES, chance=0.3, households=FEW, immune=0, community=1.2, **keys):
    disease = {"household_transmission": chance, "community": community, **course}
    population = {"households": households, "immune": immune}
    return ef.Epidemic(disease=disease, population=population, **keys)


def measured(runs):
    found = {
        "cases": runs.final_size,
        "homes": runs.households_infected,
        "in the largest": runs.final_size_by_household_size[:, -1],
    }
    if "final_size_vaccinated" in runs:
        found["vaccinated"] = runs.final_size_vaccinated
    if "infected_at_home" in runs:
        found |= {"at home": runs.infected_at_home, "duration": runs.duration}
        found["by day 4"] = runs.infected[:, 0]
    return {name: values.values for name, values in found.items()}


def assert_same_laws(ours, theirs):
    ps = {name: p_of_same_law(ours[name], theirs[name]) for name in ours.keys() & theirs.keys()}
    assert len(ps) >= 3
    assert {name: p for name, p in ps.items() if not p > LEVEL} == {}


CASES = {
    "dispersion, immunity and a leaky vaccine": (
        homes(
            STAGES | {"dispersion": 0.5},
            immune=2 / 13,
            vaccination={"coverage": 4 / 11, **LEAKY},
            interventions=[{"isolation": 0.1}],
            introductions=2,
        ),
        {"factor_shape": 0.8, "immune": 2, "doses": 4, "leak": 0.4, "isolation": 0.1}
        | {"introductions": 2},
    ),
    "whole households, by generation time": (
        homes(
            DELAYS,
            immune=2 / 13,
            vaccination={"coverage": 6 / 11, "efficacy": 0.7, "action": "all-or-nothing"}
            | {"allocation": "households"},
            interventions=[{"setting": "household", "transmission": 0.7}],
        ),
        {"is_by_stages": False, "immune": 2, "doses": 6, "takes": 0.7, "allocation": 1}
        | {"timed": (0.0, 1e9, 0.7, 1.0)},
    ),
    "the optimal doses": (
        homes(immune=2 / 13, vaccination={"coverage": 3 / 11, "allocation": "optimal"}),
        {"immune": 2, "doses": 3, "takes": 1.0, "allocation": 2},
    ),
    "quarantine, imports and a campaign": (
        homes(
            community=2.5,
            quarantine={"chance": 0.7, "delay": ef.Exponential(mean=0.5), "lasts": 2}
            | {"transmission": 0.3, "start": 1},
            importation={"rate": 0.3, "end": 6},
            vaccination={"coverage": 6 / 13, "start": -1, "end": 6, **LEAKY},
        ),
        {"community": 2.5, "quarantine": (0.7, 0.5, 2.0, 0.3, 1.0), "imports": (0.3, 6.0)}
        | {"doses": 6, "leak": 0.4, "campaign": (-1.0, 6.0)},
    ),
    "a trigger that stops all at home, and a campaign by household": (
        homes(
            chance=0.6,
            vaccination={"coverage": 7 / 13, "start": -1, "end": 5, "allocation": "households"},
            interventions=[
                {"start": {"infected": 2}, "lasts": 1, "setting": "household", "transmission": 0},
                {"start": 1, "end": 3, "setting": "household", "transmission": 0.4},
                {"start": 1, "end": 3, "setting": "community", "transmission": 0.7},
            ],
        ),
        {"trigger": (2.0, 1.0, 0.0, 1.0), "timed": (1.0, 3.0, 0.4, 0.7), "doses": 7}
        | {"allocation": 1, "takes": 1.0, "campaign": (-1.0, 5.0)},
    ),
    "a pause in all contacts, by generation time": (
        homes(DELAYS, 0.6, interventions=[{"start": 1, "end": 3, "transmission": 0}]),
        {"is_by_stages": False, "timed": (1.0, 3.0, 0.0, 0.0)},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_runs_have_the_law_of_a_plain_simulation(name):
    model, rules = CASES[name]
    plain = plain_runs(Rules(model.households.rate, **rules), 80_000)
    assert_same_laws(measured(ef.simulate(model, 160_000, 1, times=[4])), plain)
    if not model.is_timed:
        sizes = final_sizes(model, 160_000, 1)
        assert sizes.attrs["engine"] == "household rounds"
        assert_same_laws(measured(sizes), plain)


@pytest.mark.parametrize(
    "course",
    [
        {"infectious": ef.Gamma(mean=3, shape=1.5)},
        {"infectious": 3},
        {"curves": {"ages": [0, 1, 2], "rates": [[0, 1, 0], [4, 1, 2]]}, "dispersion": 1},
        {"infectious": ef.Lognormal(mean=3, sd=3)},
    ],
)
def test_many_households_at_a_time_have_the_law_of_whole_runs(course):
    vaccine = {"coverage": 0.3, "allocation": "optimal", **LEAKY}
    model = homes(course, 0.25, {2: 500, 3: 2000}, 0, 0.8, vaccination=vaccine, introductions=2000)
    sizes = final_sizes(model, 1000, 1)
    assert sizes.attrs["engine"] == "household rounds"
    assert_same_laws(measured(sizes), measured(ef.simulate(model, 250, 1, times=[4])))


def test_households_of_one_are_uniform_mixing():
    keys = {"vaccination": {"coverage": 0.3, **LEAKY}, "introductions": 2}
    alone = homes(households={1: 20}, community=2, **keys)
    mixed = ef.Epidemic(disease={"r0": 2, **STAGES}, population={"size": 20}, **keys)
    ours, theirs = (ef.simulate(each, 60_000, seed) for seed, each in enumerate((alone, mixed)))
    assert ef.major_threshold(alone) == ef.major_threshold(mixed)
    assert ours.infected_at_home.sum() == 0
    for name in ("final_size", "duration", "final_size_vaccinated"):
        assert p_of_same_law(ours[name], theirs[name]) > LEVEL


@pytest.mark.parametrize("pause", [0, 2.5])
def test_certain_infection_comes_at_the_onset_or_when_control_lifts(pause):
    lifts = [{"start": {"infected": 1}, "lasts": pause, "transmission": 0}] if pause else []
    course = {"latent": 1, "infectious": 2, "dispersion": 1e-4}
    cases = ef.line_list(homes(course, 1, {4: 3}, community=0, interventions=lifts), 1)
    assert cases.time.tolist() == [0, *[max(pause, 1)] * 3]
    assert cases.at_home.tolist() == [False, True, True, True]


def test_a_line_list_names_the_household_and_is_the_first_run():
    model = homes(
        households=TOWN,
        community=2.5,
        quarantine={"chance": 0.5, "delay": 1, "lasts": 3},
        outcomes={"ill": {"chance": 0.5, "delay": 2}},
        introductions=20,
    )
    cases, run = ef.line_list(model, 3), ef.simulate(model, 1, 3).isel(run=0)
    assert len(cases) == run.final_size > 500
    assert cases.household.nunique() == run.households_infected
    assert cases.ill.count() == run.total_ill
    by_size = cases.groupby("household_size").size()
    assert by_size.tolist() == run.final_size_by_household_size.values.tolist()
    assert (
        cases.groupby("household").size() <= cases.groupby("household").household_size.max()
    ).all()
    at_home = cases[cases.at_home]
    assert len(at_home) == run.infected_at_home
    assert (cases.household[at_home.infector].values == at_home.household.values).all()
    assert (cases.found - cases.onset).dropna().values == pytest.approx(1)
    pairs = cases.reset_index().merge(cases[["household", "found"]], on="household")
    is_shut = (pairs.found_y <= pairs.time) & (pairs.time < pairs.found_y + 3)
    assert (is_shut.groupby(pairs.case).any() == cases.quarantined).all()
    assert cases.quarantined.any()
    assert cases.at_home[cases.quarantined].all()


@pytest.mark.parametrize("allocation", ["random", "households", "optimal"])
def test_a_campaign_under_way_has_the_households_that_theory_reads(allocation):
    vaccine = {"coverage": 0.6, "start": -1e4, "end": 1e4, "allocation": allocation}
    town = {size: 100 * count for size, count in TOWN.items()}
    model = homes({"infectious": 2}, 1, town, 0.2, 0, vaccination=vaccine)
    first = model.households.first_homes
    sizes = ef.simulate(model, 20_000, 1).final_size
    assert p_of_mean(sizes, first.counts @ first.unvaccinated) > LEVEL


def test_the_start_of_a_huge_outbreak_can_be_listed():
    model = homes(households={3: 10**8}, introductions=20)
    assert 20 < len(ef.line_list(model, 1, until=10)) < 10_000
    with pytest.raises(ef.InputError, match="give `until`"):
        ef.line_list(model, 1)


def test_plans_share_their_luck_and_less_transmission_only_spares_people():
    base = homes(households=TOWN, introductions=3)
    plans = {"base": base, "same": base.replace(quarantine={"lasts": 1, "chance": 0})}
    plans["masks"] = base.replace(interventions=[{"transmission": 0.9}])
    averted = ef.compare(plans, runs=100, seed=1).averted
    assert (averted.sel(plan="same") == 0).all()
    assert averted.sel(plan="masks").min() >= 0 < averted.sel(plan="masks").mean()


@pytest.mark.parametrize("name", ["runs.nc", "runs.csv"])
def test_runs_under_doubt_are_stored_with_their_households(tmp_path, name):
    doubt = {"disease.household_transmission": {"law": "uniform", "low": 0, "high": 0.9}}
    model = homes(households={2: 1, 20: 1}, community=0, uncertain=doubt)
    runs = ef.simulate(model, 60, 1, times=[1, 4])
    ef.simulate_to_file(model, tmp_path / name, 60, 1, times=[1, 4])
    with ef.open_results(tmp_path / name) as stored:
        assert stored.equals(runs)
        assert stored.household_size.dtype.kind == "i"
    assert np.corrcoef(runs["disease.household_transmission"], runs.final_size)[0, 1] > 0.1
