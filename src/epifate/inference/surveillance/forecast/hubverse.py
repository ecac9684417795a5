"""A forecast as the quantiles that forecast hubs take, in the hubverse's model output format."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epifate.errors import InputError, quoted, require_among
from epifate.tables.spans import WEEK

LEVELS = np.r_[0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99]
MONDAY, SUNDAY = 0, 6


def hubverse(
    drawn: xr.Dataset,
    target: str = "inc case",
    location: str | None = None,
    reference_date: Any = None,
    weekly: bool = False,
    week_dates: str | None = None,
) -> pd.DataFrame:
    """A row for each region, horizon and quantile of a `forecast`, with the hubverse's columns.

    `horizon` counts steps from the `reference_date`, by default the end of the last count.
    `weekly` adds daily counts up to weeks that end on Saturday. For weekly counts, `week_dates`
    says whether they are dated by their `"start"` or `"end"`, which is needed only for Sundays.
    A single series has the column `location` only if that is given.
    """
    if not isinstance(drawn, xr.Dataset) or "past" not in drawn.dims:
        raise InputError(f"found {type(drawn).__name__}, wanted the result of `forecast`", "drawn")
    if drawn["time"].dtype.kind != "M":
        raise InputError("the hubverse needs dates, and these counts are numbered. Give them dates")
    if "region" in drawn.dims and location is not None:
        raise InputError("serves one series: each region is its own location", "location")
    if "region" not in drawn.dims:
        drawn = drawn.expand_dims(region=[location], axis=-1)
    cases, ends = drawn["cases"].to_numpy(), pd.DatetimeIndex(drawn["time"])
    days = (ends[0] - pd.Timestamp(drawn["past"].to_numpy()[-1])).days
    if days == WEEK and _dated_by_start(ends[0], week_dates):
        ends += pd.Timedelta(days=WEEK - 1)
    if weekly and days != WEEK:
        cases, ends = _by_week(drawn, days)
        days = WEEK
    horizons = _horizons(ends, days, reference_date)
    rows = pd.MultiIndex.from_product([drawn["region"].to_numpy(), range(len(ends)), LEVELS])
    step = rows.get_level_values(1)
    table = pd.DataFrame(
        {
            "reference_date": ends[0] - pd.Timedelta(days=days * horizons[0]),
            "target": target,
            "horizon": horizons[step],
            "target_end_date": ends[step],
            "location": rows.get_level_values(0),
            "output_type": "quantile",
            "output_type_id": rows.get_level_values(2),
            "value": np.quantile(cases, LEVELS, axis=0, method="inverted_cdf").T.ravel(),
        }
    )
    return table.drop(columns="location") if table["location"].isna().all() else table


def _dated_by_start(date: pd.Timestamp, week_dates: str | None) -> bool:
    if week_dates is None and date.weekday() == SUNDAY:
        raise InputError(
            "the counts are dated on Sundays, which start an MMWR week and end an ISO one. Give "
            "week_dates='start' or 'end' (--week-dates)"
        )
    if week_dates is None:
        return bool(date.weekday() == MONDAY)
    require_among(week_dates, ("start", "end"), "week_dates")
    return week_dates == "start"


def _by_week(drawn: xr.Dataset, days: int) -> tuple[Any, pd.DatetimeIndex]:
    """The totals of whole weeks. The first holds the counts that it has had so far."""
    first, cases = pd.Timestamp(drawn["time"].to_numpy()[0]), drawn["cases"].to_numpy()
    begun = (first.weekday() - SUNDAY) % WEEK
    if days != 1 or not (weeks := (begun + cases.shape[1]) // WEEK):
        raise InputError("wanted daily counts, and a horizon that reaches a Saturday", "weekly")
    past = drawn["nowcast" if "nowcast" in drawn else "observed"].broadcast_like(drawn["draw"])
    so_far = past.transpose("draw", "past", "region").to_numpy()[:, drawn.sizes["past"] - begun :]
    if so_far.shape[1] < begun or np.isnan(so_far).any():
        raise InputError(
            "the current week has a day without a count. End the counts on a Saturday (--until)",
            "weekly",
        )
    daily = np.concatenate([so_far.astype(np.int64), cases], axis=1)[:, : weeks * WEEK]
    ends = pd.date_range(first + pd.Timedelta(days=WEEK - 1 - begun), periods=weeks, freq="7D")
    return daily.reshape(len(daily), weeks, WEEK, -1).sum(axis=2), ends


def _horizons(ends: pd.DatetimeIndex, days: int, reference_date: Any) -> Any:
    if reference_date is None:
        return np.arange(1, len(ends) + 1)
    try:
        steps = (ends - pd.to_datetime(reference_date, format="ISO8601")) / pd.Timedelta(days=days)
        if not np.any(steps % 1):
            return np.asarray(steps, np.int64)
    except (ValueError, TypeError):
        pass
    raise InputError(
        f"found {quoted(reference_date)}, wanted a date a whole number of steps from "
        f"{ends[0]:%Y-%m-%d}",
        "reference_date",
    )
