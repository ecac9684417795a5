"""A fitted model: its data over its bands, the counts that nobody saw, and its joint draws."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from matplotlib.axes import Axes

from epifate.report.charts.style import (
    MUTED,
    OBSERVED,
    SIMULATED,
    THEORY,
    drawing,
    format_ticks,
    short_label,
)
from epifate.report.charts.time_axis import time_axis

if TYPE_CHECKING:
    from epifate.studies.fitting.fit import ModelFit

# By chance, one count in 400 lies further from its forecast.
FAR = 3.0
_AXES: tuple[Literal["x", "y"], ...] = ("x", "y")
_ALARM = "#C00000"


def data(fit: "ModelFit", report: str, ax: Axes | None = None) -> Axes:
    table = fit.comparison.loc[report]
    seen = table[table["observed"].notna()]
    with drawing(ax, y="count", legend=2) as ax:
        band: Any = {"lw": 0, "alpha": 0.18, "color": SIMULATED}
        ax.fill_between(
            table.index, table["low"], table["high"], label="Simulated outbreaks", **band
        )
        ax.plot(table.index, table["expected"], color=SIMULATED, lw=1.3)
        width = float(np.clip(160 / len(seen), 0.8, 5))
        ends = seen["forecast_low"], seen["forecast_high"]
        ax.vlines(
            seen.index, *ends, color=THEORY, lw=width, alpha=0.6, label="Forecast, a row ahead"
        )
        _dots(ax, seen, "observed", "Data")
        ax.set(ylabel=short_label(report), ylim=(0, None))
        time_axis(ax, table.index, fit.given["time_unit"])
    return ax


def residuals(fit: "ModelFit", report: str, ax: Axes | None = None) -> Axes:
    seen = fit.comparison.loc[report].dropna(subset="observed")
    with drawing(ax, legend=2) as ax:
        ax.axhspan(-2, 2, color=MUTED, alpha=0.15, lw=0, label="19 in 20 should lie here")
        ax.axhline(0, color=MUTED, lw=0.8)
        _dots(ax, seen, "score", "")
        reach = 1.08 * max(3.5, seen["score"].abs().max())
        ax.set(ylabel="Standard deviations", ylim=(-reach, reach))
        time_axis(ax, seen.index, fit.given["time_unit"])
    return ax


def _dots(ax: Axes, seen: Any, column: str, label: str) -> None:
    is_far, size = seen["score"].abs() > FAR, float(np.clip(30 / np.sqrt(len(seen)), 2, 5))
    ax.plot(
        seen.index[~is_far],
        seen[column][~is_far],
        "o",
        ms=size,
        color=OBSERVED,
        label=label,
        clip_on=False,
    )
    if is_far.any():
        far = seen.index[is_far], seen[column][is_far]
        ax.plot(*far, "X", ms=size + 3, color=_ALARM, label="Far from the forecast", clip_on=False)


def unseen(counts: Any, variable: str, unit: str, ax: Axes | None = None) -> Axes:
    bands = counts[variable]
    times = bands["date" if "date" in bands.coords else "time"].values
    with drawing(ax, y="count") as ax:
        ax.fill_between(times, bands[0], bands[2], color=SIMULATED, alpha=0.25, lw=0)
        ax.plot(times, bands[1], color=SIMULATED, marker="o" if times.size < 3 else None)
        ax.set_ylim(bottom=0)
        time_axis(ax, times, unit)
    return ax


def draws(fit: "ModelFit", names: list[str], ax: Axes | None = None) -> Axes:
    """A histogram for one name, and a scatter for two."""
    columns = [fit.draws_of(name)[:2000] for name in names]
    best = fit.estimates["estimate"][names].tolist()
    with drawing(ax) as ax:
        if len(names) == 1:
            ax.hist(columns[0], 25, color=SIMULATED, alpha=0.55)
            ax.axvline(best[0], color=THEORY)
            ax.set_ylabel("Draws")
        else:
            ax.plot(*columns, ".", ms=3, color=SIMULATED, alpha=0.3, mew=0)
            ax.plot(*best, "+", ms=13, mew=2.2, color=THEORY, clip_on=False)
        for axis, name, values in zip(_AXES, names, columns, strict=False):
            is_wide = len(names) > 1 and values.max() > 50 * values.min() > 0
            ax.set(**{f"{axis}label": short_label(name, 32)})
            ax.locator_params(axis, nbins=5)
            if is_wide:
                ax.set(**{f"{axis}scale": "log"})
                format_ticks(getattr(ax, f"{axis}axis"), "count")
    return ax
