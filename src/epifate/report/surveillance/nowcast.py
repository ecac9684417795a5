"""What is said about a nowcast."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epifate.report.document import Chart, Document, Notes, Section, TextTable
from epifate.report.surveillance.draws import (
    about,
    chance,
    made_from,
    plain,
    quantiles,
    ranged,
    when,
)
from epifate.report.words import number, rounded

MOST_ROWS = 14


def document(drawn: xr.Dataset, name: str) -> Document:
    from epifate.report.charts import surveillance as charts

    latest = table(drawn)[::-1][:MOST_ROWS]
    rows = [
        [when(drawn.attrs, time), number(seen), number(median), f"{number(low)} to {number(high)}"]
        for time, seen, median, low, high in zip(
            *(latest[c].to_numpy() for c in latest), strict=True
        )
    ]
    chart = Chart(
        "Cases reported so far, and when all reports are in",
        "Each count should end in the lighter band 9 times in 10.",
        partial(charts.nowcast, drawn),
        wide=True,
    )
    assumed = (
        "Delays may drift, and depend on the weekday. Cases that are never reported are not "
        "counted, and a sudden change in reporting, as on a holiday, is not foreseen."
    )
    return Document(
        f"Nowcast from {name}",
        _summary(drawn),
        [
            Section(
                "The latest counts",
                [chart, TextTable(["When", "So far", "In the end", "90% range"], rows)],
            ),
            Section(
                "The data, and what is assumed",
                [Notes([*drawn.attrs["notes"].splitlines(), assumed])],
            ),
        ],
        made_from(drawn.attrs, drawn.sizes["draw"]),
    )


def table(drawn: xr.Dataset) -> pd.DataFrame:
    median, low, high = quantiles(drawn["cases"].to_numpy())
    so_far = drawn["observed"].to_numpy().astype(np.int64)
    columns = {"observed": so_far, "median": median, "low": low, "high": high}
    return pd.DataFrame({"time": drawn["time"].to_numpy(), **columns})


def content(drawn: xr.Dataset) -> dict[str, Any]:
    """Medians, with `low` and `high` at 5% and 95%."""
    cases, rows = drawn["cases"].to_numpy(), table(drawn)
    return {
        "answers": {
            "cases": {name: plain(rows[name].to_numpy()) for name in rows},
            "total": {"observed": rows["observed"].sum(), **ranged(cases.sum(axis=1))},
        },
        "level": 0.9,
        **{key: drawn.attrs[key] for key in ("time_unit", "seed", "version")},
        "notes": drawn.attrs["notes"].splitlines(),
    }


def _summary(drawn: xr.Dataset) -> list[str]:
    cases, seen = drawn["cases"].to_numpy(), drawn["observed"].to_numpy()
    daily = drawn.attrs["period"] == "day"
    steps = min(7, len(seen)) if daily else 1
    latest, today = cases[:, -steps:].sum(axis=1), when(drawn.attrs, drawn["time"].to_numpy()[-1])
    period = f"{steps} days up to" if daily else f"{drawn.attrs['period']} dated"
    sentence = (
        f"For the {period} {today}, the cases reported so far are {number(seen[-steps:].sum())}. "
        f"When all reports are in, expect about {about(latest, _count)}."
    )
    if len(seen) >= 2 * steps:
        before = cases[:, -2 * steps : -steps].sum(axis=1)
        earlier = "week" if daily else drawn.attrs["period"]
        sentence += (
            f" The chance that this is more than in the {earlier} before, with about "
            f"{_count(np.median(before))}, is {chance(np.mean(latest > before))}."
        )
    return [
        sentence,
        f"Over all dates, later reports will change the {number(seen.sum())} cases so far by about "
        f"{about(cases.sum(axis=1) - seen.sum(), lambda n: '+' * bool(n > 0) + _count(n))}.",
    ]


def _count(value: float) -> str:
    return rounded(float(value))
