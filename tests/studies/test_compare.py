"""Plans side by side, from the start and from a fit."""

import numpy as np
import pytest
from support.commands import run
from support.fitting import agree, outbreak
from support.models import markov_sir
from support.statistics import LEVEL, p_of_mean, p_of_same_law

import epifate as ef
from epifate.inference.filters.family import Family

CUT = {"start": 10, "lasts": 20, "transmission": 0.4}
WARD = {
    "chance": 0.2,
    "delay": ef.Exponential(mean=3),
    "stay": ef.Exponential(mean=5),
    "capacity": 20,
}
REPORTS = {"cases": {"events": "infection", "law": "binomial", "share": 0.6}}


def test_each_plan_keeps_its_own_law_and_shares_its_luck():
    base = markov_sir(1000, introductions=2, outcomes={"ward": WARD})
    plans = {
        "base": base,
        "same": base,
        "less": base.replace(interventions=[{"transmission": 0.8}]),
    }
    found = ef.compare(plans, 3000, 1)
    sizes = found.final_size.sel(plan="less")
    assert p_of_same_law(sizes, ef.sample_final_size(plans["less"], 20_000, 2)) > LEVEL
    assert not found.averted.sel(plan="same").any()
    assert (found.averted == found.final_size[0] - found.final_size).all()
    # An outbreak that dies out at once does so with less transmission too.
    is_minor = found.final_size[0] < 10
    assert (sizes[is_minor] <= found.final_size[0][is_minor]).mean() > 0.99
    assert (
        found.better.sel(measure="final_size", plan="less", other="base")
        == (found.averted[2] > 0).mean()
    )
    assert (found.total_ward_averted[2] >= 0).mean() > 0.95
    assert "case by case" in found.coupling


@pytest.mark.parametrize(
    ("population", "words"),
    [({"size": 10**6}, "random numbers"), ({"size": 3000, "degrees": 6}, "same graph")],
)
def test_plans_are_one_outbreak_until_they_differ(population, words):
    base = markov_sir(population=population, introductions=3)
    found = ef.compare({"base": base, "cut": base.replace(interventions=[CUT])}, 20, 1)
    early = found.bands.sel(variable="infected", time=slice(0, 8))
    assert (early[0] == early[1]).all()
    assert (found.time_restricted.values == [[0], [20]]).all()
    assert words in found.coupling


def test_plans_share_their_draws_of_what_both_doubt():
    r0 = {"disease.r0": {"law": "lognormal", "mean": 3, "sd": 0.6}}
    base = markov_sir(2000, introductions=30, uncertain=r0)
    effect = {"interventions.0.transmission": {"law": "uniform", "low": 0.9, "high": 1}}
    plan = base.replace(interventions=[{"transmission": 0.95}], uncertain=effect | r0)
    assert np.corrcoef(ef.compare({"base": base, "plan": plan}, 40, 1).final_size)[0, 1] > 0.9


def written(factor="1", **more):
    steps = [
        ("S -> I", f"beta * {factor} * S * I / 3000"),
        ("I -> R", "I / 5"),
        *more.get("steps", []),
    ]
    return ef.Compartmental(
        infected=["I"],
        parameters={"beta": 0.4},
        compartments={"S": 2980, "I": 20, "R": 0} | more.get("compartments", {}),
        transitions=[{"change": c, "rate": r, "new_infection": c == "S -> I"} for c, r in steps],
        reports=REPORTS,
    )


TOWN = markov_sir(3000, introductions=20, reports=REPORTS)
NOW = {"start": 12, "transmission": 0.3}


@pytest.fixture(scope="module")
def data():
    return outbreak(TOWN, np.arange(1.0, 13))


@pytest.fixture(scope="module")
def fit(data):
    return ef.fit_model(TOWN.replace(interventions=[]), data, ["disease.r0"], seed=1)


def test_plans_go_on_from_a_fit(fit, data):
    """The same fit as a compartmental model, and its own projection, are the references."""
    ward = TOWN.replace(outcomes={"ward": WARD})
    found = ef.compare({"wait": ward, "act": ward.replace(interventions=[NOW])}, 400, 1, given=fit)
    assert found.time[0] == 12
    now = found.bands.isel(time=0).drop_sel(variable="new_cases")
    assert (now[0] == now[1]).all()
    other = ef.fit_model(written(), data, ["beta"], seed=1)
    plans = {"wait": written(), "act": written("(1 - 0.7 * step(t - 12))")}
    expected = ef.compare(plans, 400, 2, given=other)
    for plan in plans:
        assert (
            p_of_same_law(*(each.final_size.sel(plan=plan)[::2] for each in (found, expected)))
            > LEVEL
        )
    ahead = fit.project([300], 200, 3).infected[:, 0]
    assert p_of_same_law(found.final_size[0, ::2], ahead) > LEVEL
    assert p_of_mean((found.total_ward - 0.2 * found.final_size)[1], 0) > LEVEL
    with pytest.raises(ef.InputError, match=r"S -> I differs from the fit's at day 9"):
        ef.compare({"early": written("(1 - 0.7 * step(t - 9))")}, 2, given=other)
    doses = {"steps": [("S -> V", "S * step(t - 12)")], "compartments": {"V": 0}}
    assert (
        ef.compare({"base": written(), "doses": written(**doses)}, 4, given=other).averted[1].min()
        > 0
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"interventions": [NOW | {"start": 8}]}, "interventions: this changes the past.*day 8"),
        ({"interventions": [NOW | {"start": {"infected": 40}}]}, "`infected` reached 40 by day"),
        ({"vaccination": {"coverage": 0.2}}, "vaccination: this changes the past"),
        ({"importation": {"rate": 1, "end": 30}}, "importation: this changes the past"),
        ({"population": {"size": 3000, "immune": 0.1}}, "population: this changes the past"),
        ({"disease": TOWN.disease.replace(r0=1.1)}, "the fit estimates it"),
    ],
)
def test_a_plan_that_changes_the_past_is_refused(fit, keys, message):
    with pytest.raises(ef.InputError, match=f"plan.*{message}"):
        ef.compare({"base": TOWN, "plan": TOWN.replace(**keys)}, 4, given=fit)


def test_cohorts_go_on_as_stages_do(fit, data, monkeypatch):
    plans = {
        "act": TOWN.replace(
            interventions=[NOW], vaccination={"coverage": 0.5, "start": 12, "end": 16}
        )
    }
    expected = ef.compare(plans, 200, 1, given=fit)
    monkeypatch.setattr(Family, "is_markov", False)
    found = ef.compare(plans, 200, 2, given=ef.fit_model(TOWN, data, ["disease.r0"], seed=1))
    assert "cohorts" in found.notes
    for name in ("final_size", "peak_prevalence"):
        assert p_of_same_law(found[name][0], expected[name][0]) > LEVEL


def test_a_likelihood_takes_the_keys_of_a_plan():
    """Cohorts with immunity, imports, a campaign, a setting and a ward, against compartments."""
    reports = {"cases": {"events": "infection", "share": 0.5}, "beds": {"of": "in_ward"}}
    model = markov_sir(
        population={"size": 2000, "immune": 0.2, "settings": {"home": 1, "work": 3}},
        r0=3,
        introductions=0,
        importation={"rate": 4, "end": 8},
        vaccination={"coverage": 0.5, "efficacy": 0.6, "action": "leaky", "start": 4, "end": 40},
        interventions=[{"start": 12, "setting": "work", "transmission": 0.5}],
        outcomes={"ward": WARD},
        reports=reports,
    )
    force = "(0.15 * (4 - 1.5 * step(t - 12)) * I + 4 * (1 - step(t - 8))) / 2000"
    steps = [
        (f"{s} -> I + P", f"{risk} * {force} * {s}") for s, risk in (("S", 1), ("W", 1), ("V", 0.4))
    ]
    steps += [("W -> V", "W * step(t - 4) / (40 - t)"), ("I ->", "I / 5"), ("H ->", "H / 5")]
    steps += [("P -> H", "0.2 * P / 3"), ("P ->", "0.8 * P / 3")]
    same = ef.Compartmental(
        infected=["I"],
        compartments={"S": 800, "W": 800, "V": 0, "I": 0, "P": 0, "H": 0},
        transitions=[{"change": c, "rate": r, "new_infection": "I +" in c} for c, r in steps],
        reports=reports | {"beds": {"of": "H"}},
    )
    data = outbreak(model, np.arange(2.0, 22, 2))
    for method, slack in (("particle-filter", 0.2), ("kalman-filter", 0.5)):
        values = [ef.log_likelihood(each, data, method=method, seed=1) for each in (model, same)]
        assert (
            agree(*values, slack)
            if method == "particle-filter"
            else abs(values[0].value - values[1].value) < slack
        )
    with pytest.raises(ef.NoAnswer, match="fixed times"):
        ef.log_likelihood(model.replace(interventions=[{"start": {"infected": 5}}]), data)


def test_the_example_and_its_plans_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "epifate compare mine.toml" in run("new", "town", "-o", "mine.toml").errors
    small = ["--set", "population.groups={children=2000,adults=6000,elderly=2000}", "--runs", 30]
    small += ["--set", "outcomes.hospital.capacity=20"]
    files = ["mine.toml", "mine-schools.toml", "mine-campaign.toml"]
    found = run("compare", *files, *small, "--json").json["plans"]["mine-campaign"]
    assert found["final_size"]["averted"]["low"] > 0
    assert found["final_size"]["better_than"]["mine"] > 0.8
    assert 0 <= found["hospital_over_capacity"]["chance"] <= 1
    text = run(
        "report", "mine-schools.toml", *small, "--set", "interventions.0.start.in_hospital=16"
    ).text
    assert "New cases peak around" in text
    assert "February 2026" in text
    assert "The chance of passing its capacity of 20 is" in text
    assert "named twice" in run("compare", "mine.toml", "mine.toml").errors
