"""An epidemic drawn a whole generation at a time.

Cases of total infectivity `Λ` infect each susceptible of a group of `N` with the chance
`1 - exp(-Λ mean / N)`, independently. Under control that never changes, the order of infections
does not affect the final size, so this gives its exact law for any course. Where every
generation takes the same time it gives the whole run.
"""

import math
from typing import NamedTuple

import numpy as np

from epifate.arrays import Bools, Floats, Ints
from epifate.jit import inlined, kernel
from epifate.laws.families import Constant, GammaFamily
from epifate.models.course import Course, Curves, Stages
from epifate.models.epidemic import Epidemic
from epifate.simulation.engines.effort import likely_cases, peak_reproduction, require_affordable
from epifate.simulation.engines.engine import Batch, Engine, Request, stopped
from epifate.simulation.engines.people import (
    INTRODUCED,
    PLAIN,
    SHIELDED,
    Control,
    People,
    period_at,
    seat,
)
from epifate.simulation.engines.tally import accumulate, note_end, note_infections, note_stages
from epifate.simulation.random.courses import STAGES, Courses, draw_factor
from epifate.simulation.random.durations import draw_duration
from epifate.simulation.random.occupancy import occupied
from epifate.simulation.random.samplers import binomial
from epifate.simulation.random.streams import Stream, new_stream, start_stream


class _Plan(NamedTuple):
    """A case's infectivity, or its offspring, is one of some values times a gamma factor.

    Those of group `g` are the rows `bounds[g]:bounds[g + 1]` of `values`. Beside each is its
    chance, given that no earlier one was taken. A group without rows goes case by case.
    """

    people: People
    courses: Courses
    control: Control
    pressures: Floats  # [i, j]: the hazard to one person of `j` from a mean case of `i`
    values: Floats
    bounds: Ints
    variances: Floats
    by_offspring: bool
    step: float


class GenerationEngine(Engine):
    """Generation `k` is infected at `k × step`. `means` replaces the model's own."""

    name = "generations"

    def __init__(self, model: Epidemic, step: float, means: Floats | None = None) -> None:
        mixing = model.mixing
        values, variances = zip(*map(summed_form, mixing.courses), strict=True)
        self.model, self.step = model, step
        self._plan = _Plan(
            People.of(model),
            Courses.of(mixing.courses),
            Control.of(model.schedule),
            (model.contact_means if means is None else means) / np.maximum(mixing.sizes, 1),
            np.concatenate(values),
            np.cumsum([0, *map(len, values)], dtype=np.int64),
            np.array(variances),
            model.disease.offspring is not None,
            step,
        )

    def cost(self, until: float) -> float:
        model, plan = self.model, self._plan
        cases, groups = likely_cases(model), plan.variances.size
        gap = max(abs(1 - min(peak_reproduction(model), 2)), model.people ** (-1 / 3))
        generations = 2 + 2.5 * math.log(cases) / gap
        draws = 2 * groups + len(plan.values) + groups**2 / 50 + 15 * plan.by_offspring
        one_by_one: Bools = np.diff(plan.bounds) == 0
        return 1e-7 + 2e-8 * generations * draws + 1.5e-8 * cases * float(one_by_one.any())

    def check(self, until: float) -> None:
        remedy = "Lower its size, or give a gamma or constant infectious period"
        require_affordable(self.cost(until), 0, remedy)

    def fill(self, batch: Batch, request: Request) -> None:
        state = self._plan.people.new_state()
        _fill(batch, request, self._plan, new_stream(), state, np.zeros(state.shape[1]))
        accumulate(batch, int(self.model.not_immune.sum()))


def summed_form(course: Course) -> tuple[Floats, float]:
    """The rows of `_Plan.values` for one course, and the variance of its factor."""
    values, chances, variance = np.ones(1), np.ones(1), course.factor_variance
    if isinstance(course, Curves):
        values, chances = course.totals, course.chances
    elif isinstance(course, Stages):
        if isinstance(course.infectious, GammaFamily) and variance == 0:
            variance = course.infectious.relative_variance
        elif not isinstance(course.infectious, Constant):
            return np.empty((0, 2)), variance
    elif course.offspring:
        values, chances = np.arange(float(len(course.offspring))), np.array(course.offspring)
    values, chances = values[chances > 0], chances[chances > 0]
    return np.column_stack([values, chances / np.cumsum(chances[::-1])[::-1]]), variance


@kernel
def _fill(
    batch: Batch, request: Request, plan: _Plan, stream: Stream, state: Ints, hazards: Floats
) -> None:
    people, control = plan.people, plan.control
    # The introductions' row goes on to hold each generation in turn.
    cases = state[INTRODUCED]
    for row in range(batch.duration.size):
        start_stream(stream, request.seed, request.first + row, 0)
        seat(stream, people, state)
        generation, level, vaccinated, end = 0, 0, 0, 0.0
        while not stopped(request.stop):
            time, later = generation * plan.step, (generation + 1) * plan.step
            total = 0
            for group in range(cases.size):
                total += cases[group]
                hazards[group] = 0.0
            if total > 0:
                end = time
            if total == 0 or time > request.until:
                break
            batch.final_size_vaccinated[row] += vaccinated
            note_stages(batch, request, row, batch.counts.shape[1], time, later, total)
            free = 1 - control.isolation[period_at(control, time)]
            transmission = control.transmission[period_at(control, later)]
            output = 0.0
            for group in range(cases.size):
                if cases[group] > 0:
                    level = note_infections(batch, request, row, time, group, cases[group], level)
                    active = binomial(stream, cases[group], free)
                    output = _summed(stream, plan, request, group, active)
                    for target in range(cases.size):
                        hazards[target] += output * transmission * plan.pressures[group, target]
            if plan.by_offspring:
                vaccinated = _place(
                    stream, people, state, binomial(stream, int(output), transmission)
                )
            else:
                vaccinated = _expose(stream, people, state, hazards)
            generation += 1
        note_end(batch, request, row, end)


@inlined
def _summed(stream: Stream, plan: _Plan, request: Request, group: int, cases: int) -> float:
    """The total infectivity of `cases` in a group, or their total offspring."""
    total, variance, courses = 0.0, plan.variances[group], plan.courses
    for at in range(plan.bounds[group], plan.bounds[group + 1]):
        if cases == 0:
            break
        taken = binomial(stream, cases, plan.values[at, 1])
        total += plan.values[at, 0] * draw_factor(stream, variance, taken)
        cases -= taken
    if courses.kinds[group] == STAGES:
        law = courses.slots[courses.first[group] + 1]
        while cases > 0 and not stopped(request.stop):
            period = draw_duration(stream, courses.laws, law)
            total += period * courses.scales[group] * draw_factor(stream, variance, 1)
            cases -= 1
    return total


@inlined
def _expose(stream: Stream, people: People, state: Ints, hazards: Floats) -> int:
    """Infect the next generation, and return how many of it are vaccinated."""
    vaccinated = 0
    for group in range(hazards.size):
        plain = binomial(stream, state[PLAIN, group], -math.expm1(-hazards[group]))
        shielded = 0
        if state[SHIELDED, group] > 0:
            chance = -math.expm1(-hazards[group] * people.leak[group])
            shielded = binomial(stream, state[SHIELDED, group], chance)
        _infect(state, group, plain, shielded)
        vaccinated += shielded
    return vaccinated


@inlined
def _place(stream: Stream, people: People, state: Ints, contacts: int) -> int:
    """Like `_expose`, for a given number of contacts in a population of one group."""
    size, plain, shielded = people.sizes[0], state[PLAIN, 0], state[SHIELDED, 0]
    on_plain = binomial(stream, contacts, plain / size)
    on_shielded = binomial(stream, contacts - on_plain, people.leak[0] * shielded / (size - plain))
    vaccinated = occupied(stream, on_shielded, shielded)
    _infect(state, 0, occupied(stream, on_plain, plain), vaccinated)
    return vaccinated


@inlined
def _infect(state: Ints, group: int, plain: int, shielded: int) -> None:
    state[INTRODUCED, group] = plain + shielded
    state[PLAIN, group] -= plain
    state[SHIELDED, group] -= shielded
