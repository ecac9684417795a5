"""When each place takes off, in the limit of large places that seldom meet.

Each place is then one individual of a second, slower epidemic. It sends chains of infection to the
others as a Poisson process whose rate follows its wave. A chain that survives adds an exponential
amount to the infected where it lands, and so moves that place forward along its own wave.
"""

import math
from typing import NamedTuple

import numpy as np

from epifate.arrays import Bools, Floats, Ints
from epifate.jit import allocating, inlined

NOTICED, LASTING, WORTH = range(3)


class Links(NamedTuple):
    """The links out of place `i` are those from `starts[i]` up to `starts[i + 1]`.

    For each export of its place, `carried[link]` has the chains that are noticed at the other end,
    those that last there, and their reproductive value.
    """

    starts: Ints
    targets: Ints
    carried: Floats


class Courses(NamedTuple):
    """`[place, point]`: the `exports` and the reproductive value, `worth`, at the times `clock`.

    Before the first point both grow at the place's rate. Imports move it forward until `settled`.
    """

    rates: Floats
    takes_off: Bools
    clock: Floats
    exports: Floats
    worth: Floats
    settled: Floats


@inlined
def _at(courses: Courses, values: Floats, place: int, time: float, points: Ints) -> float:
    """A place's time never falls, so the search goes on from its last point."""
    clock, k = courses.clock, points[place]
    if time <= clock[place, 0]:
        return float(values[place, 0] * math.exp(courses.rates[place] * (time - clock[place, 0])))
    while k + 2 < clock.shape[1] and clock[place, k + 1] < time:
        k += 1
    points[place] = k
    part = min((time - clock[place, k]) / (clock[place, k + 1] - clock[place, k]), 1.0)
    return float(values[place, k] + part * (values[place, k + 1] - values[place, k]))


@allocating
def spread(
    links: Links,
    courses: Courses,
    step: float,
    delays: Floats,
    arrivals: Floats,
    random: np.random.Generator,
) -> None:
    """Fill `[draw, place]`, which have values only where infection starts, and else `inf`."""
    count = delays.shape[1]
    incoming, touched = np.zeros((count, 3)), np.zeros(count + 1, np.int64)
    for draw in range(len(delays)):
        delay, arrival, points = delays[draw], arrivals[draw], np.zeros(count, np.int64)
        sources, now = [place for place in range(count) if delay[place] < math.inf], 0.0
        # Each place's own time at the middle of the step, which is when the chains land.
        own = step / 2 - delay
        while sources:
            kept, targets, is_steady = 0, 0, True
            for place in sources:
                rate, is_needed = _at(courses, courses.exports, place, own[place], points), False
                for link in range(links.starts[place], links.starts[place + 1]):
                    target = links.targets[link]
                    is_open = courses.takes_off[target] and own[target] < courses.settled[target]
                    if rate > 0 and (is_open or arrival[target] == math.inf):
                        is_needed, touched[targets] = True, target
                        targets += incoming[target, NOTICED] == 0
                        for kind in range(3):
                            incoming[target, kind] += max(rate * links.carried[link, kind], 1e-300)
                if is_needed or own[place] < courses.settled[place]:
                    sources[kept], kept = place, kept + 1
                    is_steady &= own[place] > courses.clock[place, -1]
            del sources[kept:]
            # Where every source has settled at an endemic level, rare exports take long steps.
            hazard = 1e-100
            for target in touched[:targets]:
                hazard += incoming[target, NOTICED]
            span = max(step, 0.05 / hazard) if is_steady else step
            for target in touched[:targets]:
                noticed, lasting, worth = incoming[target]
                incoming[target] = 0
                is_open = courses.takes_off[target] and own[target] < courses.settled[target]
                chains = random.poisson(lasting * span) if is_open else 0
                if arrival[target] == math.inf:
                    missed = max(noticed - lasting * is_open, 1e-300) * span
                    first = min(random.standard_exponential() / missed, _least(chains, random))
                    arrival[target] = now + first * span if first < 1 else math.inf
                if chains:
                    added, rate = random.gamma(chains, worth / lasting), courses.rates[target]
                    if delay[target] == math.inf:
                        own[target] = math.log(added) / rate
                        sources.append(target)
                    else:
                        held = _at(courses, courses.worth, target, own[target], points)
                        own[target] += math.log1p(added / held) / rate
                    delay[target] = now + span / 2 - own[target]
            now += span
            for place in sources:
                own[place] += step


@allocating
def _least(count: int, random: np.random.Generator) -> float:
    """The least of so many uniform numbers."""
    return float(-math.expm1(-random.standard_exponential() / count)) if count else math.inf
