"""A fit, drawn over its data."""

from typing import Any, cast

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from epifate.inference.fits.fit import Fit
from epifate.report.charts import fitted_model
from epifate.report.charts.style import MUTED, OBSERVED, THEORY, drawing, format_ticks
from epifate.report.charts.time_axis import time_axis

# A chart of growth shows at least this many counts on each side of the window, where there are.
CONTEXT = 30
MOST_HOUSEHOLD_CELLS = 45


def fit(fitted: Fit, ax: Axes | None = None) -> Axes:
    """The data, and what the estimates lead one to expect of them."""
    if fitted.kind == "model":
        return fitted_model.data(cast(Any, fitted), fitted.comparison.index[0][0], ax)
    with drawing(ax, y=None if fitted.kind == "final-size" else "count", legend=2) as ax:
        _CHARTS[fitted.kind](fitted, ax)
    return ax


def _growth(fitted: Fit, ax: Axes) -> None:
    table = fitted.comparison
    inside = np.flatnonzero(table["expected"].notna())
    margin = max(CONTEXT, 2 * len(inside))
    table = table.iloc[max(inside[0] - margin, 0) : inside[-1] + margin + 1]
    used, rest = (table[table["expected"].notna() == wanted] for wanted in (True, False))
    ax.plot(used.index, used["observed"], "o", ms=3.5, color=OBSERVED, label="Counts fitted")
    if len(rest):
        ax.plot(rest.index, rest["observed"], "o", ms=2.5, color=MUTED, label="Other counts")
    ax.plot(used.index, used["expected"], color=THEORY, label="Fit")
    ax.fill_between(
        used.index, used["low"], used["high"], color=THEORY, alpha=0.18, lw=0, label="90% of counts"
    )
    ax.set_yscale("symlog", linthresh=1, linscale=0.4)
    ax.set_ylim(bottom=-0.2 if table["observed"].min() < 10 else None)
    ax.set_ylabel(f"Cases a {fitted.given['period']}")
    time_axis(ax, table.index, fitted.given["time_unit"])


def _offspring(fitted: Fit, ax: Axes) -> None:
    table = fitted.comparison
    seen = table[table["observed"] > 0]
    ax.bar(seen.index, seen["observed"], color=MUTED, label="Observed")
    ax.plot(table.index, table["expected"], "o-", ms=3, lw=1, color=THEORY, label="Fit")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set(xlabel="Secondary cases", ylabel="Cases")


def _clusters(fitted: Fit, ax: Axes) -> None:
    table = fitted.comparison
    ax.loglog(table.index, table["observed"], "o", ms=4, color=OBSERVED, label="Observed")
    ax.loglog(table.index, table["expected"], color=THEORY, label="Fit")
    ax.set(xlabel="Cases in a cluster", ylabel="Clusters at least this large")
    for axis in (ax.xaxis, ax.yaxis):
        if np.ptp(np.log10(axis.get_view_interval())) < 3:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        format_ticks(axis, "count")


def _final_size(fitted: Fit, ax: Axes) -> None:
    table = fitted.comparison
    seen = table["observed"].idxmax()
    ax.plot(table.index, table["expected"], color=THEORY, label="Fit", drawstyle="steps-mid")
    ax.axvline(seen, color=OBSERVED, lw=1.2, label="Observed")
    # The spike of outbreaks that die out at once would flatten all the rest.
    top = 1.25 * table["expected"][table.index >= seen / 2].max()
    ax.set(xlabel="People infected", ylabel="Chance", ylim=(0, top or None))
    format_ticks(ax.xaxis, "count")


def _households(fitted: Fit, ax: Axes) -> None:
    table = fitted.comparison.iloc[:MOST_HOUSEHOLD_CELLS]
    sizes, cases = (table.index.get_level_values(level).to_numpy() for level in (0, 1))
    places = np.arange(len(table)) + np.cumsum(cases == 0)
    ax.bar(places, table["observed"], color=MUTED, label="Observed")
    ax.plot(places, table["expected"], "o", ms=4, color=THEORY, label="Fit")
    labels = [f"{j}\nof {n}" if j == n // 2 else str(j) for n, j in zip(sizes, cases, strict=True)]
    ax.set_xticks(places, labels, fontsize=8.5)
    ax.set(xlabel="Infected, of the susceptibles in a household", ylabel="Households")


_CHARTS = {
    "growth": _growth,
    "offspring": _offspring,
    "clusters": _clusters,
    "final-size": _final_size,
    "households": _households,
}
