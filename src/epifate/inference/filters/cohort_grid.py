"""The steps of time on which cohorts are followed, and the places of their state."""

import math
from typing import NamedTuple, cast

import numpy as np

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.inference.filters.cohort_steps import POOLS, Layout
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
        cases = min(cases, 55) if "removed" not in model.variables else cases
        span = min(max(map(longest_course, courses)), times[-1]) * (len(courses) + 1)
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
        raise NoAnswer(
            f"A likelihood needs people who mix uniformly or in groups, and this model has a "
            f"{model.structure}, whose state is who is infected and not how many."
        )
    epidemic = cast(Epidemic, model.limit)
    for course in epidemic.mixing.courses:
        require_cohorts(course)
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
    pools = groups * (1 + model.is_vaccinated)
    leaks = np.r_[np.ones(groups), 1 - vaccine.efficacy * vaccine.leaky]
    risks = (np.tile(means / sizes.clip(1), 2) * leaks).T[:pools].copy()
    length = max(each.pressure.shape[1] for kind in cases for each in kind)
    blocks = POOLS + pools + length * (groups + np.cumsum(followed) - 1)
    edges = (np.arange(steps + 1) - passed) * step
    transmission, isolation = [
        _in_steps(schedule.starts, each, edges, bool(model.generation))
        for each in (schedule.transmission, schedule.isolation)
    ]
    # The share of a step's cases that its own cases infect. What the rounds leave is a step late.
    own = max(each.pressure[:, 0].mean() for each in cases[0]) * means.sum(axis=1).max()
    rounds = 1 + int(np.searchsorted([0.004, 0.06, 0.16, 0.25], own * schedule.transmission.max()))
    stages = np.where(followed, blocks, -1)
    return Layout(
        length,
        POOLS + pools,
        stages,
        np.arange(pools) % groups,
        risks,
        transmission,
        isolation,
        rounds,
    )


def _in_steps(starts: Floats, values: Floats, edges: Floats, at_the_end: bool) -> Floats:
    """The mean of a schedule over each step, or its value at the step's end."""
    if at_the_end or starts.size == 1:
        return values[np.searchsorted(starts, edges[1:] * (1 + 1e-12), "right") - 1]
    knots = np.r_[edges[0], starts[1:], max(edges[-1], starts[-1]) + 1]
    areas = np.interp(edges, knots, np.r_[0, np.cumsum(np.diff(knots) * values)])
    return np.asarray((np.diff(areas) / np.diff(edges)).clip(values.min(), values.max()))
