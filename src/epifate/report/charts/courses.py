"""Charts of simulated runs over time."""

import math
import re
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from epifate.deferred import xr
from epifate.errors import NoAnswer, require_among
from epifate.models.model import Model, require_model
from epifate.report.charts import style
from epifate.report.charts.style import MUTED, OBSERVED, PALETTE, SIMULATED
from epifate.studies.illustrations import runs_of

_LABELS = {
    "infected": "People infected so far",
    "susceptible": "People never infected",
    "latent": "People not yet infectious",
    "infectious": "People infectious",
    "removed": "People no longer infectious",
}


def variable_label(name: str) -> str:
    return _LABELS.get(name, style.short_label(re.sub("^in_", "People in ", name), 30))


def shows_major(model: Model, runs: "xr.Dataset") -> bool:
    """Whether to draw major outbreaks alone: there are enough, and what was observed is one."""
    seen = model.observed.final_size if model.observed else None
    is_like = seen is None or seen >= runs.attrs.get("major_threshold", math.inf)
    return "major" in runs and int(runs.major.sum()) >= min(5, runs.sizes["run"]) and is_like


def runs(
    model: Model,
    runs: "xr.Dataset | None" = None,
    variable: str = "infected",
    ax: Axes | None = None,
) -> Axes:
    """The median of one variable with its 50% and 90% bands, under any observed counts.

    With strata, it is their total.
    """
    runs = runs_of(model, runs)
    require_among(variable, model.outline.variables, "variable")
    counts = _shown(model, runs, variable)
    counts = counts.reshape(*counts.shape[:2], -1).sum(axis=2)
    times, bands = runs.time.values, np.quantile(counts, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    with style.drawing(ax, y="count", legend=3 if model.outcome_tree else 4) as ax:
        _shade_control(ax, model, runs)
        for band, alpha, label in ((bands[::4], 0.18, "9 in 10"), (bands[1::2], 0.35, "5 in 10")):
            ax.fill_between(times, *band, color=SIMULATED, alpha=alpha, lw=0, label=label)
        ax.plot(times, bands[2], color=SIMULATED, label="Median")
        style.observed_dots(ax, model, variable)
        for each in model.outcome_tree:
            if each.occupancy == variable and each.capacity is not None:
                ax.axhline(each.capacity, color=OBSERVED, ls="--", lw=1.2, label="Capacity")
        ax.set(xlabel=style.time_label(ax, model), ylabel=variable_label(variable))
        ax.set_ylim(bottom=0)
    return ax


def _shade_control(ax: Axes, model: Model, runs: "xr.Dataset") -> None:
    """What has fixed times, and where a trigger is in force in most of the runs."""
    times, fixed = runs.time.values, getattr(model, "interventions", ())[:20]
    spans = [(each.start, each.until) for each in fixed if not each.is_triggered]
    spans = [
        (start, end) for start, end in spans if start < times[-1] and (start or end < math.inf)
    ]
    if "in_force" in runs:
        is_on = _shown(model, runs, "in_force").any(axis=2).mean(axis=0) >= 0.5
        changes = np.flatnonzero(np.diff(np.r_[False, is_on, False])).clip(max=times.size - 1)
        spans += times[changes].reshape(-1, 2).tolist()
    for index, (start, end) in enumerate(spans):
        label = None if index else "Control"
        ax.axvspan(start, min(end, times[-1]), color=MUTED, alpha=0.15, lw=0, label=label)


def groups(model: Model, runs: "xr.Dataset | None" = None, ax: Axes | None = None) -> Axes:
    """The median share of each group that has been infected, over time."""
    if not require_model(model).group_sizes:
        raise NoAnswer("This model has no groups.")
    runs = runs_of(model, runs)
    counts = _shown(model, runs, "infected_by_group")
    labels, sizes = zip(*model.group_sizes.items(), strict=True)
    shares = np.median(counts, axis=0) / np.maximum(sizes, 1)
    with style.drawing(ax, y="share", legend=3) as ax:
        many = len(labels) > len(PALETTE)
        named = np.linspace(0, len(labels) - 1, 6 if many else len(labels)).round()
        for index, label in enumerate(labels):
            color = colormaps["viridis"](0.9 * index / len(labels)) if many else PALETTE[index]
            shown = style.short_label(label, 14) if index in named else None
            ax.plot(runs.time, shares[:, index], color=color, label=shown)
        ax.set(xlabel=style.time_label(ax, model), ylabel="Share infected so far")
    return ax


def _shown(model: Model, runs: "xr.Dataset", name: str) -> Any:
    return runs[name].values[runs.major.values if shows_major(model, runs) else slice(None)]
