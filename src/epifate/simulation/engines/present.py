"""An outbreak under way, from which a run goes on in place of starting from its introductions."""

from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints

# The columns of `Present.pieces`.
GROUP, AMOUNT, FROM, UNTIL = range(4)


class Present(NamedTuple):
    """A piece is some infectivity, in units of a mean case's, spread evenly over a span of time."""

    time: float
    seats: Ints  # [row, group], as `people.seat` fills it
    cases: Ints  # by group
    counts: Floats  # by variable
    pieces: Floats
    events: Floats  # [event, kind or time]: the onsets, removals and outcomes still to come

    @classmethod
    def none(cls) -> "Present":
        """For runs from their own start."""
        seats, cases = np.zeros((0, 0), np.int64), np.zeros(0, np.int64)
        return cls(0.0, seats, cases, np.zeros(0), np.zeros((0, 4)), np.zeros((0, 2)))
