"""Whole runs among households, one infection at a time, for any course of infection."""

import math
from functools import cached_property, partial

from epifate.arrays import Floats, Ints
from epifate.jit import inner, kernel
from epifate.models.epidemic import Epidemic
from epifate.models.major import peak_household_reproduction
from epifate.models.structures.households import COMMUNITY, HOUSEHOLD, Households
from epifate.models.structures.within_household import scaled
from epifate.simulation.engines import board, ledger
from epifate.simulation.engines.calendar import clear, overflowed, pending, pop
from epifate.simulation.engines.cases import record, record_outcomes
from epifate.simulation.engines.effort import (
    first_cases,
    growth_bound,
    imported_contacts,
    outbreak_size,
)
from epifate.simulation.engines.engine import (
    CASES,
    CAUGHT_AT_HOME,
    HOMES_HIT,
    Batch,
    Request,
    stopped,
)
from epifate.simulation.engines.households import contacts, responsive
from epifate.simulation.engines.households.contacts import Plan
from epifate.simulation.engines.households.register import (
    COURSE,
    INTRODUCTION,
    Home,
    Register,
    close,
    home_of,
    is_closed,
    is_first_case,
    open_run,
    protection,
    start_luck,
)
from epifate.simulation.engines.households.responsive import NOBODY, Responsive
from epifate.simulation.engines.ledger import IMPORT, Ledger, needs_ledger
from epifate.simulation.engines.open_edges import BYTES_PER_EDGE
from epifate.simulation.engines.scheduling import Kernel, ScheduledEngine
from epifate.simulation.engines.tally import note_end, note_infections, note_stages
from epifate.simulation.random.courses import draw_case
from epifate.simulation.random.streams import Stream, new_stream, uniform

# The last columns of a case's record, whose `PLACE` is its household.
HOUSEHOLD_SIZE, AT_HOME, QUARANTINED, FOUND = range(-4, 0)


def outbreak_cases(model: Epidemic, until: float = math.inf) -> float:
    """Roughly the cases in a major outbreak, or in a typical one where none is major."""
    return outbreak_size(model, first_cases(model, until), peak_household_reproduction(model))


class HouseholdEngine(ScheduledEngine):
    name = "households"
    own_columns = 4

    def __init__(self, model: Epidemic, households: Households) -> None:
        self.model, self.households = model, households
        self._housemates = float(households.shares @ households.sizes) - 1
        self._outside = households.community * float(model.highest_factors[0, COMMUNITY])

    @cached_property
    def has_ledger(self) -> bool:
        model = self.model
        return self.is_responsive or needs_ledger(model) or model.is_timed or bool(model.quarantine)

    def likely_cases(self, until: float) -> float:
        """Early on, no more than if each contact at home found a new person."""
        model, households = self.model, self.households
        at_home = scaled(households.rate, model.highest_factors[0, HOUSEHOLD] * self._housemates)
        bound = growth_bound([households.course], self._outside + at_home, until)
        return min(outbreak_cases(model, until), first_cases(model, until) * bound)

    def cost(self, until: float) -> float:
        each = 8e-8 + 4e-8 * self._outside + 1e-8 * self._housemates
        setting_up = 3e-7 + 2e-8 * float((self.households.sizes + 1).sum())
        setting_up += 1e-7 * imported_contacts(self.model, until)
        return setting_up + self.likely_cases(until) * each * (2.5 if self.has_ledger else 1)

    def waiting(self, until: float) -> float:
        each = self._outside + self._housemates * min(self.households.rate, 0.5)
        return self.model.introduced + 0.2 * self.likely_cases(until) * each

    def memory(self, until: float) -> float:
        edges = self.has_ledger * self.waiting(until) * BYTES_PER_EDGE
        confined = 8 * float(self.households.counts.sum()) * bool(self.model.quarantine)
        return super().memory(until) + self.model.people / 2 + edges + confined

    def kernel(self, capacity: int) -> tuple[Kernel, Ledger | None]:
        live = Responsive.of(self.model, self.households, capacity) if self.has_ledger else None
        loop = partial(_fill, self._plan, live, new_stream(), Register.empty(self._plan.homes))
        return loop, None if live is None else live.open.ledger

    @cached_property
    def _plan(self) -> Plan:
        return Plan.of(self.model, self.households)


@kernel
def _fill(
    plan: Plan,
    live: Responsive | None,
    stream: Stream,
    register: Register,
    batch: Batch,
    request: Request,
    calendar: Ints,
    records: Floats,
) -> tuple[int, int]:
    """It is compiled apart for `live` as None, and then has none of those branches."""
    homes, cases, stages = plan.homes, 0, batch.counts.shape[1]
    for row in range(batch.duration.size):
        clear(calendar)
        open_run(stream, homes, register, request, calendar, row)
        cases, level, end, introduced, own = 0, 0, 0.0, 0, stream
        if live is not None:
            own, stages = live.own, live.open.ledger.stages
            responsive.open_run(live, batch, request, calendar, row)
        while pending(calendar) and not (stopped(request.stop) or 0 < len(records) == cases):
            time, person, origin = pop(calendar)
            infector, setting, vaccinated = -1, COMMUNITY, False
            if live is not None and origin != INTRODUCTION:
                if time > request.until and (origin == IMPORT or end > request.until):
                    break
                person, infector, setting, vaccinated = responsive.arrive(
                    live, stream, plan, register, batch, request, calendar, row,
                    (time, person, origin),
                )  # fmt: skip
            if origin != INTRODUCTION and (person == NOBODY or is_closed(register, person)):
                continue
            home = home_of(register, person)
            if live is None and origin != INTRODUCTION:
                infector, setting = origin >> 1, origin & 1
                passing, vaccinated = protection(homes, register, home, person, time)
                if passing == 0:
                    close(register, person)
                    continue
                # At home, the leak was in the pair's hazard.
                if passing < 1 and setting == COMMUNITY and uniform(stream) >= passing:
                    continue
            if time > request.until:
                end = time
                break
            close(register, person)
            # An introduction has the same luck under every plan, wherever it has to live.
            introduced += origin == INTRODUCTION
            key = -introduced if origin == INTRODUCTION else person
            if live is not None:
                start_luck(own, register, key, COURSE)
            case = draw_case(own, plan.courses, 0)
            times = time, time + case[1], time + case[2]
            end, found, confined = max(end, times[2]), math.nan, False
            level = note_infections(batch, request, row, time, 0, 1, level)
            note_stages(batch, request, row, stages, times[1], times[2], 1)
            _note_home(batch, row, register, home, setting, vaccinated)
            if live is None:
                isolated = plan.isolation > 0 and uniform(stream) < plan.isolation
                if not isolated:
                    contacts.schedule(
                        stream, plan, register, calendar, request, time, cases, home, case
                    )
            else:
                isolated = uniform(own) < ledger.isolation_at(live.open.ledger, time)
                confined = responsive.is_confined(live, home[0], time)
                found = responsive.note_case(
                    live, register, batch, request, calendar, row, key, home[0], times
                )
                record_outcomes(records, cases, live.open.ledger.entered)
                if not isolated:
                    responsive.schedule(
                        live, plan, register, calendar, request, time, cases, key, home, case
                    )
            if len(records):
                record(records, cases, times, infector, home[0], (vaccinated, isolated, False))
                entry = records[cases]
                entry[HOUSEHOLD_SIZE], entry[AT_HOME] = home[2], setting == HOUSEHOLD
                entry[QUARANTINED], entry[FOUND] = confined, found
            cases += 1
        if overflowed(calendar):
            return row, cases
        if live is not None:
            end = ledger.close_run(live.open.ledger, batch, request, row, end)
            if board.is_flipping(live.open.ledger.board):
                return row, cases
        note_end(batch, request, row, end)
    return batch.duration.size, cases


@inner
def _note_home(
    batch: Batch, row: int, register: Register, home: Home, setting: int, vaccinated: bool
) -> None:
    batch.final_size_vaccinated[row] += vaccinated
    if batch.by_household_size.shape[1]:
        tally = batch.by_household_size[row, home[2] - 1]
        tally[CASES] += 1
        tally[CAUGHT_AT_HOME] += setting == HOUSEHOLD
        tally[HOMES_HIT] += is_first_case(register, home)
