"""Fitted models: their estimates, their doubt, what they say, and what follows from them."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fitting_problems import EYAM, eyam, million, sir
from scipy import linalg, optimize, stats
from support.commands import EXAMPLES, run
from support.fitting import SMALL_DATA, dense_filter, outbreak, small_sir
from support.statistics import LEVEL, p_of_counts

import epifate as ef
from epifate.inference.estimation.chains import diagnose

STORED = Path(__file__).parent.parent / "files" / "stored"


@pytest.fixture(scope="module")
def large():
    model = million(None).model
    data = outbreak(model, np.arange(2, 101, 2))
    start = model.with_parameters({"beta": 1.0, "gamma": 0.125, "rho": 0.4})
    return model, data, ef.fit_model(start, data, ["beta", "gamma", "rho"], seed=1)


def test_eyam_reaches_its_known_maximum_from_a_poor_start():
    start = eyam().model.with_parameters({"beta": 0.04, "gamma": 1.5})
    fit = ef.fit_model(start, EYAM, ["beta", "gamma"], seed=1)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(-40.517992, abs=1e-5)
    assert fit.aic == pytest.approx(4 + 2 * 40.517992, abs=1e-4)
    best, low, high = fit.estimates.loc[["beta", "gamma"]].to_numpy().T
    assert best == pytest.approx([0.0196017, 3.203835], rel=1e-3)
    assert np.log(high / low) / 3.92 == pytest.approx([0.091, 0.090], abs=0.002)
    assert np.log(fit.draws.beta).std() == pytest.approx(0.091, rel=0.2)
    assert fit.draws.r0.values == pytest.approx(
        (254 + 7) * fit.draws.beta.values / fit.draws.gamma.values
    )


def test_an_interval_ends_where_the_profile_has_fallen_by_wilks_amount(large):
    model, data, fit = large

    def fall(beta):
        def misfit(x):
            return -fit.record.family.system([beta, *np.exp(x)]).trace().terms.sum()

        start = np.log(fit.estimates.estimate[["gamma", "rho"]])
        return fit.log_likelihood + optimize.minimize(misfit, start, method="Nelder-Mead").fun

    assert fit.log_likelihood >= ef.log_likelihood(model, data, "kalman-filter").value
    assert [fall(end) for end in fit.estimates.loc["beta"]] == pytest.approx(
        [0, 1.92, 1.92], abs=0.06
    )
    assert (fit.check.verdict, fit.unidentified) == ("consistent", [])


def test_a_posterior_and_its_projection_match_quadrature_over_dense_matrices():
    prior, grid = stats.gamma(4, scale=0.5), np.linspace(0.05, 7, 70)
    filters = [dense_filter(beta) for beta in grid]
    weights = prior.pdf(grid) * np.exp([each[0] for each in filters])
    weights /= weights.sum()
    fit = ef.fit_model(
        small_sir(), SMALL_DATA, "beta", {"beta": {"law": "gamma", "mean": 2, "sd": 1}}, seed=1
    )
    r_hat, size = fit.diagnostics.loc["beta"]
    assert fit.converged
    assert fit.draws.sizes["chain"] == 4
    assert r_hat < 1.01
    mean = weights @ grid
    sd = np.sqrt(weights @ (grid - mean) ** 2)
    assert abs(fit.draws.beta.mean() - mean) < 4 * sd / np.sqrt(size)
    assert fit.draws.beta.std() == pytest.approx(sd, rel=0.12)
    law = weights @ [each[1] @ linalg.expm(each[3]) for each in filters]
    later = fit.project([5], 3000, seed=1)
    assert p_of_counts(later.I.values[:, 0], np.bincount(filters[0][2][:, 1], law)) > LEVEL


def test_chains_are_judged_by_their_autocorrelation_and_their_agreement():
    noise = np.random.default_rng(1).standard_normal((4, 20_000))
    chains = np.apply_along_axis(np.convolve, 1, noise, 0.6 ** np.arange(40), "valid")
    r_hat, size = diagnose(chains)
    assert r_hat < 1.002
    assert size == pytest.approx(chains.size * 0.4 / 1.6, rel=0.12)
    assert diagnose(chains + np.array([[0], [0], [0], [1]]))[0] > 1.03


def test_a_ridge_is_named_and_its_shares_stay_shares():
    """Only `beta × eta` and `rho × eta` bear on the reports."""
    reports = {"cases": {"events": "I -> R", "share": "rho", "dispersion": 20}}
    values = {"beta": 6, "rho": 0.3, "eta": 0.5, "I0": "1000 * eta"}
    model = sir("beta * S * I / 1e6", "2 * I", ["1e6 * eta", "I0"], reports, parameters=values)
    fit = ef.fit_model(model, outbreak(model, np.arange(1, 11)), ["beta", "rho", "eta"], seed=1)
    assert fit.unidentified == [["beta", "rho", "eta"]]
    assert "cannot tell beta, rho and eta apart" in fit.notes[0]
    assert fit.estimates.high[["rho", "eta"]].tolist() == [1, 1]
    assert fit.estimates.loc["r0"].tolist() == pytest.approx([1.5] * 3, rel=0.08)


def test_an_epidemic_with_any_periods_fits_by_dotted_keys_and_keeps_its_calendar():
    model = ef.Epidemic(
        start_date="2026-01-05",
        introductions=400,
        disease={"r0": 2, "latent": ef.Lognormal(mean=3, sd=1), "infectious": 4},
        population={"size": 10**6},
        interventions=[{"start": 30, "transmission": 0.6}],
        reports={"cases": {"events": "onset", "share": 0.3}},
    )
    made = outbreak(model, np.arange(10, 71, 5))
    dates = pd.Timestamp("2026-01-05") + pd.to_timedelta(made.time.values, "D")
    truth = {"disease.r0": 2, "interventions.0.transmission": 0.6, "start_date": -6}
    guess = model.introduced_at(6).with_values({"disease.r0": 3, "interventions.0.transmission": 1})
    fit = ef.fit_model(
        guess, pd.DataFrame({"date": dates, "cases": made.cases}), list(truth), seed=1
    )
    best, low, high = fit.estimates.loc[list(truth)].to_numpy().T
    assert (abs(best - list(truth.values())) < high - low).all()
    assert (high - low < [0.1, 0.05, 3]).all()
    kept = fit.scenario(uncertain=True)
    begun = pd.Timestamp(kept.start_date) + pd.Timedelta(days=kept.interventions[0].start)
    assert abs(begun - pd.Timestamp("2026-02-04")) < pd.Timedelta(minutes=1)
    assert "interventions.0.start" in kept.uncertain.names
    later = fit.project([datetime.date(2026, 3, 21)], 40, seed=1)
    expected = ef.simulate(model, 1, 1, times=[70, 75]).cases[0, 1]
    assert later.date.values[0] == np.datetime64("2026-03-21")
    assert float(later.cases.mean()) == pytest.approx(float(expected), rel=0.15)


def test_a_rate_that_switches_with_a_count_is_fitted_by_exact_particles():
    reports, rate = (
        {"cases": {"events": "infection", "share": "rho"}},
        "beta * (1 - 0.6 * step(I - 100))",
    )
    values = {"beta": 0.5, "rho": 0.3}
    model = sir(f"{rate} * S * I / 4000", "I / 4", [3990, 10], reports, parameters=values)
    data = outbreak(model, np.arange(5, 61, 5))
    fit = ef.fit_model(model.with_values({"beta": 0.25}), data, list(values), seed=1)
    assert fit.method == "particle-filter"
    assert fit.log_likelihood > ef.log_likelihood(model, data, particles=2000, seed=1).value - 1


def test_the_time_of_a_change_is_sought_among_the_rows():
    truth, rate = {"beta": 0.5, "cut": 0.6, "when": 25}, "beta * (1 - cut * step(t - when))"
    reports = {"cases": {"events": "infection", "dispersion": 50}}
    model = sir(f"{rate} * S * I / 1e7", "I / 4", [10**7, 500], reports, parameters=truth)
    start = model.with_values({"beta": 0.9, "cut": 0.3, "when": 12})
    fit = ef.fit_model(start, outbreak(model, np.arange(3, 61, 3)), list(truth), seed=1)
    assert fit.estimates.estimate[list(truth)].tolist() == pytest.approx([0.5, 0.6, 25], rel=0.08)


def test_a_later_introduction_leaves_rates_tables_and_shares_on_the_calendar():
    table = {"time": [0, 4], "values": [1, 3], "period": 7}
    model = small_sir().with_parameters(
        {"beta": table, "gamma": "1 + step(t - 9)", "rho": "1 / (2 + t)"}
    )
    moved, times = model.introduced_at(2.5), np.linspace(0.1, 20, 50)
    assert moved.rates_at([5, 3, 0], times) == pytest.approx(model.rates_at([5, 3, 0], times + 2.5))
    assert moved.observations[1].numbers(moved.values, times)[0] == pytest.approx(1 / (4.5 + times))


def test_a_starting_count_is_estimated_as_a_whole_number():
    """With no spread and no recovery, the counts are Poisson about the start."""
    model = sir("0 * I", "0 * I", [50, 20], {"ill": {"of": "I"}})
    counts = [7, 9, 6, 10, 8, 5, 9, 7, 12, 8]
    fit = ef.fit_model(model, pd.DataFrame({"time": range(1, 11), "ill": counts}), "I", seed=1)
    logs = stats.poisson.logpmf(np.array(counts)[:, None], np.arange(1, 30)).sum(axis=0)
    inside = 1 + np.flatnonzero(logs > logs.max() - 1.92)
    assert fit.estimates.loc["I"].tolist() == [1 + logs.argmax(), inside[0], inside[-1]]
    assert fit.log_likelihood == pytest.approx(logs.max())


def test_the_same_seed_gives_the_same_fit_on_any_number_of_threads():
    model = sir(
        "beta * S * I / 600", "I / 2", [595, 5], {"ill": {"of": "I"}}, parameters={"beta": 1.2}
    )
    data = outbreak(model, np.arange(1, 13))
    first, second = (ef.fit_model(model, data, "beta", seed=3, workers=n) for n in (1, 3))
    assert first.method == "particle-filter"
    assert first.estimates.equals(second.estimates)
    assert first.draws.equals(second.draws)
    assert first.project([14], 6, 1, workers=1).equals(second.project([14], 6, 1, workers=3))


@pytest.mark.filterwarnings("ignore:The fit has not converged")
def test_a_bad_fit_says_so(large):
    model, data, _ = large
    fit = ef.fit_model(model.with_parameters({"gamma": 0.4}), data, "beta", seed=1)
    assert fit.check.verdict == "poor"
    assert "The model fits poorly" in repr(fit)
    assert fit.comparison["score"].abs().max() > 5


def test_a_stored_fit_reopens_whole_and_projects_the_same(large, tmp_path):
    fit = large[2]
    fit.save(tmp_path / "fit.nc")
    again = ef.open_fit(tmp_path / "fit.nc")
    assert again.estimates.equals(fit.estimates)
    assert (again.notes, again.aic, again.scenario()) == (fit.notes, fit.aic, fit.scenario())
    assert again.project([101, 104], 5, 1).identical(fit.project([101, 104], 5, 1))
    assert xr.load_dataset(tmp_path / "fit.nc", group="posterior").equals(fit.draws)
    with ef.open_results(tmp_path / "fit.nc") as draws:
        assert draws.attrs["format"] == 1
    with pytest.raises(ef.InputError, match="from the last row on, which is at 100"):
        fit.project([50])
    with pytest.raises(ef.InputError, match="holds no fit"):
        ef.open_fit(STORED / "format-1.nc")


def test_a_fit_stored_in_format_1_opens():
    fit = ef.open_fit(STORED / "fit-format-1.nc")
    assert fit.estimates.loc["disease.r0", "estimate"] == pytest.approx(1.597, abs=1e-3)
    assert (fit.project([5], 4, seed=1).susceptible == 83).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (
            (["betta"],),
            "estimate: 'betta' is not a constant number of this scenario. Did you mean 'beta'?",
        ),
        ((["beta", "parameters.beta"],), "twice"),
        ((["spare"],), "no rate, starting count or report uses 'spare'"),
        ((["beta"], {"gamma": ef.Exponential(mean=1)}), "priors: 'gamma' is not estimated"),
        ((["rho"], {"rho": {"law": "uniform", "low": 2, "high": 3}}), "no chance from 0 to 1"),
    ],
)
def test_bad_names_are_refused_at_once(arguments, words):
    with pytest.raises(ef.InputError) as refusal:
        ef.fit_model(small_sir().with_parameters({"spare": 1}), SMALL_DATA, *arguments)
    assert words in str(refusal.value)


def test_the_command_fits_eyam_and_writes_a_page_a_fit_and_a_scenario(tmp_path):
    page, stored, scenario = (tmp_path / f"eyam.{ending}" for ending in ("html", "nc", "toml"))
    names = "--estimate", "disease.r0", "--estimate", "disease.infectious.mean"
    outputs = "-o", page, "--save", stored, "--scenario", scenario, "--uncertain", "--json"
    answer = run("fit", "model", EXAMPLES / "eyam.toml", *names, *outputs).json
    assert answer["answers"]["r0"]["estimate"] == pytest.approx(
        0.0196017 * 261 / 3.203835, rel=1e-3
    )
    assert answer["converged"]
    text = page.read_text(encoding="utf-8")
    assert all(
        title in text for title in ("The counts of infectious", "Joint draws", "AIC is 85.04")
    )
    assert ef.load(scenario).uncertain.names == list(names[1::2])
    assert ef.open_fit(stored).aic == answer["aic"]
    refused = run("fit", "model", EXAMPLES / "eyam.toml", "--estimate", "r0")
    assert (refused.status, "Did you mean 'disease.r0'?" in refused.errors) == (2, True)
