"""Likelihoods against published values, dense matrices, closed forms and one another."""

import numpy as np
import pandas as pd
import pytest
from fitting_problems import EYAM, eyam, million, sir
from scipy import stats
from support.fitting import SMALL_DATA, agree, dense_filter, outbreak, small_sir
from support.statistics import LEVEL, p_of_counts, p_of_same_law

import epifate as ef
from epifate.inference.filters.evaluation import Aim, Evaluation
from epifate.inference.filters.family import Family
from epifate.inference.filters.series import Series
from epifate.simulation.engines.engine import new_stop_flag
from epifate.simulation.running.pool import Pool
from epifate.studies.fitting.paths import onward

ERLANG = {"law": "gamma", "mean": 3, "shape": 2}
ONSETS = {"cases": {"events": "onset", "law": "binomial", "share": 0.7}}


def seir(size, introductions, reports=ONSETS, **keys):
    disease = {"r0": 2, "latent": ERLANG, "infectious": ERLANG}
    keys = {"disease": disease, "population": {"size": size}} | keys
    return ef.Epidemic(introductions=introductions, reports=reports, **keys)


def by_cohorts(model, data):
    family = Family(model, Series.of(model, data))
    vars(family)["is_markov"] = False
    return family


def test_eyam_has_its_known_likelihood_as_compartments_and_as_an_epidemic():
    found = ef.log_likelihood(eyam().model, EYAM)
    assert (found.method, found.error) == ("master-equation", 0)
    assert found.value == pytest.approx(-40.882762419, abs=1e-8)
    village = ef.Epidemic(
        introductions=7,
        disease={"r0": 0.02 * 261 / 3, "infectious": ef.Exponential(mean=1 / 3)},
        population={"size": 261},
        reports={
            "S": {"of": "susceptible", "law": "exact"},
            "I": {"of": "infectious", "law": "exact"},
        },
    )
    assert ef.log_likelihood(village, EYAM).value == pytest.approx(found.value, abs=1e-8)


def test_counts_and_events_with_gaps_at_irregular_times_match_dense_matrices():
    exact = dense_filter()[0]
    assert ef.log_likelihood(small_sir(), SMALL_DATA).value == pytest.approx(exact, abs=1e-9)
    found = ef.log_likelihood(small_sir(), SMALL_DATA, "particle-filter", 600_000, seed=1)
    assert agree(found, exact)
    assert not agree(found, dense_filter(gamma=0.6 * 1.02, beta=2 / 1.02)[0])


def test_a_filter_knows_its_own_monte_carlo_error():
    found = [ef.log_likelihood(small_sir(), SMALL_DATA, particles=500, seed=k) for k in range(120)]
    stated = np.sqrt(np.mean([each.error**2 for each in found]))
    assert stated == pytest.approx(np.std([each.value for each in found]), rel=0.3)


@pytest.mark.parametrize("people", [40, 250_000])
def test_runs_in_lanes_are_exact_also_where_they_go_on_by_leaping(people):
    """Each of the people leaves by one of two ways, so what is left is binomial."""
    steps = [
        {"change": "A -> B", "rate": "0.3 * A * pace"},
        {"change": "A ->", "rate": "0.2 * A * pace"},
    ]
    model = ef.Compartmental(
        parameters={"pace": "0.5 + 1.5 * step(t - 1)"},
        compartments={"A": people, "B": 0},
        transitions=steps,
        reports={"n": {"of": "A"}},
    )
    system = Family(model, Series.of(model, pd.DataFrame({"time": [2], "n": [1]}))).system()
    states = system.first_states(40_000 if people < 100 else 200, 1)
    system.advance(states, 0.0, 1.5, 1, new_stop_flag())
    for counts, chance in zip(states.T, (np.exp(-0.75), -0.6 * np.expm1(-0.75)), strict=False):
        law = stats.binom.pmf(np.arange(people + 1), people, chance)
        assert p_of_counts(counts.astype(int), law) > LEVEL


def test_the_kalman_filter_is_right_where_the_likelihood_is_multinomial():
    people, times = 10**6, np.arange(1.0, 9)
    steps = [{"change": "A ->", "rate": "0.2 * (1 + step(t - 2.5)) * A"}]
    reports = {"n": {"events": "A ->", "law": "binomial", "share": 0.6}}
    model = ef.Compartmental(compartments={"A": people}, transitions=steps, reports=reports)
    edges = np.r_[0, times]
    chances = -0.6 * np.diff(np.exp(-0.2 * (edges + (edges - 2.5).clip(0))))
    law = stats.multinomial(people, np.r_[chances, 1 - chances.sum()])
    counts = law.rvs(random_state=1)[0]
    found = ef.log_likelihood(model, pd.DataFrame({"time": times, "n": counts[:-1]}))
    assert found.method == "kalman-filter"
    assert found.value == pytest.approx(law.logpmf(counts), abs=0.03)


def test_large_counts_agree_with_exact_particles_and_small_ones_are_owned_up_to():
    model = million(None, 200_000).model.with_parameters({"rho": 0.1})
    data = outbreak(model, np.arange(2, 17, 2))
    exact = ef.log_likelihood(model, data, "particle-filter", 10_000, seed=1)
    for method in ("kalman-filter", "particle-and-kalman"):
        assert agree(ef.log_likelihood(model, data, method, seed=1), exact, 0.05)
    with pytest.warns(ef.ApproximationWarning, match="rough"):
        rough = ef.log_likelihood(eyam().model, EYAM, "kalman-filter")
    assert rough.error == pytest.approx(abs(rough.value + 40.882762))


CONTROLLED = {
    "population": {"groups": {"a": 300_000, "b": 700_000}, "contacts": [[3, 1], [0.5, 2]]},
    "interventions": [{"start": 20.3, "transmission": 0.7, "isolation": 0.2}],
    "vaccination": {"coverage": 0.3, "efficacy": 0.5, "action": "all-or-nothing"},
}


@pytest.mark.parametrize(
    "model",
    [seir(10**6, 500, **CONTROLLED), seir(10**6, 2), seir(150, 4)],
    ids=["large", "both", "small"],
)
def test_cohorts_agree_with_stages_where_the_periods_have_both(model):
    data, aim = outbreak(model, np.arange(4, 61, 4)), Aim(0.1, 1.0, 0.0)
    staged = Evaluation(Family(model, Series.of(model, data)), (), 1, Pool(1), aim).by()
    found = Evaluation(by_cohorts(model, data), (), 1, Pool(1), aim).by()
    assert "By halving the step" in " ".join(found.notes)
    assert agree(found, staged)
    assert found.error < 0.4


@pytest.mark.parametrize(
    "disease",
    [
        {
            "latent": ef.Lognormal(mean=3, sd=2),
            "infectious": ef.Weibull(mean=4, sd=1),
            "profile": [0, 2, 1],
            "dispersion": 1,
        },
        {"generation_time": ef.Uniform(low=1, high=7), "dispersion": 2},
        {"curves": {"ages": [0, 2, 5, 9], "rates": [[0, 0, 1, 0], [0, 3, 0, 0]]}},
    ],
    ids=["stages", "generation time", "curves"],
)
def test_cohorts_follow_the_law_of_exact_runs_for_any_course(disease):
    reports = {"new": {"events": "infection", "law": "exact"}}
    model = seir(
        4000,
        150,
        reports,
        disease={"r0": 2.2} | disease,
        interventions=[{"start": 7.1, "transmission": 0.6}],
    )
    times = np.array([4.0, 8, 12])
    runs = ef.simulate(model, 1000, 1, times=times, until=12)
    system = by_cohorts(model, runs.isel(run=0)).system(with_variables=True)
    outputs = onward(system, system.first_states(1000, 1), 0, 1, new_stop_flag())[:, -1]
    for name, counts in zip(["new", *model.variables], outputs.T, strict=True):
        assert p_of_same_law(counts, runs[name][:, -1]) > LEVEL, name


def test_reed_frost_has_the_chain_binomial_likelihood():
    reports = {"new": {"events": "infection", "law": "exact"}}
    model = ef.ReedFrost(p=0.05, population={"size": 40}, introductions=2, reports=reports)
    cases = np.array([2, 5, 9, 8, 3, 0])
    exact = stats.binom.logpmf(cases[1:], 40 - cases.cumsum()[:-1], 1 - 0.95 ** cases[:-1]).sum()
    data = pd.DataFrame({"time": range(1, 6), "new": cases[1:]})
    assert agree(ef.log_likelihood(model, data, particles=200_000, seed=1), exact)


def test_daily_removals_known_exactly_keep_their_particles():
    """Each case's removal is drawn at its infection, some twenty rows before it is seen."""
    latent, infectious = ef.Gamma(mean=12, shape=10), ef.Gamma(mean=7, shape=2)
    reports = {"gone": {"events": "removal", "law": "exact"}}
    model = seir(25, 1, reports, disease={"r0": 2, "latent": latent, "infectious": infectious})
    data = outbreak(model, np.arange(1, 70))
    staged = ef.log_likelihood(model, data, particles=20_000, seed=1)
    found = Evaluation(by_cohorts(model, data), (), 1, Pool(1), Aim()).by(particles=4000)
    assert found.error < 0.5
    assert agree(found, staged)


def test_synthetic_data_follow_the_law_that_the_likelihood_uses():
    model, times = small_sir(), [1.0]
    runs = ef.simulate(model, 60_000, 1, times=times)
    for name in model.reports:
        alone = model.replace(reports={name: model.reports[name]})
        rows = (pd.DataFrame({"time": times, name: [count]}) for count in range(7))
        law = np.exp([ef.log_likelihood(alone, row).value for row in rows])
        assert p_of_counts(runs[name].values[:, 0], law) > LEVEL
    plain = ef.simulate(model.replace(reports={}), 100, 1, times=times)
    assert (runs.I[:100] == plain.I).all()


def test_events_add_up_and_leave_out_the_introductions():
    reports = {name: {"events": name, "law": "exact"} for name in ("infection", "onset", "removal")}
    model = seir(300, 3, reports | {"infectious": {"of": "infectious"}})
    runs = ef.simulate(model, 20, 1, times=[0, 5, 1000])
    totals = runs.sum("time")
    assert (totals.infection == runs.final_size - 3).all()
    assert ((totals.onset == runs.final_size) & (totals.removal == runs.final_size)).all()
    assert (runs.reported_infectious != runs.infectious).any()
    late = ef.simulate(model, 20, 1, times=[10, 11, 12]).infection[:, 0]
    assert (late == ef.simulate(model, 20, 1, times=[9, 10]).infection[:, 1]).all()


def test_dates_weeks_and_units_land_on_the_models_clock(tmp_path):
    model = small_sir().replace(time_unit="week")
    counts = SMALL_DATA.assign(time=[1, 2, 3, 4])
    wanted = dense_filter(data=counts)[0]
    dated = counts.drop(columns="time").assign(
        date=["14/01/2024", "21/01/2024", "28/01/2024", "04/02/2024"]
    )
    dated.iloc[::-1].to_csv(tmp_path / "dated.csv", sep=";", index=False)
    weekly = counts.drop(columns="time").assign(week=[f"2024-W0{k}" for k in range(2, 6)])
    assert ef.log_likelihood(model, dated).value == pytest.approx(wanted)
    for data in (tmp_path / "dated.csv", weekly):
        assert ef.log_likelihood(
            model.replace(start_date="2024-01-07"), data
        ).value == pytest.approx(wanted)
    with pytest.warns(ef.DataWarning, match="count days"):
        in_days = ef.log_likelihood(
            model, counts.assign(time=[7, 14, 21, 28]).rename(columns={"time": "day"})
        )
    assert in_days.value == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("changes", "method", "words"),
    [
        (
            {"S": (3, 160)},
            "kalman-filter",
            "row 4 (month 2): 'S' goes from 153 to 160, and no event of the model raises it",
        ),
        ({"I": (5, 30)}, None, "row 6 (month 3): 'S' + 'I' goes from 118 to 127"),
        (
            {"I": (4, 0), "S": (5, 100), "I ": (5, 0)},
            None,
            "cannot produce row 6 (month 3): none of the states",
        ),
    ],
)
def test_a_zero_likelihood_names_the_first_impossible_row(changes, method, words):
    data = EYAM.copy()
    for name, (row, count) in changes.items():
        data.loc[row, name.strip()] = count
    with pytest.warns(ef.DataWarning, match="cannot produce"):
        found = ef.log_likelihood(eyam().model, data, method)
    assert found.value == -np.inf
    assert words in found.impossible


def test_cases_after_the_infection_is_gone_are_explained():
    model = sir("0 * I", "50 * I", [10, 1], {"cases": {"events": "S -> I"}})
    with pytest.warns(
        ef.DataWarning, match="'cases' is 2, and the 500 particles that fit the rows before have 0"
    ):
        ef.log_likelihood(model, pd.DataFrame({"time": [1, 2], "cases": [0, 2]}), particles=500)


@pytest.mark.parametrize(
    ("report", "words"),
    [
        ({"of": "J"}, "reports.x.of: 'J' is not a variable"),
        ({"events": "S -> R"}, "reports.x.events: no transition is 'S -> R'"),
        ({"of": "I", "events": "I -> R"}, "both `events` and `of`"),
        ({"of": "I", "law": "negative-binomial"}, "reports.x.dispersion: this key is missing"),
        (
            {"of": "I", "law": "binomial", "share": "beta"},
            "reports.x.share: found 2, wanted a share",
        ),
        ({"of": "I", "share": "I / 9"}, "found the count 'I'"),
        ({"of": "I", "law": "exact", "share": 0.5}, 'use "binomial"'),
    ],
)
def test_a_bad_report_is_refused_by_name(report, words):
    with pytest.raises(ef.InputError) as refusal:
        small_sir().replace(reports={"x": report})
    assert words in str(refusal.value)


def test_data_and_models_that_do_not_fit_together_are_refused():
    with pytest.raises(ef.InputError, match=r"found no column 'gone'. Did you mean 'gon'"):
        ef.log_likelihood(small_sir(), SMALL_DATA.rename(columns={"gone": "gon"}))
    with pytest.raises(ef.InputError, match=r"row 1, column 'ill': found '2.5'"):
        ef.log_likelihood(small_sir(), SMALL_DATA.assign(ill=2.5))
    with pytest.raises(ef.InputError, match="before the model's time 0"):
        ef.log_likelihood(small_sir(), SMALL_DATA.assign(time=[-1, 1, 2, 3]))
    with pytest.raises(ef.InputError, match=r"add \[reports.cases\]"):
        ef.log_likelihood(small_sir().replace(reports={}), SMALL_DATA)
    network = seir(100, 1, population={"size": 100, "degrees": ef.Poisson(mean=4)})
    with pytest.raises(ef.NoAnswer, match="has a network"):
        ef.log_likelihood(network, outbreak(network, [1, 2]))
