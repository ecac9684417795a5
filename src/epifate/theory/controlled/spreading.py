"""What the new cases of one step add to later steps: exposures, onsets, removals and outcomes.

Without noise they add the mean. With it, a few of them are drawn, and their departure from the mean
is scaled to have the variance of all.
"""

import math
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Numbers
from epifate.jit import inner
from epifate.models.outcomes import NO_PARENT
from epifate.theory.controlled.grid import Courses, Grid, Outcomes
from epifate.theory.controlled.layout import Mixing
from epifate.theory.controlled.noise import Noise, count, index, uniform

# The rows of `Pending.events`, as in `Model.event_changes`.
INFECTIONS, ONSETS, OUTCOMES = 0, 1, 3
_MOST_DRAWN = 3


class Pending(NamedTuple):
    """By step of time. On a network, `pressure` holds only the noise in the edges that fire."""

    pressure: Floats  # [channel, step]
    events: Floats  # [event, step]
    onsets: Floats  # [source, step]: the edges of cases whose latent period ends
    edges: Floats  # [channel, shape, step]: those of them that have not fired
    firing: Floats  # [channel, shape, lag]: the chance of that in a step, at `firing_at`
    firing_at: Floats
    amounts: Floats  # by event of an outcome, in the step at hand
    lags: Floats  # by outcome, for the case at hand

    @classmethod
    def of(cls, grid: Grid, steps: int) -> "Pending":
        mixing, outcomes, length = grid.layout.mixing, len(grid.outcomes.roots), steps + grid.memory
        channels, (_, shapes, lags) = mixing.sources.size, grid.courses.edge_areas.shape
        edges = channels * mixing.is_network
        return cls(
            np.zeros((channels, length)),
            np.zeros((OUTCOMES + 2 * outcomes, length)),
            np.zeros((mixing.first_cases.size * mixing.is_network, length)),
            np.zeros((edges, shapes, length)),
            np.zeros((edges, shapes, lags)),
            np.full(edges, -1.0),
            np.zeros(2 * outcomes),
            np.zeros(outcomes),
        )


@inner
def clear(values: Numbers) -> None:
    """Assigning to a slice would take far longer to compile."""
    for k in range(values.size):
        values[k] = 0


@inner
def _add(target: Floats, start: int, amount: float, weights: Floats) -> None:
    later = target[start:]
    for lag in range(weights.size if amount != 0 else 0):
        later[lag] += amount * weights[lag]


@inner
def _drawn(cases: float, is_noisy: bool) -> tuple[int, float]:
    """How many of them are drawn, and the weight of each."""
    drawn = int(min(cases, _MOST_DRAWN)) if is_noisy else 0
    return drawn, math.sqrt(cases / drawn) if drawn else 0.0


@inner
def add_cases(
    mixing: Mixing,
    courses: Courses,
    pending: Pending,
    noise: Noise,
    is_noisy: bool,
    values: Floats,
    step: int,
    source: int,
    cases: float,
    output: float,
) -> float:
    """Add `cases` of a source, whose infectivity is `output` times a mean one's.

    It returns the `values[channel, step]` of the exposures that they add, within its steps.
    """
    own, (drawn, weight) = courses.own[source], _drawn(cases, is_noisy)
    share, worth = weight / cases if drawn else 0.0, 0.0
    first, end = mixing.channels[source], mixing.channels[source + 1]
    for stage in range(2):
        _add(
            pending.events[ONSETS + stage],
            step,
            cases - drawn * weight,
            courses.stage_laws[own, stage],
        )
    if mixing.is_network:
        _add(pending.onsets[source], step, output, courses.latent[own])
    for channel in range(first, end):
        kernel = courses.kernels[courses.tables[channel]]
        _add(
            pending.pressure[channel],
            step,
            output * (1 - drawn * share - mixing.is_network),
            kernel,
        )
        worth += output * (1 - drawn * share) * worth_of(values[channel], step, kernel)
    for _ in range(drawn):
        onset, shape = step + index(noise, courses.latent[own]), index(noise, courses.chances[own])
        within = uniform(noise)
        for stage in range(2):
            when = onset + courses.stages[own, stage, shape] + within
            if when < pending.events.shape[1]:
                pending.events[ONSETS + stage, int(when)] += weight
        for channel in range(first, end):
            table = courses.tables[channel]
            exposures = courses.shapes[table, shape]
            _add(pending.pressure[channel], onset, output * share, exposures)
            worth += output * share * worth_of(values[channel], onset, exposures)
    return worth


@inner
def worth_of(values: Floats, step: int, weights: Floats) -> float:
    total = 0.0
    for lag in range(min(weights.size, values.size - step)):
        total += weights[lag] * values[step + lag]
    return total


@inner
def draw_outcomes(
    outcomes: Outcomes,
    pending: Pending,
    noise: Noise,
    is_noisy: bool,
    step: int,
    source: int,
    cases: float,
) -> None:
    """What is not drawn waits in `amounts` for `add_outcomes`."""
    for root in range(outcomes.roots.size):
        if outcomes.parents[root] != NO_PARENT:
            continue
        chance = outcomes.chances[root, source]
        entered = count(noise, cases, chance, 1.0) if is_noisy else cases * chance
        drawn, weight = _drawn(entered, is_noisy)
        for k in range(root, outcomes.roots.size):
            if outcomes.roots[k] == root:
                for event in range(2 * k, 2 * k + 2):
                    pending.amounts[event] += (entered - drawn * weight) * outcomes.given_root[
                        k, source
                    ]
        for _ in range(drawn):
            for k in range(root, outcomes.roots.size):
                if outcomes.roots[k] != root:
                    continue
                when = float(step) if k == root else pending.lags[outcomes.parents[k]]
                if k != root and uniform(noise) >= outcomes.chances[k, source]:
                    when = math.inf
                pending.lags[k] = when = when + index(noise, outcomes.steps[2 * k])
                if when < math.inf:
                    pending.events[OUTCOMES + 2 * k, int(when)] += weight
                    when += index(noise, outcomes.steps[2 * k + 1])
                    pending.events[OUTCOMES + 2 * k + 1, int(when)] += weight


@inner
def add_outcomes(outcomes: Outcomes, pending: Pending, step: int) -> None:
    for event in range(pending.amounts.size):
        _add(pending.events[OUTCOMES + event], step, pending.amounts[event], outcomes.laws[event])
        pending.amounts[event] = 0.0


@inner
def fire_edges(
    mixing: Mixing, courses: Courses, pending: Pending, channel: int, step: int, factor: float
) -> tuple[float, float]:
    """The edges of a channel that fire in this step, and the chance of that for one of a new
    case.
    """
    table, firing, fired, own = courses.tables[channel], pending.firing[channel], 0.0, 0.0
    areas, shares = courses.edge_areas[table], courses.edge_shares[table]
    if factor != pending.firing_at[channel]:
        pending.firing_at[channel] = factor
        for shape in range(len(areas)):
            for lag in range(areas.shape[1]):
                is_alike = lag > 0 and areas[shape, lag] == areas[shape, lag - 1]
                hazard = mixing.rates[channel] * factor * areas[shape, lag]
                firing[shape, lag] = firing[shape, lag - 1] if is_alike else -math.expm1(-hazard)
    for shape in range(len(areas)):
        edges, lags = pending.edges[channel, shape], min(areas.shape[1], step + 1)
        edges[step] = pending.onsets[mixing.sources[channel], step]
        if step >= lags and courses.stages[table, 1, shape] == math.inf:
            edges[step - lags + 1] += edges[step - lags]
        for lag in range(lags):
            gone = edges[step - lag] * firing[shape, lag]
            edges[step - lag] -= gone
            fired += gone * shares[shape, lag]
        own += firing[shape, 0] * shares[shape, 0]
    return fired, own * courses.latent[table, 0]


@inner
def open_edges(courses: Courses, pending: Pending, channel: int, step: int, output: float) -> None:
    """The edges of this step's cases that had no latent period, and have not fired yet."""
    for shape in range(pending.edges.shape[1]):
        at_once = output * courses.latent[courses.tables[channel], 0]
        pending.edges[channel, shape, step] += at_once * (1 - pending.firing[channel, shape, 0])
