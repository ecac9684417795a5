"""What a snapshot of a growing outbreak shows: how old its infections are, and what is to come."""

import numpy as np

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.models.model import Model
from epifate.theory.branching.backward import TwoWayBranching
from epifate.theory.branching.base import Branching
from epifate.theory.branching.roots import leading_mix
from epifate.theory.branching.solutions import growth, reached, require_major
from epifate.theory.distributions import Distribution, Tabulated
from epifate.theory.doubt import over_doubt
from epifate.theory.dynamics.lags import Lags, mean_ages
from epifate.theory.dynamics.renewal import constant_generation
from epifate.theory.structures import branching

POINTS = 20_000


@over_doubt(slow=True)
def infection_age(model: Model) -> Distribution:
    """The law of the time since infection among all cases so far, during growth.

    It is exponential at the growth rate, whatever the periods.
    """
    rate, depths = growth(_growing(model)), np.geomspace(1e-14, 34, 600)
    return Tabulated(depths / rate, -np.expm1(-depths))


@over_doubt(slow=True)
def pending_contact_delay(model: Model) -> Distribution:
    """The law of the time still to wait for an infection whose infector is already infected.

    During growth `P(wait > s)` is in proportion to `∫ (1 - exp(-r(a - s))) β(a) da` over `a > s`.
    """
    from scipy.signal import lfilter

    structure = _growing(model)
    if structure.by_case() is not structure:
        raise NoAnswer("Among households, whether a contact infects is not settled in advance.")
    if not isinstance(structure, TwoWayBranching):
        raise NoAnswer("A compartmental model does not settle its contacts in advance.")
    rate, inside = growth(structure), reached(structure)
    mix = np.zeros(inside.size)
    mix[inside] = leading_mix(structure.mean_matrix(rate)[np.ix_(inside, inside)])
    pairs = [(each, channel) for each in structure.infectors() for channel in each.channels]
    flows = [(i, c, float(mix[i.rows] @ structure.means[i.rows] @ c.targets)) for i, c in pairs]
    longest = max(
        float(infector.latent.isf(1e-7)) + _nearly_last(*mean_ages(infector, channel, np.zeros(0)))
        for infector, channel, flow in flows
        if flow
    )
    lags, contacts = Lags(1.25 * longest / POINTS, POINTS + 4, order=2), np.zeros(POINTS + 4)
    for infector, channel, flow in flows:
        weights = lags.of_exposures(infector, channel)
        contacts[: weights.size] += flow * weights
    discounted = lfilter([1.0], [1.0, -np.exp(-rate * lags.step)], contacts[::-1])
    waiting = (np.cumsum(contacts[::-1]) - discounted)[::-1]
    return Tabulated(
        lags.step * np.arange(waiting.size), np.maximum(1 - waiting / waiting[0], 1e-6)
    )


def _nearly_last(ages: Floats, masses: Floats) -> float:
    order = np.argsort(-ages)
    return float(ages[order][np.argmax(np.cumsum(masses[order]) > 1e-8)])


def _growing(model: Model) -> Branching:
    structure = branching(model)
    require_major(structure)
    if model.generation or (
        isinstance(structure, TwoWayBranching) and constant_generation(structure)
    ):
        raise NoAnswer(
            "In whole generations, ages never settle: they depend on the time of looking."
        )
    return structure
