"""The horizontal axis of a chart of counts, which holds dates or numbers."""

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes


def time_axis(ax: Axes, times: Any, unit: str) -> None:
    if np.asarray(times).dtype.kind != "M":
        ax.set_xlabel(unit.capitalize())
        return
    calendar: Any = dates  # Its classes have no annotations.
    locator = calendar.AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(calendar.ConciseDateFormatter(locator))
