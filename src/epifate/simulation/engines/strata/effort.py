"""How much work and memory a run with strata takes, reckoned from the model alone.

The mean counts are followed in coarse steps, adding up the work of their events. As in a run, a
place passes infection on only once a whole case has come to it. What is left after the last step
is extrapolated.
"""

import math

import numpy as np

from epifate.arrays import Floats
from epifate.models.compartmental.traits import burns_out, may_return
from epifate.models.strata.model import Stratified
from epifate.models.strata.traits import susceptible
from epifate.simulation.engines.strata.tables import LINK, NODE

# In nanoseconds: a single event of a small model, in which limits of work are given.
EVENT_WORK = 15.0
# Seconds for a single event here, and for one in a leap times the root of its count.
_SINGLE, _LEAPING = 3.5e-8, 1.5e-6
# The steps are fewer for a large model, so that the reckoning takes about a tenth of a second.
_FEWEST_STEPS, _MOST_STEPS, _MOST_ENTRIES = 8, 200, 2e7


def likely_seconds(model: Stratified, until: float) -> float:
    """For a major outbreak. It is `inf` for one that is not seen to end."""
    course = _MeanCourse(model)
    entries = _nodes(model) + sum(each.weights.nnz for each in model.system.sums) / 5
    rest = 0.0
    for _ in range(int(np.clip(_MOST_ENTRIES / entries, _FEWEST_STEPS, _MOST_STEPS))):
        course.step(until)
        if course.times[-1] >= until or (course.is_over and until == math.inf):
            break
    else:
        rest = course.seconds_left(until)
    return 2e-6 + 1e-8 * model.places + _crowding(model) * float(course.spent[-1] + rest)


class _MeanCourse:
    """At the end of each step: the time, the seconds so far, and the number infected."""

    def __init__(self, model: Stratified) -> None:
        self.model, self.counts = model, model.start.astype(float)
        self.gains, self.losses = model.system.gains.maximum(0), -model.system.gains.minimum(0)
        # Place 0 is for the compartments that have none.
        self.places, self.is_reached = model.place_of + 1, np.arange(model.places + 1) == 0
        self.times, self.spent, self.ill = [0.0], [0.0], [0.0]
        self.rates = np.zeros(model.source_of.size)

    @property
    def is_over(self) -> bool:
        return bool(self.model.infected) and self.ill[-1] < 0.3 and not may_return(self.model)

    def step(self, until: float) -> None:
        counts, infected, time = self.counts, self.model.is_infected, self.times[-1]
        waiting = np.bincount(self.places, counts * infected) * ~self.is_reached
        # Once a case has come to some new place, it is taken to be where that is most likely.
        self.is_reached |= (waiting >= min(waiting.max() / 2, 1)) & (waiting.sum() >= 1)
        active = counts * (self.is_reached[self.places] | ~infected)
        rates = self.model.system.rates_at(active, time)
        self.rates = np.where((rates > 0) & (rates < math.inf), rates, 0.0)
        gain, loss = self.gains @ self.rates, self.losses @ self.rates
        self.ill.append(active[infected].sum())
        pace = max((loss / (counts + 0.1)).max(), gain[infected].sum() / (self.ill[-1] + 1))
        step = min(0.6 / max(pace, 1e-100), until / 8, until - time)
        self.counts = np.clip(counts + step * (gain - loss), 0, 1e18)
        # Thousands of busy towns no longer fit in the cache.
        slowing = min(1 + np.sum(active[infected] > 0.5) / 2000, 2.5)
        self.spent.append(self.spent[-1] + step * slowing * self._seconds(gain + loss))
        self.times.append(time + step)

    def seconds_left(self, until: float) -> float:
        """At the pace of the last steps, but for infection that must burn out."""
        model, times, half = self.model, self.times, len(self.times) // 2
        pace = (self.spent[-1] - self.spent[half]) / max(times[-1] - times[half], 1e-300)
        steady = pace * (until - times[-1]) if pace > 0 else 0.0
        if not (model.infected and burns_out(model)):
            return steady
        is_open = (~self.is_reached | (self.ill[-1] > self.ill[-2])) & (not self.is_over)
        left = np.bincount(self.places, self.counts * susceptible(model))[is_open]
        cases = 0.7 * left @ _event_seconds(left / 30) * (len(model.infected) + 1)
        # Events that no infected take part in go on meanwhile, for some tens of generations.
        flows = self.gains + self.losses
        others = self._seconds(flows @ (self.rates * (model.is_infected @ flows == 0)))
        leaving = (self.losses @ self.rates)[model.is_infected].sum()
        span = until - times[-1] if until < math.inf else 20 * self.ill[-1] / max(leaving, 1e-9)
        return float(min(steady, cases + others * span))

    def _seconds(self, flows: Floats) -> float:
        """Most events take from one count and give to another."""
        return float(flows @ _event_seconds(self.counts)) / 1.6


def run_bytes(model: Stratified) -> float:
    """The graph, the run's start and the run itself, and as much again while the graph is built."""
    edges = sum(each.weights.nnz for each in model.system.sums) + model.system.changes.nnz
    return 1e5 + (2.0 * NODE.itemsize + LINK.itemsize + 100) * _nodes(model) + 100.0 * int(edges)


def _nodes(model: Stratified) -> int:
    rows = sum(each.weights.shape[0] for each in model.system.sums)
    return int(model.start.size + rows + sum(each.size for each in model.system.families))


def _event_seconds(counts: Floats) -> Floats:
    """The bounds of a small count are renewed at nearly every event."""
    root = np.sqrt(counts + 1)
    return np.minimum(_SINGLE * (1 + 6 / root), _LEAPING / root)


def _crowding(model: Stratified) -> float:
    """How much dearer an event is with long rows in sums, with more sums, and with the time."""
    rows = [np.diff(each.weights.indptr).max(initial=0) for each in model.system.sums]
    longest = min(math.sqrt(max(rows, default=0)) / 10, 6)
    return 0.7 + longest + 0.3 * max(len(rows), 1) + 0.3 * model.depends_on_time
