"""The counts that a forecast is fitted to, and what is known beside them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import signal

from epifate.arrays import Bools, Floats
from epifate.inference.surveillance.forecast import settings as priors
from epifate.inference.surveillance.forecast.guides import (
    Guide,
    raw_levels,
    running_mean,
    scaled_to,
)
from epifate.inference.surveillance.renewal import Renewal
from epifate.tables.series import Counts
from epifate.tables.spans import WEEK, covered

# Older counts say little about the present. They still shape the guide, the wave and the level.
FITTED_STEPS = 120
# The first count of a region that has had no case.
NEXT_TO_NONE = 0.01


@dataclass(frozen=True)
class Evidence:
    """Each array has an entry for each fitted step. The first has a count above zero."""

    steps: slice  # of the whole series
    counts: Floats
    held: Bools  # whether the step's cases are in the next step's count
    first: float  # the first count, for one step
    first_span: int
    susceptible: Floats | None  # the share of people
    waves: Floats  # one over the infections of the largest wave so far
    level: Floats  # the mean of `log(1 + count)` so far
    age: Floats  # in generations since the first case
    guide: Guide | None  # for the whole series and the steps to come
    renewal: Renewal
    reporting: float
    weekdays: bool

    @property
    def ticks_of_imports(self) -> float:
        """Infections from outside in a tick, for each one reported in a generation."""
        return self.renewal.generations / self.renewal.ticks / self.reporting

    @property
    def regimes(self) -> list[priors.Regime]:
        if self.susceptible is not None:
            return list(priors.WITH_SIZE)
        restless, steady = priors.WITHOUT_SIZE
        chance = steady.chance / (1 + priors.SMALL_OUTBREAK * self.waves[-1] / self.reporting)
        guided = [] if self.guide is None else [priors.Regime("guided", priors.GUIDED)]
        alone = 1 - priors.GUIDED * len(guided)
        return [
            restless._replace(chance=alone * (1 - chance)),
            steady._replace(chance=alone * chance),
            *guided,
        ]


def evidence(
    counts: Counts,
    renewal: Renewal,
    reporting: float,
    susceptible: Floats | None,
    guide: Guide | None,
) -> Evidence:
    reported, spread = counts.reported, counts.spread
    positive = np.flatnonzero(reported > 0)
    if not positive.size:
        positive = np.array([max(len(counts) - FITTED_STEPS, 0)])
    first = int(positive[positive >= min(len(counts) - FITTED_STEPS, positive[-1])][0])
    # Once all memory of the last case is gone, further zeros change next to nothing.
    steps = slice(first, min(first + FITTED_STEPS + 2 * renewal.lags, len(counts)))
    held = covered(counts.spans)
    held[len(counts) - counts.awaited :] = True
    keep = math.exp(-renewal.generations / priors.WAVE_MEMORY)
    waves = np.maximum.accumulate(signal.lfilter([1], [1, -keep], np.nan_to_num(spread)))
    age = (np.arange(len(counts)) - positive[0]) * renewal.generations
    level = np.where(age >= 0, raw_levels(spread[None], counts)[0], np.nan)
    return Evidence(
        steps,
        reported[steps],
        held[steps],
        float(np.fmax(spread[first], NEXT_TO_NONE)),
        max(int(counts.spans[first]), 1),
        None if susceptible is None else susceptible[steps],
        reporting / (waves[steps] + priors.SMALLEST_WAVE),
        running_mean(level, priors.LEVEL_MEMORY / counts.days)[steps],
        age[steps],
        None if guide is None else scaled_to(guide, counts),
        renewal,
        reporting,
        # Figures for whole weeks say nothing of weekdays.
        counts.daily and bool(np.any((counts.spans < WEEK)[steps] & (reported[steps] > 0))),
    )
