"""The scenario of a household fit gives back the study."""

import numpy as np
import pytest
from support.commands import run

import epifate as ef
from epifate.simulation.final_sizes import final_sizes

STUDY = {
    "susceptibles": [1, 1, 2, 2, 2, 3, 3, 3, 3],
    "infected": [0, 1, 0, 1, 2, 0, 1, 2, 3],
    "households": [40, 12, 52, 15, 13, 20, 9, 5, 9],
}


@pytest.mark.parametrize("households", [None, {1: 1, 2: 1, 3: 8}])
def test_a_major_outbreak_has_the_fitted_cases_in_each_size(households):
    fit = ef.fit_households(STUDY)
    model = fit.scenario(10**9, 3, households=households).replace(introductions=200)
    cases = final_sizes(model, 20, 1).final_size_by_household_size.mean("run")
    expected = fit.comparison.expected.reset_index()
    means = [
        np.average(x.infected, weights=x.expected) for _, x in expected.groupby("susceptibles")
    ]
    assert cases.values / model.households.counts == pytest.approx(means, rel=1e-3)


def test_the_command_writes_it_with_the_doubt_of_the_likelihood(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [",".join(map(str, row)) for row in [STUDY, *zip(*STUDY.values(), strict=True)]]
    (tmp_path / "study.csv").write_text("\n".join(rows))
    (tmp_path / "census.csv").write_text("size,households\n1 person,500\n2 people,900\n")
    line = "fit households study.csv --scenario s.toml --uncertain --generation-time 3"
    assert "the number of people" in run(*line.split()).errors
    assert run(*line.split(), "--census", "census.csv").status == 0
    model, fit = ef.load("s.toml"), ef.fit_households(STUDY)
    assert model.people == 2300
    draws = model.uncertain.draws["disease.household_transmission"]
    ends = 1 - fit.estimates.loc["household_escape", ["estimate", "high", "low"]]
    assert np.quantile(draws, [0.5, 0.025, 0.975]) == pytest.approx(ends, rel=0.03)
    # The more that the community explains, the less is left to housemates.
    assert -0.5 < fit.correlation < -0.05
