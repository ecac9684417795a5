"""A case's contacts at home and in the community, under control that never changes.

Only the first contact with a housemate matters. It comes when the share of the case's infectivity
that has passed reaches an exponential over the pair's whole hazard, however large that is.
"""

import math
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.jit import inner
from epifate.laws.families import Constant
from epifate.models.course import Course, Generations
from epifate.models.epidemic import Epidemic
from epifate.models.structures.households import COMMUNITY, HOUSEHOLD, Households
from epifate.models.structures.within_household import scaled
from epifate.simulation.engines.calendar import overflowed, push
from epifate.simulation.engines.engine import Request, stopped
from epifate.simulation.engines.households.register import Home, Register, is_closed
from epifate.simulation.engines.households.seating import Homes
from epifate.simulation.random.courses import CURVES, DELAYS, NO_LAW, Courses, draw_age
from epifate.simulation.random.durations import (
    LinearLaw,
    law_table,
    quantile,
    share_below,
    tabulated,
)
from epifate.simulation.random.samplers import exponential, poisson
from epifate.simulation.random.streams import Stream, below

# As `draw_case` gives it.
Case = tuple[float, float, float, int]


class Plan(NamedTuple):
    homes: Homes
    courses: Courses
    delays: Floats  # the law of a generation time, in a form that has quantiles
    community: float
    highest: Floats  # [period, setting]: the most that each rate can be from then on
    isolation: float  # at time 0

    @classmethod
    def of(cls, model: Epidemic, households: Households) -> "Plan":
        rates = {HOUSEHOLD: households.rate, COMMUNITY: households.community}
        highest = [
            [scaled(rates[k], x) for k, x in enumerate(row)] for row in model.highest_factors
        ]
        return cls(
            Homes.of(model, households),
            Courses.of([households.course]),
            law_table(_delay_laws(households.course)),
            float(households.community),
            np.array(highest, float),
            float(model.schedule.isolation[0]),
        )


def _delay_laws(course: Course) -> list[LinearLaw]:
    if not isinstance(course, Generations):
        return []
    if isinstance(delay := course.delays[0], Constant):
        return [LinearLaw.flat(np.full(2, delay.value), np.ones(1))]
    return [tabulated(delay)]


@inner
def age_at(plan: Plan, case: Case, share: float) -> float:
    """The age by which that share of a case's infectivity has passed."""
    (_, onset, removal, shape), kind, point = case, plan.courses.kinds[0], max(share, 1e-300)
    if kind == DELAYS:
        return quantile(plan.delays, 0, point)
    if shape != NO_LAW:
        point = quantile(plan.courses.laws, shape, point)
    return point if kind == CURVES else onset + point * (removal - onset)


@inner
def share_by(plan: Plan, case: Case, age: float) -> float:
    """`age_at` undone."""
    (_, onset, removal, shape), kind = case, plan.courses.kinds[0]
    if kind == DELAYS:
        return share_below(plan.delays, 0, age)
    if age >= removal:
        return 1.0
    point = age if kind == CURVES else max(age - onset, 0.0) / (removal - onset)
    return point if shape == NO_LAW else share_below(plan.courses.laws, shape, point)


@inner
def pair_hazard(rate: float, total: float, leak: float) -> float:
    """An endless rate infects even if the case's infectivity is too small for a float."""
    if leak == 0:
        return 0.0
    return rate if rate == math.inf else rate * total * leak


@inner
def schedule(
    stream: Stream,
    plan: Plan,
    register: Register,
    calendar: Ints,
    request: Request,
    time: float,
    infector: int,
    home: Home,
    case: Case,
) -> None:
    """An event carries its target, and in one word its infector and its setting."""
    for member in range(home[3]):
        if not is_closed(register, home[1] + member):
            leak = plan.homes.leak if member < home[4] else 1.0
            hazard = pair_hazard(plan.highest[0, HOUSEHOLD], case[0], leak)
            needed = exponential(stream)
            if needed < hazard:
                when = time + age_at(plan, case, needed / hazard)
                push(calendar, when, home[1] + member, infector << 1 | HOUSEHOLD)
    contacts = poisson(stream, case[0] * plan.highest[0, COMMUNITY])
    while contacts > 0 and not (overflowed(calendar) or stopped(request.stop)):
        contacts -= 1
        target = below(stream, plan.homes.people)
        if not is_closed(register, target):
            when = time + draw_age(stream, plan.courses, 0, 0, case)
            push(calendar, when, target, infector << 1 | COMMUNITY)
