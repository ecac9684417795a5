"""The limit among households on the calendar, through quarantine and any change of control.

In the limit, households are independent given the exposure `x(t)` from outside, and `x` rises with
their mean infectivity. In each step of time some of the `Residents` stand for the households that
get their first case in it, with that chance as their weight, and are followed from then on.
"""

import math
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.jit import apart, inner, kernel
from epifate.models.structures.households import COMMUNITY, HOUSEHOLD
from epifate.models.triggers import Triggers
from epifate.theory.controlled import switches
from epifate.theory.controlled.grid import Timeline
from epifate.theory.controlled.paths import RATE, RECENT
from epifate.theory.controlled.switches import Switches

# The columns of a path's tallies. The cases by size of household follow them.
UNVACCINATED, VACCINATED, AT_HOME, BY_SIZE = range(4)
OUT_OF_ROOM = -1
# Imports are no longer scaled once a path has so many recent cases, and it is over below so few.
_ENOUGH, _GONE = 30.0, 0.01
# Households that stand for a smaller share of everyone are not followed to a second outbreak.
_NEGLIGIBLE = 2e-9
_WEIGHT, _WAKES, _HOME_UNTIL = range(3)
_SLACK, _INFECTED, _TOTAL, _DONE = range(4)
_START, _END, _BEFORE, _ADDED, _RATE, _FREE, _CASES, _OUTSIDE = range(8)


class Residents(NamedTuple):
    """`[household, member]`. Member 0 is a person picked uniformly among those who are not immune.

    The first `counts[household]` members are not immune. One is infected once its exposure passes
    its `threshold`. A dose, at its time in `doses`, multiplies the exposure by `risks`. After the
    `latent` period, the share `spent[curve, k]` of its total infectivity is spent in `k` equal
    parts of its `span`. It is `found` so long after its infection, and is isolated unless the
    share who are not is then above its `caution`.
    """

    counts: Ints
    sizes: Ints  # the place of the household's size among the sizes
    thresholds: Floats
    doses: Floats
    risks: Floats
    latent: Floats
    spans: Floats
    curves: Ints
    totals: Floats
    found: Floats
    caution: Floats
    spent: Floats


class Setup(NamedTuple):
    step: float
    people: float
    not_immune: float  # as a share of everyone
    introduced: float
    community: float
    rate: float
    imports: float  # the rate on one person
    quarantine: Floats  # `lasts`, `transmission`, `start` and `end`
    fading: float  # of the recent cases, in a step
    earliest_end: int
    batch: int  # the households that stand for those of one step
    laws: Floats  # [event, lag]: the steps from an infection
    changes: Floats  # [event, variable]


class State(NamedTuple):
    """A member is infected when its own exposure from outside passes its `_SLACK`.

    A household without infection rests until `x` passes `_WAKES`.
    """

    homes: Floats  # [household, `_WEIGHT` and the rest]
    places: Ints  # [household, its row of `Residents` or of its first member]
    members: Floats  # [member, `_SLACK` and the rest]
    exposures: Floats  # `x` at the start of each step
    cases: Floats  # by step
    now: Floats  # the step at hand
    counts: Floats  # [count or slope, variable]

    @classmethod
    def of(cls, members: int, steps: int, variables: int) -> "State":
        return cls(
            np.empty((members // 2, 3)),
            np.empty((members // 2, 2), np.int64),
            np.empty((members, 4)),
            np.zeros(steps + 2),
            np.zeros(steps),
            np.zeros(8),
            np.zeros((2, variables)),
        )


@kernel
def follow(
    residents: Residents,
    setup: Setup,
    timeline: Timeline,
    triggers: Triggers,
    board: Switches,
    state: State,
    scale: float,
    rows: Floats,
    tallies: Floats,
    noted: Floats,
) -> int:
    """One path, whose first cases count `scale` times. It returns its steps, or `OUT_OF_ROOM`."""
    step, now, most = setup.step, state.now, residents.thresholds.shape[1]
    homes = members = turn = 0
    recent, owed, last, earlier, is_large = 0.0, 0.0, 0.0, 0.0, False
    switches.reset(triggers, board, noted)
    for t in range(timeline.free.size):
        batch = setup.batch * (9 if t == 0 else 1)
        if members + batch * most > len(state.members) or homes + batch > len(state.homes):
            break
        outside = _control(setup, timeline, triggers, board, noted, state, t)
        is_large |= recent >= _ENOUGH
        # The step's own infectivity is guessed, and what the guess misses is owed by the next.
        guess = last * min(max(last / earlier, 0.7), 1.4) if earlier > 0 else last
        owed += outside * guess
        imported = setup.imports * timeline.importing[t] * (1.0 if is_large else scale)
        now[_BEFORE], now[_ADDED] = state.exposures[t], max(owed, 0.0) + imported
        state.exposures[t + 1], owed = now[_BEFORE] + now[_ADDED], min(owed, 0.0)
        first = batch - setup.batch
        seeds = scale * setup.introduced / setup.people / max(_unvaccinated(residents, first), 1)
        for k in range(batch):
            row = (turn + k) % residents.counts.size
            state.places[homes, 0], state.places[homes, 1] = row, members
            time = now[_START] + step * (k - first + 0.5) / setup.batch if k >= first else 0.0
            weight = _first_case(residents, setup, state, homes, time, k < first)
            if k < first:
                weight *= seeds
            if weight > 0:
                state.homes[homes, _WEIGHT] = weight
                _infect(residents, state, tallies, homes, 0, time, 0.0)
                homes, members = homes + 1, members + residents.counts[row]
        turn, kept = turn + batch, 0
        for home in range(homes):
            is_resting = state.homes[home, _WAKES] > state.exposures[t + 1]
            if is_resting or _advance(residents, setup, state, tallies, home):
                for column in range(3 * (kept < home)):
                    state.homes[kept, column] = state.homes[home, column]
                    state.places[kept, column % 2] = state.places[home, column % 2]
                kept += 1
        homes, earlier, last = kept, last, now[_OUTSIDE]
        owed += outside * (last - guess)
        state.cases[t] = now[_CASES] * setup.people
        recent = recent * setup.fading + state.cases[t]
        _count(setup, state, rows, t)
        rows[RATE, t + 1], rows[RECENT, t + 1] = state.cases[t] / step, recent
        if recent < _GONE * min(scale, 1.0) and t > setup.earliest_end:
            for later in range(t + 1, min(t + setup.laws.shape[1], timeline.free.size)):
                state.cases[later] = 0.0
                _count(setup, state, rows, later)
            return int(min(t + setup.laws.shape[1], timeline.free.size))
    return OUT_OF_ROOM


@inner
def _control(
    setup: Setup,
    timeline: Timeline,
    triggers: Triggers,
    board: Switches,
    noted: Floats,
    state: State,
    t: int,
) -> float:
    """Begin a step, and return its contacts in the community for a unit of infectivity."""
    now, outside = state.now, setup.community * timeline.factors[t, COMMUNITY]
    now[_START], now[_END] = t * setup.step, (t + 1) * setup.step
    now[_RATE], now[_FREE] = setup.rate * timeline.factors[t, HOUSEHOLD], timeline.free[t]
    now[_CASES], now[_OUTSIDE] = 0.0, 0.0
    for k in range(triggers.closes.size):
        share = switches.share_in_force(
            triggers, board, noted, k, state.counts[0], state.counts[1], now[_START], now[_END]
        )
        now[_FREE] *= 1 - share * triggers.isolation[k]
        now[_RATE] *= 1 + share * (triggers.factors[k, HOUSEHOLD] - 1)
        outside *= 1 + share * (triggers.factors[k, COMMUNITY] - 1)
    return float(outside)


@inner
def _unvaccinated(residents: Residents, first: int) -> int:
    """How many of the first rows an introduction can be."""
    count = 0
    for row in range(first):
        count += residents.doses[row % residents.counts.size, 0] >= 0
    return count


@inner
def _met(residents: Residents, setup: Setup, state: State, row: int, j: int, time: float) -> float:
    """A member's own exposure from outside by that time, were it never in quarantine."""
    dose = residents.doses[row, j]
    so_far = _exposure(setup, state, time)
    if dose >= time:
        return so_far
    undosed = _exposure(setup, state, max(dose, 0.0))
    return float(undosed + residents.risks[row, j] * (so_far - undosed))


@inner
def _exposure(setup: Setup, state: State, time: float) -> float:
    place = max(time / setup.step - 1e-9, 0.0)
    low = int(place)
    return float(
        state.exposures[low] + (place - low) * (state.exposures[low + 1] - state.exposures[low])
    )


@inner
def _first_case(
    residents: Residents, setup: Setup, state: State, home: int, time: float, is_introduced: bool
) -> float:
    """Set up a household, and return the share of everyone whose first case is such a one."""
    row, first = state.places[home, 0], state.places[home, 1]
    state.homes[home, _WAKES], state.homes[home, _HOME_UNTIL] = 0.0, 0.0
    escaped = 0.0
    for j in range(residents.counts[row]):
        met = _met(residents, setup, state, row, j, time)
        state.members[first + j, _SLACK] = met + residents.thresholds[row, j]
        state.members[first + j, _INFECTED], escaped = math.inf, escaped + met
    if is_introduced:
        return 1.0 * (residents.doses[row, 0] >= 0)
    risk = residents.risks[row, 0] if residents.doses[row, 0] < time else 1.0
    return float(setup.not_immune * state.now[_ADDED] * risk * math.exp(-escaped) / setup.batch)


@apart
def _infect(
    residents: Residents,
    state: State,
    tallies: Floats,
    home: int,
    j: int,
    time: float,
    at_home: float,
) -> None:
    row, member, weight = (
        state.places[home, 0],
        state.places[home, 1] + j,
        state.homes[home, _WEIGHT],
    )
    is_free = residents.caution[row, j] < state.now[_FREE]
    state.members[member, _INFECTED], state.members[member, _DONE] = time, time
    state.members[member, _TOTAL] = residents.totals[row, j] * is_free
    state.now[_CASES] += weight
    tallies[VACCINATED if residents.doses[row, j] < time else UNVACCINATED] += weight
    tallies[AT_HOME] += weight * at_home
    tallies[BY_SIZE + residents.sizes[row]] += weight


@inner
def _spent(residents: Residents, row: int, j: int, age: float) -> float:
    """The share of a case's infectivity, by so long after its latent period."""
    if age <= 0 or age >= residents.spans[row, j]:
        return 1.0 * (age > 0)
    place = age / residents.spans[row, j] * (residents.spent.shape[1] - 1)
    curve, low = residents.curves[row, j], min(int(place), residents.spent.shape[1] - 2)
    below = residents.spent[curve, low]
    return float(below + (place - low) * (residents.spent[curve, low + 1] - below))


@inner
def _advance(residents: Residents, setup: Setup, state: State, tallies: Floats, home: int) -> bool:
    """Take a household through the step. Return whether anything can still happen in it."""
    now, members, rule = state.now, state.members, setup.quarantine
    row, first, start, end = state.places[home, 0], state.places[home, 1], now[_START], now[_END]
    # It is in quarantine from the step's start until `lifted`, and from `begun` until `ended`.
    lifted, begun, ended = min(max(state.homes[home, _HOME_UNTIL], start), end), end, end
    count, is_first_round, has_more = residents.counts[row], True, True
    is_live, room = False, math.inf
    while has_more:
        for j in range(count if rule[1] < 1 else 0):
            found = members[first + j, _INFECTED] + residents.found[row, j]
            if max(start, rule[2]) <= found < min(end, rule[3]):
                until = max(state.homes[home, _HOME_UNTIL], found + rule[0])
                state.homes[home, _HOME_UNTIL] = until
                begun, ended = max(min(begun, found), lifted), min(until, end)
        spent, since, is_live = 0.0, end, False
        for j in range(count):
            infected = members[first + j, _INFECTED]
            if infected == math.inf:
                continue
            onset, done = infected + residents.latent[row, j], members[first + j, _DONE]
            removal = onset + residents.spans[row, j]
            is_live |= removal > end or end <= infected + residents.found[row, j] < math.inf
            if done < end and onset < end and removal > done:
                before = _spent(residents, row, j, done - onset)
                share = outside = _spent(residents, row, j, end - onset) - before
                if lifted > start or begun < end:
                    kept_home = _spent(residents, row, j, max(lifted, done) - onset) - before
                    kept_home += _spent(residents, row, j, ended - onset) - _spent(
                        residents, row, j, begun - onset
                    )
                    outside -= (1 - rule[1]) * kept_home
                total = members[first + j, _TOTAL]
                now[_OUTSIDE] += state.homes[home, _WEIGHT] * total * outside
                spent, since = spent + total * share, min(since, max(onset, start))
            members[first + j, _DONE] = end
        is_open = 1 - (1 - rule[1]) * (lifted - start + ended - begun) / setup.step
        has_more, room = False, math.inf
        for j in range(count):
            if members[first + j, _INFECTED] < math.inf:
                continue
            met, risk = _met(residents, setup, state, row, j, end), 1.0
            if residents.doses[row, j] < (start + end) / 2:
                risk = residents.risks[row, j]
            whole, at_home = risk * now[_ADDED] * is_first_round, risk * now[_RATE] * spent
            left, outside = members[first + j, _SLACK] - met + whole, whole * is_open
            if left < outside + at_home:
                time, share = start + setup.step * max(left, 0.0) / max(outside, 1e-300), 0.0
                if time > since:
                    early = outside * (since - start) / setup.step
                    rest = outside + at_home - early
                    time, share = since + (end - since) * (left - early) / rest, at_home / rest
                _infect(residents, state, tallies, home, j, time, share)
                has_more = True
            elif risk > 0:
                members[first + j, _SLACK] += whole - outside - at_home
                room = min(room, members[first + j, _SLACK] - met)
        is_first_round = False
    is_home = state.homes[home, _HOME_UNTIL] > end
    state.homes[home, _WAKES] = 0.0 if is_live or is_home else now[_BEFORE] + now[_ADDED] + room
    is_shut = state.homes[home, _HOME_UNTIL] == math.inf and rule[1] == 0
    return is_live or (room < math.inf and state.homes[home, _WEIGHT] > _NEGLIGIBLE and not is_shut)


@apart
def _count(setup: Setup, state: State, rows: Floats, t: int) -> None:
    counts = state.counts
    for variable in range(counts.shape[1]):
        counts[1, variable] = 0.0
    for event in range(len(setup.laws)):
        amount = 0.0
        for lag in range(min(setup.laws.shape[1], t + 1)):
            amount += setup.laws[event, lag] * state.cases[t - lag]
        for variable in range(counts.shape[1]):
            counts[1, variable] += setup.changes[event, variable] * amount / setup.step
    for variable in range(counts.shape[1]):
        counts[0, variable] += counts[1, variable] * setup.step
        rows[variable, t + 1] = max(counts[0, variable], 0.0)
        counts[1, variable] *= t > 0
