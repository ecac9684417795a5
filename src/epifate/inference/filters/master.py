"""The likelihood by the master equation, solved by uniformisation over the states that it meets.

States are found as probability flows into them. Those below a floor are dropped, and the floor is
lowered until what was dropped cannot matter. A state from which an exact count of the next row is
out of reach is never entered.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.errors import NoAnswer
from epifate.inference.filters.markov import MarkovSystem
from epifate.inference.filters.particles import Filtered, weigh
from epifate.jit import inlined, kernel
from epifate.models.observation import EXACT
from epifate.simulation.engines.engine import stopped
from epifate.simulation.engines.leaping.native import call_at
from epifate.simulation.engines.leaping.tables import CompiledModel

MOST_BYTES = 2**31
# The relative error in the likelihood that dropped states may cause.
TOLERANCE = 1e-9
_FLOORS = (1e-18, 1e-40, 1e-100, 1e-300)
# What is dropped at one row may be what the next few ask for.
_ROWS_AHEAD = 4
_FULL, _TOO_LONG, _BAD_RATE = -1, -2, -3


class _Table(NamedTuple):
    """The states met since the last row. State 0 takes all that can no longer fit the data."""

    states: Floats  # [state, entry]
    slots: Ints  # a hash table of the states
    targets: Ints  # [state, transition]
    rates: Floats  # [state, transition]
    totals: Floats  # [state], or -1 until its transitions are known
    chances: Floats  # [start, now, next or sum; state]
    spent: Floats  # the work so far, and the probability dropped

    @classmethod
    def of(cls, room: int, changes: Floats, spent: Floats) -> "_Table":
        transitions, size = changes.shape
        if 8 * room * (size + 2 * transitions + 7) > MOST_BYTES:
            raise NoAnswer("This model has too many states for the master equation.")
        links = np.empty((room, transitions), np.int64), np.empty((room, transitions))
        slots = np.empty(2 * room, np.int64)
        return cls(
            np.empty((room, size)), slots, *links, np.empty(room), np.empty((4, room)), spent
        )


def one_way(changes: Floats) -> Floats:
    """Sums and differences of the columns that no row of `changes` lowers, as weights on them."""
    width = changes.shape[1]
    signs = itertools.product((0, 1, -1), repeat=width) if width <= 5 else ()
    tried = np.array(list(signs)[1:] or [*np.eye(width), *-np.eye(width)], float)
    return np.asarray(tried[(tried @ changes.T >= 0).all(axis=1)]) if width else np.zeros((0, 0))


def by_master_equation(
    system: MarkovSystem, rows: int, most_work: float, stop: Ints, seed: int = 0, keep: int = 0
) -> Filtered:
    """The first so many rows. `most_work` is in transitions of one state, of about 2 ns each."""
    if system.chain.compiled.timed or system.start is None:
        raise NoAnswer(
            "The master equation needs a start that is certain, and rates that do not use `t`."
        )
    spent = np.zeros(2)
    for floor in _FLOORS:
        found, error = _solved(system, rows, floor, most_work, spent, stop, seed, keep)
        if error <= TOLERANCE or stop[0]:
            break
    return found


def _solved(
    system: MarkovSystem,
    rows: int,
    floor: float,
    most_work: float,
    spent: Floats,
    stop: Ints,
    seed: int,
    keep: int,
) -> tuple[Filtered, float]:
    compiled, data, readout = system.chain.compiled, system.rows, system.readout
    reports, changes = data.laws.size, compiled.changes
    if not keep:
        # An entry that neither a rate nor a report reads would only multiply the states.
        is_read = np.isin(np.arange(changes.shape[1]), system.chain.read[0].entries)
        if (needs := system.chain.engine.transitions.needs) is not None:
            is_read[: needs.shape[1]] |= needs.any(axis=0)
        changes = changes * is_read
    states, chances = system.first_states(1, 0), np.ones(1)
    table, random = _Table.of(2**12, changes, spent), np.random.default_rng(seed)
    variables = np.zeros((rows, keep, len(readout.offsets) - reports))
    found, dropped, ahead = Filtered(np.zeros(rows), variables=variables), *np.zeros((2, rows))
    cones: dict[bytes, Floats] = {}
    open_since = 0
    for row in range(rows):
        exact = np.flatnonzero((data.laws == EXACT) & np.isfinite(data.counts[row]))
        if exact.tobytes() not in cones:
            cones[exact.tobytes()] = one_way(changes @ readout.weights[exact].T)
        cone = cones[exact.tobytes()]
        bounds = (
            cone @ readout.weights[exact],
            cone @ (data.counts[row] - readout.offsets[:reports])[exact],
        )
        start, spent[1] = system.time_before(row), 0.0
        for switch, constants in zip(compiled.switches, system.constants, strict=True):
            if (span := min(switch, data.times[row]) - start) > 0 and len(states):
                step = compiled, changes, constants, bounds, span, floor, most_work, stop
                while (count := _spread(*step, table, states, chances)) == _FULL:
                    table = _Table.of(4 * len(table.totals), changes, spent)
                if count < 0:
                    raise _refusal(count)
                reached = np.flatnonzero(table.chances[3, :count])
                states, chances = table.states[reached], table.chances[3, reached]
                start += span
        weights, dropped[row] = np.zeros(len(states)), spent[1]
        top = weigh(data, readout, row, states, weights)
        if not (total := float(weights @ chances)) > 0:
            found.terms[row] = -math.inf
            if len(states) and not exact.size:
                counts = system.outputs(states)[:, :reports]
                found.reach = np.array([counts.min(axis=0), counts.max(axis=0)])
            return found, math.inf if dropped.any() else 0.0
        found.terms[row] = top + math.log(total)
        chances = weights * chances / total
        dropped[row] += chances[chances < floor].sum() * total
        states, chances = states[chances >= floor], chances[chances >= floor]
        states[:, readout.tallies] = 0
        if keep:
            found.states = states[random.choice(len(states), keep, p=chances / chances.sum())]
            variables[row] = system.outputs(found.states)[:, reports:]
        ahead[open_since : row + 1] += math.log(total)
        # A row that leaves one state cuts the past off from the future.
        open_since = row + 1 if len(states) == 1 else max(open_since, row + 2 - _ROWS_AHEAD)
    return found, float(dropped @ np.exp(-ahead.clip(-700)))


def _refusal(outcome: int) -> NoAnswer:
    if outcome == _BAD_RATE:
        return NoAnswer("The master equation met a rate that is not allowed. `simulate` names it.")
    return NoAnswer("This model has too many states for the master equation.")


@kernel
def _spread(
    model: CompiledModel,
    changes: Floats,
    constants: Floats,
    bounds: tuple[Floats, Floats],
    span: float,
    floor: float,
    most_work: float,
    stop: Ints,
    table: _Table,
    states: Floats,
    chances: Floats,
) -> int:
    """Leave the law after `span` in the last row of `table.chances`, and return its length."""
    p, room, transitions = table.chances, table.totals.size, len(changes)
    if len(states) + transitions + 2 > room:
        return _FULL
    table.slots[:] = 0
    count, pace = 1, 1e-300
    for k in range(len(states)):
        for i in range(states.shape[1]):
            table.states[count, i] = states[k, i]
        state = _find(table, count)
        count += state == count
        p[0, state] += chances[k]
    while True:
        for state in range(count):
            p[1, state], p[2, state], p[3, state] = p[0, state], 0.0, 0.0
        mean, fastest, dropped, jumps, now, following = pace * span, 0.0, 0.0, 0, p[1], p[2]
        while fastest <= pace:
            weight = math.exp(jumps * math.log(mean) - mean - math.lgamma(jumps + 1))
            live = 0
            for state in range(1, count):
                chance, now[state] = now[state], 0.0
                if chance < floor:
                    dropped += chance
                    continue
                if table.totals[state] < 0:
                    count = _expand(model, changes, constants, bounds, table, state, count)
                    if count < 0:
                        return count
                live, fastest = live + 1, max(fastest, table.totals[state])
                p[3, state] += weight * chance
                flow = chance / pace
                following[state] += flow * (pace - table.totals[state])
                for j in range(transitions):
                    following[table.targets[state, j]] += flow * table.rates[state, j]
            jumps, now, following = jumps + 1, following, now
            table.spent[0] += live * transitions + count / 4 + 20
            if table.spent[0] > most_work or stopped(stop):
                return _TOO_LONG
            if fastest <= pace and (not live or (jumps > mean and weight < floor)):
                table.spent[1] += dropped + weight * math.sqrt(mean) * (live > 0)
                return count
        pace = 1.35 * fastest


@kernel
def _expand(
    model: CompiledModel,
    changes: Floats,
    constants: Floats,
    bounds: tuple[Floats, Floats],
    table: _Table,
    state: int,
    count: int,
) -> int:
    """Find where a state leads, and return the number of states then."""
    if count + len(changes) >= table.totals.size:
        return _FULL
    total = call_at(model.rates, (table.states[state], 0.0, constants, table.rates[state]))
    if not total >= 0:
        return _BAD_RATE
    table.totals[state] = total
    table.spent[0] += 15 * len(changes)
    for j in range(len(changes)):
        for i in range(changes.shape[1]):
            table.states[count, i] = table.states[state, i] + changes[j, i]
        fits = table.rates[state, j] > 0
        for k in range(len(bounds[1])):
            height = 0.0
            for i in range(changes.shape[1]):
                height += bounds[0][k, i] * table.states[count, i]
            fits &= height <= bounds[1][k]
        table.targets[state, j] = target = _find(table, count) if fits else 0
        count += target == count
    return count


@inlined
def _find(table: _Table, new: int) -> int:
    """The state that equals the one written at `new`. If none does, that is entered."""
    code, size = 0, table.states.shape[1]
    for i in range(size):
        code = (code + int(table.states[new, i])) * 0x1E3779B97F4A7C15
    slot = (code >> 32) & (table.slots.size - 1)
    while table.slots[slot]:
        state, is_same = table.slots[slot], True
        for i in range(size):
            is_same &= table.states[state, i] == table.states[new, i]
        if is_same:
            return int(state)
        slot = (slot + 1) & (table.slots.size - 1)
    table.slots[slot], table.totals[new] = new, -1.0
    for layer in range(4):
        table.chances[layer, new] = 0.0
    return new
