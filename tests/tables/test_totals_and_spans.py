"""No case is lost or counted twice, whatever a count covers. The numbers are made up."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import epifate as ef

pytestmark = pytest.mark.filterwarnings("ignore::epifate.errors.DataWarning")

DAYS = pd.date_range("2024-01-01", periods=70, name="date")  # from a Monday


def wave(seed, height=60):
    mean = height * np.exp(-(((np.arange(70) - 35) / 14) ** 2))
    return np.random.default_rng(seed).negative_binomial(10, 10 / (10 + mean))


def read(values, name="cases", days=DAYS, **options):
    return ef.read_cases(pd.DataFrame({"date": days, name: values}), **options)


def growing(first=0):
    return np.round(2000 * np.exp(0.05 * np.arange(first, 70)))


def held_until(counts, published):
    """Each published day gets the cases since the one before. `counts` start a week early."""
    places = np.flatnonzero(np.r_[published[:7], published])
    held = np.full(len(counts), np.nan)
    held[places] = np.diff(np.cumsum(counts)[places], prepend=0)
    return held[7:]


@pytest.mark.parametrize("seed", range(8))
def test_totals_are_seen_through_corrections_flat_stretches_and_gaps(seed):
    totals = np.cumsum(wave(seed)).astype(float)
    totals[20:24] = totals[19]
    totals[30] = totals[29] - 5
    totals[[12, 40, 41]] = np.nan
    try:
        cases = read(totals)
    except ef.InputError as question:
        assert "cumulative=True" in str(question)
        cases = read(totals, cumulative=True)
    assert cases.sum() == totals[-1]


@pytest.mark.parametrize("height", [3, 60, 5000])
def test_a_wave_of_new_cases_is_never_taken_for_totals(height):
    for seed in range(8):
        assert read(wave(seed, height)).sum() == wave(seed, height).sum()


def test_a_correction_that_lasts_is_shared_among_earlier_counts():
    totals = np.cumsum(wave(0))
    totals[45:] -= 300
    cases = read(totals, "cumulative cases")
    assert cases.sum() == totals[-1]
    assert cases.min() >= 0
    assert "scaled down" in " ".join(cases.attrs["notes"])


def test_totals_at_irregular_dates_keep_every_case_and_the_growth_rate():
    kept = np.cumsum([0, 2, 3, 5, 1, 4, 7, 2, 6, 3, 4, 5, 2, 7, 3, 4, 6])
    totals = np.cumsum(growing())[kept]
    cases = read(totals, "cumulative cases", DAYS[kept])
    assert cases.sum() == totals[-1]
    assert cases.attrs["spans"][str(DAYS[10].date())] == 5
    assert ef.fit_growth(cases).estimates.loc["growth_rate", "estimate"] == pytest.approx(
        0.05, rel=0.002
    )


PUBLISHED = {
    "weekly": DAYS.day_of_week == 6,
    "no weekends": DAYS.day_of_week < 5,
    "daily, then weekly": (np.arange(70) < 35) | (DAYS.day_of_week == 6),
    "twice a week": DAYS.day_of_week.isin([3, 6]),
}


@pytest.mark.parametrize("silent", [np.nan, 0])
@pytest.mark.parametrize("habit", PUBLISHED)
def test_fits_rt_and_forecasts_use_the_span_of_each_count(habit, silent):
    held = np.nan_to_num(held_until(growing(-7), PUBLISHED[habit]), nan=silent)
    cases = read(held, cumulative=False)
    rate = ef.fit_growth(cases).estimates.loc["growth_rate", "estimate"]
    assert rate == pytest.approx(0.05, rel=0.01)
    law = ef.Gamma(mean=5, shape=4)
    drawn = ef.forecast(cases, law, horizon=7, seed=1, draws=400)
    r = (1 + 0.05 * 5 / 4) ** 4
    assert np.median(drawn.reproduction_number) == pytest.approx(r, rel=0.019)
    last = np.flatnonzero(held > 0)[-1]
    week = 2000 * np.exp(0.05 * np.arange(last + 1, last + 8)).sum()
    assert np.median(drawn.cases.sum("time")) == pytest.approx(week, rel=0.05)
    if not silent:
        assert ef.estimate_rt(cases, law)["estimate"].iloc[-14] == pytest.approx(r, rel=0.01)


def test_a_day_that_is_simply_missing_is_no_span():
    counts = growing()
    counts[[20, 41]] = np.nan
    cases = read(counts, cumulative=False)
    assert_array_equal(cases, counts)
    assert not cases.attrs.get("spans")


def test_zeros_among_few_cases_are_zeros():
    assert not read(wave(1, 3)).attrs.get("spans")
