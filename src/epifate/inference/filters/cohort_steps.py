"""One step of time for cohorts of cases: for particles, and for a mean and a covariance.

The state starts with the infections and each stage's events so far, the same since the last row,
and each pool of susceptibles. Then come blocks of what is still to happen, an entry for each step:
the pressure from each group's cases, and the stages that are followed. The stages are the onset,
the removal, and the start and the end of each outcome.
"""

import math
from typing import NamedTuple

from epifate.arrays import Floats, Ints
from epifate.inference.filters.kalman import read_row
from epifate.inference.filters.series import Rows
from epifate.inference.filters.system import Readout, Trace
from epifate.jit import inlined, kernel
from epifate.simulation.engines.engine import stopped
from epifate.simulation.engines.people import INTRODUCED, PLAIN, People, seat
from epifate.simulation.random.samplers import binomial, gamma
from epifate.simulation.random.streams import Stream, below, start_stream, uniform

SO_FAR = 0
# A larger cohort is this many cases, scaled to its own mean and variance.
MOST_DRAWN = 64
# A case costs a particle as much as so many events of a Markov model.
_EVENTS_IN_A_CASE = 20


class Layout(NamedTuple):
    length: int  # of a block
    pools: int  # where they start. The events since the last row start at half of that
    pressure: int  # where the first group's block starts
    stages: Ints  # where those of the stages do, or -1
    groups: Ints  # by pool
    risks: Floats  # [regime, pool, group]: the hazard from a unit of that group's pressure
    regimes: Ints  # by step
    transmission: Floats  # by step
    isolation: Floats  # by step
    imports: Floats  # by pool: the hazard from outside in a unit of time
    importing: Floats  # by step: that time
    doses: Floats  # by step: the share of those awaiting a dose who get it
    kept: Floats  # by group: the share of them who can still be infected
    rounds: int  # of infections by the cases of the same step, for the Kalman filter


class Sample(NamedTuple):
    """`Cases` for each group."""

    pressure: Floats  # [group, case, step]
    spans: Ints  # [group, case, first or end]: the steps with any
    stages: Ints  # [group, stage, case]
    variances: Floats  # of each group's gamma factor
    means: Floats  # [group, entry]: what a case that is not isolated adds to the state
    parents: Ints  # by outcome
    chances: Floats  # [group, outcome], given its parent


@kernel
def advance_particles(
    layout: Layout,
    sample: Sample,
    states: Floats,
    first: int,
    end: int,
    stream: Stream,
    seed: int,
    forces: Floats,
    stop: Ints,
) -> None:
    start_stream(stream, seed, 0, 0)
    for particle in range(len(states)):
        x = states[particle]
        for step in range(first, end):
            for group in range(layout.kept.size if layout.doses[step] > 0 else 0):
                shielded, awaiting = _dosed_pools(layout, group)
                dosed = binomial(stream, int(x[awaiting]), layout.doses[step])
                x[awaiting] -= dosed
                x[shielded] += binomial(stream, dosed, layout.kept[group])
            importing = layout.importing[step]
            while _take_pressure(layout, step, importing, x, forces):
                importing = 0.0
                for pool in range(layout.groups.size):
                    cases = binomial(
                        stream, int(x[layout.pools + pool]), -math.expm1(-forces[pool])
                    )
                    x[layout.pools + pool] -= cases
                    x[layout.pools // 2] += cases
                    add_cases(
                        stream,
                        layout,
                        sample,
                        layout.groups[pool],
                        cases,
                        layout.isolation[step],
                        x,
                    )
            for stage in range(layout.stages.size):
                block = layout.stages[stage]
                if block >= 0:
                    # A scaled cohort leaves fractions, which wait for the next step.
                    due = max(math.floor(x[block] + uniform(stream)), 0)
                    x[block + 1] += x[block] - due
                    x[SO_FAR + 1 + stage] += due
                    x[layout.pools // 2 + 1 + stage] += due
            _shift(layout, x, x)
        if stopped(stop):
            return


@kernel
def introduce(
    people: People,
    seats: Ints,
    layout: Layout,
    sample: Sample,
    isolation: float,
    stream: Stream,
    seed: int,
    states: Floats,
) -> None:
    start_stream(stream, seed, 0, 1)
    for particle in range(len(states)):
        seat(stream, people, seats)
        for pool in range(layout.groups.size):
            kind = PLAIN + pool // people.sizes.size
            states[particle, layout.pools + pool] = seats[kind, layout.groups[pool]]
        for group in range(people.sizes.size):
            cases = seats[INTRODUCED, group]
            add_cases(stream, layout, sample, group, cases, isolation, states[particle])


@inlined
def _dosed_pools(layout: Layout, group: int) -> tuple[int, int]:
    """The entries of a group's vaccinated susceptibles, and of those who await a dose."""
    return layout.pools + layout.kept.size + group, layout.pools + 2 * layout.kept.size + group


@inlined
def _take_pressure(layout: Layout, step: int, importing: float, x: Floats, forces: Floats) -> bool:
    """Turn this step's pressure into each pool's hazard, and say whether there is any."""
    total = importing
    for pool in range(forces.size):
        forces[pool] = importing * layout.imports[pool]
    for group in range(layout.kept.size):
        entry = layout.pressure + group * layout.length
        pressure, x[entry] = max(x[entry], 0.0) * layout.transmission[step], 0.0
        total += pressure
        for pool in range(forces.size):
            forces[pool] += layout.risks[layout.regimes[step], pool, group] * pressure
    return total > 0


@kernel
def add_cases(
    stream: Stream,
    layout: Layout,
    sample: Sample,
    group: int,
    cases: int,
    isolation: float,
    x: Floats,
) -> None:
    drawn, block = min(cases, MOST_DRAWN), layout.pressure + group * layout.length
    weight, variance = math.sqrt(cases / max(drawn, 1)), sample.variances[group]
    x[SO_FAR] += cases
    for _ in range(drawn):
        case = below(stream, sample.pressure.shape[1])
        if not (isolation > 0 and uniform(stream) < isolation):
            factor = weight * (gamma(stream, 1 / variance) * variance if variance > 0 else 1.0)
            for step in range(sample.spans[group, case, 0], sample.spans[group, case, 1]):
                x[block + step] += factor * sample.pressure[group, case, step]
        # A bit for each outcome that this case has.
        has = 0
        for k in range(sample.parents.size):
            if sample.parents[k] < 0 or has >> sample.parents[k] & 1:
                has |= (uniform(stream) < sample.chances[group, k]) << k
        for stage in range(layout.stages.size):
            step, happens = (
                sample.stages[group, stage, case],
                stage < 2 or has >> (stage // 2 - 1) & 1 > 0,
            )
            if layout.stages[stage] >= 0 and step < layout.length and happens:
                x[SO_FAR + 1 + stage if step < 0 else layout.stages[stage] + step] += weight
    if cases > drawn:
        for i in range(x.size):
            free = 1 - isolation if block <= i < block + layout.length else 1.0
            x[i] += (cases - drawn * weight) * sample.means[group, i] * free


@inlined
def _shift(layout: Layout, source: Floats, target: Floats) -> None:
    """Bring all that is still to happen one step nearer."""
    for i in range(layout.pressure):
        target[i] = source[i]
    later, sooner = source[layout.pressure + 1 :], target[layout.pressure :]
    for i in range(later.size):
        sooner[i] = later[i]
    for last in range(layout.pressure + layout.length - 1, target.size, layout.length):
        target[last] = 0.0


@kernel
def filter_rows(
    layout: Layout,
    means: Floats,
    squares: Floats,
    steps: Ints,
    rows: Rows,
    readout: Readout,
    moments: Floats,
    space: Floats,
    first: int,
    end: int,
    trace: Trace,
) -> None:
    """`steps[row]` are done by each row. `moments[0]` is the covariance, with the mean under it.

    A case of a group adds a vector of mean `means[group]` and second moments `squares[group]`.
    """
    size, now = moments.shape[2], 0
    for row in range(first, end):
        least, cases = math.inf, 0.0
        for step in range(steps[row - 1] if row else 0, steps[row]):
            p, x, later = moments[now, :size], moments[now, size], moments[1 - now]
            pending = 0.0
            for i in range(layout.kept.size * layout.length):
                pending += x[layout.pressure + i]
            least = min(least, pending)
            for group in range(layout.kept.size if layout.doses[step] > 0 else 0):
                _give_doses(layout, group, layout.doses[step], x, p)
            for turn in range(layout.rounds):
                importing = layout.importing[step] * (turn == 0)
                cases += min(
                    _infect(layout, means, squares, step, importing, x, p, space), MOST_DRAWN
                )
            for group in range(layout.kept.size):
                entry = layout.pressure + group * layout.length
                _add_entry(x, p, entry, entry + 1)
            for stage in range(layout.stages.size):
                if layout.stages[stage] >= 0:
                    _add_entry(x, p, layout.stages[stage], SO_FAR + 1 + stage)
                    _add_entry(x, p, layout.stages[stage], layout.pools // 2 + 1 + stage)
            _shift(layout, x, later[size])
            for i in range(size):
                if i >= layout.pressure and (i + 1 - layout.pressure) % layout.length == 0:
                    later[i, :] = 0.0
                else:
                    _shift(layout, p[i + (i >= layout.pressure)], later[i])
            now = 1 - now
        trace.sizes[row], trace.events[row] = least, _EVENTS_IN_A_CASE * cases
        read_row(rows, readout, row, moments[now, size], moments[now, :size], space[0, 0], trace)
    for i in range((size + 1) * now):
        for j in range(size):
            moments[0, i, j] = moments[1, i, j]


@inlined
def _give_doses(layout: Layout, group: int, share: float, x: Floats, p: Floats) -> None:
    (shielded, awaiting), gained = _dosed_pools(layout, group), share * layout.kept[group]
    people = max(x[awaiting], 0.0)
    x[shielded] += gained * x[awaiting]
    x[awaiting] *= 1 - share
    for j in range(x.size):
        p[shielded, j] += gained * p[awaiting, j]
        p[awaiting, j] *= 1 - share
    for j in range(x.size):
        p[j, shielded] += gained * p[j, awaiting]
        p[j, awaiting] *= 1 - share
    p[awaiting, awaiting] += people * share * (1 - share)
    p[shielded, shielded] += people * gained * (1 - gained)
    p[shielded, awaiting] -= people * gained * (1 - share)
    p[awaiting, shielded] -= people * gained * (1 - share)


@inlined
def _add_entry(x: Floats, p: Floats, source: int, target: int) -> None:
    x[target] += x[source]
    for j in range(x.size):
        p[target, j] += p[source, j]
    for j in range(x.size):
        p[j, target] += p[j, source]


@inlined
def _add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for j in range(target.size):
        target[j] += factor * source[j]


@kernel
def _infect(
    layout: Layout,
    means: Floats,
    squares: Floats,
    step: int,
    importing: float,
    x: Floats,
    p: Floats,
    space: Floats,
) -> float:
    """Turn this step's pressure into cases, and return their number.

    `space[kind, pool]` holds what a case of the pool adds, its mean without the sure part, the
    slopes of the pool's cases in the state, and their covariance with it.
    """
    pools, size, free = layout.groups.size, x.size, 1 - layout.isolation[step]
    adds, means_now, slopes, shared, numbers = space[0], space[1], space[2], space[3], space[4]
    for pool in range(pools):
        hazard, people = importing * layout.imports[pool], max(x[layout.pools + pool], 0.0)
        slopes[pool, :] = shared[pool, :] = 0.0
        for group in range(layout.kept.size):
            entry = layout.pressure + group * layout.length
            slopes[pool, entry] = (
                layout.risks[layout.regimes[step], pool, group] * layout.transmission[step]
            )
            hazard += slopes[pool, entry] * max(x[entry], 0.0)
        chance = -math.expm1(-hazard)
        numbers[pool, 0], numbers[pool, 1] = people * chance, people * chance * (1 - chance)
        own = layout.pressure + layout.groups[pool] * layout.length
        for i in range(size):
            slopes[pool, i] = (
                chance if i == layout.pools + pool else slopes[pool, i] * people * (1 - chance)
            )
            if slopes[pool, i] != 0:
                for j in range(size):
                    shared[pool, j] += slopes[pool, i] * p[i, j]
            mean = means[layout.groups[pool], i] * (free if own <= i < own + layout.length else 1.0)
            adds[pool, i] = means_now[pool, i] = mean
        adds[pool, layout.pools + pool], adds[pool, SO_FAR], adds[pool, layout.pools // 2] = (
            -1.0,
            1.0,
            1.0,
        )
    for pool in range(pools):
        for other in range(pools):
            covariance = numbers[pool, 1] * (pool == other)
            for i in range(size):
                covariance += slopes[other, i] * shared[pool, i]
            numbers[pool, 2 + other] = covariance
    for group in range(layout.kept.size):
        entry = layout.pressure + group * layout.length
        x[entry] = p[entry, :] = p[:, entry] = shared[:, entry] = 0.0
    total, stages = 0.0, layout.pressure + layout.kept.size * layout.length
    for pool in range(pools):
        cases, group = numbers[pool, 0], layout.groups[pool]
        u, w, m = adds[pool], shared[pool], means_now[pool]
        for other in range(pools):
            for j in range(size):
                w[j] += numbers[pool, 2 + other] / 2 * adds[other, j]
        own, total = layout.pressure + group * layout.length, total + cases
        # A case adds to the head, its group's block, and the blocks of the stages.
        parts = (0, layout.pressure), (own, own + layout.length), (stages, size)
        for i in range(size):
            x[i] += cases * u[i]
            line, square, ui, wi, mi = p[i], squares[group, i], u[i], w[i], cases * m[i]
            is_pressure = own <= i < own + layout.length
            if not (is_pressure or i < layout.pressure or i >= stages):
                for first, end in parts:
                    _add_multiple(line[first:end], wi, u[first:end])
                continue
            weight = cases * (free if is_pressure else 1.0)
            for j in range(size):
                line[j] += ui * w[j] + wi * u[j] + weight * square[j] - mi * m[j]
            if free < 1 and not is_pressure:
                first, end = parts[1]
                _add_multiple(line[first:end], -cases * (1 - free), square[first:end])
    return total
