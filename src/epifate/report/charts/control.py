"""Charts of whom an outbreak reaches, and of what vaccination changes."""

import numpy as np
from matplotlib.axes import Axes

from epifate.errors import NoAnswer
from epifate.models.control import Vaccination
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model
from epifate.report.charts.style import (
    MUTED,
    PALETTE,
    THEORY,
    count_axis,
    drawing,
    legend_above,
    percent_axis,
)
from epifate.studies.attempts import attempt
from epifate.theory.attack import attack_rate
from epifate.theory.reproduction import critical_coverage
from epifate.theory.structure import branching
from epifate.theory.takeoff import p_major


def coverage(model: Model, ax: Axes | None = None) -> Axes:
    """The attack rate and `p_major` against a coverage that is equal in all groups."""
    if not isinstance(model, Epidemic):
        raise NoAnswer("Only an `Epidemic` has a coverage to vary.")
    vaccine = model.vaccination or Vaccination(coverage=0)
    shares = np.union1d(np.linspace(0, 1, 26), [attempt(critical_coverage, model).value or 0.0])
    models = [model.replace(vaccination=vaccine.replace(coverage=share)) for share in shares]
    with drawing(ax) as ax:
        for question, label, color, style in (
            (attack_rate, "Share infected, if major", THEORY, "-"),
            (p_major, "Chance of major", PALETTE[2], "--"),
        ):
            values = np.array([attempt(question, each).value for each in models], float)
            ax.plot(shares, values, style, color=color, label=label)
        ax.axvline(
            float(model.vaccine.coverage @ model.population.sizes) / model.size,
            color=MUTED,
            ls=":",
            lw=1.4,
        )
        ax.set(xlabel="Share vaccinated", ylabel="Share, or chance", xlim=(0, 1), ylim=(0, None))
        percent_axis(ax.xaxis)
        percent_axis(ax.yaxis)
        legend_above(ax)
    return ax


def degrees(model: Model, ax: Axes | None = None) -> Axes:
    """The attack rate on a network, by number of neighbours."""
    if not (isinstance(model, Epidemic) and model.network):
        raise NoAnswer("This model has no network.")
    network, covered = model.network, model.vaccine.coverage.item()
    rates = np.array([1 - covered, covered]) @ attempt(
        lambda: branching(model).attack()[1]
    ).required().reshape(2, -1)
    common = np.cumsum(network.shares) - network.shares < 0.999
    with drawing(ax) as ax:
        ax.plot(
            network.degrees[common],
            rates[common],
            "o-" if common.sum() < 40 else "-",
            color=THEORY,
            ms=4,
        )
        ax.set(xlabel="Neighbours", ylabel="Share infected", ylim=(0, 1.02))
        ax.locator_params(axis="x", integer=True)
        count_axis(ax.xaxis)
        percent_axis(ax.yaxis)
    return ax
