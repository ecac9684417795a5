"""How `log R` moves from one reporting step to the next, for the filter and the forecast alike.

log R = baseline + deviation + lift
deviation ← keep × deviation + generations × trend + noise
            - burnout × infections - pull × (log(1 + cases) - level)
trend ← keep_trend × trend + noise
"""

import math
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.inference.surveillance.forecast import settings as priors
from epifate.inference.surveillance.forecast.evidence import Evidence
from epifate.inference.surveillance.forecast.settings import Settings


class Course(NamedTuple):
    """Each field is `[candidate or draw, step]`."""

    keep: Floats
    deviation_variance: Floats
    keep_trend: Floats
    trend_variance: Floats
    pull: Floats
    burnout: Floats
    level: Floats
    lift: Floats  # from depletion, or from a guide's growth
    bump: Floats  # added to the log of the share reported
    free: Floats  # factor on the rate at which the outbreak changes course


def past_course(evidence: Evidence, settings: Settings) -> Course:
    before = np.maximum(np.arange(len(evidence.counts)) - 1, 0)
    course = _own_course(evidence, settings, before, evidence.age)
    if evidence.susceptible is not None:
        return course._replace(lift=course.lift + np.log(evidence.susceptible))
    if (guide := evidence.guide) is None:
        return course
    steps = np.r_[evidence.steps]
    level, log_r = guide.level_at(slice(1), np.maximum(steps - 1, 0)), guide.log_r[:1, steps]
    return _guided(course, evidence, settings, guide.following, level, log_r, guide.bump[:1, steps])


def next_course(evidence: Evidence, settings: Settings, step: int, ahead: int) -> Course:
    """The one step that is `ahead` of the last count, and is `step` of the whole series."""
    age = evidence.age[-1:] + ahead * evidence.renewal.generations
    course = _own_course(evidence, settings, np.array([-1]), age)
    if (guide := evidence.guide) is None:
        return course
    now = np.nan_to_num(guide.log_r[:1, [step - ahead]])
    log_r = now + priors.TURNS_FOLLOWED * (guide.log_r[:, [step]] - now)
    following = guide.following._replace(drift=guide.following.drift_ahead)
    level, bump = guide.level_at(slice(None), [step - 1]), guide.bump[:, [step]]
    return _guided(course, evidence, settings, following, level, log_r, bump)


def _own_course(evidence: Evidence, settings: Settings, before: Ints, age: Floats) -> Course:
    """`before` are the fitted steps whose wave and level are known at each of these."""
    free = float(evidence.susceptible is None)
    settled = free * np.minimum(age / priors.SETTLING, 1) ** 2
    fields = (
        *_motion(evidence, settings, 1, 1, 1, settled),
        free * settings.burnout[:, None] * evidence.waves[before],
        evidence.level[before],
        0.0,
        0.0,
        free,
    )
    return Course(*np.broadcast_arrays(*fields))


def _guided(
    own: Course,
    evidence: Evidence,
    settings: Settings,
    following: priors.Following,
    level: Floats,
    log_r: Floats,
    bump: Floats,
) -> Course:
    """The course of the candidates that follow a guide, wherever it says something."""
    factors = following.drift, following.reversion, following.bend, following.pull
    fields = (
        *_motion(evidence, settings, *factors),
        priors.LEFT_FREE * own.burnout,
        level,
        following.load * settings.load[:, None] * log_r,
        priors.BUMP_FOLLOWED * bump,
        priors.LEFT_FREE,
    )
    guided = (settings.guided[:, None] > 0) & ~np.isnan(log_r + level)
    return Course(*(np.where(guided, *pair) for pair in zip(fields, own, strict=True)))


def _motion(
    evidence: Evidence,
    settings: Settings,
    drift: float,
    reversion: float,
    bend: float,
    pull: Floats | float,
) -> tuple[Floats | float, ...]:
    """The first five fields of a course, with these factors on the settings."""
    generations = evidence.renewal.generations
    rate, pulled = reversion * settings.reversion[:, None], pull * settings.pull[:, None]
    keep, keep_trend = np.exp(-rate * generations), math.exp(-generations / priors.TREND_LIFE)
    return (
        keep,
        (drift * settings.drift[:, None]) ** 2 * (1 - keep**2) / (2 * rate),
        keep_trend,
        (bend * settings.bend[:, None]) ** 2 * (1 - keep_trend**2),
        # However long the step, the pull must not carry cases past their level.
        pulled * generations / (1 + pulled * generations**2),
    )
