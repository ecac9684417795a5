"""Charts of households."""

import numpy as np
from matplotlib.axes import Axes

from epifate.deferred import xr
from epifate.errors import NoAnswer
from epifate.models.model import Model
from epifate.report.charts.style import PALETTE, SIMULATED, THEORY, drawing
from epifate.studies.households import attack_by_size, some_of, within_households

MOST_LINES = 5


def household_sizes(
    model: Model, sizes: "xr.Dataset | None" = None, ax: Axes | None = None
) -> Axes:
    """The attack rate by household size: by theory, and in the runs of `simulate`, if given."""
    each, theory, seen = attack_by_size(model, sizes)
    if theory is None and seen is None:
        raise NoAnswer("Theory has no attack rate for this model. Give the runs of `simulate` too.")
    with drawing(ax, x="count", y="share", legend=2) as ax:
        if theory is not None:
            ax.plot(
                each, theory, "-" if each.size > 1 else "_", color=THEORY, ms=30, label="Theory"
            )
        if seen is not None:
            ax.plot(each, seen, "o", color=SIMULATED, ms=5, label="Simulated")
        ax.set(xlabel="People in the household", ylabel="Share infected", ylim=(0, 1.02))
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    return ax


def household_outbreaks(model: Model, ax: Axes | None = None) -> Axes:
    """The exact law of the cases in one household from one case, for some of its sizes."""
    law = within_households(model)
    shown = some_of(law.sizes[law.sizes >= min(2, law.sizes[-1])], MOST_LINES)
    with drawing(ax, x="count", y="share", legend=shown.size) as ax:
        for colour, size in zip(PALETTE, shown.tolist(), strict=False):
            chances = law.pmf[np.searchsorted(law.sizes, size), 1 : size + 1]
            style = "o-" if law.sizes[-1] < 30 else "-"
            ax.plot(
                np.arange(1, size + 1),
                chances,
                style,
                color=colour,
                ms=4,
                label=f"Size {size}",
            )
        ax.set(xlabel="Cases in the household, with the first", ylabel="Chance", ylim=(0, None))
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    return ax
