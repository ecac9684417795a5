"""Triggers along a path of the limit, which passes each level within a step of time."""

import math
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.jit import apart, inner
from epifate.models.triggers import BY_TIME, END, START, Triggers

_WAITING, _STARTING, _IN_FORCE, _ENDING, _OVER = range(5)
# The columns of what is noted of a trigger: when it first starts, how often it does, and its
# shortest time in force.
FIRST_START, STARTS, SHORTEST, NOTED = range(4)
_MOST_IN_A_STEP = 8
# In the place of the shortest time: the trigger went round with no time passing.
WITHOUT_END = -1.0


class Switches(NamedTuple):
    phases: Ints
    dues: Floats
    since: Floats

    @classmethod
    def of(cls, triggers: Triggers) -> "Switches":
        count = triggers.closes.size
        return cls(np.zeros(count, np.int64), np.zeros(count), np.zeros(count))


@apart
def reset(triggers: Triggers, switches: Switches, noted: Floats) -> None:
    for k in range(switches.phases.size):
        is_timed = triggers.variables[k, START] == BY_TIME
        switches.phases[k] = _STARTING if is_timed else _WAITING
        switches.dues[k] = triggers.delays[k, START] if is_timed else math.inf
        noted[k, FIRST_START], noted[k, STARTS], noted[k, SHORTEST] = math.inf, 0, math.inf


@inner
def _crossing(
    triggers: Triggers, k: int, side: int, counts: Floats, slopes: Floats, passed: float
) -> float:
    """The wait for a level, once so much of the step has `passed`, if counts keep their slopes.

    A whole count is at a level when a continuous one is within a half of it.
    """
    variable, sign = triggers.variables[k, side], triggers.signs[k, side]
    if variable == BY_TIME:
        return math.inf
    gap = sign * (triggers.levels[k, side] - counts[variable] - slopes[variable] * passed) - 0.5
    pace = sign * slopes[variable]
    return 0.0 if gap <= 0 else gap / pace if pace > 0 else math.inf


@inner
def share_in_force(
    triggers: Triggers,
    switches: Switches,
    noted: Floats,
    k: int,
    counts: Floats,
    slopes: Floats,
    start: float,
    end: float,
) -> float:
    """Take a trigger from `start`, when the counts are these, to `end`."""
    phases, dues, now, in_force = switches.phases, switches.dues, start, 0.0
    for _ in range(_MOST_IN_A_STEP):
        phase, when = phases[k], dues[k]
        if phase == _WAITING or phase == _IN_FORCE:  # noqa: SIM109
            side = START if phase == _WAITING else END
            wait = _crossing(triggers, k, side, counts, slopes, now - start)
            # Between two neighbouring levels of one count, a path rests until the next step.
            is_resting = now > start and triggers.variables[k, START] == triggers.variables[k, END]
            if not (
                is_resting and wait < 1e-9 * (end - start) and triggers.delays[k, 1 - side] == 0
            ):
                when = min(when, now + wait)
        if not when < end:
            break
        in_force += (when - now) * (_IN_FORCE <= phase <= _ENDING)
        now = when
        if phase <= _STARTING and now >= triggers.closes[k]:
            phases[k], dues[k] = _OVER, math.inf
        elif phase == _WAITING:
            phases[k], dues[k] = _STARTING, now + triggers.delays[k, START]
        elif phase == _STARTING:
            lifted = min(now + triggers.delays[k, END], triggers.closes[k])
            if noted[k, STARTS] and switches.since[k] == now:
                noted[k, SHORTEST] = WITHOUT_END
            phases[k], switches.since[k] = _IN_FORCE, now
            dues[k] = lifted if triggers.variables[k, END] == BY_TIME else math.inf
            noted[k, FIRST_START] = min(noted[k, FIRST_START], now)
            noted[k, STARTS] += 1
        elif phase == _IN_FORCE and dues[k] > now:
            phases[k], dues[k] = _ENDING, now + triggers.delays[k, END]
        else:
            phases[k], dues[k] = _WAITING if triggers.repeats[k] else _OVER, math.inf
            noted[k, SHORTEST] = min(noted[k, SHORTEST], now - switches.since[k])
    return float((in_force + (end - now) * is_in_force(switches, k)) / (end - start))


@inner
def is_in_force(switches: Switches, k: int) -> bool:
    return bool(_IN_FORCE <= switches.phases[k] <= _ENDING)
