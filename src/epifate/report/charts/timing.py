"""Charts of the epidemic curve and of its random delay."""

import math

import numpy as np
from matplotlib.axes import Axes

from epifate.deferred import xr
from epifate.models.model import Model
from epifate.questions.landmarks import landmarks
from epifate.questions.measures import major, peak_times
from epifate.report.charts import style
from epifate.report.charts.style import THEORY, drawing, time_label
from epifate.studies import illustrations
from epifate.studies.illustrations import runs_of

MOST_LINES = 30


def curve(model: Model, ax: Axes | None = None) -> Axes:
    """New cases over time in a major outbreak, from theory, at its median timing."""
    times, found = illustrations.median_curve(model)
    with drawing(ax, y="count") as ax:
        ax.plot(times, found.incidence * model.people, color=THEORY)
        unit = model.time_unit
        ax.set(xlabel=time_label(ax, model), ylabel=f"New cases a {unit}", xlim=0, ylim=0)
    return ax


def shifted_runs(
    model: Model, runs: "xr.Dataset | None" = None, shifted: bool = True, ax: Axes | None = None
) -> Axes:
    """Major runs moved in time onto the one curve, or else as they happened."""
    made = runs_of(model, runs)
    shares, times = made.infected.values[major(made)][:MOST_LINES] / model.people, made.time.values
    with drawing(ax, y="share", legend=2) as ax:
        delays, label = (
            np.zeros(len(shares)),
            f"{model.time_unit.capitalize()}s, at the median timing",
        )
        if not shifted:
            label = time_label(ax, model)
        else:
            centres, found = illustrations.median_curve(model)
            shares, delays = illustrations.aligned(model, times, shares)
            ax.plot(centres, found.infected, color=THEORY, ls="--", label="Theory", zorder=3)
        style.single_runs(ax, times - delays[:, None], shares, "Simulated")
        ax.set(xlabel=label, ylabel="Share infected so far", xlim=(times[0], times[-1]), ylim=0)
    return ax


def peak_time(model: Model, runs: "xr.Dataset | None" = None, ax: Axes | None = None) -> Axes:
    """The law of the time at which new cases peak, over the histogram of the major runs."""
    times = peak_times(runs_of(model, runs), landmarks(model).peak)
    distinct = np.unique(times)
    step = np.diff(distinct).min(initial=distinct[-1] or 1.0)
    # Times on a grid get bins that each hold equally many of its points.
    width = step * max(1, math.ceil(np.ptp(times) / step / min(30, 2 + math.sqrt(times.size))))
    edges = distinct[0] - step / 2 + width * np.arange(-2, np.ptp(times) / width + 3)
    with drawing(ax, y="share", legend=2) as ax:
        style.simulated_bars(ax, times, edges, times.size)
        grid, chances = illustrations.peak_time_chances(model, edges) or (None, None)
        if grid is not None and chances is not None:
            ax.plot(grid, chances, color=THEORY, label="Theory")
        elif chances is not None:
            ax.stairs(chances, edges, color=THEORY, lw=1.5, label="Theory")
        ax.set(xlabel=time_label(ax, model), ylabel="Share of major outbreaks")
    return ax
