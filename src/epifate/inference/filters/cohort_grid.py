"""The steps of time on which cohorts are followed, and the places of their state."""

import math
from typing import NamedTuple, cast

import numpy as np

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.inference.filters.cohort_steps import Layout
from epifate.inference.filters.cohort_table import (
    Cases,
    generation_time,
    longest_course,
    require_cohorts,
)
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model
from epifate.simulation.engines.choice import engines_of


class Fineness(NamedTuple):
    """The steps in a generation, the most in all the state's blocks, and the sample of cases."""

    steps: int
    most_entries: int
    cases: int
    stretch: float = 1.0


# For the guide of a search, for a likelihood, and for the measure of its error.
ROUGH, FINE = Fineness(3, 60, 233), Fineness(8, 500, 2584)
FINER = FINE._replace(cases=4181, stretch=0.5)


class Grid(NamedTuple):
    """The length of a step, and how many courses of infection stand for all."""

    step: float
    cases: int

    @classmethod
    def of(cls, model: Model, times: Floats, fineness: Fineness) -> "Grid":
        """Each row lies at the end of a step, if that can be."""
        if model.generation:
            return cls(model.generation, 1)
        courses = as_epidemic(model).mixing.courses
        gaps, (steps, most_entries, cases, stretch) = np.diff(times), fineness
        gaps, paces = gaps[gaps > 0], list(map(generation_time, courses))
        # Cases that have a generation time differ only in their places within the step.
        cases = min(cases, 55) if len(model.variables) == 2 else cases
        lasts = max(*map(longest_course, courses), as_epidemic(model).longest_outcome)
        span = min(lasts, times[-1]) * (len(courses) + 1)
        longest = min(max(min(paces) / steps, span / most_entries), max(paces) / steps * 2)
        for parts in range(1, 200) if gaps.size else ():
            step = gaps.min() / (math.ceil(gaps.min() / longest - 1e-9) + parts - 1)
            if step < longest / 5:
                break
            if np.abs(gaps / step - np.round(gaps / step)).max() < 1e-6:
                return cls(float(step) * stretch, cases)
        return cls(longest / (3 if gaps.size else 1) * stretch, cases)


def as_epidemic(model: Model) -> Epidemic:
    if engines_of(model).contact_means is None:
        has = {"network": "a network"}.get(model.structure, model.structure)
        raise NoAnswer(
            f"A likelihood needs people who mix uniformly or in groups, and this model has "
            f"{has}, whose state is who is infected and not how many."
        )
    epidemic = cast(Epidemic, model.limit)
    for course in epidemic.mixing.courses:
        require_cohorts(course)
    if epidemic.generation and epidemic.outcomes:
        raise NoAnswer("A likelihood for outcomes needs a generation time that varies.")
    return epidemic


def layout_of(
    whole: Model,
    cases: tuple[list[Cases], ...],
    followed: Floats,
    step: float,
    passed: float,
    steps: int,
) -> Layout:
    model = as_epidemic(whole)
    means, sizes = engines_of(whole).contact_means(whole), model.mixing.sizes  # type: ignore[misc]
    groups, vaccine, schedule = sizes.size, model.vaccine, model.schedule
    pools, head = groups * (1 + model.is_vaccinated + vaccine.is_campaign), 2 * (followed.size + 1)
    leaks = np.r_[np.ones(groups), 1 - vaccine.efficacy * vaccine.leaky, np.ones(groups)][:pools]
    length = max(each.pressure.shape[1] for kind in cases for each in kind)
    blocks = head + pools + length * (groups + np.cumsum(followed) - 1)
    edges = (np.arange(steps + 1) - passed) * step
    factors, isolation = [
        each[schedule.period_at(edges[1:])] if model.generation else schedule.in_steps(each, edges)
        for each in (schedule.factors, schedule.isolation)
    ]
    by_step, regimes = means[None], np.zeros(steps, np.int64)
    transmission = factors[:, 0].copy()
    if model.population.settings:
        distinct, regimes = np.unique(factors, axis=0, return_inverse=True)
        by_step, transmission = model.mixing.weighted(distinct), np.ones(steps)
    risks = (np.tile(by_step / sizes.clip(1), 3)[..., :pools] * leaks).transpose(0, 2, 1).copy()
    # The share of a step's cases that its own cases infect. What the rounds leave is a step late.
    own = max(each.pressure[:, 0].mean() for each in cases[0]) * by_step.sum(axis=2).max()
    rounds = 1 + int(np.searchsorted([0.004, 0.06, 0.16, 0.25], own * transmission.max(initial=0)))
    # A step has the doses up to its middle, or in whole generations up to its end.
    given = vaccine.given_by(np.r_[0, edges[1:] - step / 2 * (not model.generation)].clip(0))
    return Layout(
        length,
        head,
        head + pools,
        np.where(followed, blocks, -1),
        np.arange(pools) % groups,
        risks,
        regimes.ravel(),
        transmission,
        isolation,
        np.tile(model.import_rates / sizes.clip(1), 3)[:pools] * leaks,
        np.diff(edges.clip(model.imports_from, max(model.imports_until, model.imports_from))),
        np.diff(given) / (1 - given[:-1]).clip(1e-300),
        1 - vaccine.efficacy * (not vaccine.leaky),
        rounds,
    )
