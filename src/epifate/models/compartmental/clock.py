"""How the rates depend on time: when they jump, how they cycle, and when they stop changing."""

import math

import numpy as np

from epifate.arrays import Floats
from epifate.laws.spec import remembered
from epifate.models.compartmental.calculus import derivative
from epifate.models.compartmental.expressions import (
    TIME,
    Call,
    Expression,
    Number,
    evaluate,
    forcings_in,
    is_jump,
    parts,
)
from epifate.models.compartmental.model import Compartmental

# Cycles of unlike lengths share a period if they meet within so many of the longest.
_MOST_TURNS = 12


@remembered
def forcings(model: Compartmental) -> list[Expression]:
    """The largest parts of the rates that depend on time alone."""
    return list(dict.fromkeys(part for rate in model.timed_rates for part in forcings_in(rate)))


def _calls(forcing: Expression) -> list[Call]:
    return [part for part in parts(forcing) if isinstance(part, Call)]


def _line(part: Call) -> tuple[float, float] | None:
    """The value at time 0 and the slope of a call's first argument, if that is linear in time."""
    slope = derivative(part.arguments[0], TIME)
    if not (isinstance(slope, Number) and slope.value):
        return None
    return float(evaluate(part.arguments[0], {TIME: 0.0})), slope.value


def _marks(part: Call) -> list[float]:
    return [other.value for other in part.arguments[1:] if isinstance(other, Number)] or [0.0]


def _cycle_of(forcing: Expression) -> float:
    lengths = [
        abs((_marks(part)[0] or math.tau) / line[1])
        for part in _calls(forcing)
        if part.operation in ("sin", "cos", "mod") and (line := _line(part))
    ]
    return max(filter(math.isfinite, lengths), default=0.0)


@remembered
def longest_cycle(model: Compartmental) -> float:
    """The length of the longest season that a rate names, or 0."""
    return max(map(_cycle_of, forcings(model)), default=0.0)


def _repeats(forcing: Expression, length: float) -> bool:
    switches = _switch_times(forcing)
    # Irrational shares of the period never fall on a jump. A brief pulse has its own times.
    times = np.r_[
        length * np.mod(np.arange(1, 400) * math.sqrt(2), 1),
        np.add.outer(switches, [-1e-7 * length, 1e-7 * length]).ravel().clip(1e-7 * length),
    ]
    first = evaluate(forcing, {TIME: times})
    later = (evaluate(forcing, {TIME: times + turns * length}) for turns in (1, 7, 1000))
    return all(np.allclose(first, each, 1e-6, 1e-6 * np.abs(first).max()) for each in later)


@remembered
def period(model: Compartmental) -> float | None:
    """The time after which all the rates repeat themselves, if they change and do so."""
    for turns in range(1, _MOST_TURNS + 1) if (cycle := longest_cycle(model)) else ():
        if all(_repeats(forcing, turns * cycle) for forcing in forcings(model)):
            return turns * cycle
    return None


def _switch_times(forcing: Expression) -> list[float]:
    times = []
    for part in _calls(forcing):
        if part.table is not None and part.table.period is None:
            times.append(float(part.table.knots[0, -1]) - part.table.offset)
        elif part.operation in ("step", "between") and (line := _line(part)):
            times += [(mark - line[0]) / line[1] for mark in _marks(part)]
    return [time for time in times if 0 < time < math.inf]


@remembered
def last_change(model: Compartmental) -> float:
    """The time after which the rates only cycle, or are within 1% of where they end up, or 0."""
    times, grid = [0.0], np.r_[0, np.geomspace(1e-6, 1e9, 6000)]
    for forcing in forcings(model) if period(model) is None else ():
        times += _switch_times(forcing)
        values = evaluate(forcing, {TIME: grid})
        if not _cycle_of(forcing) and np.isfinite(values).all():
            away = grid[np.abs(values - values[-1]) > 0.01 * np.ptp(values)].max(initial=0)
            times += [float(away)] * bool(away < 1e7)
    return max(times)


def smooth_spans(model: Compartmental, first: float, last: float) -> list[float]:
    """`first`, the times at which a rate jumps, and `last`. A solver could step over a pulse."""
    calls = dict.fromkeys(part for forcing in forcings(model) for part in _calls(forcing))
    jumps: list[float] = []
    for part in calls:
        if part.table is not None:
            jumps += part.table.times_within(first, last).tolist()
        elif is_jump(part):
            jumps += _changes_of(part, first, last).tolist()
    marks = np.unique([last, *jumps])
    apart = (marks > first + 1e-11 * last) & np.r_[np.diff(marks) > 1e-11 * last, True]
    return [first, *marks[apart].tolist()]


def _changes_of(switch: Call, first: float, last: float) -> Floats:
    stated = [time for time in _switch_times(switch) if first < time < last]
    is_stated = switch.operation == "step" and _line(switch)
    grid = np.union1d(np.linspace(first, last, 2 if is_stated else 2**16), stated)
    values = evaluate(switch, {TIME: grid})
    changed = np.flatnonzero(values[1:] != values[:-1])
    before, after = grid[changed], grid[changed + 1]
    for _ in range(60 if changed.size else 0):
        middle = (before + after) / 2
        same = evaluate(switch, {TIME: middle}) == values[changed]
        before, after = np.where(same, middle, before), np.where(same, after, middle)
    return after
