"""The linear noise of a Markov model, restarted at each row (Fearnhead, Giagos and Sherlock 2014).

The mean and the covariance are solved together by Runge-Kutta steps, over the compiled rates.
The steps change smoothly with the parameters, so the likelihood can be differenced.
"""

import math
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.inference.filters.kalman import read_row
from epifate.inference.filters.series import Rows
from epifate.inference.filters.system import Readout, Trace
from epifate.jit import inlined, kernel
from epifate.simulation.engines.leaping.native import call_at
from epifate.simulation.engines.leaping.tables import CompiledModel
from epifate.simulation.engines.leaping.tables import Rows as SparseRows

# The relative error of a step, by an estimate of third order. The step itself is of fourth.
_TOLERANCE = 1e-4
_MOST_STEPS_IN_A_ROW = 20_000


class Followed(NamedTuple):
    """A compiled model, seen through some of its `entries`. The rates read the `used` ones."""

    rates: int
    switches: Floats
    entries: Ints
    used: Ints  # places among the entries
    changes: Floats  # [transition, place]
    moves: SparseRows
    # Where a rate jumps with a count, the limit slides along the jump, and no step is short enough.
    # Steps are then fixed, and slopes are taken across the noise of the count.
    is_smooth: bool

    @classmethod
    def of(cls, model: CompiledModel, entries: Ints, used: Ints, is_smooth: bool) -> "Followed":
        changes, places = (
            np.ascontiguousarray(model.changes[:, entries]),
            entries.searchsorted(used),
        )
        return cls(
            model.rates, model.switches, entries, places, changes, SparseRows.of(changes), is_smooth
        )


class Space(NamedTuple):
    """Scratch space. Layer 0 is the solution, 1 a trial, and the others are its slopes."""

    moments: Floats  # [layer, entry or mean, entry]: the covariance, with the mean under it
    rates: Floats  # [here or nudged, transition]
    slopes: Floats  # [used entry, transition]
    along: Floats  # [entry]
    counts: Floats  # the whole state, as the rates take it

    @classmethod
    def of(cls, model: Followed, whole: int) -> "Space":
        transitions, size = model.changes.shape
        rates = np.empty((2 + model.used.size, transitions))
        return cls(
            np.empty((6, size + 1, size)), rates[:2], rates[2:], np.empty(size), np.zeros(whole)
        )


@kernel
def filter_rows(
    model: Followed,
    constants: Floats,
    breaks: Floats,
    rows: Rows,
    readout: Readout,
    space: Space,
    first: int,
    end: int,
    trace: Trace,
) -> None:
    """Filter layer 0 of `space.moments`. Rates jump only at `breaks`, which end with `inf`."""
    y, size = space.moments, space.along.size
    t, step = rows.times[first - 1] if first else 0.0, math.inf
    period = passed = 0
    for row in range(first, end):
        least, events, steps = math.inf, 0.0, 0
        while t < rows.times[row]:
            while breaks[passed] <= t:
                passed += 1
            while model.switches[period] <= t:
                period += 1
            limit, values = min(rows.times[row], breaks[passed]), constants[period]
            # At a jump, the rates are those on the inner side of it.
            margin, since = 1e-9 * (limit - t), t
            _slope(model, values, t + margin, space, 0, 2)
            while t < limit:
                count, pace, total = _scales(model, space)
                h = min(step, 0.5 / pace, limit - t)
                if not model.is_smooth:
                    h = min(0.1 / pace, limit - t, (limit - since) / 4)
                for stage in range(3):
                    part = h if stage == 2 else h / 2
                    _combine(y, part, 2 + stage)
                    _slope(model, values, min(t + part, limit - margin), space, 1, 3 + stage)
                for i in range(size + 1):
                    for j in range(size):
                        slope = y[2, i, j] + 2 * (y[3, i, j] + y[4, i, j]) + y[5, i, j]
                        y[1, i, j] = y[0, i, j] + h / 6 * slope
                _slope(model, values, min(t + h, limit - margin), space, 1, 3)
                error = 1e-30
                for i in range(size):
                    scale = abs(y[1, size, i]) + h * abs(y[3, size, i]) + 0.1
                    error = max(error, h / 6 * abs(y[3, size, i] - y[5, size, i]) / scale)
                steps += 1
                if steps > _MOST_STEPS_IN_A_ROW or not (total < math.inf and error < math.inf):
                    for later in range(row, end):
                        trace.terms[later] = -math.inf
                    return
                step = min(h * (_TOLERANCE / error) ** 0.25, 4 * step)
                if model.is_smooth and error > 30 * _TOLERANCE and h > 1e-4 * (limit - t):
                    _slope(model, values, t + margin, space, 0, 2)
                    continue
                for i in range(size + 1):
                    for j in range(size):
                        y[0, i, j], y[2, i, j] = y[1, i, j], y[3, i, j]
                t = limit if h >= limit - t else t + h
                least, events = min(least, count), events + total * h
        trace.sizes[row], trace.events[row] = least, events
        read_row(rows, readout, row, y[0, size], y[0, :size], space.along, trace)


@inlined
def _combine(y: Floats, part: float, layer: int) -> None:
    for i in range(y.shape[1]):
        for j in range(y.shape[2]):
            y[1, i, j] = y[0, i, j] + part * y[layer, i, j]


@inlined
def _slope(model: Followed, values: Floats, t: float, space: Space, at: int, into: int) -> None:
    """`dx = Σ a ν` and `dP = JP + PJ' + Σ a ν ν'`, from the layer `at` into another."""
    y, rates, x, counts = space.moments, space.rates, space.along, space.counts
    size, used, moves = x.size, model.used, model.moves
    for i in range(size):
        counts[model.entries[i]] = max(y[at, size, i], 0.0)
    call_at(model.rates, (counts, t, values, rates[0]))
    for k in range(used.size):
        entry = model.entries[used[k]]
        count = counts[entry]
        nudge = 1e-6 * (count + 1) if model.is_smooth else math.sqrt(count + 1)
        counts[entry] = count + nudge
        call_at(model.rates, (counts, t, values, rates[1]))
        counts[entry] = count
        for j in range(rates.shape[1]):
            space.slopes[k, j] = (rates[1, j] - rates[0, j]) / nudge
    for i in range(size + 1):
        for m in range(size):
            y[into, i, m] = 0.0
    for j in range(rates.shape[1]):
        rate = 0.0 if rates[0, j] < 0 else rates[0, j]
        for m in range(size):
            x[m] = rate / 2 * model.changes[j, m]
        for k in range(used.size):
            slope = space.slopes[k, j]
            if slope != 0:
                for m in range(size):
                    x[m] += slope * y[at, used[k], m]
        for move in range(moves.starts[j], moves.starts[j + 1]):
            entry, change = np.int64(moves.columns[move]), moves.values[move]
            y[into, size, entry] += change * rate
            for m in range(size):
                y[into, entry, m] += change * x[m]
    for i in range(size):
        for m in range(i + 1):
            y[into, i, m] = y[into, m, i] = y[into, i, m] + y[into, m, i]


@inlined
def _scales(model: Followed, space: Space) -> tuple[float, float, float]:
    """The least count on which a rate rests, the fastest relaxation, and the total rate.

    A rate rests on `n` cases if Poisson noise in the counts that it does not use up moves it by
    `1/√n` of itself.
    """
    mean, rates, used = space.moments[0, space.along.size], space.rates[0], model.used
    everyone = pace = total = noisiest = 0.0
    for k in range(used.size):
        own = 0.0
        for j in range(rates.size):
            own += abs(space.slopes[k, j] * model.changes[j, used[k]])
        everyone, pace = everyone + mean[used[k]], max(pace, own)
    for j in range(rates.size):
        variance = 0.0
        for k in range(used.size):
            if model.changes[j, used[k]] >= 0:
                variance += space.slopes[k, j] ** 2 * mean[used[k]]
        total += rates[j]
        if rates[j] > 0:
            noisiest = max(noisiest, variance / rates[j] ** 2)
    return min(1 / noisiest, everyone if used.size else math.inf), pace, total
