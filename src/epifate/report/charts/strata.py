"""Charts of a model with strata."""

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.axes import Axes

from epifate.arrays import Floats, Ints
from epifate.models.model import Model
from epifate.report.charts import style
from epifate.report.charts.style import SIMULATED, THEORY
from epifate.studies.strata import STAYS, ByPlace, StrataFindings

_MOST_NAMED, _MOST_DRAWN, _MOST_RUNS = 20, 400, 12


def total(model: Model, times: Floats, counts: Floats, name: str, ax: Axes | None = None) -> Axes:
    with style.drawing(ax, y="count", legend=2) as ax:
        style.single_runs(ax, times, counts[:_MOST_RUNS], "Single runs")
        ax.plot(times, np.median(counts, axis=0), color=style.OBSERVED, lw=1.2, label="Median")
        ax.set(xlabel=style.time_label(ax, model), ylabel=style.short_label(name, 30))
        ax.set_ylim(bottom=0)
    return ax


def _rows(ax: Axes, places: ByPlace, order: Ints, by: str) -> tuple[Ints, Ints]:
    """The places to draw, evenly among many, and their ranks. A few are named on the axis."""
    ranks = np.unique(np.linspace(0, order.size - 1, _MOST_DRAWN).round().astype(int))
    if order.size <= _MOST_NAMED:
        ax.set_yticks(ranks + 1, [style.short_label(places.labels[k], 14) for k in order])
    else:
        ax.set_ylabel(f"Places, by {by}")
        style.format_ticks(ax.yaxis, "count")
    return order[ranks], ranks + 1


def _by_arrival(places: ByPlace) -> Ints:
    times = np.zeros(len(places.labels)) if places.best_times is None else places.best_times[1]
    return np.argsort(times, kind="stable")[: np.isfinite(times).sum()]


def arrival(model: Model, places: ByPlace, ax: Axes | None = None) -> Axes:
    with style.drawing(ax, legend=2) as ax:
        drawn, ranks = _rows(ax, places, _by_arrival(places), "time of arrival")
        routes = ("Simulated", places.times, SIMULATED), ("Theory", places.theory_times, THEORY)
        for shift, (name, times, color) in zip((-0.15, 0.15), routes, strict=True):
            if times is None:
                continue
            low, middle, high = times[:, drawn]
            label = f"{name}, with 9 in 10"
            if drawn.size <= 3 * _MOST_NAMED:
                ends = [middle - low, high - middle]
                ax.errorbar(
                    middle, ranks + shift, xerr=ends, fmt="o", ms=3, lw=1, color=color, label=label
                )
            else:
                ax.fill_betweenx(ranks, low, high, color=color, alpha=0.2, lw=0)
                ax.plot(middle, ranks, color=color, lw=1.2, label=label)
        ax.set(xlabel=style.time_label(ax, model))
        ax.invert_yaxis()
    return ax


def one_run(found: StrataFindings, places: ByPlace, ax: Axes | None = None) -> Axes:
    """In the order of arrival, or of size where all were infected from the start."""
    by_size = places.is_seeded.mean() > 0.5
    order = np.argsort(-places.people, kind="stable") if by_size else _by_arrival(places)
    with style.drawing(ax) as ax:
        drawn, ranks = _rows(
            ax, places, order, "size, largest first" if by_size else "time of arrival"
        )
        shares = (found.one_run(places.stratum) / places.people.clip(1))[:, drawn].T
        top, times = max(shares.max(), 1e-9), found.times
        image = ax.imshow(
            np.ma.masked_equal(shares, 0),
            colormaps["viridis_r"],
            colors.LogNorm(top / 1000, top, clip=False),
            aspect="auto",
            interpolation="nearest",
            extent=(times[0], times[-1], ranks[-1] + 0.5, 0.5),
        )
        style.format_ticks(ax.figure.colorbar(image, ax=ax).ax.yaxis, "share")
        ax.set(xlabel=style.time_label(ax, found.model))
    return ax


def fade_outs(places: ByPlace, ax: Axes | None = None) -> Axes:
    assert places.absent is not None
    every = slice(None, None, 1 + len(places.labels) // (5 * _MOST_DRAWN))
    people, absent = places.people[every].clip(1), places.absent[every]
    with style.drawing(ax, x="count", y="share", legend=2) as ax:
        for label, chosen, color in (
            ("Fades out", absent >= STAYS, SIMULATED),
            ("Stays", absent < STAYS, THEORY),
        ):
            ax.plot(
                people[chosen], absent[chosen], "o", ms=4, color=color, label=label, clip_on=False
            )
        ax.set(xscale="log", xlabel="People", ylabel="Share of time without infection")
        ax.set_ylim(bottom=0)
    return ax
