"""How `log R` moves from one reporting step to the next, for the filter and the forecast alike.

    log R = baseline + deviation + lift
    deviation ← keep × deviation + generations × trend + noise
                - burnout × infections - pull × (log(1 + cases) - level)
    trend ← keep_trend × trend + noise
"""

from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats
from epifate.inference.surveillance.forecast import settings as priors
from epifate.inference.surveillance.forecast.evidence import Evidence
from epifate.inference.surveillance.forecast.settings import Settings


class Course(NamedTuple):
    """Each field is `[candidate or draw, step]`."""

    keep: Floats
    deviation_variance: Floats
    keep_trend: Floats
    trend_variance: Floats
    burnout: Floats
    pull: Floats
    level: Floats
    lift: Floats
    bump: Floats
    free: Floats  # 1 where neither a guide nor a size shapes the course, else 0


def past_course(evidence: Evidence, settings: Settings) -> Course:
    before = np.maximum(np.arange(len(evidence.counts)) - 1, 0)
    course = _course(evidence, settings, evidence.steps, before, evidence.age, 1)
    if evidence.susceptible is None:
        return course
    return course._replace(lift=course.lift + np.log(evidence.susceptible))


def next_course(evidence: Evidence, settings: Settings, step: int, ahead: int) -> Course:
    """The one step that is `ahead` of the last count, and is `step` of the whole series."""
    age = evidence.age[-1:] + ahead * evidence.renewal.generations
    return _course(evidence, settings, slice(step, step + 1), np.array([-1]), age, None)


def _course(
    evidence: Evidence,
    settings: Settings,
    steps: slice,
    before: np.ndarray,
    age: Floats,
    rows: int | None,
) -> Course:
    generations = evidence.renewal.generations
    drift, bend, reversion = (v[:, None] for v in (settings.drift, settings.bend, settings.reversion))
    free = np.full((len(drift), len(age)), float(evidence.susceptible is None))
    pull = free * settings.pull[:, None] * np.minimum(age / priors.SETTLING, 1) ** 2
    level, lift, burn = evidence.level[before], np.zeros(1), free
    bump = lift
    if (guide := evidence.guide) is not None:
        following, log_r = guide.following, guide.log_r[:rows, steps]
        wanted = guide.level[:rows, np.maximum(np.r_[steps] - 1, 0)]
        guided = (settings.guided[:, None] > 0) & ~np.isnan(log_r + wanted)
        burn = np.where(guided, following.burnout, 1)
        free = np.where(guided, following.breaks, free)
        drift = np.where(guided, (1 if rows else following.fut) * following.calm * drift * np.sqrt(1 + following.swell * 10 * np.abs(log_r)) / np.sqrt(1 + following.swell), drift)
        bump = np.where(guided, following.fine * guide.bump[:rows, steps], 0)
        bend = np.where(guided, following.bend * bend, bend)
        reversion = np.where(guided, following.reversion * reversion, reversion)
        pull = np.where(guided, following.pull * settings.pull[:, None], pull)
        level = np.where(guided, wanted, level)
        lift = np.where(guided, following.load * settings.load[:, None] * log_r, 0)
        if not rows:
            now = np.nan_to_num(guide.log_r[:1, evidence.steps.stop - 1 : evidence.steps.stop])
            lift = lift + np.where(guided, (following.ahead * settings.jump[:, None] - 1) * following.load * settings.load[:, None] * (log_r - now), 0)
    keep, keep_trend = np.exp(-reversion * generations), np.exp(-generations / priors.TREND_LIFE)
    fields = (
        keep,
        drift**2 * (1 - keep**2) / (2 * reversion),
        keep_trend,
        bend**2 * (1 - keep_trend**2),
        burn * settings.burnout[:, None] * evidence.waves[before],
        # However long the step, the pull must not carry cases past their level.
        pull * generations / (1 + pull * generations**2),
        level,
        lift,
        bump,
        free,
    )
    return Course(*np.broadcast_arrays(*fields))
