"""Charts of a compartmental model: its flows, its runs about their limit, and its fates."""

import itertools
from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from epifate.arrays import Floats
from epifate.deferred import xr
from epifate.errors import InputError, NoAnswer, require_among
from epifate.models.compartmental.model import Compartmental
from epifate.models.model import Model
from epifate.questions.fates import FATES, Fates
from epifate.report.charts import style
from epifate.report.charts.style import MUTED, PALETTE, SIMULATED, THEORY
from epifate.studies.illustrations import RunsAndLimit, require_compartmental

MOST_RUNS_DRAWN = 20
_MOST_COLUMNS = 5
_INK = "#4D5966"


def flow_diagram(model: Model, ax: Axes | None = None) -> Axes:
    """The compartments as boxes, and the transitions as arrows numbered from 1 in their order.

    Infected compartments and new infections are orange. A dashed arrow leaves its source as it is.
    """
    model = require_compartmental(require_compartmental(model).outline)
    places, arrows = flow_layout(model), _arrows(model)
    with style.drawing(ax) as ax:
        boxes = []
        for label, place in zip(model.labels, places, strict=True):
            face, edge = ("#FBE3D1", THEORY) if label in model.infected else ("#DCECF7", SIMULATED)
            box = {"boxstyle": "round,pad=0.45", "facecolor": face, "edgecolor": edge}
            text = _centred(ax, place, style.short_label(label, 9), bbox=box, zorder=3)
            boxes.append(text.get_bbox_patch())
        used: Counter[tuple[int | None, int | None]] = Counter()
        for j, source, target, dashed in arrows:
            turn = used[source, target]
            used[source, target] += 1
            paired = any((s, t) == (target, source) for _, s, t, _ in arrows)
            start, end, bend = _route(places, source, target, turn, paired)
            colour = THEORY if model.is_new_infection[j] else _INK
            arrow = FancyArrowPatch(
                tuple(start), tuple(end), arrowstyle="-|>", mutation_scale=12, color=colour,
                connectionstyle=f"arc3,rad={bend}", linestyle="--" if dashed else "-", zorder=4,
                patchA=None if source is None else boxes[source],
                patchB=None if target is None else boxes[target],
            )  # fmt: skip
            ax.add_patch(arrow)
            middle = (start + end) / 2 + bend / 2 * np.array([1, -1]) * (end - start)[::-1]
            spot = (
                start if source is None else end + 0.2 * (end - start) if target is None else middle
            )
            backing = {"boxstyle": "circle,pad=0.12", "facecolor": "white", "edgecolor": "none"}
            _centred(ax, spot, str(j + 1), size=8.5, color=colour, bbox=backing, zorder=5)
        low, high = places.min(axis=0) - 0.62, places.max(axis=0) + 0.62
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        ax.set_axis_off()
    return ax


def _centred(ax: Axes, place: Floats, text: str, **look: Any) -> Any:
    return ax.text(place[0], place[1], text, ha="center", va="center", **look)


def _arrows(model: Compartmental) -> list[tuple[int, int | None, int | None, bool]]:
    """Each transition, where it leads from and to, and whether it leaves its source unchanged."""
    arrows: list[tuple[int, int | None, int | None, bool]] = []
    for j, (change, needs) in enumerate(zip(model.changes, model.needs, strict=True)):
        losers, gainers = (np.flatnonzero(side).tolist() for side in (change < 0, change > 0))
        makers = np.flatnonzero((needs > 0) & (change == 0)).tolist() if gainers else []
        outside: list[Any] = [None]
        pairs = itertools.product(losers or makers or outside, gainers or outside)
        arrows += [(j, a, b, bool(makers and not losers)) for a, b in pairs if a != b]
    return arrows


def flow_layout(model: Compartmental) -> Floats:
    """`[compartment, 2]`: each stands to the right of the earlier ones that flow into it."""
    feeds = {(a, b) for _, a, b, _ in _arrows(model) if a is not None and b is not None}
    depths: list[int] = []
    for i in range(len(model.labels)):
        depths.append(max((depths[a] + 1 for a in range(i) if (a, i) in feeds), default=0))
    places, top = np.zeros((len(depths), 2)), 0.0
    bands, columns = np.divmod(depths, _MOST_COLUMNS)
    for band in np.unique(bands):
        height = np.bincount(columns[bands == band]).max()
        for column in range(_MOST_COLUMNS):
            members = np.flatnonzero((bands == band) & (columns == column))
            places[members, 0] = _MOST_COLUMNS - 1 - column if band % 2 else column
            places[members, 1] = top - 1.15 * (
                np.arange(members.size) + (height - members.size) / 2
            )
        top -= 1.15 * height
    return places


def _route(
    places: Floats, source: int | None, target: int | None, turn: int, paired: bool
) -> tuple[Floats, Floats, float]:
    """Births come from above and deaths go below. An arrow bends round a box or another arrow."""
    if source is None:
        return places[target] + (-0.3 * turn - 0.1, 0.5), places[target], 0.0
    if target is None:
        return places[source], places[source] + (0.3 * turn + 0.1, -0.42), 0.0
    start, end = places[source], places[target]
    line = np.linspace(start, end, 13)[:, None] - np.delete(places, [source, target], axis=0)
    blocked = (np.abs(line).max(axis=2) < 0.25).any()
    return start, end, -(0.25 * paired + 0.3 * blocked + 0.4 * turn)


def runs_under_limit(
    model: Model, runs: "xr.Dataset", compartment: str, ax: Axes | None = None
) -> Axes:
    """Some of `runs`, which need `times`, under the differential equation and its noise band."""
    model = require_compartmental(model)
    if model.strata:
        raise NoAnswer("With strata, `plot.runs` draws the total of each compartment.")
    require_among(compartment, model.labels, "compartment")
    if compartment not in runs:
        raise InputError("found no counts over time, wanted runs made with `times`", "runs")
    return draw_runs(model, RunsAndLimit.beside(model, runs), compartment, ax)


def draw_runs(model: Compartmental, found: RunsAndLimit, name: str, ax: Axes | None = None) -> Axes:
    times, counts = found.runs["time"].to_numpy(), found.runs[name].to_numpy()[:MOST_RUNS_DRAWN]
    with style.drawing(ax, y="count", legend=2) as ax:
        style.single_runs(ax, times, counts, f"{len(counts)} exact runs")
        if found.mean is not None and name in model.labels:
            mean = found.mean[:, model.labels.index(name)]
            ax.plot(times, mean, color=THEORY, label="Differential equation")
            if found.sd is not None:
                half = 1.96 * found.sd[:, model.labels.index(name)]
                band = np.maximum(mean - half, 0), mean + half
                ax.fill_between(times, *band, color=THEORY, alpha=0.2, lw=0, label="95% noise band")
        style.observed_dots(ax, model, name)
        label = "Ever infected" if name == "infected" else f"Count in {style.short_label(name)}"
        ax.set(xlabel=f"Time ({model.time_unit}s)", ylabel=label)
        ax.margins(x=0)
    return ax


def draw_fates(found: Fates, unit: str, ax: Axes | None = None) -> Axes:
    """The times to extinction on a logarithmic scale, with the runs that last in a final bar."""
    ended = found.durations[found.kinds < 2]
    first = min(np.quantile(ended, 0.02) if ended.size else np.inf, found.until / 100)
    edges = np.geomspace(max(first, found.until * 1e-7), found.until, 31)
    edges = np.r_[edges, edges[-1] * (edges[1] / edges[0]) ** np.array([1, 2])]
    times = np.where(found.kinds == 2, edges[-2] * 1.001, np.maximum(found.durations, edges[0]))
    with style.drawing(ax, x="count", y="share", legend=2) as ax:
        groups = [times[found.kinds == kind] for kind in range(len(FATES))]
        ax.hist(
            groups, edges.tolist(), weights=[np.full(g.size, 1 / times.size) for g in groups],
            stacked=True, color=[MUTED, PALETTE[0], PALETTE[1]],
            label=["Never takes off", "Fades after a wave", "Still there at the end"],
        )  # fmt: skip
        ax.set(
            xscale="log", xlabel=f"Time until infection is gone ({unit}s)", ylabel="Share of runs"
        )
    return ax
