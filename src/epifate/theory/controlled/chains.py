"""The branching process under control that changes, solved back in time.

A case infected at `t` leads to some later event with the chance
`φ(t) = free(t) E some(∫ λ(a) control(t + a) φ(t + a) da)`. What the event is lies in where `φ`
starts from: a line that never ends, the transform of the cases to come, or a case past some time.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints, Numbers
from epifate.jit import inner, kernel
from epifate.theory.controlled.grid import Courses, Grid
from epifate.theory.controlled.layout import Mixing
from epifate.theory.controlled.paths import Trail, leak
from epifate.theory.controlled.spreading import clear

_TOLERANCE, _MOST_ROUNDS = 1e-7, 40


class _Rows(NamedTuple):
    """A row without `tails` makes a Poisson number of trials, given its gamma factor."""

    sources: Ints
    lengths: Ints
    tails: Floats  # [row, k]: the chance of more than `k` trials
    units: Floats  # the exposure that stands for one trial


class _Space(NamedTuple):
    """The last axis of each is the column."""

    chances: Numbers  # [step, row]
    onward: Numbers  # [channel, step]: what an exposure leads to
    responses: Numbers  # [step, row]: of a case whose latent period ends
    lasting: Numbers  # [step, source]
    exposures: Numbers  # [source, shape]
    sums: Numbers
    weights: Floats  # [channel, shape, lag], on a network


def solve_back(
    grid: Grid,
    trail: Trail,
    ends: Ints,
    beyond: Numbers,
    first: int = 0,
    late: Mapping[int, tuple[Floats, float]] | None = None,
    counts_removals: bool = False,
) -> tuple[Numbers, Numbers]:
    """`φ[step, row, column]`, and what an exposure leads to by `[channel, step, column]`.

    Past its step of `ends`, a column is `beyond[row, column]`. Past the trail, its last step holds.
    With `counts_removals`, a case that is removed after the end is an event too. `late` gives some
    rows of a network another law of their edges, and the share of edges that have not fired.
    """
    layout, courses = grid.layout, grid.courses
    laws, mixing = list(layout.trials), layout.mixing
    for row, (pmf, _) in (late or {}).items():
        laws[row] = pmf
    tails = [np.zeros(0) if pmf is None else np.cumsum(pmf[:0:-1])[::-1] for pmf in laws]
    tails = [each[: max(np.count_nonzero(each > 1e-13), 1)] for each in tails]
    table = np.zeros((len(tails), max(map(len, tails))))
    for target, each in zip(table, tails, strict=True):
        target[: each.size] = each
    units = np.ones(len(tails)) if mixing.is_network else table.sum(axis=1).clip(1e-300)
    for row, (_, unit) in (late or {}).items():
        units[row] = unit
    rows = _Rows(np.array(layout.row_sources), np.array(list(map(len, tails))), table, units)
    steps = int(ends.max()) + courses.latent.shape[1] + courses.shapes.shape[2] + 2
    channels, sources, shapes = mixing.sources.size, len(layout.courses), courses.shapes.shape[1]
    sizes = (steps, len(tails)), (channels, steps), (steps, len(tails)), (steps, sources)
    arrays: Any = [
        np.zeros((*size, ends.size), beyond.dtype) for size in (*sizes, (sources, shapes), ())
    ]
    space = _Space._make(
        [*arrays, np.zeros((channels * mixing.is_network, *courses.shapes.shape[1:]))]
    )
    held = np.minimum(np.arange(steps), trail.free.size - 1)
    along = trail.factors[held], trail.free[held], trail.open_shares[held]
    beyond = np.array(np.broadcast_to(beyond, (len(tails), ends.size)), order="C")
    _solve(
        mixing, courses, rows, *along, held * grid.step, ends, beyond, first, counts_removals, space
    )
    return space.chances, space.onward


@inner
def _some(rows: _Rows, row: int, variance: float, exposure: Any) -> Any:
    """The chance of at least one event from that exposure. It keeps its digits near 0."""
    if rows.lengths[row]:
        x, total = exposure / rows.units[row], exposure * 0
        for k in range(rows.lengths[row] - 1, -1, -1):
            total = total * (1 - x) + rows.tails[row, k]
        return x * total
    x = exposure
    if variance > 0:
        y = variance * x
        is_small = abs(y.real) + abs(y.imag) < 2e-3
        x = x * (1 - y * (1 / 2 - y * (1 / 3 - y / 4))) if is_small else np.log(1 + y) / variance
    if abs(x.real) + abs(x.imag) < 0.02:
        return x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x / 120))))
    return 1 - np.exp(-x)


@kernel
def _solve(
    mixing: Mixing,
    courses: Courses,
    rows: _Rows,
    factors: Floats,
    free: Floats,
    open_shares: Floats,
    times: Floats,
    ends: Ints,
    beyond: Numbers,
    first: int,
    counts_removals: bool,
    space: _Space,
) -> None:
    chances, lags, steady = space.chances, courses.shapes.shape[2], -1
    for t in range(len(chances) - 1, first - 1, -1):
        for row in range(len(beyond)):
            for column in range(ends.size):
                is_past = t > ends[column]
                chances[t, row, column] = (
                    beyond[row, column] if is_past else chances[t + 1, row, column]
                )
        _lead_on(mixing, space, factors, open_shares, t)
        if t + lags > len(chances):
            continue
        if mixing.is_network:
            is_alike = factors[t, 0] == factors[min(t + 1, len(factors) - 1), 0]
            steady = steady + 1 if is_alike and not 0 <= times[t] <= mixing.campaign[1] else 0
            if steady <= lags:
                _weigh_edges(mixing, courses, space, factors, times, t)
        _expose(mixing, courses, space, t)
        for _ in range(_MOST_ROUNDS):
            _respond(mixing, courses, rows, space, ends, counts_removals, t)
            change = _update(courses, rows, space, ends, free[t], t)
            _lead_on(mixing, space, factors, open_shares, t)
            if change < _TOLERANCE:
                break


@inner
def _lead_on(mixing: Mixing, space: _Space, factors: Floats, open_shares: Floats, t: int) -> None:
    for channel in range(mixing.sources.size):
        onward = space.onward[channel, t]
        clear(onward)
        for kind in range(open_shares.shape[1]):
            mean = 0.0
            for setting in range(factors.shape[1]):
                factor = 1.0 if mixing.is_network else factors[t, setting]
                mean += mixing.means[setting, channel, kind] * factor * open_shares[t, kind]
            for column in range(onward.size if mean else 0):
                onward[column] += mean * space.chances[t, mixing.type_sources[kind], column]


@inner
def _weigh_edges(
    mixing: Mixing, courses: Courses, space: _Space, factors: Floats, times: Floats, t: int
) -> None:
    """The chance that an edge first fires at each lag, from the end of a latent period at `t`."""
    for channel in range(mixing.sources.size):
        areas, kind = courses.areas[courses.tables[channel]], mixing.channel_types[channel]
        for shape in range(len(areas)):
            left = 1.0
            for lag in range(areas.shape[1]):
                fired = 0.0
                if areas[shape, lag] > 0:
                    factor = factors[t + lag, 0] * leak(mixing, kind, times[t + lag])
                    fired = -left * math.expm1(-mixing.rates[channel] * factor * areas[shape, lag])
                space.weights[channel, shape, lag] = fired
                left -= fired


@inner
def _expose(mixing: Mixing, courses: Courses, space: _Space, t: int) -> None:
    """The exposures of each shape, but for those of this very step."""
    for source in range(len(space.exposures)):
        for shape in range(space.exposures.shape[1]):
            clear(space.exposures[source, shape])
    for channel in range(mixing.sources.size):
        table, sums = courses.tables[channel], space.sums
        weights = space.weights[channel] if mixing.is_network else courses.shapes[table]
        is_nested = courses.is_nested[table] and not mixing.is_network
        for shape in range(len(weights)):
            if not (is_nested and shape):
                clear(sums)
            first, end = courses.spans[table, shape, 0], courses.spans[table, shape, 1]
            if mixing.is_network:
                first, end = 1, weights.shape[1]
            for lag in range(max(first, 1), end):
                weight = weights[shape, lag] - (
                    weights[shape - 1, lag] if is_nested and shape else 0
                )
                for column in range(sums.size if weight else 0):
                    sums[column] += weight * space.onward[channel, t + lag, column]
            for column in range(sums.size):
                space.exposures[mixing.sources[channel], shape, column] += sums[column]


@inner
def _respond(
    mixing: Mixing,
    courses: Courses,
    rows: _Rows,
    space: _Space,
    ends: Ints,
    counts_removals: bool,
    t: int,
) -> None:
    for row in range(rows.sources.size):
        source, responses, sums = rows.sources[row], space.responses[t, row], space.sums
        own = courses.own[source]
        first, end = mixing.channels[source], mixing.channels[source + 1]
        clear(responses)
        for shape in range(courses.chances.shape[1]):
            for column in range(ends.size):
                sums[column] = space.exposures[source, shape, column]
            for channel in range(first, end):
                weights = (
                    space.weights[channel]
                    if mixing.is_network
                    else courses.shapes[courses.tables[channel]]
                )
                for column in range(ends.size):
                    sums[column] += weights[shape, 0] * space.onward[channel, t, column]
            removal = courses.stages[own, 1, shape]
            for column in range(ends.size):
                chance = courses.chances[own, shape]
                if counts_removals and removal < math.inf:
                    chance *= 1 - min(max(t + removal - ends[column], 0.0), 1.0)
                if chance > 0:
                    responses[column] += chance * _some(
                        rows, row, courses.variances[own], sums[column]
                    )
        for column in range(ends.size if counts_removals else 0):
            lag = min(ends[column] - t, courses.outlasts.shape[1] - 1)
            is_endless = courses.stages[own, 1, 0] == math.inf
            space.lasting[t, source, column] = (
                courses.outlasts[own, lag] if lag >= 0 else 1.0 - is_endless
            )


@inner
def _update(courses: Courses, rows: _Rows, space: _Space, ends: Ints, free: float, t: int) -> float:
    """Return how far the next round could still move `φ`."""
    change = 0.0
    for row in range(rows.sources.size):
        source, sums = rows.sources[row], space.sums
        latent = courses.latent[courses.own[source]]
        clear(sums)
        for lag in range(min(latent.size, len(space.lasting) - t)):
            for column in range(ends.size):
                later = (
                    free * space.responses[t + lag, row, column]
                    + space.lasting[t + lag, source, column]
                )
                sums[column] += latent[lag] * later
        for column in range(ends.size):
            if t <= ends[column]:
                gap, size = sums[column] - space.chances[t, row, column], sums[column]
                size = abs(size.real) + abs(size.imag) + 1e-300
                change = max(change, (abs(gap.real) + abs(gap.imag)) / size)
                space.chances[t, row, column] = sums[column]
    return change * 0.01
