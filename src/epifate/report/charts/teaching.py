"""Charts of single small outbreaks, which show how the theory is built."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from epifate.arrays import Floats, Ints
from epifate.deferred import pd
from epifate.errors import InputError, quoted
from epifate.models.model import Model
from epifate.report.charts.style import MUTED, PALETTE, SIMULATED, THEORY, drawing, short_label
from epifate.studies.illustrations import sellke_thresholds

MOST_CASES = 5_000


def transmission_tree(cases: "pd.DataFrame", ax: Axes | None = None) -> Axes:
    """Who infected whom over time, from `line_list` or its first rows. Colours are groups."""
    _require_cases(cases, "line_list", "time", "infector")
    by_group = "group" in cases and cases["group"].nunique() <= len(PALETTE)
    with drawing(ax, legend=4 * by_group) as ax:
        heights = _branches(ax, cases, np.zeros(len(cases), bool))
        if by_group:
            for colour, label in zip(PALETTE, cases["group"].unique().sort_values(), strict=False):
                members = (cases["group"] == label).to_numpy()
                _dots(ax, cases, heights, members, color=colour, label=short_label(label))
        else:
            _dots(ax, cases, heights, np.ones(len(cases), bool), color=SIMULATED)
        return ax


def coupling(births: "pd.DataFrame", ax: Axes | None = None) -> Axes:
    """The branching process from `couple`. The epidemic is solid, and the ghosts are hollow."""
    _require_cases(births, "couple", "time", "infector", "ghost")
    ghost = births["ghost"].to_numpy()
    with drawing(ax, legend=3) as ax:
        heights = _branches(ax, births, ghost)
        _dots(ax, births, heights, ~ghost, color=SIMULATED, label="Infected")
        _dots(ax, births, heights, ghost, color=THEORY, markerfacecolor="white", label="Ghost")
        if ghost.any():
            ax.axvline(births["time"][ghost].min(), color=THEORY, lw=1, ls=":", label="First ghost")
        return ax


def sellke(model: Model, seed: int | None = None, ax: Axes | None = None) -> Axes:
    """Thresholds in rising order against the pressure. The outbreak ends where they first cross."""
    people = sellke_thresholds(model, seed)
    ranks, infected = np.arange(1, len(people) + 1), people["infected"].to_numpy()
    thresholds, pressure = people["threshold"].to_numpy(), people["pressure"].to_numpy()
    felt = np.minimum(pressure, pressure[~infected].min(initial=np.inf))
    with drawing(ax, legend=3) as ax:
        ax.step(ranks, felt, where="mid", color=THEORY, label="Pressure")
        for kept, colour, label in (
            (infected, SIMULATED, "Infected"),
            (~infected, MUTED, "Escaped"),
        ):
            ax.plot(ranks[kept], thresholds[kept], "o", ms=3, color=colour, label=label)
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        ax.set(xlabel="People, in order of threshold", ylabel="Threshold and pressure")
        ax.set_ylim(bottom=0)
        return ax


def _require_cases(cases: Any, source: str, *columns: str) -> None:
    if not set(columns) <= set(getattr(cases, "columns", ())):
        raise InputError(f"found {quoted(cases)}, wanted the table that `{source}` returns")
    if not 0 < len(cases) <= MOST_CASES:
        raise InputError(
            f"found {len(cases):,} cases, wanted 1 to {MOST_CASES:,}. Take the first with `head`"
        )


def _branches(ax: Axes, cases: "pd.DataFrame", ghost: Any) -> Floats:
    """Draw each case's line up to its last contact, with a drop to each. Return the heights."""
    parents = cases.index.get_indexer(cases["infector"].fillna(-1).to_numpy(np.int64))
    heights, times = _heights(parents), cases["time"].to_numpy()
    children = np.flatnonzero(parents >= 0)
    pairs = zip(children, parents[children], strict=True)
    paths = [np.c_[times[[up, down, down]], heights[[up, up, down]]] for down, up in pairs]
    colours = ["#F0C4A4" if ghost[child] else MUTED for child in children]
    ax.add_collection(LineCollection(paths[::-1], colors=colours[::-1], linewidths=0.8))
    ax.set(xlabel=f"Time of infection ({cases.attrs.get('time_unit', 'time unit')}s)", yticks=[])
    ax.spines["left"].set_visible(False)
    return heights


def _heights(parents: Ints) -> Floats:
    """A row for each case, with later children nearer their infector, so that no lines cross."""
    sizes = np.ones(parents.size)
    for case in np.flatnonzero(parents >= 0)[::-1]:
        sizes[parents[case]] += sizes[case]
    heights, top = np.zeros(parents.size), 0.0
    free = np.zeros(parents.size)
    for case, parent in enumerate(parents):
        if parent < 0:
            heights[case], top = top, top + sizes[case]
        else:
            heights[case] = free[parent] = free[parent] - sizes[case]
        free[case] = heights[case] + sizes[case]
    return heights


def _dots(ax: Axes, cases: "pd.DataFrame", heights: Floats, kept: Any, **style: Any) -> None:
    size = 4.5 if len(cases) <= 150 else 2.5
    ax.plot(cases["time"].to_numpy()[kept], heights[kept], "o", ms=size, **style)
