"""Charts of whom an outbreak reaches, and of what vaccination changes."""

from matplotlib.axes import Axes

from epifate.models.model import Model
from epifate.report.charts.style import MUTED, PALETTE, THEORY, drawing
from epifate.studies import illustrations


def coverage(model: Model, ax: Axes | None = None) -> Axes:
    """The attack rate and `p_major` against a coverage that is equal in all groups."""
    shares, (attack_rates, chances), own = illustrations.by_coverage(model)
    with drawing(ax, x="share", y="share", legend=2) as ax:
        ax.plot(shares, attack_rates, color=THEORY, label="Share infected, if major")
        ax.plot(shares, chances, "--", color=PALETTE[2], label="Chance of major")
        ax.axvline(own, color=MUTED, ls=":", lw=1.4)
        ax.set(xlabel="Share vaccinated", ylabel="Share, or chance", xlim=(0, 1), ylim=(0, None))
    return ax


def degrees(model: Model, ax: Axes | None = None) -> Axes:
    """The attack rate on a network, by number of neighbours."""
    neighbours, rates = illustrations.by_degree(model)
    with drawing(ax, x="count", y="share") as ax:
        ax.plot(neighbours, rates, "o-" if rates.size < 40 else "-", color=THEORY, ms=4)
        ax.set(xlabel="Neighbours", ylabel="Share infected", ylim=(0, 1.02))
        ax.locator_params(axis="x", integer=True)
    return ax
