"""One question of a sweep, as lines, a heat map or a scatter of points."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from epifate.deferred import xr
from epifate.errors import InputError, quoted, suggestion
from epifate.questions.table import named
from epifate.report.charts import style
from epifate.report.charts.style import PALETTE, SIMULATED, THEORY, short_label
from epifate.report.words import number
from epifate.studies.sweep.points import DRAW, ROW

MOST_LINES = 6


def sweep(
    result: "xr.Dataset", question: str = "p_major", x: str | None = None, ax: Axes | None = None
) -> Axes:
    """One question of a sweep against the key `x`.

    One or two varied keys give lines, or a heat map where the second has many values. Pick values
    of further keys with `result.sel`. A table or draws give one mark for each point.
    """
    if question not in (asked := result["question"].values.tolist()):
        raise InputError(f"found {quoted(question)}. {suggestion(question, asked)}", "question")
    answers, keys = result.sel(question=question), varied_keys(result)
    if not keys or (x is not None and x not in keys):
        raise InputError(f"found {quoted(x)}, wanted a varied key. {suggestion(x, keys)}", "x")
    x = x or keys[0]
    if not is_scattered(result) and len(keys) > 2:
        raise InputError(f"found {len(keys)} varied keys, wanted at most 2: use `sel`", "result")
    other = next((key for key in keys if key != x), None)
    if not is_scattered(result) and other and answers.sizes[other] > MOST_LINES:
        with style.drawing(ax) as ax:
            _heat_map(ax, answers, x, other)
        return ax
    with style.drawing(ax, legend=3) as ax:
        _scatter(ax, answers, x) if is_scattered(result) else _lines(ax, answers, x, other)
        ax.set(xlabel=short_label(x, 50), ylabel=_measure(answers, ax.yaxis))
    return ax


def varied_keys(result: "xr.Dataset") -> list[str]:
    """Keys of numbers first, and among those the longest."""
    keys = [str(key) for key, labels in result.coords.items() if labels.ndim and key != "question"]
    return sorted(keys, key=lambda key: (result[key].dtype.kind not in "if", -result[key].size))


def is_scattered(result: "xr.Dataset") -> bool:
    return ROW in result.dims or DRAW in result.dims


def mapped_kind(answers: "xr.Dataset") -> str:
    """A heat map has room for one kind of answer: theory, unless simulation has more."""
    return "simulated" if answers["simulated"].count() > answers["theory"].count() else "theory"


def value_text(value: Any) -> str:
    return number(value, 4) if isinstance(value, int | float) else str(value)


def _lines(ax: Axes, answers: "xr.Dataset", x: str, other: str | None) -> None:
    numeric = answers[x].dtype.kind in "if"
    answers = answers.sortby(x) if numeric else answers
    places = _places(ax.xaxis, answers[x].values)
    for index in range(answers.sizes[other] if other else 1):
        line = answers.isel({other: index}) if other else answers
        colours = (PALETTE[index],) * 2 if other else (THEORY, SIMULATED)
        label = short_label(value_text(line[other].item())) if other else "Theory"
        marker = None if numeric and len(places) > 1 else "_"
        dashes = "-" if numeric else "none"
        ax.plot(
            places, line["theory"], color=colours[0], label=label, marker=marker, ls=dashes, ms=16
        )
        _marks(ax, places, line, colours[1], None if other else "Simulated")
    if other:
        ax.set_title(short_label(other, 50), loc="left", fontsize=9.5, pad=20 + 14 * (index > 2))


def _scatter(ax: Axes, answers: "xr.Dataset", x: str) -> None:
    flat = answers.to_dataframe()
    labels = flat.reset_index()[x].to_numpy()
    places = _places(ax.xaxis, labels)
    many = len(flat) > 2000
    ax.plot(places, flat["theory"], "x", color=THEORY, ms=4, label="Theory", rasterized=many)
    _marks(ax, places, flat, SIMULATED, "Simulated")


def _marks(ax: Axes, places: Any, answers: Any, colour: str, label: str | None) -> None:
    middle, low, high = (np.asarray(answers[name]) for name in ("simulated", "low", "high"))
    if np.isfinite(middle).any():
        errors = np.maximum([middle - low, high - middle], 0)
        ax.errorbar(
            places, middle, errors, fmt="o", ms=3.5, lw=1, color=colour, label=label,
            rasterized=len(middle) > 2000,
        )  # fmt: skip


def _heat_map(ax: Axes, answers: "xr.Dataset", x: str, y: str) -> None:
    answers = answers.sortby([key for key in (x, y) if answers[key].dtype.kind in "if"])
    values = np.ma.masked_invalid(answers[mapped_kind(answers)].transpose(y, x).values)
    places = _places(ax.xaxis, answers[x].values), _places(ax.yaxis, answers[y].values)
    mesh = ax.pcolormesh(*places, values, shading="nearest", rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax)
    bar.set_label(_measure(answers, bar.ax.yaxis))
    ax.set_xlabel(short_label(x, 50))
    ax.set_ylabel(short_label(y, 40))


def _places(axis: Any, labels: Any) -> Any:
    """Where each label lies: at its value, or at its turn if some are not finite numbers."""
    if labels.dtype.kind in "if" and np.isfinite(labels).all():
        if labels.min() > 0 and labels.max() >= 100 * labels.min() and _is_geometric(labels):
            axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        style.format_ticks(axis, "count")
        return labels
    texts = [value_text(label) for label in labels.tolist()]
    turns = {text: turn for turn, text in enumerate(dict.fromkeys(texts))}
    step = -(-len(turns) // 12)
    axis.set_major_locator(ticker.FixedLocator(list(turns.values())[::step]))
    axis.set_ticklabels([short_label(text) for text in turns][::step])
    if axis.axis_name == "x" and sum(map(len, turns)) > 40:
        axis.set_tick_params(labelrotation=30)
    return np.array([turns[text] for text in texts])


def _is_geometric(labels: Any) -> bool:
    return bool(np.median(labels) < labels.max() / 5)


def unit_of(answers: "xr.Dataset") -> str:
    unit, time = named(answers["question"].item())[0].unit, answers.attrs["time_unit"]
    return {"time": f"{time}s", "rate": f"per {time}", "number": "", "formula": ""}.get(unit, unit)


def _measure(answers: "xr.Dataset", axis: Any) -> str:
    """Format the ticks of an answer, and return its label."""
    name, unit = answers["question"].item(), unit_of(answers)
    style.format_ticks(axis, "share" if unit == "share" else "count")
    return f"{name} ({unit})" if unit not in ("", "share") else str(name)
