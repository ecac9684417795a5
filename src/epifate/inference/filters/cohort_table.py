"""What one case adds to each later step of time, for an even sample of its courses.

Steps are counted from that of the infection. A case's `pressure` in a step is the share of an
average case's contacts that it makes there.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.errors import NoAnswer
from epifate.laws.duration import Duration
from epifate.laws.strata import even_levels
from epifate.models.course import Course, Curves, Generations, Stages


class Cases(NamedTuple):
    """A step of -1 is that of something which has happened by the start."""

    pressure: Floats  # [case, step]
    # By stage: the onset, the removal, and the start and the end of each outcome that it may have.
    stages: Ints  # [stage, case]
    stage_shares: Floats  # [stage, step]: their law, which is smooth in the periods


# For each outcome: the place of the one that it follows or -1, its delay, and its stay.
Timings = tuple[tuple[int, Duration, Duration | None], ...]


def generation_time(course: Course) -> float:
    """Roughly the mean age at a contact."""
    if isinstance(course, Stages):
        return course.latent.expectation + course.infectious.expectation / 2
    if isinstance(course, Curves):
        heights = course.chances @ course.rates
        return float(np.trapezoid(heights * course.ages, course.ages))
    return course.delays[0].expectation


def longest_course(course: Course) -> float:
    """Roughly the age by which 999 cases in 1,000 are over."""
    if isinstance(course, Stages):
        return float(course.latent.isf(1e-3) + course.infectious.isf(1e-3))
    return float(course.ages[-1] if isinstance(course, Curves) else course.delays[0].isf(1e-3))


def require_cohorts(course: Course) -> None:
    if isinstance(course, Generations) and (course.offspring or len(set(course.delays)) > 1):
        raise NoAnswer(
            "A likelihood needs one generation time for each group, and Poisson or negative "
            "binomial offspring. Give `r0` and `dispersion` in place of `offspring` or `by_pair`."
        )


@lru_cache(maxsize=16)
def cases_of(
    course: Course, step: float, most: int, count: int, passed: float | None, outcomes: Timings = ()
) -> Cases:
    """For infections when the share `passed` of their step is over, or spread evenly over it."""
    levels = even_levels(count, 3 + 2 * len(outcomes)).T
    places = levels[2] if passed is None else np.full(count, passed)
    if isinstance(course, Stages):
        onset, period = _sample(course.latent, levels[1]), _sample(course.infectious, levels[0])
        ages = np.array([onset, onset + period])
    elif isinstance(course, Curves):
        curve = np.searchsorted(np.cumsum(course.chances)[:-1], levels[0])
        ages = np.array(course.spans)[:, curve]
    else:
        # Only whole generations have an infectious count: a case is in it until the next.
        ages = np.outer([0, course.delays[0].isf(1e-5)], np.ones(count))
    for k, (parent, delay, stay) in enumerate(outcomes):
        start = _sample(delay, levels[3 + 2 * k]) + (ages[2 + 2 * parent] if parent >= 0 else 0)
        ages = np.vstack([ages, start, start + (_sample(stay, levels[4 + 2 * k]) if stay else 0)])
    length = min(math.ceil(ages.max() / step) + 2, most)
    ends = (np.arange(1, length + 1) - places[:, None]) * step
    if isinstance(course, Stages):
        done = ((ends - onset[:, None]) / period[:, None].clip(1e-300)).clip(0, 1)
        if course.profile:
            done = _area(np.linspace(0, 1, len(course.profile)), np.array(course.profile), done)
        done *= period[:, None] / course.infectious.expectation
    elif isinstance(course, Curves):
        done = np.empty(ends.shape)
        for k in np.unique(curve):
            done[curve == k] = _area(course.ages, course.rates[k], ends[curve == k])
        done /= course.totals[curve].mean()
    else:
        done = course.delays[0].cdf(ends * (1 + 1e-12))
    stages = np.ceil(places + ages / step - 1e-9).astype(np.int64) - 1
    shares = [
        _law(each, age / step, passed, length) for each, age in zip(stages, ages, strict=True)
    ]
    return Cases(np.diff(done, prepend=0), stages, np.array(shares))


def _sample(law: Duration, levels: Floats) -> Floats:
    """Quantiles with the exact mean. What a long tail adds to that goes to the last of them."""
    values = law.ppf(levels)
    values[levels.argmax()] += max(law.expectation - values.mean(), 0) * levels.size
    return np.asarray(values * (law.expectation / values.mean()) if law.expectation else values)


def _area(ages: Floats, heights: Floats, ends: Floats) -> Floats:
    """The area up to `ends` under a curve that is linear between `ages`."""
    areas = np.r_[0, np.cumsum(np.diff(ages) * (heights[1:] + heights[:-1]) / 2)]
    ends = ends.clip(ages[0], ages[-1])
    piece = np.searchsorted(ages[1:-1], ends, "right")
    since, slopes = ends - ages[piece], np.diff(heights) / np.diff(ages).clip(1e-100)
    return np.asarray(areas[piece] + since * (heights[piece] + slopes[piece] * since / 2))


def _law(steps: Ints, ages: Floats, passed: float | None, length: int) -> Floats:
    if passed is not None:
        return np.bincount(steps.clip(-1, length) + 1, minlength=length + 2)[1:-1] / steps.size
    whole = ages.astype(np.int64).clip(max=length)
    late = ages - whole
    shares = np.bincount(np.r_[whole, whole + 1], np.r_[1 - late, late], length + 2)
    return np.asarray(shares[:length] / steps.size)
