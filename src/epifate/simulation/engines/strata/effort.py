"""How much work and memory a run with strata takes, reckoned from the model alone.

The mean counts are followed in coarse steps, adding up the work of their events. As in a run, a
place passes infection on only once a whole case has come to it. What is left after the last step
is extrapolated.
"""

import math
from typing import Any

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.models.compartmental.traits import burns_out, may_return
from epifate.models.strata.model import Stratified
from epifate.models.strata.traits import susceptible
from epifate.simulation.engines.strata.tables import LINK, NODE

# In nanoseconds: a single event of a small model, in which limits of work are given.
EVENT_WORK = 15.0
# Seconds for a single event here, and for one in a leap times the root of its count.
_SINGLE, _LEAPING = 4e-8, 1.5e-6
# The steps are fewer for a large model, so that the reckoning takes about a tenth of a second.
_FEWEST_STEPS, _MOST_STEPS, _MOST_ENTRIES = 8, 200, 2e7


def likely_seconds(model: Stratified, until: float) -> float:
    """For a major outbreak. It is `inf` for one that is not seen to end."""
    system, infected, places = model.system, model.is_infected, model.place_of + 1
    entries = _nodes(model) + sum(each.weights.nnz for each in system.sums) / 5
    gains, losses = system.gains.maximum(0), -system.gains.minimum(0)
    counts, is_reached = model.start.astype(float), np.arange(model.places + 1) == 0
    times, spent, ill = [0.0], [0.0], [0.0]
    for _ in range(int(np.clip(_MOST_ENTRIES / entries, _FEWEST_STEPS, _MOST_STEPS))):
        is_reached |= _newly_reached(np.bincount(places, counts * infected) * ~is_reached)
        active = counts * (is_reached[places] | ~infected)
        rates = system.rates_at(active, times[-1])
        rates = np.where((rates > 0) & (rates < math.inf), rates, 0.0)
        gain, loss = gains @ rates, losses @ rates
        ill.append(active[infected].sum())
        pace = max((loss / (counts + 0.1)).max(), gain[infected].sum() / (ill[-1] + 1))
        step = min(0.6 / max(pace, 1e-100), until / 8, until - times[-1])
        counts = np.clip(counts + step * (gain - loss), 0, 1e18)
        # Most events take from one count and give to another.
        seconds = step * (gain + loss) @ _event_seconds(counts) / 1.6
        # Thousands of busy towns no longer fit in the cache.
        spent.append(spent[-1] + seconds * min(1 + np.sum(active[infected] > 0.5) / 2000, 2.5))
        times.append(times[-1] + step)
        is_over = bool(model.infected) and ill[-1] < 0.3 and not may_return(model)
        if times[-1] >= until or (is_over and until == math.inf):
            rest = 0.0
            break
    else:
        half = len(times) // 2
        rest = (spent[-1] - spent[half]) / (times[-1] - times[half]) * (until - times[-1])
        rest = rest if rest >= 0 else 0.0
        if model.infected and burns_out(model):
            is_open = ~is_reached | (ill[-1] > ill[-2]) if not is_over else is_reached & False
            left = np.bincount(places, counts * susceptible(model))[is_open]
            cases = 0.7 * left @ _event_seconds(left / 30) * (len(model.infected) + 1)
            rest = cases if until == math.inf else min(rest, max(cases, rest * (not left.any())))
    return 2e-6 + 1e-8 * model.places + _crowding(model) * float(spent[-1] + rest)


def run_bytes(model: Stratified) -> float:
    """The graph, the run's start and the run itself, and as much again while the graph is built."""
    edges = sum(each.weights.nnz for each in model.system.sums) + model.system.changes.nnz
    return 1e5 + (2.0 * NODE.itemsize + LINK.itemsize + 100) * _nodes(model) + 100.0 * int(edges)


def _nodes(model: Stratified) -> int:
    rows = sum(each.weights.shape[0] for each in model.system.sums)
    return int(model.start.size + model.source_of.size + rows + _terms(model))


def _terms(model: Stratified) -> int:
    return sum(each.terms.size for each in model.system.sums)


def _newly_reached(waiting: Any) -> Bools:
    """Once a case has come to the places not yet reached: those where it most likely is."""
    return np.asarray((waiting >= min(waiting.max() / 2, 1)) & (waiting.sum() >= 1))


def _event_seconds(counts: Floats) -> Floats:
    return np.minimum(_SINGLE, _LEAPING / np.sqrt(counts + 1))


def _crowding(model: Stratified) -> float:
    """How much dearer an event is where sums have long rows."""
    rows = [np.diff(each.weights.indptr).max(initial=0) for each in model.system.sums]
    return 1 + min(math.sqrt(max(rows, default=0)) / 10, 6)
