"""Charts of the epidemic curve and of its random delay."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from epifate.arrays import Floats
from epifate.models.model import Model
from epifate.report.charts.style import (
    SIMULATED,
    THEORY,
    count_axis,
    drawing,
    legend_above,
    percent_axis,
    simulated_bars,
    time_label,
)
from epifate.report.charts.supply import runs_of
from epifate.studies.attempts import attempt
from epifate.studies.landmarks import landmarks
from epifate.studies.measures import major, peak_times
from epifate.theory import timing
from epifate.theory.curve import curve as limit_curve
from epifate.theory.distributions import Lattice

if TYPE_CHECKING:
    import xarray as xr

MOST_LINES = 30


def _median_curve(model: Model) -> tuple[Floats, "xr.Dataset"]:
    """The curve, and its times for the median delay."""
    found = attempt(limit_curve, model).required()
    delay = attempt(timing.time_shift, model).required().median()
    return delay + (math.log(model.people) + found.u.values) / found.growth_rate, found


def curve(model: Model, ax: Axes | None = None) -> Axes:
    """New cases over time in a major outbreak, from theory, at its median timing."""
    times, found = _median_curve(model)
    with drawing(ax) as ax:
        ax.plot(times, found.incidence * model.people, color=THEORY)
        ax.set(
            xlabel=time_label(model.time_unit),
            ylabel=f"New cases a {model.time_unit}",
            xlim=(0, None),
            ylim=(0, None),
        )
        count_axis(ax.yaxis)
    return ax


def shifted_runs(
    model: Model, runs: "xr.Dataset | None" = None, shifted: bool = True, ax: Axes | None = None
) -> Axes:
    """Major runs moved in time onto the one curve, or else as they happened."""
    runs = major(runs_of(model, runs))
    shares, times = runs.infected.values[:MOST_LINES] / model.people, runs.time.values
    with drawing(ax) as ax:
        delays = np.zeros(len(shares))
        if shifted:
            centres, found = _median_curve(model)
            level = landmarks(model).peak or float(found.infected[-1]) / 2
            shares = shares[shares[:, -1] > level]
            delays = np.array([np.interp(level, row, times) for row in shares]) - np.interp(
                level, found.infected, centres
            )
            ax.plot(centres, found.infected, color=THEORY, ls="--", label="Theory", zorder=3)
        for index, (row, delay) in enumerate(zip(shares, delays, strict=True)):
            ax.plot(
                times - delay,
                row,
                color=SIMULATED,
                lw=0.8,
                alpha=0.5,
                label=None if index else "Simulated",
            )
        label = (
            f"{model.time_unit.capitalize()}s, at the median timing"
            if shifted
            else time_label(model.time_unit)
        )
        ax.set(
            xlabel=label, ylabel="Share infected so far", xlim=(times[0], times[-1]), ylim=(0, None)
        )
        percent_axis(ax.yaxis)
        legend_above(ax)
    return ax


def peak_time(model: Model, runs: "xr.Dataset | None" = None, ax: Axes | None = None) -> Axes:
    """The law of the time at which new cases peak, over the histogram of the major runs."""
    times = peak_times(runs_of(model, runs), landmarks(model).peak)
    law, distinct = attempt(timing.peak_time, model).value, np.unique(times)
    step = np.diff(distinct).min(initial=distinct[-1] or 1.0)
    # Times on a grid get bins that each hold equally many of its points.
    width = step * max(1, math.ceil(np.ptp(times) / step / min(30, 2 + math.sqrt(times.size))))
    edges = distinct[0] - step / 2 + width * np.arange(-2, np.ptp(times) / width + 3)
    with drawing(ax) as ax:
        simulated_bars(ax, times, edges, times.size)
        if isinstance(law, Lattice):
            ax.stairs(np.diff(law.cdf(edges)), edges, color=THEORY, lw=1.5, label="Theory")
        elif law is not None:
            grid = np.linspace(edges[0], edges[-1], 200)
            ax.plot(grid, law.pdf(grid) * width, color=THEORY, label="Theory")
        ax.set(xlabel=time_label(model.time_unit), ylabel="Share of major outbreaks")
        percent_axis(ax.yaxis)
        legend_above(ax)
    return ax
