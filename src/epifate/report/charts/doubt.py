"""Runs under chance and doubt together, beside runs under chance alone."""

import numpy as np
from matplotlib.axes import Axes

from epifate.report.charts import style
from epifate.report.charts.courses import variable_label
from epifate.studies.doubt import Doubt

_KINDS = (("both", "Chance and doubt", style.SIMULATED), ("chance", "Chance alone", style.THEORY))


def over_time(doubt: Doubt, variable: str, ax: Axes | None = None) -> Axes:
    with style.drawing(ax, y="count", legend=3) as ax:
        for key, label, colour in _KINDS:
            if len(counts := getattr(doubt, key)[variable]):
                low, high = np.quantile(counts, [0.05, 0.95], axis=0)
                ax.fill_between(doubt.times, low, high, color=colour, alpha=0.3, lw=0, label=label)
        style.observed_dots(ax, doubt.model, variable)
        ax.set(xlabel=style.time_label(ax, doubt.model), ylabel=variable_label(variable))
        ax.set_ylim(bottom=0)
    return ax


def sizes(doubt: Doubt, ax: Axes | None = None) -> Axes:
    with style.drawing(ax, x="count", y="share", legend=2) as ax:
        for key, label, colour in _KINDS:
            if len(cases := getattr(doubt, key)["final_size"]):
                ax.ecdf(cases, color=colour, label=label)
        ax.set(xlabel="Cases", ylabel="Share of the runs")
    return ax
