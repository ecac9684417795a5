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
_MOST_RESTING, _ACTIVE, _GOLDEN = 16_384, -1.0, (math.sqrt(5) - 1) / 2
_WEIGHT, _OPEN, _HOME_UNTIL = range(3)
_SLACK, _INFECTED, _TOTAL, _DONE = range(4)
_COPIED, _HELD = range(2)
_START, _END, _BEFORE, _ADDED, _RATE, _FREE, _CASES, _OUTSIDE, _RESTING, WORK = range(10)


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
    introduced: float  # as a share of those who have no dose yet
    community: float
    rate: float
    imports: float  # the rate on one person
    quarantine: Floats  # `lasts`, `transmission`, `start` and `end`
    fading: float  # of the recent cases, in a step
    last_dose: float
    earliest_end: int
    batch: int  # the households that stand for those of one step
    most_work: float  # in steps of one member
    laws: Floats  # [event, lag]: the steps from an infection
    changes: Floats  # [event, variable]


class State(NamedTuple):
    """A member is infected when its own exposure from outside passes its `_SLACK`.

    A household without infection *rests*, and `_OPEN` is then its susceptibles' summed risk.
    """

    homes: Floats  # [household, `_WEIGHT` and the rest]
    places: Ints  # [household, its row of `Residents` or of its first member]
    members: Floats  # [member, `_SLACK` and the rest]
    exposures: Floats  # `x` at the start of each step
    cases: Floats  # by step
    now: Floats  # the step at hand
    counts: Floats  # [count or slope, variable]
    owed: Floats  # [`_COPIED` or `_HELD`, size]: the part of a household that is yet to be picked

    @classmethod
    def of(cls, members: int, steps: int, variables: int, sizes: int) -> "State":
        return cls(
            np.empty((members // 2, 3)),
            np.empty((members // 2, 2), np.int64),
            np.empty((members, 4)),
            np.zeros(steps + 2),
            np.zeros(steps),
            np.zeros(10),
            np.zeros((2, variables)),
            np.zeros((2, sizes)),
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
    # The introductions are an exposure of the unvaccinated, all at time 0.
    seeding, now[_RESTING] = -math.log1p(-min(scale * setup.introduced, 0.999)), 0.0
    now[WORK] = 0.0
    switches.reset(triggers, board, noted)
    for t in range(timeline.free.size):
        batch = setup.batch * (9 if t == 0 else 1)
        if members + 3 * batch * most > len(state.members) or homes + 3 * batch > len(state.homes):
            break
        if now[WORK] > setup.most_work:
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
        for k in range(batch):
            row = (turn + k) % residents.counts.size
            state.places[homes, 0], state.places[homes, 1] = row, members
            time = now[_START] + step * (k - first + 0.5) / setup.batch if k >= first else 0.0
            so_far = seeding * (k + 0.5) / first if k < first else seeding
            weight = setup.not_immune * _never_reached(residents, setup, state, homes, time, so_far)
            if k < first:
                weight *= seeding / first * (residents.doses[row, 0] >= 0)
            else:
                is_dosed = residents.doses[row, 0] < time
                weight *= now[_ADDED] / setup.batch * (residents.risks[row, 0] if is_dosed else 1)
            if weight > 0:
                state.homes[homes, _WEIGHT] = weight
                for j in range(residents.counts[row]):
                    is_seeded = residents.thresholds[row, j] < seeding - so_far
                    if j == 0 or (is_seeded and residents.doses[row, j] >= 0):
                        _infect(residents, state, tallies, homes, j, time, 0.0)
                    elif residents.doses[row, j] >= 0:
                        state.members[members + j, _SLACK] -= seeding - so_far
                homes, members = homes + 1, members + residents.counts[row]
        turn += batch
        homes, members = _second_outbreaks(residents, setup, state, tallies, homes, members, turn)
        homes, earlier, last = (
            _advance_all(residents, setup, state, tallies, homes),
            last,
            now[_OUTSIDE],
        )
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
def _never_reached(
    residents: Residents, setup: Setup, state: State, home: int, time: float, seeding: float
) -> float:
    """Set up a household, and return the chance that it has had no case by that time."""
    row, first = state.places[home, 0], state.places[home, 1]
    state.homes[home, _OPEN], state.homes[home, _HOME_UNTIL] = _ACTIVE, 0.0
    hazard = 0.0
    for j in range(residents.counts[row]):
        met = _met(residents, setup, state, row, j, time)
        state.members[first + j, _SLACK] = met + residents.thresholds[row, j]
        state.members[first + j, _INFECTED] = math.inf
        hazard += met + seeding * (residents.doses[row, j] >= 0)
    return math.exp(-hazard)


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
def _risk(residents: Residents, state: State, row: int, j: int) -> float:
    is_dosed = residents.doses[row, j] < (state.now[_START] + state.now[_END]) / 2
    return float(residents.risks[row, j]) if is_dosed else 1.0


@inner
def _open_risk(residents: Residents, setup: Setup, state: State, home: int) -> float:
    """The summed risk from outside of a resting household's susceptibles."""
    row, first, risk = state.places[home, 0], state.places[home, 1], 0.0
    for j in range(residents.counts[row]):
        if state.members[first + j, _INFECTED] == math.inf:
            risk += _risk(residents, state, row, j)
    return risk * float(setup.quarantine[1] if state.homes[home, _HOME_UNTIL] == math.inf else 1)


@apart
def _second_outbreaks(
    residents: Residents,
    setup: Setup,
    state: State,
    tallies: Floats,
    homes: int,
    members: int,
    turn: int,
) -> tuple[int, int]:
    """Move the weight that infection reaches from the resting households to some copies of them.

    Were they infected whole, one heavy household would swamp the few cases between two waves.
    """
    now, added = state.now, state.now[_ADDED]
    copies = min(max(4 * now[_RESTING] / setup.not_immune, 1 / 8), 1.0) * setup.batch
    each, made = now[_RESTING] * added / copies, 0
    for home in range(homes if each > 0 else 0):
        if state.homes[home, _OPEN] == _ACTIVE:
            continue
        hazard = state.homes[home, _OPEN] * added
        chance = hazard * (1 - hazard / 2) if hazard < 0.003 else -math.expm1(-hazard)
        row, source = state.places[home, 0], state.places[home, 1]
        size = residents.sizes[row]
        state.owed[_COPIED, size] += state.homes[home, _WEIGHT] * chance / each
        state.homes[home, _WEIGHT] *= 1 - chance
        while state.owed[_COPIED, size] > 0.5 and made < 2 * setup.batch:
            copy = homes + made
            state.places[copy, 0], state.places[copy, 1] = row, members
            state.homes[copy, _WEIGHT], state.homes[copy, _OPEN] = each, _ACTIVE
            state.homes[copy, _HOME_UNTIL] = state.homes[home, _HOME_UNTIL]
            # The thresholds have no memory, so another row's are as good as the ones that are left.
            other = (turn + turn // 3 + made) % residents.counts.size
            time, victim, soonest = now[_START] + setup.step * (made * _GOLDEN % 1), 0, math.inf
            for j in range(residents.counts[row]):
                infected = state.members[source + j, _INFECTED]
                state.members[members + j, _INFECTED] = infected
                state.members[members + j, _TOTAL], state.members[members + j, _DONE] = 0.0, time
                wait = residents.thresholds[other, j] / _risk(residents, state, row, j)
                if infected == math.inf and wait < soonest:
                    victim, soonest = j, wait
            for j in range(residents.counts[row] if soonest < math.inf else 0):
                left = residents.thresholds[other, j] - soonest * _risk(residents, state, row, j)
                state.members[members + j, _SLACK] = left + _met(
                    residents, setup, state, row, j, time
                )
            if soonest < math.inf:
                _infect(residents, state, tallies, copy, victim, time, 0.0)
                made, members = made + 1, members + residents.counts[row]
            state.owed[_COPIED, size] -= 1
    return homes + made, members


@apart
def _advance_all(
    residents: Residents, setup: Setup, state: State, tallies: Floats, homes: int
) -> int:
    """Take the households through the step, and return how many are kept.

    Of those that rest, the light ones hand their weight on to one of them.
    """
    least, resting, kept = state.now[_RESTING] / _MOST_RESTING, 0.0, 0
    for home in range(homes):
        was_active = state.homes[home, _OPEN] == _ACTIVE
        if not (was_active and _advance(residents, setup, state, tallies, home)):
            if was_active or state.now[_START] <= setup.last_dose:
                state.homes[home, _OPEN] = _open_risk(residents, setup, state, home)
            risk = state.homes[home, _WEIGHT] * state.homes[home, _OPEN]
            resting += risk
            if risk <= least:
                size = residents.sizes[state.places[home, 0]]
                state.owed[_HELD, size] += risk / max(least, 1e-300)
                if state.owed[_HELD, size] <= 0.5:
                    continue
                state.owed[_HELD, size] -= 1
                state.homes[home, _WEIGHT] = least / state.homes[home, _OPEN]
        for column in range(3 * (kept < home)):
            state.homes[kept, column] = state.homes[home, column]
            state.places[kept, column % 2] = state.places[home, column % 2]
        kept += 1
    state.now[_RESTING] = resting
    return kept


@inner
def _advance(residents: Residents, setup: Setup, state: State, tallies: Floats, home: int) -> bool:
    """Take a household through the step. Return whether it is still active."""
    now, members, rule = state.now, state.members, setup.quarantine
    row, first, start, end = state.places[home, 0], state.places[home, 1], now[_START], now[_END]
    # It is in quarantine from the step's start until `lifted`, and from `begun` until `ended`.
    lifted, begun, ended = min(max(state.homes[home, _HOME_UNTIL], start), end), end, end
    count, is_first_round, has_more = residents.counts[row], True, True
    is_live = False
    now[WORK] += count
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
        has_more = False
        for j in range(count):
            if members[first + j, _INFECTED] < math.inf:
                continue
            met, risk = now[_BEFORE] + now[_ADDED], 1.0
            if residents.doses[row, j] < end:
                met = _met(residents, setup, state, row, j, end)
                risk = _risk(residents, state, row, j)
            whole, at_home = risk * now[_ADDED] * is_first_round, risk * now[_RATE] * spent
            left, outside = members[first + j, _SLACK] - met + whole, whole * is_open
            if max(left, 0.0) < outside + at_home:
                time, share = start + setup.step * max(left, 0.0) / max(outside, 1e-300), 0.0
                if time > since:
                    early = outside * (since - start) / setup.step
                    rest = outside + at_home - early
                    time, share = (
                        since + (end - since) * max(left - early, 0.0) / rest,
                        at_home / rest,
                    )
                _infect(residents, state, tallies, home, j, time, share)
                has_more = True
            else:
                members[first + j, _SLACK] += whole - outside - at_home
        is_first_round = False
    return is_live or end < state.homes[home, _HOME_UNTIL] < math.inf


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
