"""Counts over time, with the reproduction number, a nowcast or a forecast."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from epifate.errors import InputError
from epifate.report.charts.style import MUTED, OBSERVED, PALETTE, SIMULATED, drawing
from epifate.report.charts.time_axis import time_axis
from epifate.report.words import percent
from epifate.tables.series import Counts

NOWCAST = PALETTE[2]


def forecast(drawn: xr.Dataset, ax: Axes | None = None, log: bool = False) -> Axes:
    """The latest counts, then the median of the draws and their central 50% and 90%."""
    if "region" in drawn.dims:
        raise InputError("found several regions, wanted one, as in drawn.sel(region=...)", "drawn")
    past = drawn.isel(past=slice(-max(26, 4 * drawn.sizes["time"]), None))
    time = drawn["time"].to_numpy()
    legend = 2 if "region" in drawn.coords else 3 if "nowcast" in drawn else 4
    with drawing(ax, y="count", legend=legend) as ax:
        _reported(ax, past["past"], past["observed"])
        if "nowcast" in past:
            low, median, high = np.quantile(past["nowcast"], [0.05, 0.5, 0.95], 0)
            ax.plot(past["past"], median, color=NOWCAST, lw=1.2, label="Nowcast")
            _band(ax, past["past"], low, high, NOWCAST, 0.2, None)
        least = _fan(ax, time, drawn["cases"], SIMULATED, "Forecast")
        if log:
            ax.set_yscale("symlog", linthresh=1, linscale=0.4)
        if not log or min(least, float(past["observed"].min())) < 10:
            ax.set_ylim(bottom=0)
        ax.set_ylabel(f"Cases a {drawn.attrs['period']}")
        time_axis(ax, time, drawn.attrs["time_unit"])
    return ax


def nowcast(drawn: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The latest counts so far, and the median, 50% and 90% of what they will be."""
    open_ = int(np.sum(np.ptp(drawn["cases"].to_numpy(), axis=0) > 0))
    latest = drawn.isel(time=slice(-max(26, open_ + 14), None))
    time = latest["time"].to_numpy()
    with drawing(ax, y="count", legend=4) as ax:
        _reported(ax, time, latest["observed"])
        _fan(ax, time, latest["cases"], NOWCAST, "Nowcast")
        ax.set_ylim(bottom=0)
        ax.set_ylabel(f"Cases a {drawn.attrs['period']}")
        time_axis(ax, time, drawn.attrs["time_unit"])
    return ax


def rt(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The table of `estimate_rt`: the estimate and its interval, about the threshold of 1."""
    time = table.index.to_numpy()
    interval = f"{percent(table.attrs['level'])} interval" if table.attrs else "Interval"
    with drawing(ax, legend=2) as ax:
        ax.axhline(1, color=MUTED, lw=1, ls="--")
        ax.plot(time, table["estimate"], "-" if len(time) > 1 else "o", color=SIMULATED, label="Rt")
        _band(ax, time, table["low"], table["high"], SIMULATED, 0.2, interval)
        # Stretches with hardly a case have intervals that would flatten the rest.
        top = max(table["estimate"].quantile(0.98), table["high"].quantile(0.75), 1) * 1.25
        ax.set_ylim(0, top)
        ax.set_ylabel("Reproduction number")
        time_axis(ax, time, table.attrs.get("time_unit", "day"))
    return ax


def counts(published: Counts, completed: Counts, first: int, ax: Axes | None = None) -> Axes:
    """A bar for each count from the `first`, shared over its span, under any nowcast's median."""
    time = published.times(np.arange(first, len(published))).to_numpy()
    nowcast = not np.array_equal(published.values, completed.values, equal_nan=True)
    bars: Any = {"step": "mid", "lw": 0}
    with drawing(ax, y="count", legend=2 * nowcast) as ax:
        if nowcast:
            ax.fill_between(
                time, completed.spread[first:], color=NOWCAST, alpha=0.5, label="Nowcast", **bars
            )
        ax.fill_between(time, published.spread[first:], color=MUTED, label="Reported", **bars)
        ax.set_ylim(bottom=0)
        ax.set_ylabel(f"Cases a {published.period}")
        time_axis(ax, time, published.unit)
    return ax


def _reported(ax: Axes, time: Any, values: Any) -> None:
    ax.plot(time, values, "o-", ms=3, lw=0.6, color=OBSERVED, label="Reported", zorder=3)


def _fan(ax: Axes, time: Any, draws: Any, color: str, label: str) -> float:
    """Returns the lowest value drawn."""
    low, lower, median, upper, high = np.quantile(draws, [0.05, 0.25, 0.5, 0.75, 0.95], 0)
    ax.plot(time, median, "o-", ms=2.5, color=color, label=label)
    _band(ax, time, lower, upper, color, 0.35, "50% range")
    _band(ax, time, low, high, color, 0.15, "90% range")
    return float(low.min())


def _band(
    ax: Axes, time: Any, low: Any, high: Any, color: str, alpha: float, label: str | None
) -> None:
    if len(time) > 1:
        ax.fill_between(time, low, high, lw=0, color=color, alpha=alpha, label=label)
    else:
        ax.vlines(time, low, high, lw=8, color=color, alpha=alpha, label=label or "")
