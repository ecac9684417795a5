"""The ways to a likelihood, and the choice among them."""

import math

import numpy as np

from epifate.arrays import Bools, Floats, Ints
from epifate.errors import NoAnswer
from epifate.inference.filters.markov import MarkovSystem
from epifate.inference.filters.master import by_master_equation
from epifate.inference.filters.particles import Filtered, filtered
from epifate.inference.filters.system import System, Trace
from epifate.models.observation import EXACT

MASTER, PARTICLES, KALMAN, BOTH = METHODS = (
    "master-equation",
    "particle-filter",
    "kalman-filter",
    "particle-and-kalman",
)

# The linear noise stands in for events where every rate rests on at least so many cases.
LARGE_COUNT = 100
# Up to this many events for each particle, it has no speed to offer.
FEW_EVENTS = 5_000
# Rough seconds for an event of a particle, a row of a particle, and a state's transition.
_EVENT, _ROW, TRANSITION = 2e-9, 4e-8, 2e-9
# The states of a cloud, and the copy into which it is resampled, fit in about 300 MB.
_MOST_NUMBERS = 2e7
_MOST_UNEVEN = 12


def normal_rows(system: System, trace: Trace, large: float = LARGE_COUNT) -> Bools:
    """The rows that are left to the Kalman filter."""
    if not system.is_smooth or trace.events.sum() <= FEW_EVENTS or trace.terms[-1] == -math.inf:
        return np.zeros(trace.terms.size, bool)
    is_large = trace.sizes >= large
    # A row in which no time passes goes with the next.
    for row in np.flatnonzero(np.diff(system.rows.times[:-1], prepend=0) == 0)[::-1]:
        is_large[row] = is_large[row + 1]
    return np.asarray(is_large)


def filter_for(system: System, trace: Trace) -> str:
    rows = normal_rows(system, trace)
    return KALMAN if rows.all() else BOTH if rows.any() else PARTICLES


def exactly(system: System, trace: Trace, seconds: float, stop: Ints) -> Filtered | None:
    """The master equation's answer, if it comes within so many rough seconds."""
    # Among two counts that vary freely, the work is about a tenth of the cube of the events.
    is_pinned = (system.rows.laws == EXACT).any()
    least_work = trace.events.sum() ** 2 * (1 if is_pinned else trace.events.sum() / 20)
    if not (isinstance(system, MarkovSystem) and least_work * TRANSITION < seconds):
        return None
    try:
        return by_master_equation(system, trace.terms.size, seconds / TRANSITION, stop)
    except NoAnswer:
        return None


def _row_seconds(system: System, trace: Trace, is_normal: Bools) -> Floats:
    """The rough cost of a particle in each row. It comes from the model, never from a clock."""
    width = 1 + system.readout.weights.shape[1] / 30
    return np.asarray((_EVENT * system.slowness * trace.events + _ROW) * width * ~is_normal)


def particle_seconds(
    system: System, trace: Trace, method: str, large: float = LARGE_COUNT
) -> float:
    is_normal = normal_rows(system, trace, large) & (method == BOTH)
    return float(_row_seconds(system, trace, is_normal).sum() + _ROW)


def _allotment(system: System, trace: Trace, is_normal: Bools) -> Floats:
    """Each row's multiple of the particles, at the same cost in all.

    As in stratified sampling, it is the root of the row's variance over its cost. A row's particles
    also bear the weights of the next few.
    """
    seconds = _row_seconds(system, trace, is_normal)
    if not (seconds.any() and np.isfinite(trace.terms).all()):
        return np.ones(seconds.size)
    unevenness = np.expm1(trace.surprises.clip(0, 3))
    ahead = np.convolve(unevenness[::-1], 0.6 ** np.arange(6))[: seconds.size][::-1] + 0.3
    shares = np.sqrt(ahead / np.where(seconds, seconds, seconds.max()))
    shares = np.minimum(shares, _MOST_UNEVEN * shares[seconds > 0].min())
    # The first row only sets the particles up for the second.
    shares[0] = shares[:2].max()
    return np.asarray(shares * seconds.sum() / (shares @ seconds))


def most_particles(system: System) -> int:
    return int(_MOST_NUMBERS / system.readout.weights.shape[1])


def run(
    system: System,
    method: str,
    particles: int,
    seed: int,
    stop: Ints,
    *,
    trace: Trace | None = None,
    rows: int | None = None,
    keep: int = 0,
    seconds: float = 600,
    is_even: bool = False,
    large: float = LARGE_COUNT,
) -> Filtered:
    """One pass over the first so many `rows`. `seconds` bound the master equation.

    Unless it `is_even`, rows get more or fewer than `particles`, by what they need and cost.
    """
    rows = rows or system.rows.times.size
    if method == MASTER:
        if not isinstance(system, MarkovSystem):
            raise NoAnswer(
                "The master equation needs a model that is Markov in its counts: compartments, or "
                "periods that are exponential or gamma of a whole shape."
            )
        return by_master_equation(system, rows, seconds / TRANSITION, stop, seed, keep)
    is_normal, shares = np.full(rows, method == KALMAN), np.ones(rows)
    if method != KALMAN:
        trace = trace or system.outline()
        is_normal = normal_rows(system, trace, large) & (method == BOTH)
        shares = shares if is_even else _allotment(system, trace, is_normal)[:rows]
    counts = (particles * shares).clip(64, max(particles, most_particles(system))).astype(np.int64)
    return filtered(system, is_normal[:rows], counts, seed, stop, keep)
