"""The chart of several plans over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from epifate.deferred import xr
from epifate.report.charts import style
from epifate.report.charts.style import OBSERVED, PALETTE
from epifate.report.charts.time_axis import time_axis

_DASHES = ("-", "-.", ":")


def plans_over_time(
    compared: "xr.Dataset",
    variable: str,
    label: str,
    capacities: Sequence[float],
    ax: Axes | None = None,
) -> Axes:
    """Each plan's median and range from `compare`, up to when little is left to happen."""
    bands = compared["bands"].sel(variable=variable).values
    gaps = np.nan_to_num(np.abs(bands - bands[..., -1:])).max(axis=(0, 1))
    moving = np.flatnonzero(gaps > 0.01 * gaps.max())
    end = round(1.05 * moving[-1]) + 3 if moving.size else None
    times = compared["date" if "date" in compared.coords else "time"].values[:end]
    with style.drawing(ax, y="count", legend=3) as ax:
        for k, (name, (low, middle, high)) in enumerate(
            zip(compared["plan"].values, bands[..., :end], strict=True)
        ):
            color, dashes = PALETTE[k % len(PALETTE)], _DASHES[k // len(PALETTE)]
            ax.fill_between(times, low, high, color=color, alpha=0.16, lw=0)
            ax.plot(times, middle, dashes, color=color, label=style.short_label(str(name), 18))
        for k, capacity in enumerate(capacities):
            ax.axhline(capacity, color=OBSERVED, ls="--", lw=1.2, label=None if k else "Capacity")
        time_axis(ax, times, f"{compared.attrs['time_unit']}s since the first cases")
        ax.set(ylabel=style.short_label(label, 36), ylim=(0, None))
    return ax
