"""A forecast, drawn after the counts that it follows."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from epifate.report.charts.style import OBSERVED, SIMULATED, drawing
from epifate.report.charts.time_axis import time_axis


def forecast(drawn: xr.Dataset, ax: Axes | None = None, log: bool = False) -> Axes:
    """The latest counts, then the median of the draws and their central 50% and 90%."""
    past = drawn["observed"][-max(26, 4 * drawn.sizes["time"]) :]
    time = drawn["time"].to_numpy()
    low, lower, median, upper, high = np.quantile(drawn["cases"], [0.05, 0.25, 0.5, 0.75, 0.95], 0)
    with drawing(ax, y="count", legend=4) as ax:
        ax.plot(past["past"], past, "o-", ms=3, lw=0.6, color=OBSERVED, label="Reported")
        ax.plot(time, median, "o-", ms=2.5, color=SIMULATED, label="Forecast")
        for bottom, top, alpha, label in ((lower, upper, 0.35, "50%"), (low, high, 0.15, "90%")):
            shade = {"color": SIMULATED, "alpha": alpha, "label": f"{label} range"}
            if len(time) > 1:
                ax.fill_between(time, bottom, top, lw=0, **shade)  # type: ignore[arg-type]
            else:
                ax.vlines(time, bottom, top, lw=8, **shade)  # type: ignore[arg-type]
        if log:
            ax.set_yscale("symlog", linthresh=1, linscale=0.4)
        if not log or min(low.min(), float(past.min())) < 10:
            ax.set_ylim(bottom=0)
        ax.set_ylabel(f"Cases a {drawn.attrs['period']}")
        time_axis(ax, time, drawn.attrs["time_unit"])
    return ax
