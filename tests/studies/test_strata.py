"""Fits, plans, sweeps, stored results and reports of models with strata."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.commands import EXAMPLES, run
from support.strata import TWO_TOWNS, ring, towns, two_towns

import epifate as ef
from epifate.files import pieces
from epifate.studies import jobs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BY_AGE_AND_TOWN = {
    "infected": ["I"],
    "strata": {"age": ["young", "65+"], "town": 3},
    "compartments": {"S[age, town]": 100, "I[age, town]": {"young": {1: 5}}, "W": 0},
    "transitions": [
        {
            "change": "S[age, town] -> I[age, town]",
            "rate": "S[age, town] * sum(I[age2, town2]) / 600",
            "new_infection": True,
        },
        {"change": "I[age, town] -> W", "rate": "I[age, town] / 2"},
    ],
}


@pytest.mark.parametrize("name", ["runs.nc", "runs.csv"])
def test_stored_runs_keep_their_strata_and_make_the_same_runs_again(tmp_path, name):
    model, asked = ef.Compartmental(**BY_AGE_AND_TOWN), {"runs": 6, "seed": 3, "times": [0, 5, 90]}
    runs = ef.simulate(model, **asked)
    assert runs["I"].dims == ("run", "time", "age", "town")
    assert runs["I"].sel(time=0, age="young", town=1).values.tolist() == [5] * 6
    assert (runs.final_size_by_stratum.sum(["age", "town"]) == runs["W"].sel(time=90)).all()
    ef.simulate_to_file(model, tmp_path / name, **asked)
    with ef.open_results(tmp_path / name) as stored:
        xr.testing.assert_equal(stored, runs)
        xr.testing.assert_equal(ef.simulate(ef.model_of(stored), **asked), runs)


@pytest.mark.parametrize("example", [None, "households"])
def test_the_pieces_of_an_unfinished_job_keep_their_axes(tmp_path, monkeypatch, example):
    def interrupted(*_):
        raise KeyboardInterrupt

    model = (
        ef.load(EXAMPLES / f"{example}.toml") if example else ef.Compartmental(**BY_AGE_AND_TOWN)
    )
    monkeypatch.setattr(jobs, "write_runs", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ef.simulate_to_file(model, tmp_path / "a.nc", 4, 1, [0, 5])
    found = ef.open_results(pieces.pieces_folder(tmp_path / "a.nc"))
    xr.testing.assert_equal(found, ef.simulate(model, 4, 1, [0, 5]))


def test_a_plan_changes_one_town(tmp_path):
    base = TWO_TOWNS.replace("beta = 0.4", "beta = { default = 0.4 }").replace(
        "beta *", "beta[town] *"
    )
    (tmp_path / "base.toml").write_text(base, encoding="utf-8")
    plan = 'extends = "base.toml"\n[parameters.beta]\nsouth = 0\n'
    (tmp_path / "plan.toml").write_text(plan, encoding="utf-8")
    found = ef.compare({x: ef.load(tmp_path / f"{x}.toml") for x in ("base", "plan")}, 200, 1)
    south = found.final_size_by_stratum.sel(town="south").median("run")
    assert south.values == pytest.approx([655, 0], rel=0.03)
    assert found.averted.sel(plan="plan").median() == pytest.approx(690, rel=0.1)


def test_a_sweep_varies_one_entry_and_asks_of_one_town():
    asked = ["p_reached[south]", "r0"]
    found = ef.sweep(
        two_towns(), {"parameters.C.south.north": [2e-4, 1e-3]}, questions=asked, runs=400, seed=1
    )
    imports = 2 * np.array([2e-4, 1e-3]) * 800 * 0.797
    reached = found.sel(question=asked[0])
    assert reached.theory.values == pytest.approx(-np.expm1(-imports), abs=0.03)
    assert reached.simulated.values == pytest.approx(-np.expm1(-imports), abs=0.09)


def test_a_fit_finds_each_towns_own_rate_and_plans_go_on_from_it():
    model = towns(np.array([[1, 0.1], [0.1, 1]]), 50_000, 200, [0.4, 0.3])
    model = model.replace(reports={"cases_{town}": {"events": "S[town] -> I[town]", "share": 0.5}})
    made = ef.simulate(model, 1, 4, range(3, 31, 3))
    assert (made["cases_1"].sum() / made["infected_by_stratum"][0, -1, 0]) == pytest.approx(
        0.5, 0.05
    )
    data = pd.DataFrame(
        {"time": made.time, "cases_1": made["cases_1"][0], "cases_2": made["cases_2"][0]}
    )
    guess = model.with_values({"beta.1": 0.3, "beta.2": 0.4})
    fit = ef.fit_model(guess, data, ["beta.1", "beta.2"], seed=1)
    assert fit.estimates["estimate"][["beta.1", "beta.2"]].tolist() == pytest.approx(
        [0.4, 0.3], rel=0.05
    )
    ahead = fit.project([40], runs=20, seed=1)
    assert ahead["I"].dims == ("run", "time", "town")
    later = ef.compare({"as it is": guess}, 20, 1, given=fit, until=40).final_size.values.mean()
    assert later == pytest.approx(ahead["infected"].values.mean(), rel=0.05)


def test_a_chart_of_runs_draws_the_total_over_the_strata():
    model = ef.Compartmental(**BY_AGE_AND_TOWN)
    runs = ef.simulate(model, 9, 1, [0, 5])
    assert ef.plot.runs(model, runs, "S").lines[0].get_ydata()[0] == 600


def test_a_fit_of_too_many_places_says_why():
    model = towns(ring(200, 0.01), 2000, 5).replace(reports={"cases": {"events": "infection"}})
    with pytest.raises(ef.NoAnswer, match="at most 500 compartments"):
        ef.log_likelihood(model, pd.DataFrame({"time": [1, 2], "cases": [3, 4]}))


def test_a_report_on_many_towns_lists_a_few(tmp_path):
    beta = {"default": 0.4, 4: 0.8}
    ef.save(towns(ring(300, 0.02), 200, 5, beta), tmp_path / "ring.toml")
    arguments = "report", tmp_path / "ring.toml", "--runs", 20, "--until", 60
    outcome = run(*arguments, "-o", tmp_path / "ring.html")
    assert len(outcome.output.splitlines()) < 120
    assert "Reached first" in outcome.text
    assert "Hit worst" in outcome.text
    assert "Arrival, by town" in (tmp_path / "ring.html").read_text(encoding="utf-8")
    reached = run(*arguments, "--json").json["strata"]["places"]["town"]["simulated"]["p_reached"]
    assert reached[1] > 0.8 > 0 == reached[150]


def test_measles_stays_in_the_cities_and_fades_out_in_the_villages():
    arguments = "report", EXAMPLES / "measles-towns.toml", "--runs", 3, "--until", 6
    outcome = run(*arguments, "--set", "parameters.beta=17 * gamma")
    assert "Where it fades out, and where it stays" in outcome.text
    assert "It stays in town 1, town 2" in outcome.text
    assert (
        "In town 30" in outcome.text or "In town 29" in outcome.text or "In town 28" in outcome.text
    )
