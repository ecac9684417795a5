"""When an edge first transmits, under control that changes with time."""

import math
from collections.abc import Callable

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.jit import kernel
from epifate.laws.counts import condensed


def edge_scaler(
    areas: Floats, edge_rates: tuple[Floats, Floats], rates: Floats, yields: Floats
) -> Callable[[int], Floats]:
    """For a grid point, the chance `[shape, lag]` that an edge then infects someone not isolated.

    The grid runs backward in time, so a lag leads to the control at `point - lag`. Each call
    rewrites one array, and only from the first lag at which the control differs from the last's.
    """
    areas, weights = np.ascontiguousarray(areas), np.zeros(areas.shape)
    lengths = areas.shape[1] - (areas[:, ::-1] != 0).argmax(axis=1)
    # Three rates for each doubling keep a weighted graph's chances to about 1e-6.
    possible, chances = condensed(*edge_rates, order=3)
    control = np.array([rates, yields / np.maximum(rates, 1e-300)])
    last = np.full((2, areas.shape[1]), np.nan)

    def scale(point: int) -> Floats:
        ahead = np.ascontiguousarray(control[:, point - np.arange(areas.shape[1])])
        # Averaging over the grid leaves rounding noise in a control that is constant.
        changed = ~np.isclose(ahead, last, rtol=1e-9, atol=0).all(axis=0)
        if changed.any():
            first = int(changed.argmax())
            last[:, first:] = ahead[:, first:]
            _fill(weights, areas, lengths, first, last, possible, chances)
        return weights

    return scale


@kernel
def _fill(
    weights: Floats,
    areas: Floats,
    lengths: Ints,
    first: int,
    control: Floats,
    rates: Floats,
    chances: Floats,
) -> None:
    for shape in range(lengths.size):
        exposure = fired = 0.0
        for lag in range(lengths[shape] if lengths[shape] > first else 0):
            exposure += areas[shape, lag] * control[0, lag]
            if lag >= first - 1:
                before, fired = fired, 0.0
                for at in range(rates.size):
                    fired -= chances[at] * math.expm1(-rates[at] * exposure)
                if lag >= first:
                    weights[shape, lag] = (fired - before) * control[1, lag]
