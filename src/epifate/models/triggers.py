"""The interventions that wait for a count, as arrays that theory and simulation both read."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epifate.arrays import Bools, Floats, Ints
from epifate.laws.frozen import frozen
from epifate.models.control import Intervention, Level

# The two columns of a trigger's conditions.
START, END = range(2)
# In the place of a variable: the condition is a time.
BY_TIME = -1


class Triggers(NamedTuple):
    """A condition holds once `sign × count` is at least `sign × level`. It acts `delay` later.

    One without a variable acts at its `delay`, which for a start is counted from time 0 and for an
    end from the start. Nothing is in force from the time at which it `closes`.
    """

    variables: Ints  # [trigger, start or end]
    signs: Floats
    levels: Floats
    delays: Floats
    closes: Floats
    repeats: Bools
    factors: Floats  # [trigger, setting]
    isolation: Floats
    restricts: Bools

    @classmethod
    def of(
        cls, triggered: Sequence[Intervention], variables: Sequence[str], settings: Sequence[str]
    ) -> "Triggers":
        table = np.zeros((4, len(triggered), 2))
        for k, each in enumerate(triggered):
            times = each.start, each.lasts or math.inf
            for side, level in enumerate((each.start, each.end)):
                if not isinstance(level, Level):
                    table[:, k, side] = BY_TIME, 0, 0, times[side]
                    continue
                rises = side == START and level.variable != "susceptible"
                count = (math.ceil if rises else math.floor)(level.count)
                table[:, k, side] = (
                    variables.index(level.variable),
                    2 * rises - 1,
                    count,
                    level.delay,
                )
        arrays = (
            table[0].astype(np.int64),
            table[1],
            table[2],
            table[3],
            np.array([math.inf if isinstance(t.end, Level) else t.end for t in triggered], float),
            np.array([each.repeat for each in triggered], bool),
            np.array([each.factors(settings) for each in triggered]).reshape(-1, len(settings)),
            np.array([each.isolation for each in triggered], float),
            np.array([each.transmission < 1 for each in triggered], bool),
        )
        return cls._make(map(frozen, arrays))

    @property
    def highest(self) -> Floats:
        """By setting: the most by which they can multiply transmission together."""
        return np.asarray(np.maximum(self.factors, 1).prod(axis=0))

    def in_force_at_once(self, counts: Floats) -> Bools:
        """By trigger: whether it is in force at time 0, when the variables are `counts`."""
        holds = self.signs * counts[self.variables] >= self.signs * self.levels
        acts = holds & (self.delays == 0)
        return np.asarray(acts[:, START] & ~acts[:, END])
