"""How restless transmission is, and how noisy the reports: learnt from each series."""

from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats


class Settings(NamedTuple):
    """Each field has one entry for each candidate, or draw. Time is in generations."""

    drift: Floats  # sd of the change in log R over one generation
    reversion: Floats  # rate at which log R returns to its baseline
    bend: Floats  # sd of the trend in log R
    burnout: Floats  # fall in log R for as many cases as the largest wave so far has had
    pull: Floats  # fall in log R in a generation, while cases are e times their usual level
    clumping: Floats  # variance over mean of the infections in a tick, less 1
    imports: Floats  # reported cases from outside in a generation
    noise: Floats  # sd of the relative error of a report
    weekday: Floats  # sd of the log effect of a weekday
    load: Floats  # the share of a guide's growth that is followed
    guided: Floats  # 1 or 0
    steady: Floats  # 1 or 0

    def take(self, chosen: np.ndarray) -> "Settings":
        return Settings(*(field[chosen] for field in self))


class Regime(NamedTuple):
    """A kind of outbreak, and its prior chance. `calm` is a factor on the drift and the trend."""

    name: str
    chance: float
    calm: float = 1.0


class Following(NamedTuple):
    """How a guide is read, and the factors on the settings of a series that follows it."""

    smoothing: float  # the sd, in days, of the window over which the guide is smoothed
    load: float
    drift: float
    drift_ahead: float  # after the last count
    reversion: float
    bend: float
    pull: float  # which is then towards the guide's level


# Independent lognormal priors. Each logarithm has the sd 1, but for those named in `SPREADS`.
MEDIANS = {
    "drift": 0.4,
    "reversion": 0.22,
    "bend": 0.038,
    "burnout": 0.34,
    "pull": 0.01,
    "clumping": 0.13,
    "imports": 0.02,
    "noise": 0.085,
    "weekday": 0.15,
    "load": 1.0,
}
SPREAD = 0.9
SPREADS = {"imports": 2.0, "load": 0.3}

# In a steady outbreak, as in a textbook, R stays where it is. With a size that is more likely, and
# there is less drift in any case, since depletion is counted apart.
WITHOUT_SIZE = (Regime("restless", 0.55), Regime("steady", 0.45, 0.01))
# With no size, a wave of so many cases has half that chance: it may be about to run out of people.
SMALL_OUTBREAK = 600.0
WITH_SIZE = (Regime("restless", 0.55, 0.3), Regime("steady", 0.45, 0.01))

# The prior chance that a series follows its guide: past seasons, or the total of all regions.
GUIDED = 0.8
SEASONS = Following(
    smoothing=14.0, load=0.4, drift=0.08, drift_ahead=0.04, reversion=0.3, bend=0.13, pull=0.8
)
REGIONS = Following(
    smoothing=4.7, load=0.55, drift=0.27, drift_ahead=0.3, reversion=2.0, bend=1.1, pull=2.9
)
# Past seasons are no guide where their correlation with one another is below this.
LEAST_AGREEMENT = -0.3
# A guide explains most of burnout and of changes of course. This share of them is left.
LEFT_FREE = 0.05
# After the last count, the share of the guide's turns that is followed.
TURNS_FOLLOWED = 0.33
# The share of a guide's bump that a series has too, and the count at which half of one is chance.
BUMP_FOLLOWED, BUMP_CASES = 0.55, 400.0

# The mean and sd of log R at the first count, and of its baseline if it is steady or has a size.
START = (0.7, 0.6)
# Otherwise the baseline stands for all that slows an outbreak, and is near 0.
BASELINE = (0.03, 0.06)
AFTER_BREAK = (0.04, 0.18)
# The generations for which a trend in log R lasts.
TREND_LIFE = 3.6
# After the last count, an outbreak with no size and no guide changes course at a rate of
# `a + b log R` a generation, with `b` only while it grows: fast growth is soon noticed, or spent.
BREAKS = (0.022, 0.31)
STEADY_BREAKS = 0.5
# The chance that a report is far off, and its relative variance then, as `a × usual + b`.
OUTLIER = (0.048, 6.0, 0.2)
# The change in a weekday's effect over a week, relative to the size of those effects.
WEEKDAY_DRIFT = 0.3
# A wave's cases are added up with a memory of this many generations.
WAVE_MEMORY = 10.0
# Cases added to it, so that the first few of an outbreak do not pass for a wave.
SMALLEST_WAVE = 40.0
FUTURE_BURNOUT = 0.88
# The generations after which a series has a usual level to return to.
SETTLING = 23.0
# The days over which that level, or the gap to a guide's, is averaged.
LEVEL_MEMORY = 500.0
# No real series follows the model, so its likelihood is raised to this power in weighing settings.
TRUST = 0.55
# No one infects more than this many people on average, whatever the drift.
LARGEST_R = 100.0


def from_scores(scores: Floats, regime: Regime) -> Settings:
    """The settings at standard normal `scores[candidate, field]` under the priors."""
    values = {
        name: median * np.exp(SPREADS.get(name, SPREAD) * column)
        for (name, median), column in zip(MEDIANS.items(), scores.T, strict=True)
    }
    steady = regime.name == "steady"
    for name in ("drift", "bend", *(["imports"] if steady else [])):
        values[name] *= regime.calm
    for name in ("burnout", "pull"):
        values[name] *= not steady
    flags = {
        name: np.full(len(scores), float(regime.name == name)) for name in ("guided", "steady")
    }
    return Settings(**values, **flags)


def joined(parts: list[Settings]) -> Settings:
    return Settings(*map(np.concatenate, zip(*parts, strict=True)))
