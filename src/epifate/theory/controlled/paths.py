"""Kermack and McKendrick's equation on the calendar, from a start that chance has scaled by `W`.

On a network it is the edge-based form, in which an edge fires at most once.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.jit import inner, kernel
from epifate.models.triggers import Triggers
from epifate.theory.controlled import spreading, switches
from epifate.theory.controlled.grid import (
    TOO_MUCH,
    Courses,
    Grid,
    Outcomes,
    Timeline,
    generation_time,
)
from epifate.theory.controlled.layout import NO_POOL, Mixing, Pools
from epifate.theory.controlled.noise import Noise, count, mean_factor, new_noise, start_path
from epifate.theory.controlled.spreading import INFECTIONS, Pending, clear
from epifate.theory.controlled.switches import NOTED, Switches

# The last rows of a path, after the variables: the rate of new cases, those of about the last
# generation, and what the noise has added to `W`.
RATE, RECENT, SHIFT = -3, -2, -1
# Noise starts, and imports are no longer scaled, once a path has so many recent cases.
_ENOUGH = 30.0
# A path is over when it has had fewer recent cases than this for as long as any course lasts.
_GONE = 1e-3
_MOST_COLUMNS, _MOST_WORK = 1_500, 3e10


class Trail(NamedTuple):
    """By step: what the chains of infection meet along a path, and the cases that start them."""

    factors: Floats  # [step, setting]
    free: Floats
    open_shares: Floats  # [step, type]: the chance that an exposure finds a susceptible
    cases: Floats  # [step, source]
    imported: Floats  # [step, source]

    @classmethod
    def empty(cls, mixing: Mixing, steps: int) -> "Trail":
        settings, _, types = mixing.means.shape
        by_source = np.zeros((2, steps, mixing.first_cases.size))
        return cls(
            np.zeros((steps, settings)), np.zeros(steps), np.zeros((steps, types)), *by_source
        )


class _Setup(NamedTuple):
    step: float
    is_lattice: bool
    changes: Floats  # [event, variable]
    first_counts: Floats
    fading: float  # of the recent cases, in a step
    handover: int  # the last step whose chance is in `W`
    values: Floats  # [channel, step]: what an exposure adds to `W`
    earliest_end: int
    memory: int
    stride: int
    is_noisy: bool
    most_recent: float  # a path stops here


class _State(NamedTuple):
    people: Floats  # by pool
    cases: Floats  # by pool, in this step
    exposed: Floats  # [so far or in this step, type]
    flows: Floats  # [past or by a new case, channel]
    outputs: Floats  # [expected, drawn, or cases, source]
    factors: Floats
    counts: Floats  # [count or slope, variable]


@dataclass(frozen=True, eq=False)
class Paths:
    """`rows[path, row, time]`. `ends` are the steps that each took, or -1 if it was cut short."""

    times: Floats
    rows: Floats
    by_pool: Floats
    noted: Floats
    ends: Floats
    trail: Trail
    # At the end of the last path: the susceptibles by pool, and the exposure by type.
    left: Floats
    exposed: Floats


def solve(
    grid: Grid,
    scales: Floats,
    steps: int,
    handover: int = 0,
    values: Floats | None = None,
    *,
    with_trail: bool = False,
    is_linear: bool = False,
) -> Paths:
    """A path for each of the `scales`. With `values` they are noisy. The trail is the last one's.

    One that `is_linear` has no triggers, and stops before susceptibles run short.
    """
    model, mixing, pools = grid.model, grid.layout.mixing, grid.layout.pools
    if scales.size * steps * step_work(grid) > _MOST_WORK:
        raise NoAnswer(TOO_MUCH)
    triggers = Triggers.of([], (), [""]) if is_linear else model.triggers
    stride, changes = 1 if with_trail else math.ceil(steps / _MOST_COLUMNS), model.event_changes
    last = max(model.imports_until, model.schedule.starts[-1] * grid.is_endless)
    first = np.zeros(changes.shape[1])
    first[1] = model.not_immune.sum()
    setup = _Setup(
        step=grid.step,
        is_lattice=bool(model.generation),
        changes=changes,
        first_counts=first,
        fading=math.exp(-grid.step / generation_time(model)),
        handover=handover,
        values=np.zeros((mixing.sources.size, 0)) if values is None else values,
        earliest_end=int(min(max(last / grid.step + 1, handover), 2**62)),
        memory=grid.memory,
        stride=stride,
        is_noisy=values is not None,
        most_recent=1e-12 if is_linear else math.inf,
    )
    state = _State(
        people=np.zeros(pools.sizes.size),
        cases=np.zeros(pools.sizes.size),
        exposed=np.zeros((2, mixing.totals.size)),
        flows=np.zeros((2, mixing.sources.size)),
        outputs=np.zeros((3, mixing.first_cases.size)),
        factors=np.zeros(len(mixing.means)),
        counts=np.zeros((2, first.size)),
    )
    times = np.r_[0, grid.step * (stride * np.arange(1, steps // stride + 1) - 0.5)]
    found = Paths(
        times,
        np.zeros((scales.size, first.size - RATE, times.size)),
        np.zeros((scales.size, pools.sizes.size)),
        np.zeros((scales.size, triggers.closes.size, NOTED)),
        np.zeros(scales.size),
        Trail.empty(mixing, steps * with_trail),
        state.people,
        state.exposed[0],
    )
    tables = pools, mixing, grid.courses, grid.outcomes, grid.timeline(steps), triggers, setup
    scratch = state, Pending.of(grid, steps), Switches.of(triggers), new_noise()
    _solve(
        *tables, *scratch, scales, found.rows, found.by_pool, found.noted, found.ends, found.trail
    )
    found.rows[:, : first.size, 0] = model.first_counts
    return found


def step_work(grid: Grid) -> float:
    """Rough operations for one step of one path."""
    mixing, courses = grid.layout.mixing, grid.courses
    edges = mixing.is_network * courses.edge_areas[0].size * 4
    each = 2 * mixing.means[:, 0].size + courses.kernels.shape[1] + edges
    return float(
        mixing.sources.size * each + 100 * grid.layout.pools.sizes.size + grid.outcomes.laws.size
    )


@kernel
def _solve(
    pools: Pools,
    mixing: Mixing,
    courses: Courses,
    outcomes: Outcomes,
    timeline: Timeline,
    triggers: Triggers,
    setup: _Setup,
    state: _State,
    pending: Pending,
    board: Switches,
    noise: Noise,
    scales: Floats,
    rows: Floats,
    by_pool: Floats,
    noted: Floats,
    ends: Floats,
    trail: Trail,
) -> None:
    step, used, sources = setup.step, 0, mixing.first_cases.size
    for path in range(scales.size):
        _clear(pools, setup, state, pending, used)
        switches.reset(triggers, board, noted[path])
        start_path(noise, path)
        scale, recent, shift, quiet, is_large = scales[path], 0.0, 0.0, 0, False
        ends[path], column = -1, 0
        # The introductions come as a step of their own, before the first.
        for turn in range(-1, timeline.free.size):
            t, used = max(turn, 0), turn + 1 + setup.memory
            if turn < 0:
                recent = scale * mixing.first_cases.sum()
            is_large |= recent >= _ENOUGH or t > setup.handover or setup.handover == 0
            is_noisy, rate = setup.is_noisy and is_large, 0.0
            if turn < 0:
                free = _first_free(timeline, triggers)
                for source in range(sources):
                    state.outputs[2, source] = mixing.first_cases[source]
                    state.outputs[1, source] = scale * mixing.first_yields[source]
                    state.outputs[0, source] = free * state.outputs[1, source]
            else:
                free = _control(timeline, triggers, board, noted[path], setup, state, t)
                importing = timeline.importing[t] * (1.0 if is_large else scale)
                _give_doses(pools, mixing, state, noise, is_noisy, t * step - step, t * step)
                rate = _infect(pools, mixing, courses, state, pending, t, step, free, importing)
                if trail.free.size:
                    _note_trail(pools, mixing, state, trail, t, step, free, importing)
                _take_cases(pools, mixing, state, noise, is_noisy, by_pool[path], importing)
                recent *= setup.fading
            values = setup.values if t <= setup.handover else setup.values[:, :0]
            for source in range(sources):
                cases, output = state.outputs[2, source], state.outputs[1, source] * free
                if is_noisy and cases > 0:
                    active = count(noise, cases, free, 1.0)
                    variance = courses.variances[courses.own[source]]
                    output = (
                        state.outputs[1, source]
                        * active
                        / cases
                        * mean_factor(noise, active, variance)
                    )
                state.outputs[1, source] = output
                if cases > 0:
                    shift += spreading.add_cases(
                        mixing, courses, pending, noise, is_noisy, values, t, source, cases, output
                    )
                    spreading.draw_outcomes(outcomes, pending, noise, is_noisy, t, source, cases)
                    pending.events[INFECTIONS, t] += cases
                    recent += cases * (turn >= 0) * (setup.fading - 1) / math.log(setup.fading)
            spreading.add_outcomes(outcomes, pending, t)
            shift -= _carry_over(mixing, courses, state, pending, values, turn)
            _count(setup, state, pending, turn)
            if turn < 0:
                continue
            quiet = quiet + 1 if recent < _GONE else 0
            is_over = (
                quiet > setup.memory and t > setup.earliest_end
            ) or recent > setup.most_recent
            if (t + 1) % setup.stride == 0 or is_over:
                column = min(column + 1, rows.shape[2] - 1)
                for variable in range(state.counts.shape[1]):
                    rows[path, variable, column] = max(state.counts[0, variable], 0.0)
                rows[path, RATE, column] = rate / (step if t or setup.is_lattice else step / 2)
                rows[path, RECENT, column], rows[path, SHIFT, column] = recent, shift
            if is_over:
                ends[path] = t
                break
        for row in range(rows.shape[1]):
            for later in range(column + 1, rows.shape[2]):
                rows[path, row, later] = rows[path, row, column]


@inner
def _clear(pools: Pools, setup: _Setup, state: _State, pending: Pending, used: int) -> None:
    for table in (pending.pressure, pending.events, pending.onsets, state.exposed):
        for row in range(len(table)):
            clear(table[row, : used + state.exposed.shape[1]])
    for pool in range(pools.sizes.size):
        state.people[pool] = pools.sizes[pool]
    for variable in range(setup.first_counts.size):
        state.counts[0, variable] = setup.first_counts[variable]


@inner
def _first_free(timeline: Timeline, triggers: Triggers) -> float:
    free = timeline.free[0]
    for k in range(triggers.closes.size):
        if triggers.variables[k, 0] < 0 and triggers.delays[k, 0] == 0:
            free *= 1 - triggers.isolation[k]
    return float(free)


@inner
def _control(
    timeline: Timeline,
    triggers: Triggers,
    board: Switches,
    noted: Floats,
    setup: _Setup,
    state: _State,
    t: int,
) -> float:
    """Set the step's factors, and return the share of its cases that are not isolated."""
    free, step = timeline.free[t], setup.step
    for setting in range(state.factors.size):
        state.factors[setting] = timeline.factors[t, setting]
    start, end = max(t - 0.5, 0) * step, (t + 0.5) * step
    if setup.is_lattice:
        start, end = max(t - 1, 0) * step, (t + 1e-9) * step
    for k in range(triggers.closes.size):
        counts, slopes = state.counts[0], state.counts[1]
        share = switches.share_in_force(triggers, board, noted, k, counts, slopes, start, end)
        share = 1.0 * switches.is_in_force(board, k) if setup.is_lattice else share
        free *= 1 - share * triggers.isolation[k]
        for setting in range(state.factors.size):
            state.factors[setting] *= 1 + share * (triggers.factors[k, setting] - 1)
    return float(free)


@inner
def _give_doses(
    pools: Pools,
    mixing: Mixing,
    state: _State,
    noise: Noise,
    is_noisy: bool,
    since: float,
    until: float,
) -> None:
    since, end = max(since, mixing.campaign[0], 0.0), mixing.campaign[1]
    for pool in range(pools.sizes.size if since < min(until, end) else 0):
        if pools.awaits[pool]:
            share, people = min((until - since) / (end - since), 1.0), state.people[pool]
            dosed = count(noise, people, share, 1.0) if is_noisy else people * share
            state.people[pool] -= dosed
            if pools.into[pool] != NO_POOL:
                kept = (
                    count(noise, dosed, pools.kept[pool], 1.0)
                    if is_noisy
                    else dosed * pools.kept[pool]
                )
                state.people[pools.into[pool]] += kept


@inner
def leak(mixing: Mixing, kind: int, time: float) -> float:
    """The factor that leaky doses put on the edges to a type of a network."""
    start, end = mixing.dose_spans[kind, 0], mixing.dose_spans[kind, 1]
    return (
        float(1 - mixing.efficacy * min((time - start) / (end - start), 1)) if time > start else 1.0
    )


@inner
def _infect(
    pools: Pools,
    mixing: Mixing,
    courses: Courses,
    state: _State,
    pending: Pending,
    t: int,
    step: float,
    free: float,
    importing: float,
) -> float:
    """Fill in the cases expected of each pool, and return their sum.

    A step's own cases infect some in it too. Their first guess is the step before.
    """
    past, own, expected = state.flows[0], state.flows[1], state.outputs[0]
    for channel in range(past.size):
        past[channel], pending.pressure[channel, t] = pending.pressure[channel, t], 0.0
        own[channel] = courses.kernels[courses.tables[channel], 0]
        if mixing.is_network:
            factor = state.factors[0] * leak(mixing, mixing.channel_types[channel], t * step)
            fired, own[channel] = spreading.fire_edges(mixing, courses, pending, channel, t, factor)
            past[channel] = fired + past[channel] * factor
    total = 0.0
    for _ in range(2):
        added = state.exposed[1]
        clear(added)
        for channel in range(past.size):
            guess = expected[mixing.sources[channel]] * (t > 0)
            flow = max(past[channel] + own[channel] * guess, 0.0)
            for setting in range(state.factors.size):
                weight = flow * (1.0 if mixing.is_network else state.factors[setting])
                for kind in range(added.size):
                    added[kind] += weight * mixing.means[setting, channel, kind]
        for kind in range(added.size):
            added[kind] /= mixing.totals[kind]
            if mixing.is_network:
                added[kind] = -math.log1p(
                    -min(added[kind] * math.exp(state.exposed[0, kind]), 0.99)
                )
        for source in range(expected.size):
            state.outputs[2, source], expected[source] = expected[source] * (t > 0), 0.0
        total = 0.0
        for pool in range(pools.sizes.size):
            outside = importing * pools.imports[pool] * leak(mixing, pools.types[pool], t * step)
            hazard = pools.risks[pool] * added[pools.types[pool]] + outside
            chance = (
                hazard * (1 - hazard / 2 + hazard**2 / 6)
                if hazard < 0.003
                else -math.expm1(-hazard)
            )
            state.cases[pool] = cases = state.people[pool] * chance
            expected[pools.sources[pool]] += (
                cases * free * _yield(pools, mixing, state, pool, importing)
            )
            total += cases
    for channel in range(past.size):
        # What the last round took for the step's own cases is owed by the next step.
        taken = state.outputs[2, mixing.sources[channel]]
        pending.pressure[channel, t + 1] -= taken * courses.kernels[courses.tables[channel], 0]
    return total


@inner
def _yield(pools: Pools, mixing: Mixing, state: _State, pool: int, importing: float) -> float:
    """The edges that a new case opens, over the chance that an edge has not fired, or else 1."""
    if not mixing.is_network:
        return 1.0
    kind, degree = pools.types[pool], pools.risks[pool]
    inside, outside = degree * state.exposed[1, kind], importing * pools.imports[pool]
    further = degree - (inside / (inside + outside) if inside > 0 else 0.0)
    return float(further * math.exp(state.exposed[0, kind] + state.exposed[1, kind] / 2))


@inner
def _take_cases(
    pools: Pools,
    mixing: Mixing,
    state: _State,
    noise: Noise,
    is_noisy: bool,
    by_pool: Floats,
    importing: float,
) -> None:
    clear(state.outputs[1])
    clear(state.outputs[2])
    for pool in range(pools.sizes.size):
        cases, people, source = state.cases[pool], state.people[pool], pools.sources[pool]
        if is_noisy and cases > 0:
            left = people / max(pools.sizes[pool], people) * min(state.factors[0], 1.0)
            cases = count(noise, people, cases / people, max(1 - mixing.evenness * left, 0.0))
        state.people[pool] -= cases
        by_pool[pool] += cases
        state.outputs[2, source] += cases
        state.outputs[1, source] += cases * _yield(pools, mixing, state, pool, importing)
    for kind in range(state.exposed.shape[1]):
        state.exposed[0, kind] = min(state.exposed[0, kind] + state.exposed[1, kind], 30.0)


@inner
def _note_trail(
    pools: Pools,
    mixing: Mixing,
    state: _State,
    trail: Trail,
    t: int,
    step: float,
    free: float,
    importing: float,
) -> None:
    trail.free[t] = free
    for setting in range(state.factors.size):
        trail.factors[t, setting] = state.factors[setting]
    for pool in range(pools.sizes.size):
        kind, source, cases = pools.types[pool], pools.sources[pool], state.cases[pool]
        people = (state.people[pool] - cases / 2) * math.exp(
            state.exposed[0, kind] * mixing.is_network
        )
        trail.open_shares[t, kind] += pools.risks[pool] * people / mixing.totals[kind]
        trail.cases[t, source] += cases
        outside = importing * pools.imports[pool] * leak(mixing, kind, t * step)
        trail.imported[t, source] += state.people[pool] * outside


@inner
def _carry_over(
    mixing: Mixing, courses: Courses, state: _State, pending: Pending, values: Floats, turn: int
) -> float:
    """Move what the step's cases still owe it to the next. Return the value expected of them."""
    t, worth = max(turn, 0), 0.0
    for channel in range(mixing.sources.size):
        source, kernel = mixing.sources[channel], courses.kernels[courses.tables[channel]]
        worth += state.outputs[0, source] * spreading.worth_of(values[channel], t, kernel)
        if turn >= 0:
            own = state.outputs[1, source] * kernel[0] * mixing.is_network
            pending.pressure[channel, t + 1] += pending.pressure[channel, t] + own
            if mixing.is_network:
                spreading.open_edges(courses, pending, channel, t, state.outputs[1, source])
    return worth


@inner
def _count(setup: _Setup, state: _State, pending: Pending, turn: int) -> None:
    t, counts = max(turn, 0), state.counts
    for variable in range(counts.shape[1]):
        change = 0.0
        for event in range(len(setup.changes)):
            change += setup.changes[event, variable] * pending.events[event, t]
        counts[0, variable] += change
        counts[1, variable] = change / setup.step if turn > 0 and not setup.is_lattice else 0.0
    for event in range(len(setup.changes)):
        pending.events[event, t] = 0.0
