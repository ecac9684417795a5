"""How restless transmission is, and how noisy the reports: learnt from each series."""

from typing import NamedTuple

import numpy as np
from scipy import special

from epifate.arrays import Floats


class Settings(NamedTuple):
    """Each field has one entry for each candidate, or draw. Time is in generations."""

    drift: Floats  # sd of the change in log R over one generation
    reversion: Floats  # rate at which log R returns to its baseline
    bend: Floats  # sd of the trend in log R
    jolt: Floats  # sd of changes in log R that last one reporting step
    burnout: Floats  # fall in log R for as many cases as the largest wave so far has had
    clumping: Floats  # variance over mean of the infections in a tick, less 1
    imports: Floats  # reported cases from outside in a generation
    noise: Floats  # sd of the relative error of a report
    batching: Floats  # variance over mean that reporting adds to a count
    weekday: Floats  # sd of the log effect of a weekday
    outliers: Floats  # chance that a report is far off
    history: Floats  # cases before the first count, relative to those just after; 1 at most
    breaks: Floats  # factor on the rate at which the course breaks

    def take(self, chosen: np.ndarray) -> "Settings":
        return Settings(*(field[chosen] for field in self))


# Independent lognormal priors: the median, and the sd of the logarithm.
PRIORS = {
    "drift": (0.12, 1.0),
    "reversion": (0.15, 1.0),
    "bend": (0.07, 1.0),
    "jolt": (0.05, 1.0),
    "burnout": (0.4, 1.8),
    "clumping": (0.15, 1.3),
    "imports": (0.03, 2.0),
    "noise": (0.12, 1.0),
    "batching": (0.15, 2.2),
    "weekday": (0.1, 1.2),
    "outliers": (0.03, 0.4),
    "history": (0.5, 3.0),
}

# Some outbreaks are as in a textbook. With the first chance transmission is steady, and with the
# second, which is part of the first, reports are exact too. Those settings then shrink by `CALM`.
# Steady transmission has no burnout at all, since growth would soon make the least of it count.
STEADY, EXACT, CALM = 0.45, 0.12, 0.02
OF_TRANSMISSION = ("drift", "reversion", "bend", "jolt", "imports")
OF_REPORTS = ("noise", "batching", "weekday", "outliers")
# A score for each setting, and a last one for how calm the outbreak is.
SCORES = len(PRIORS) + 1

# The mean and sd of the baseline of log R. With no size it stands for all that slows an outbreak,
# so it is near 0. With a size it is log R0, and depletion is counted apart.
BASELINE = (0.1, 0.3)
BASELINE_WITH_SIZE = (0.5, 0.6)
# The mean and sd of log R above the baseline at the first count, when there is no size.
START = (0.5, 0.6)
# The generations for which a trend in log R lasts.
TREND_LIFE = 3.0
# After the last count, an outbreak with no size changes course at a rate of `a + b log R` a
# generation, with `b` only while it grows: fast growth is soon noticed, or soon spent. `log R` then
# starts afresh with this mean and sd, and with no trend or burnout.
BREAKS, AFTER_BREAK = (0.12, 0.5), (0.02, 0.18)
# Steady transmission breaks this much as often, and with exact reports never.
STEADY_BREAKS = 0.5
# The relative variance of a report that is far off, as `a × usual + b`.
OUTLIER = (6.0, 0.2)
# A wave's cases are added up with a memory of this many generations.
WAVE_MEMORY = 10.0
# Cases added to it, so that the first few of an outbreak do not pass for a wave.
SMALLEST_WAVE = 30.0
# No real series follows the model, so its likelihood is raised to this power in weighing settings.
TRUST = 0.65
# No one infects more than this many people on average, whatever the drift.
LARGEST_R = 100.0


def from_scores(scores: Floats) -> Settings:
    """The settings at standard normal `scores[candidate, field]` under the priors."""
    medians, spreads = np.array([PRIORS[name] for name in PRIORS]).T
    values, rank = medians * np.exp(spreads * scores[:, :-1]), special.ndtr(scores[:, -1])
    for names, chance in ((OF_TRANSMISSION, STEADY), (OF_REPORTS, EXACT)):
        values[np.ix_(rank < chance, np.isin(list(PRIORS), names))] *= CALM
    settings = dict(zip(PRIORS, np.ascontiguousarray(values.T), strict=True))
    settings["burnout"] *= rank >= STEADY
    breaks = np.select([rank < EXACT, rank < STEADY], [0, STEADY_BREAKS], 1)
    return Settings(**settings, breaks=breaks)


class Motion(NamedTuple):
    """One reporting step of `deviation ← keep × deviation + generations × trend + noise`."""

    keep: Floats
    deviation_variance: Floats
    keep_trend: Floats
    trend_variance: Floats
    jolt_variance: Floats


def motion(settings: Settings, generations: float) -> Motion:
    """Two Ornstein-Uhlenbeck processes and a white noise, over a step of so many generations."""
    rate = settings.reversion
    keep_trend = np.full_like(rate, np.exp(-generations / TREND_LIFE))
    return Motion(
        keep=np.exp(-rate * generations),
        deviation_variance=settings.drift**2 * -np.expm1(-2 * rate * generations) / (2 * rate),
        keep_trend=keep_trend,
        trend_variance=settings.bend**2 * (1 - keep_trend**2),
        jolt_variance=settings.jolt**2 / max(1.0, generations),
    )
