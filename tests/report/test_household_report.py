"""The report on households says what theory and the runs found."""

import pytest

import epifate as ef
from epifate.report import page, scenario
from epifate.studies.findings import Findings

TOWN = ef.Epidemic(
    introductions=5,
    disease={"household_transmission": 0.3, "community": 1.8, "infectious": 5},
    population={"households": {1: 4000, 2: 3000, 4: 2500}},
    vaccination={"coverage": 0.15, "allocation": "households"},
)


def test_each_answer_has_both_routes_and_its_words():
    findings = Findings.of(TOWN, 100)
    found = findings.as_json()
    for key in (
        "attack_rate_by_household_size",
        "attack_rate_by_allocation",
        "share_infected_at_home",
    ):
        answer = found["answers"][key]
        assert answer["simulated"] == pytest.approx(answer["theory"], rel=0.01)
    numbers = found["answers"]["household_reproduction_number_by_allocation"]["theory"]
    assert numbers["optimal"] < numbers["random"] < numbers["households"]
    assert found["household_outbreak_pmf"]["2"] == pytest.approx([0, 0.7, 0.3])
    text = page.html(scenario.document(findings, "", with_charts=True))
    for words in (
        f"each infected household infects {numbers['households']:.3g} others",
        "9,500 households of 1 to 4 people",
        "By whole households (this scenario)",
        "Who is infected, by household size",
        "Cases within one household",
    ):
        assert words in text


def test_quarantine_that_rules_out_a_major_outbreak_leaves_none_to_describe():
    findings = Findings.of(TOWN.replace(quarantine={"lasts": 14, "delay": 0.5}), 30)
    summary = " ".join(scenario.document(findings, "", with_charts=False).summary)
    assert "dies out by itself" in summary
    assert "A major outbreak" not in summary


def test_under_control_that_changes_early_the_summary_comes_from_the_runs():
    findings = Findings.of(TOWN.replace(interventions=[{"start": 5, "transmission": 0.7}]), 30)
    at_home = findings.answer("share_infected_at_home")
    assert at_home.theory.value is None
    summary = " ".join(scenario.document(findings, "", with_charts=False).summary)
    assert f"{at_home.simulated.value.value:.0%} of the cases are infected at home" in summary
