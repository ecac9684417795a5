"""Forecasts that follow past seasons or other regions, and their table for a hub."""

import numpy as np
import pandas as pd
import pytest

import epifate as ef

FLU = ef.Gamma(mean=3, sd=1.5)
WEEKS = pd.date_range("2019-07-06", periods=230, freq="7D")  # Saturdays


def forecast(cases, **options):
    return ef.forecast(cases, FLU, **{"horizon": 4, "seed": 1, "draws": 500} | options)


def error(cases, truth):
    return np.abs(np.log1p(np.median(cases, axis=0)) - np.log1p(truth)).mean()


def test_past_seasons_foretell_the_onset_of_the_next():
    mean = 40 * np.exp(4 * np.exp(-(((np.arange(230) % 52.18 - 28) / 7) ** 2)))
    cases, end = pd.Series(np.random.default_rng(0).poisson(mean), WEEKS), 4 * 52 - 32
    guided, alone = forecast(cases[:end]), forecast(cases[end - 20 : end])
    assert guided.attrs["p_guided"] > 0.9
    assert "p_guided" not in alone.attrs
    assert error(guided.cases, mean[end : end + 4]) < 0.5 * error(alone.cases, mean[end : end + 4])


def test_a_small_region_learns_the_trend_from_the_large_ones():
    curve = np.exp(3 * np.exp(-(((np.arange(34) - 40) / 12) ** 2)) + np.sin(np.arange(34) / 3) / 2)
    sizes = {"large": 900, "middle": 400, **{f"small {i}": 2 for i in range(6)}}
    counts = np.random.default_rng(0).poisson(np.outer(curve[:30], list(sizes.values())))
    table = pd.DataFrame(counts, WEEKS[:30], list(sizes))
    together = forecast(table)
    assert together.cases.dims == ("draw", "time", "region")
    small = list(sizes)[2:]
    joint = sum(error(together.cases.sel(region=name), 2 * curve[30:]) for name in small)
    assert joint < sum(error(forecast(table[name]).cases, 2 * curve[30:]) for name in small)
    with pytest.raises(ef.InputError, match="size"):
        forecast(table, size=10**6)


def test_the_effective_sample_size_is_reported_and_a_small_one_is_a_warning(monkeypatch):
    counts = [12, 15, 11, 19, 25, 22, 31, 40]
    given = forecast(counts).attrs
    assert 25 <= given["effective_sample_size"] <= given["candidates"]
    monkeypatch.setattr("epifate.inference.surveillance.forecast.outlook.FEW_EFFECTIVE", 1e4)
    with pytest.warns(ef.ApproximationWarning, match="effective candidates"):
        forecast(counts)


def test_the_hubverse_table_has_23_quantiles_for_each_horizon():
    drawn = forecast(pd.Series([120, 150, 170, 240, 260], WEEKS[:5]))
    table = ef.hubverse(drawn, "wk inc flu hosp", "06", reference_date="2019-08-10")
    assert list(table.columns) == [
        *("reference_date", "target", "horizon", "target_end_date", "location"),
        *("output_type", "output_type_id", "value"),
    ]
    assert table.groupby("horizon").size().to_dict() == dict.fromkeys(range(4), 23)
    assert (table["target_end_date"] == WEEKS[5 + table["horizon"]]).all()
    for row in table.itertuples():
        cases = drawn.cases.sel(time=row.target_end_date).to_numpy()
        assert np.mean(cases < row.value) <= row.output_type_id <= np.mean(cases <= row.value)


def test_days_are_added_up_to_weeks_that_end_on_saturday():
    cases = pd.Series([30, 34, 29, 38, 41, 37, 45, 44], pd.date_range(end="2024-03-12", periods=8))
    drawn = forecast(cases, horizon=12, draws=501)
    medians = ef.hubverse(drawn, weekly=True).query("output_type_id == 0.5")
    assert medians["target_end_date"].astype(str).tolist() == ["2024-03-16", "2024-03-23"]
    weeks = [126 + drawn.cases[:, :4].sum("time"), drawn.cases[:, 4:11].sum("time")]
    assert medians["value"].tolist() == [np.median(week) for week in weeks]
