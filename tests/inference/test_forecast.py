import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import epifate as ef
from epifate.inference.surveillance.renewal import renewal

pytestmark = pytest.mark.filterwarnings("ignore::epifate.errors.DataWarning")

GENERATION = ef.Gamma(mean=5, shape=4)
DAYS = np.arange(63)


def forecast(cases, generation_time=GENERATION, **options):
    return ef.forecast(cases, generation_time, **{"seed": 1, "draws": 500} | options)


def poisson(mean):
    return np.random.default_rng(0).poisson(mean).astype(float)


def median(values):
    return np.median(values, axis=0)


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("law", [GENERATION, ef.Exponential(mean=3), ef.Constant(value=4.3)])
def test_the_grid_keeps_the_mean_generation_time(law, step):
    grid = renewal(law, step)
    assert grid.weights.sum() == pytest.approx(1)
    mean = grid.weights @ np.arange(1, grid.lags + 1) * step / grid.ticks
    assert mean == pytest.approx(law.expectation, rel=1e-3)


@pytest.mark.parametrize("rate", [0.08, -0.05])
def test_steady_growth_is_carried_on_across_missing_days(rate):
    mean = 3000 * np.exp(rate * (DAYS - 30))
    counts = poisson(mean[:49])
    counts[[20, 21, 45, 48]] = np.nan
    drawn = forecast(counts, horizon=14)
    assert drawn.time.to_numpy().tolist() == list(range(49, 63))
    assert median(drawn.reproduction_number) == pytest.approx((1 + rate * 5 / 4) ** 4, rel=0.015)
    assert median(drawn.cases) == pytest.approx(mean[49:], rel=0.06)


def test_growth_that_has_lasted_is_not_cut_short_by_noisy_reports():
    random, mean = np.random.default_rng(0), 20 * np.exp(0.05 * np.arange(77))
    series = random.negative_binomial(20, 20 / (20 + mean[:56]), (8, 56))
    third_weeks = [median(forecast(counts).cases[:, -7:].sum("time")) for counts in series]
    assert median(third_weeks) == pytest.approx(mean[-7:].sum(), rel=0.3)


def test_a_small_outbreak_that_explodes_is_expected_to_turn():
    counts = [1, 0, 2, 1, 3, 4, 4, 8, 11, 15, 24, 31]
    drawn = forecast(counts, ef.Gamma(mean=2.6, sd=1.5))
    assert median(drawn.cases[:, -1]) < counts[-1]


def test_weekly_counts_with_a_generation_of_three_days():
    weeks = pd.date_range("2024-01-01", periods=13, freq="7D")
    mean = 500 * np.exp(0.05 * 7 * np.arange(13))
    cases = pd.Series(mean[:10].round(), weeks[:10])
    drawn = forecast(cases, ef.Gamma(mean=3, shape=4), draws=5000)
    assert list(pd.DatetimeIndex(drawn.time)) == list(weeks[10:])
    assert median(drawn.reproduction_number) == pytest.approx((1 + 0.05 * 3 / 4) ** 4, rel=0.015)
    assert median(drawn.cases) == pytest.approx(mean[10:], rel=0.03)


def test_the_pattern_of_weekdays_goes_on():
    mean = 2000 * np.resize([1.3, 1.2, 1.1, 1.1, 1, 0.5, 0.3], 63)
    assert median(forecast(poisson(mean[:52]), horizon=7).cases) == pytest.approx(
        mean[52:59], rel=0.1
    )


def test_ranges_hold_chance_in_transmission_and_drift():
    """Forty outbreaks, drawn day by day, whose R wanders and whose reports are noisy."""
    random, held = np.random.default_rng(3), []
    weights = np.diff(stats.gamma.cdf(np.arange(21) + 0.5, 4, scale=1.25))[::-1]
    for _ in range(40):
        infections = [100] * 20
        for r in np.exp(np.cumsum(random.normal(0, 0.03, 49))):
            infections.append(random.poisson(r * weights @ infections[-20:]))
        counts = random.poisson(infections[20:] * random.gamma(40, 1 / 40, 49))
        low, high = np.quantile(forecast(counts[:35], horizon=14).cases, [0.05, 0.95], axis=0)
        held.append((low <= counts[35:]) & (counts[35:] <= high))
    assert 0.82 < np.mean(held) < 0.97


def test_with_a_size_it_follows_the_epidemic_curve():
    size, r0, reporting = 10**7, 1.8, 0.4
    weights = np.diff(stats.gamma.cdf(np.arange(301) + 0.5, 4, scale=12.5))[::-1]
    new, left = [1.0] * 300, size - 300
    for _ in range(2500):
        new.append(left * -np.expm1(-r0 * (weights @ new[-300:]) / size))
        left -= new[-1]
    daily = np.reshape(new[300:], (-1, 10)).sum(axis=1)
    end = int(np.argmax(daily > daily.max() / 10))
    drawn = forecast(poisson(reporting * daily[:end]), size=size, reporting=reporting)
    attack = optimize.brentq(lambda z: 1 - z - np.exp(-r0 * z), 0.1, 1)
    assert median(drawn.final_size) == pytest.approx(attack * size, rel=0.015)
    assert median(drawn.peak_time) == pytest.approx(daily.argmax(), abs=1)
    late = forecast(poisson(reporting * daily[:180]), size=size, reporting=reporting)
    assert median(late.peak_time) == pytest.approx(daily.argmax(), abs=1)
    assert late.final_size.max() <= size


def test_the_chance_that_it_is_over_rises_with_silence():
    cases = [1, 0, 0, 0, 1, 1, 0, 0, 1]
    chances = [float(forecast(cases + [0] * days).p_over) for days in (0, 5, 10, 45)]
    assert chances == sorted(chances)
    assert chances[0] < 0.5
    assert chances[-1] > 0.99
    # With a size nothing comes from outside, so an outbreak that is over is one that stays put.
    drawn = forecast(cases + [0] * 5, size=10_000, draws=4000)
    assert float((drawn.final_size == 4).mean()) == pytest.approx(float(drawn.p_over), abs=0.04)


@pytest.mark.parametrize(
    "counts",
    [[1, 0, 0], [0, 0, 1], [5] + [0] * 3000, [0, 10**9, 0, 1, 10**9], [10**d for d in range(11)],
     [3, *[np.nan] * 200, 4, 5], [0] * 50 + [900] + [0] * 9],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore::epifate.errors.ApproximationWarning")
def test_wild_counts_give_whole_numbers(counts):
    for size in (None, 2 * int(np.nansum(counts)) + 1000):
        drawn = forecast(counts, size=size, draws=50)
        assert drawn.cases.dtype == np.int64
        assert drawn.cases.min() >= 0
        assert 0 <= drawn.p_over <= 1


def test_a_seed_repeats_the_draws_and_the_result_can_be_stored(tmp_path):
    cases = pd.Series([4, 6, 5, 9, 12], pd.date_range("2024-01-01", periods=5))
    first = forecast(cases, size=5000, seed=None)
    assert first.equals(forecast(cases, size=5000, seed=first.attrs["seed"]))
    assert not first.cases.equals(forecast(cases, size=5000, seed=first.attrs["seed"] + 1).cases)
    first.to_netcdf(tmp_path / "forecast.nc", engine="h5netcdf")


@pytest.mark.parametrize(
    ("cases", "options", "message"),
    [
        ([0] * 9, {}, "only zeros"),
        ([4, 5], {}, "at least 3"),
        ([50, 60, 70], {"size": 179}, "180 cases.*contradict"),
        ([50, 60, 70], {"size": 1000, "reporting": 0.1}, "1,800 infections"),
        ([5, 6, 7], {"horizon": 0}, "horizon"),
        ([5, 6, 7], {"reporting": 20}, "reporting"),
        ([5, 6, 7], {"generation_time": 0.001}, "same unit"),
    ],
)
def test_refusals(cases, options, message):
    with pytest.raises(ef.InputError, match=message):
        forecast(cases, **options)
