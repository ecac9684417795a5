import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import epifate as ef

GENERATION = ef.Gamma(mean=6, shape=3)
ALL = (None, None)


def noisy(mean, k=20, seed=0):
    random = np.random.default_rng(seed)
    return random.poisson(mean * random.gamma(k, 1 / k, len(mean))).astype(float)


def test_the_interval_is_the_profile_of_a_negative_binomial_regression():
    days = np.delete(np.arange(25), [4, 11, 12])
    counts = noisy(6 * np.exp(0.1 * days), k=5)
    fit = ef.fit_growth(pd.Series(counts, days), GENERATION, ALL)

    def profile(rate):
        def loss(x):
            mean, k = np.exp(x[0] + rate * days), np.exp(x[1])
            return -stats.nbinom.logpmf(counts, k, k / (k + mean)).sum()

        return -optimize.minimize(loss, [2, 1]).fun

    best, low, high = fit.estimates.loc["growth_rate"]
    drop = 11 * math.log(1 + stats.f.ppf(0.95, 1, 20) / 20)
    assert profile(best) == pytest.approx(fit.log_likelihood, abs=1e-4)
    assert profile(best) > max(profile(best - 1e-3), profile(best + 1e-3))
    assert [profile(best) - profile(end) for end in (low, high)] == pytest.approx([drop] * 2, 1e-3)
    rates = np.array([best, low, high])
    assert fit.estimates.loc["r0"].tolist() == pytest.approx((1 + 2 * rates) ** 3)
    assert fit.estimates.loc["doubling_time"].tolist() == pytest.approx(
        np.log(2) / rates[[0, 2, 1]]
    )


def test_weekly_counts_give_a_rate_a_day_and_a_scenario_that_grows_at_it():
    weeks = pd.date_range("2024-01-01", periods=8, freq="7D")
    fit = ef.fit_growth(pd.Series(np.round(1e5 * np.exp(0.35 * np.arange(8))), weeks), GENERATION)
    assert fit.window == (weeks[0], weeks[-1])
    assert ef.growth_rate(fit.scenario(10**6)) == pytest.approx(0.05, rel=1e-3)


def test_decline_halves_and_never_doubles():
    table = ef.fit_growth(np.round(3000 * np.exp(-0.1 * np.arange(40))), GENERATION).estimates
    assert table.loc["halving_time", "estimate"] == pytest.approx(6.93, rel=0.002)
    assert (table.loc["doubling_time"] == math.inf).all()
    assert table.loc["r0", "high"] < 1


def test_flat_counts_put_no_bound_on_the_doubling_time():
    table = ef.fit_growth([10, 12, 9, 11, 10, 13, 11]).estimates
    assert table.loc["doubling_time", "low"] < table.loc["doubling_time", "high"] == math.inf


def test_the_window_is_the_rise_of_the_first_wave():
    day = np.arange(110)
    wave = 4000 / np.cosh(0.075 * (day - 55)) ** 2
    counts = noisy(np.r_[np.zeros(30), wave, 3 * wave], k=100)
    counts[3] = 1
    fit = ef.fit_growth(counts)
    assert 30 <= fit.window[0] < 40
    assert 55 < fit.window[1] < 76
    assert fit.estimates.loc["growth_rate", "estimate"] == pytest.approx(0.15, rel=0.05)


def test_a_window_holds_both_its_ends():
    cases = pd.Series(noisy(np.full(30, 50)), pd.date_range("2024-03-01", periods=30))
    fit = ef.fit_growth(cases, window=("2024-03-05", "2024-03-14"))
    assert list(fit.comparison["expected"].dropna().index) == list(cases.index[4:14])


@pytest.mark.parametrize(
    ("cases", "window", "message"),
    [
        ([0] * 20, None, "only zeros"),
        ([1, 5], None, "at least 4"),
        ([0, 0, 0, 9], None, "too few"),
        ([1, 2.5, 3, 4], None, "found 2.5 at 1"),
        ([1, 2, 3, 4], (10, 20), "holds no counts"),
        ([1, 2, 3, 4], ("May", None), "window: found 'May'"),
        (pd.Series([1, 2, 3, 4], [0, 1, 1, 2]), None, "day 1 more than once"),
    ],
)
def test_refusals(cases, window, message):
    with pytest.raises(ef.InputError, match=message):
        ef.fit_growth(cases, window=window)


def test_days_given_beside_numbered_weeks_are_questioned():
    cases = pd.Series([4, 9, 15, 33, 70], pd.RangeIndex(5, name="week"))
    with pytest.warns(ef.DataWarning, match="6 weeks"):
        ef.fit_growth(cases, GENERATION)
