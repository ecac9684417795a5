"""The courses of infection packed into arrays, from which kernels draw one case at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.jit import inlined
from epifate.laws.duration import Duration
from epifate.models.course import Course, Curves, Stages
from epifate.simulation.random.durations import (
    LinearLaw,
    draw_duration,
    draw_index,
    law_table,
    quantile,
)
from epifate.simulation.random.samplers import gamma
from epifate.simulation.random.streams import Stream, uniform

STAGES, CURVES, DELAYS = range(3)
# In the place of a law: a flat profile, or a Poisson number of contacts.
NO_LAW = -1


class Courses(NamedTuple):
    """Course `c` has its laws at `slots[first[c]:]`, as indices into the table `laws`.

    By stages they are the latent period, the infectious period and the profile. By curves, the
    choice of a curve and then each curve. By delays, the offspring and then the delay to each
    group. Row `s` of `curves` holds the area, onset and removal of the curve in slot `s`.
    """

    kinds: Ints
    first: Ints
    scales: Floats  # what turns an infectious period into a total infectivity
    variances: Floats  # of the gamma factor
    slots: Ints
    curves: Floats
    laws: Floats

    @classmethod
    def of(cls, courses: Sequence[Course], relative: bool = True) -> "Courses":
        """With `relative`, totals have mean 1. Without, the total by stages is the period."""
        laws: dict[int, tuple[int, Duration | LinearLaw]] = {}
        kinds, first, scales = [], [], []
        slots: list[int] = []
        curves: list[Floats] = []
        for course in courses:
            kind, own = _laws_of(course)
            kinds.append(kind)
            first.append(len(slots))
            staged = relative and isinstance(course, Stages)
            scales.append(1 / own[1].expectation if staged else 1.0)  # type: ignore[union-attr]
            # Groups mostly share their laws, and a tabulated one is large.
            slots += [
                NO_LAW if law is None else laws.setdefault(id(law), (len(laws), law))[0]
                for law in own
            ]
            curves.append(np.zeros((len(own), 3)))
            if isinstance(course, Curves):
                curves[-1][1:] = np.column_stack([course.totals, *course.spans])
        return cls(
            np.array(kinds, np.int64),
            np.array(first, np.int64),
            np.array(scales),
            np.array([course.factor_variance for course in courses]),
            np.array(slots, np.int64),
            np.concatenate(curves),
            law_table([law for _, law in laws.values()]),
        )


def _laws_of(course: Course) -> tuple[int, list[Duration | LinearLaw | None]]:
    if isinstance(course, Stages):
        profile = LinearLaw.of_profile(course.profile) if course.profile else None
        return STAGES, [course.latent, course.infectious, profile]
    if isinstance(course, Curves):
        shapes = [LinearLaw.of_curve(course.ages, rates) for rates in course.rates]
        return CURVES, [LinearLaw.of_weights(course.chances), *shapes]
    offspring = LinearLaw.of_weights(course.offspring) if course.offspring else None
    return DELAYS, [offspring, *course.delays]


@inlined
def draw_case(stream: Stream, courses: Courses, course: int) -> tuple[float, float, float, int]:
    """A case's total infectivity, its ages at onset and removal, and the law of its shape.

    By delays, both ages are 0, and the law is that of the offspring.
    """
    kind, slot = courses.kinds[course], courses.first[course]
    total, onset, removal = 1.0, 0.0, 0.0
    if kind == STAGES:
        onset = draw_duration(stream, courses.laws, courses.slots[slot])
        period = draw_duration(stream, courses.laws, courses.slots[slot + 1])
        total, removal = period * courses.scales[course], onset + period
        slot += 2
    elif kind == CURVES:
        slot += 1 + draw_index(stream, courses.laws, courses.slots[slot])
        total, onset = courses.curves[slot, 0], courses.curves[slot, 1]
        removal = courses.curves[slot, 2]
    total *= draw_factor(stream, courses.variances[course], 1)
    return total, onset, removal, courses.slots[slot]


@inlined
def draw_factor(stream: Stream, variance: float, cases: int) -> float:
    """The sum over `cases` of gamma factors of mean 1."""
    return gamma(stream, cases / variance) * variance if variance > 0 else float(cases)


@inlined
def draw_age(
    stream: Stream,
    courses: Courses,
    course: int,
    target: int,
    case: tuple[float, float, float, int],
) -> float:
    """The age of a case from `draw_case` at one of its contacts with the group `target`."""
    _, onset, removal, shape = case
    kind = courses.kinds[course]
    if kind == DELAYS:
        law = courses.slots[courses.first[course] + 1 + target]
        return draw_duration(stream, courses.laws, law)
    point = uniform(stream)
    if shape != NO_LAW:
        point = quantile(courses.laws, shape, point)
    return point if kind == CURVES else onset + point * (removal - onset)
