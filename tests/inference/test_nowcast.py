import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.surveillance import GENERATION, in_the_end, late_reports, ranks, so_far

import epifate as ef

pytestmark = pytest.mark.filterwarnings("ignore::epifate.errors.DataWarning")

DELAYS = stats.binom.pmf(np.arange(9), 8, 0.3)
MANY = 50_000 * np.exp(0.02 * np.arange(63))


def assert_completed(reports, known=None, rel=0.015):
    drawn = ef.nowcast(so_far(reports) if known is None else known, seed=1, draws=300)
    truth = in_the_end(reports).to_numpy()
    assert np.median(drawn.cases, axis=0) == pytest.approx(truth, rel=rel)
    return drawn


def test_steady_delays_are_undone():
    reports = late_reports(MANY, DELAYS, np.random.default_rng(0))
    drawn = assert_completed(reports)
    assert drawn.observed.to_numpy().tolist() == in_the_end(so_far(reports)).tolist()
    assert (drawn.cases >= drawn.observed).all()
    assert (drawn.cases == drawn.observed)[:, :-9].all()


def test_delays_may_depend_on_the_weekday_of_the_report():
    slow = np.resize([1, 1, 1, 1, 1, 0.5, 0.2], 72)[np.add.outer(np.arange(63), np.arange(9))]
    assert_completed(late_reports(MANY, DELAYS * slow, np.random.default_rng(0)))


def test_delays_that_shorten_are_followed():
    delays = stats.binom.pmf(np.arange(9), 8, np.interp(range(63), [10, 45], [0.5, 0.25])[:, None])
    assert_completed(late_reports(MANY, delays, np.random.default_rng(0)), rel=0.05)


def test_weekly_counts_and_daily_ones_that_are_released_weekly():
    assert_completed(late_reports(MANY[:30], [0.5, 0.3, 0.2], np.random.default_rng(0), 7))
    reports = late_reports(MANY, DELAYS, np.random.default_rng(0))
    reports["reported"] += pd.to_timedelta(6 - reports["reported"].dt.day_of_week, "D")
    assert_completed(reports, rel=0.05)


def test_counts_that_were_revised_down_lead_to_expect_more_of_that():
    reports = late_reports(MANY, [1, 0.2, 0.1], np.random.default_rng(0))
    reports.loc[(reports["reported"] - reports["date"]).dt.days == 2, "count"] *= -1
    assert_completed(reports)


def test_ranges_hold_in_small_outbreaks_with_three_weeks_of_history():
    random, found = np.random.default_rng(1), []
    delays = stats.nbinom.pmf(np.arange(25), 3, 3 / 7)
    for _ in range(60):
        means = 8 * np.exp(-(((np.arange(21) - random.uniform(12, 30)) / 10) ** 2)) + 0.5
        reports = late_reports(means, delays, random)
        week = ef.nowcast(so_far(reports), seed=1, draws=200).cases[:, -7:].sum("time").to_numpy()
        found.append(ranks(week, in_the_end(reports).iloc[-7:].sum(), random))
    assert stats.kstest(found, "uniform").pvalue > 1e-4


def test_reporting_that_gets_going_is_not_taken_for_an_explosion():
    reports = late_reports(np.full(20, 20), np.full(16, 1 / 16), np.random.default_rng(0))
    days_left = (reports["date"].max() - reports["reported"]).dt.days.clip(lower=0)
    reports["count"] = np.random.default_rng(1).poisson(4 * np.exp(-0.7 * days_left))
    with pytest.warns(ef.DataWarning, match="backlog"):
        drawn = ef.nowcast(so_far(reports), seed=1, draws=300)
    assert np.median(drawn.cases.sum("time")) < 10 * in_the_end(reports).sum()


def test_one_revision_of_all_old_counts_does_not_blow_up_the_latest():
    reports = late_reports(np.full(60, 900), [0.9, 0.08, 0.02], np.random.default_rng(0), 7)
    dates = reports["date"].unique()
    revision = pd.DataFrame({"date": dates[:50], "reported": dates[52], "count": 60})
    drawn = ef.nowcast(pd.concat([so_far(reports), revision]), seed=1, draws=300)
    assert np.median(drawn.cases[:, -1]) == pytest.approx(900, rel=0.15)
    assert np.quantile(drawn.cases[:, -1], 0.95) < 1800


def test_months_without_a_release_teach_no_delays():
    reports = late_reports(np.full(60, 4), [0.9, 0.1], np.random.default_rng(0), 7)
    today = reports["date"].max()
    paused = reports["reported"].between(today - pd.Timedelta(weeks=26), today)
    reports.loc[paused, "reported"] = today
    drawn = ef.nowcast(so_far(reports), seed=1, draws=300)
    assert np.quantile(drawn.cases[:, -1] - drawn.observed[-1], 0.9) <= 3


def test_a_forecast_from_reports_is_of_the_complete_counts():
    reports = late_reports(MANY / 50, DELAYS, np.random.default_rng(0))
    drawn = ef.forecast(reports=so_far(reports), generation_time=GENERATION, horizon=7, seed=1)
    week = 1000 * np.exp(0.02 * np.arange(63, 70)).sum()
    assert np.median(drawn.cases.sum("time")) == pytest.approx(week, rel=0.05)
    whole = ef.forecast(in_the_end(reports), GENERATION, horizon=7, seed=1)
    assert stats.iqr(drawn.cases[:, 0]) > stats.iqr(whole.cases[:, 0])


def test_counts_that_fall_away_at_the_end_are_questioned():
    reports = late_reports(MANY / 500, DELAYS, np.random.default_rng(0))
    with pytest.warns(ef.DataWarning, match="incomplete.*read_reports"):
        ef.forecast(in_the_end(so_far(reports)), GENERATION, draws=10)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ef.DataWarning)
        for complete in (in_the_end(reports), in_the_end(reports).to_numpy()[::-1]):
            ef.forecast(complete, GENERATION, draws=10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda reports: reports["count"], "read_reports"),
        (lambda reports: reports.assign(reported=reports["date"]), "no delays can be learnt"),
        (lambda reports: reports.assign(count=0.5), "whole numbers"),
        (lambda reports: reports.assign(date=reports["date"].max()), "before its date"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ef.InputError, match=message):
        ef.nowcast(change(so_far(late_reports(MANY, DELAYS, np.random.default_rng(0)))))
