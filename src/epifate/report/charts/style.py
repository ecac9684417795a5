"""The look that all charts share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from epifate.models.calendar import DAYS_IN, date_of, day_number
from epifate.models.model import Model
from epifate.report.words import number, printable

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
THEORY, SIMULATED, OBSERVED, MUTED = "#D55E00", "#0072B2", "#111111", "#7A8591"
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")

Ticks = Literal["count", "share"] | None

STYLE: dict[Any, Any] = {
    "font.size": 10.5,
    # Users' labels may hold dollar signs, and must stay text.
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#4D5966",
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=PALETTE),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "lines.linewidth": 1.8,
}


@contextmanager
def drawing(ax: Axes | None, x: Ticks = None, y: Ticks = None, legend: int = 0) -> Iterator[Axes]:
    """Yield `ax`, or the Axes of a new figure, with the shared style in force.

    The ticks are then formatted, and a `legend` of so many columns goes where it covers no data.
    """
    with matplotlib.rc_context(STYLE):
        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots(figsize=(6, 4), layout="constrained")
        yield ax
        format_ticks(ax.xaxis, x)
        format_ticks(ax.yaxis, y)
        if legend:
            spacing = {"borderaxespad": 0.2, "columnspacing": 1.2, "handlelength": 1.6}
            ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=legend, **spacing)


def short_label(text: str, longest: int = 24) -> str:
    """A user's label, cut to fit. A leading underscore would hide it from a legend."""
    text = printable(text).replace("\n", " ")
    text = text if len(text) <= longest else text[: longest - 1] + "…"
    return f" {text}" if text.startswith("_") else text


def simulated_bars(ax: Axes, draws: Any, edges: Any, total: int) -> None:
    """A histogram whose bars are shares of `total` runs."""
    shares = np.histogram(draws, edges)[0] / total
    ax.stairs(shares, edges, fill=True, color=SIMULATED, alpha=0.45, label="Simulated")


def observed_dots(ax: Axes, model: Model, variable: str) -> None:
    if model.observed and (counts := model.observed.matched(model.variables).get(variable)):
        times = model.observed.time or ()
        ax.plot(times, counts, "o", color=OBSERVED, ms=5, label="Observed", clip_on=False)


def single_runs(ax: Axes, times: Any, counts: Any, label: str) -> None:
    """A thin line for each row of `counts`, over the same `times` or over a row of its own."""
    lines = ax.plot(np.transpose(times), counts.T, color=SIMULATED, lw=0.8, alpha=0.45)
    for first in lines[:1]:
        first.set_label(label)


def format_ticks(axis: Axis, ticks: Ticks) -> None:
    """Counts read as 0.01, 500, 20k and 1.5M, and shares as percentages, on any scale."""
    if ticks:
        shown = _compact if ticks == "count" else lambda share: f"{number(round(100 * share, 12))}%"
        axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: shown(value)))
        axis.set_minor_formatter(ticker.NullFormatter())


def _compact(value: float) -> str:
    for scale, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if max(scale, 1e4) <= abs(value) < 1e13:
            return number(value / scale, 7) + suffix
    return number(round(value, 12), 6)


def time_label(ax: Axes, model: Model) -> str:
    """The title of an axis of the model's times. With a `start_date`, its ticks become dates."""
    if (start := model.start_date) is None:
        return f"{model.time_unit.capitalize()}s since the first cases"
    origin, days = day_number(start), DAYS_IN[model.time_unit]

    def shown(time: float, _: object) -> str:
        is_long = np.ptp(ax.get_xlim()) * days > 700
        date = date_of(float(np.clip(origin + time * days, -7e5, 2.9e6)))
        return f"{date:%b %Y}" if is_long else f"{date.day} {date:%b}"

    ax.xaxis.set_major_locator(ticker.MaxNLocator(5))
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(shown))
    return f"Date, from {start.isoformat()[:10]}"
