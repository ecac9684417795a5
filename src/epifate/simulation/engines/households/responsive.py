"""Contacts among households under a `Ledger` or a quarantine, each judged when it comes.

All about a case comes from streams keyed by the person. A community contact has a mark, as in the
event queue, and takes place if that is below the rate at its time. So plans with one seed share
who would infect whom, and less transmission only removes some of those links. A pair at home is
an open edge, as on a network: when control stops a contact, it goes on to the next.
"""

import math
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.jit import apart, inner
from epifate.models.epidemic import Epidemic
from epifate.models.quarantine import Quarantine
from epifate.models.structures.households import COMMUNITY, HOUSEHOLD, Households
from epifate.simulation.engines import ledger as ledgers
from epifate.simulation.engines import open_edges as edges
from epifate.simulation.engines.calendar import overflow, overflowed, push
from epifate.simulation.engines.engine import Batch, Request, stopped
from epifate.simulation.engines.households.contacts import (
    Case,
    Plan,
    age_at,
    pair_hazard,
    share_by,
)
from epifate.simulation.engines.households.register import (
    AT_HOME,
    FINDING,
    OUTCOMES,
    Home,
    Register,
    close,
    home_of,
    is_closed,
    protection,
    start_luck,
)
from epifate.simulation.engines.ledger import CHANGE, IMPORT, Ledger
from epifate.simulation.engines.marks import Marks, is_marked, mark, wipe
from epifate.simulation.engines.open_edges import NO_EDGE, OpenEdges
from epifate.simulation.random.courses import draw_age
from epifate.simulation.random.durations import draw_duration, last_at_most, law_table
from epifate.simulation.random.samplers import exponential
from epifate.simulation.random.streams import Stream, below, new_stream, uniform

NOBODY = -1
# In the place of a contact's source: a case is found.
_FOUND = -5
# A contact from outside has its luck keyed by its time, in a lane that is no person's.
_IMPORT_LANE = -1
# An edge's `KIND` is its setting. One in the community has no course, and keeps these instead.
_MARK, _SOURCE_HOME = edges.RATE, edges.TOTAL


class Rule(NamedTuple):
    """A `Quarantine` as a kernel takes it."""

    chance: float
    delay: Floats
    lasts: float
    transmission: float
    start: float
    end: float

    @classmethod
    def of(cls, given: Quarantine | None) -> "Rule":
        rule = given or Quarantine(lasts=1, chance=0)
        rest = rule.lasts, rule.transmission, rule.start, rule.end
        return cls(float(rule.chance), law_table([rule.delay]), *map(float, rest))


class Responsive(NamedTuple):
    """One thread's own."""

    open: OpenEdges
    factors: Floats  # `Plan.highest` over the rates before control
    rule: Rule
    confined: Marks  # the households that have been in quarantine
    confined_until: Floats  # by household. It means something only for those
    own: Stream

    @classmethod
    def of(cls, model: Epidemic, households: Households, capacity: int) -> "Responsive":
        homes = int(households.counts.sum()) if model.quarantine else 0
        return cls(
            OpenEdges.of(Ledger.of(model), capacity),
            model.highest_factors.copy(),
            Rule.of(model.quarantine),
            Marks.empty(homes),
            np.empty(homes),
            new_stream(),
        )


@apart
def open_run(live: Responsive, batch: Batch, request: Request, calendar: Ints, row: int) -> None:
    edges.clear_edges(live.open)
    wipe(live.confined)
    ledgers.open_run(live.open.ledger, batch, request, calendar, row, 0.0)


@inner
def is_confined(live: Responsive, household: int, time: float) -> bool:
    if live.rule.chance == 0 or not is_marked(live.confined, household):
        return False
    return bool(time < live.confined_until[household])


@inner
def _outside(live: Responsive, household: int, time: float) -> float:
    """The factor on the community contacts of a household's members."""
    return live.rule.transmission if is_confined(live, household, time) else 1.0


@inner
def _confine(live: Responsive, household: int, time: float) -> None:
    mark(live.confined, household)
    live.confined_until[household] = time + live.rule.lasts


@inner
def arrive(
    live: Responsive,
    stream: Stream,
    plan: Plan,
    register: Register,
    batch: Batch,
    request: Request,
    calendar: Ints,
    row: int,
    event: tuple[float, int, int],
) -> tuple[int, int, int, bool]:
    """Whom an event infects, if anyone, their infector, the setting, and if they had a dose."""
    (time, person, edge), books, side = event, live.open.ledger, live.open.side
    ledgers.move_on(books, batch, request, row, time)
    if edge == CHANGE:
        ledgers.apply(books, person)
    elif edge == _FOUND:
        _confine(live, person, np.nextafter(time, math.inf))
    if edges.has_parked(live.open):
        _wake(live, stream, plan, calendar, time, edge != edges.LOOK)
    if edge == IMPORT:
        ledgers.push_import(books, calendar, time)
        start_luck(side, register, int(np.float64(time).view(np.int64)), _IMPORT_LANE)
        person, infector, setting = below(side, plan.homes.people), -1, COMMUNITY
    elif edge >= 0:
        infector = int(live.open.table[edge, edges.INFECTOR])
        setting = int(live.open.table[edge, edges.KIND])
    else:
        return NOBODY, -1, COMMUNITY, False
    passing, is_dosed, passes = 0.0, False, False
    if not is_closed(register, person):
        home = home_of(register, person)
        passing, is_dosed = protection(plan.homes, register, home, person, time)
        if passing == 0:
            close(register, person)
        elif edge == IMPORT:
            passes = uniform(side) < passing * _outside(live, home[0], time)
        elif setting == COMMUNITY:
            own = live.open.table[edge]
            passing *= _outside(live, home[0], time) * _outside(live, int(own[_SOURCE_HOME]), time)
            rate = plan.community * ledgers.factor_at(books, time, COMMUNITY)
            passes = own[_MARK] < passing * rate
        else:
            own = live.open.table[edge]
            passing *= ledgers.factor_at(books, time, HOUSEHOLD) / own[edges.HIGHEST]
            passes = passing > 0 and (own[edges.RATE] == math.inf or uniform(stream) < passing)
            if not passes:
                _go_on(live, stream, plan, calendar, edge, time, passing == 0)
                return NOBODY, -1, setting, False
    if edge >= 0:
        edges.release(live.open, edge)
    return person if passes else NOBODY, infector, setting, is_dosed


@apart
def _go_on(
    live: Responsive,
    stream: Stream,
    plan: Plan,
    calendar: Ints,
    edge: int,
    time: float,
    is_stopped: bool,
) -> None:
    """After a contact at home that control stopped. While it stops all, the pair waits."""
    if is_stopped:
        edges.park(live.open, edge)
        _wake(live, stream, plan, calendar, time, True)
    else:
        _fire_later(live, plan, calendar, edge, exponential(stream), time)


@inner
def _fire_later(
    live: Responsive, plan: Plan, calendar: Ints, edge: int, hazard: float, now: float
) -> None:
    """Schedule a pair at home for when its hazard has risen by so much, if it ever does."""
    own = live.open.table[edge]
    own[edges.AREA] += hazard / own[edges.RATE]
    if own[edges.AREA] < 1:
        when = own[edges.TIME] + age_at(plan, edges.case_of(own), own[edges.AREA])
        push(calendar, max(when, now), int(own[edges.TARGET]), edge)
    else:
        edges.release(live.open, edge)


@apart
def _wake(
    live: Responsive, stream: Stream, plan: Plan, calendar: Ints, time: float, may_change: bool
) -> None:
    """Let the parked pairs go on if contacts can pass again, and else see that they will."""
    if edges.stays_shut(live.open, calendar, time, HOUSEHOLD, may_change):
        return
    while edges.has_parked(live.open):
        edge = edges.unpark(live.open)
        own = live.open.table[edge]
        own[edges.AREA] = share_by(plan, edges.case_of(own), time - own[edges.TIME])
        _fire_later(live, plan, calendar, edge, exponential(stream), time)


@inner
def note_case(
    live: Responsive,
    register: Register,
    batch: Batch,
    request: Request,
    calendar: Ints,
    row: int,
    key: int,
    household: int,
    times: tuple[float, float, float],
) -> float:
    """Enter a case, with the `times` of its infection, onset and removal. Return when it is found.

    That is NaN unless it sends its household into quarantine.
    """
    (time, onset, removal), books, side, rule = times, live.open.ledger, live.open.side, live.rule
    ledgers.note_case(books, calendar, onset, removal)
    if books.parents.size:
        start_luck(side, register, key, OUTCOMES)
        ledgers.draw_outcomes(side, books, batch, request, calendar, row, time, 0)
    if rule.chance == 0:
        return math.nan
    start_luck(side, register, key, FINDING)
    if not uniform(side) < rule.chance:
        return math.nan
    found = onset + draw_duration(side, rule.delay, 0)
    if not rule.start <= found < rule.end:
        return math.nan
    if found > time:
        # A moment early, so that it comes before any contact at that very time.
        push(calendar, np.nextafter(found, 0.0), household, _FOUND)
    else:
        _confine(live, household, found)
    return float(found)


@inner
def _new_edge(live: Responsive, calendar: Ints, setting: int, infector: int) -> int:
    edge = edges.new_edge(live.open)
    if edge == NO_EDGE:
        overflow(calendar)
    else:
        live.open.table[edge, edges.KIND], live.open.table[edge, edges.INFECTOR] = setting, infector
    return edge


@inner
def schedule(
    live: Responsive,
    plan: Plan,
    register: Register,
    calendar: Ints,
    request: Request,
    time: float,
    infector: int,
    key: int,
    home: Home,
    case: Case,
) -> None:
    """Schedule the contacts that any control may still allow. `own` has just drawn the case."""
    homes, period, side = plan.homes, last_at_most(live.open.ledger.starts, time), live.open.side
    start_luck(side, register, key, AT_HOME)
    for member in range(home[3]):
        # In a campaign the dose may come at any time, so each contact is judged by itself.
        leak = homes.leak if member < home[4] and time >= homes.campaign[1] else 1.0
        hazard = pair_hazard(plan.highest[period, HOUSEHOLD], case[0], leak)
        needed = exponential(side)
        if needed < hazard and not is_closed(register, home[1] + member):
            edge = _new_edge(live, calendar, HOUSEHOLD, infector)
            if edge == NO_EDGE:
                return
            own = live.open.table[edge]
            own[edges.TOTAL], own[edges.ONSET], own[edges.REMOVAL], own[edges.SHAPE] = case
            own[edges.TIME], own[edges.AREA], own[edges.TARGET] = time, 0.0, home[1] + member
            own[edges.RATE], own[edges.HIGHEST] = hazard, live.factors[period, HOUSEHOLD] * leak
            _fire_later(live, plan, calendar, edge, needed, time)
    level = exponential(live.own) / case[0]
    while level < plan.highest[period, COMMUNITY] and not stopped(request.stop):
        target = below(live.own, homes.people)
        when = time + draw_age(live.own, plan.courses, 0, 0, case)
        if not is_closed(register, target):
            edge = _new_edge(live, calendar, COMMUNITY, infector)
            if overflowed(calendar):
                return
            live.open.table[edge, _MARK], live.open.table[edge, _SOURCE_HOME] = level, home[0]
            push(calendar, when, target, edge)
        level += exponential(live.own) / case[0]
