"""Charts of the final size."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from epifate.arrays import Floats, Ints
from epifate.deferred import xr
from epifate.models.model import Model
from epifate.questions.routes import exact_law, threshold_of
from epifate.report.charts import style
from epifate.report.charts.style import MUTED, OBSERVED, SIMULATED, THEORY
from epifate.studies import illustrations
from epifate.studies.illustrations import sizes_of

BINS = 50


def final_size(
    model: Model, sizes: "xr.Dataset | Ints | None" = None, ax: Axes | None = None
) -> Axes:
    """The two humps of the final size: draws under the exact law, or else under its limit."""
    draws = sizes_of(model, sizes)
    seen = model.observed.final_size if model.observed else None
    with style.drawing(ax, x="count", y="share", legend=3 if seen is None else 2) as ax:
        top = min(model.people, 1.15 * max(int(draws.max()), seen or 0))
        edges = _edges(0, max(top, int(draws.max())))
        _histogram(ax, model, draws, edges)
        line = min(threshold_of(model), edges[-1])
        ax.axvline(line, color=MUTED, ls=":", lw=1.2, label="Major from here")
        if seen is not None:
            ax.axvline(seen, color=OBSERVED, lw=1.5, label="Observed")
        ax.set(xlabel="People infected in all", ylabel="Share of outbreaks")
        large = draws[draws >= threshold_of(model)]
        is_apart = large.size >= 50 and large.min() > 0.7 * edges[-1]
        if is_apart and 10 < np.ptp(large) < 3 * (edges[1] - edges[0]):
            _close_up(ax, model, draws, large)
    return ax


def _edges(low: float, high: float, bins: int = BINS) -> Floats:
    """Bins that each hold the same number of whole sizes."""
    width = max(1, int(np.ceil((high - low + 1) / bins)))
    return np.asarray(np.arange(int(low), high + width + 1, width) - 0.5)


def _histogram(ax: Axes, model: Model, draws: Ints, edges: Floats) -> None:
    style.simulated_bars(ax, draws, edges, draws.size)
    if (chances := illustrations.size_chances(model, edges)) is not None:
        ax.stairs(chances, edges, color=THEORY, lw=1.5, label=_source(model))


def _source(model: Model) -> str:
    return "Theory" if exact_law(model) is None else "Exact law"


def _close_up(ax: Axes, model: Model, draws: Ints, large: Ints) -> None:
    """In a large population the major hump is a spike, so it is drawn again between the two."""
    inset = ax.inset_axes((0.17, 0.3, 0.55, 0.58))
    _histogram(inset, model, draws, _edges(int(large.min()), int(large.max()), 30))
    inset.set_title("Major outbreaks, close up", fontsize=9)
    inset.set_yticks([])
    inset.spines["left"].set_visible(False)
    inset.tick_params(labelsize=8)
    inset.locator_params(axis="x", nbins=3)
    style.format_ticks(inset.xaxis, "count")


def minor_outbreaks(
    model: Model, sizes: "xr.Dataset | Ints | None" = None, ax: Axes | None = None
) -> Axes:
    """The chance of each size below the major threshold, on logarithmic axes."""
    draws, first = sizes_of(model, sizes), model.introduced
    small = draws[draws < threshold_of(model)]
    top = int(min(max(int(small.max(initial=0)), first + 9), threshold_of(model) - 1, model.people))
    with style.drawing(ax, x="count", y="share", legend=2) as ax:
        # Rare sizes are pooled, so that each point rests on several runs.
        edges = np.unique(np.round(np.geomspace(1, top - first + 2, 24))) + first - 1
        chances = np.histogram(small, edges - 0.5)[0] / np.diff(edges) / draws.size
        middles = (edges[:-1] + edges[1:] - 1) / 2
        drawn = chances > 0
        ax.plot(middles[drawn], chances[drawn], "o", color=SIMULATED, ms=5, label="Simulated")
        if (pmf := illustrations.small_size_pmf(model)) is not None:
            shown = np.flatnonzero(pmf[: top + 1] > 1e-3 / draws.size)
            ax.plot(shown, pmf[shown], color=THEORY, lw=1.5, label=_source(model), zorder=1)
        ax.set(xlabel="People infected in all", ylabel="Chance of exactly that size")
        if chances.any():
            ax.set(yscale="log", xscale="log" if top > 30 * first else "linear")
            if chances.max() < 30 * chances[chances > 0].min():
                ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    return ax
