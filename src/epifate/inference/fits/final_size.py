"""R0 from the number of people that an outbreak infected."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.errors import InputError
from epifate.inference.arguments import checked_level, positive_duration
from epifate.inference.fits.fit import Fit, estimates
from epifate.inference.fits.profile import Scale, allowed_drop, highest, interval, peak
from epifate.laws.duration import Duration
from epifate.laws.families import Constant
from epifate.laws.spec import at, whole
from epifate.models.disease import Disease
from epifate.models.epidemic import Epidemic
from epifate.models.structures.population import Population
from epifate.theory.exact_size import exact_size_seconds, final_size_pmf

# The exact law is used where one evaluation costs less than this. A fit takes about 30.
AFFORDABLE_SECONDS = 0.1
SCALE = Scale(math.log(1e-10), math.log(5e3))


def fit_final_size(
    infected: int,
    size: int,
    introductions: int = 1,
    infectious: object = None,
    *,
    level: float = 0.95,
) -> Fit:
    """Fit `r0` to an outbreak that is over, and `infected` so many of `size` susceptible people.

    Both numbers count the `introductions`. People mix uniformly. Only the shape of the
    `infectious` period's law matters, and by default it is constant, which gives the narrowest
    interval. The likelihood is `final_size_pmf` where that is affordable. Else it is the chance
    that the pressure from `infected` cases infects just so many, with an `ApproximationWarning`.
    """
    level = checked_level(level)
    size = at("size", whole, size, 2)
    introductions = at("introductions", whole, introductions, 1, size - 1)
    infected = at("infected", whole, infected, introductions, size)
    if infected == introductions:
        raise InputError("found no one but the introductions, wanted some transmission", "infected")
    period = None if infectious is None else positive_duration(infectious, "infectious")
    outbreak = _Outbreak(infected, size, introductions, period or Constant(value=1))
    guess = outbreak.balancing_r0()
    exact = exact_size_seconds(outbreak.model(max(1.5 * guess, 1.5))) <= AFFORDABLE_SECONDS
    curve = cache(outbreak.exact if exact else outbreak.approximate)
    step = 1 / math.sqrt(min(infected - introductions, 10 * (size - infected) + 10))
    best = SCALE.high if infected == size else peak(curve, SCALE, math.log(guess), step)
    r0 = interval(curve, SCALE, best, allowed_drop(level), 2 * step)

    notes = [
        "The outbreak is taken as over and fully counted, among people who were all susceptible, "
        "mixed uniformly and did not change their behaviour.",
        "The likelihood is the exact law of the final size."
        if exact
        else f"The exact law is too slow for {size:,} people, so the likelihood is its "
        "large-population form.",
    ]
    if not exact:
        caveat(notes[-1])
    if period is None:
        notes.append(
            "The infectious period is taken as constant. One that varies widens R0's range."
        )

    def compare() -> pd.DataFrame:
        r = r0.estimate if math.isfinite(r0.estimate) else r0.low
        sizes, chances = outbreak.law(r, exact)
        index = pd.Index(sizes, name="final size")
        return pd.DataFrame({"observed": 1 * (sizes == infected), "expected": chances}, index)

    return Fit(
        "final-size",
        f"Fit to {infected:,} infected among {size:,} people",
        estimates(r0=r0),
        level,
        curve(best),
        notes,
        compare,
        {"size": size, "introductions": introductions, "infectious": period},
    )


@dataclass(frozen=True)
class _Outbreak:
    infected: int
    size: int
    introductions: int
    period: Duration

    def model(self, r0: float) -> Epidemic:
        return Epidemic(
            introductions=self.introductions,
            disease=Disease(r0=r0, infectious=self.period),
            population=Population(size=self.size),
        )

    def balancing_r0(self) -> float:
        """The `R0` at which the cases are expected to leave as many uninfected as they did."""
        escaped = max(self.size - self.infected, 0.5) / (self.size - self.introductions)
        return -math.log(escaped) * self.size / self.infected

    def exact(self, log_r0: float) -> float:
        return math.log(final_size_pmf(self.model(math.exp(log_r0)))[self.infected] + 1e-300)

    def approximate(self, log_r0: float) -> float:
        """`log E Binomial(j - m; N - m, 1 - exp(-R0 T / N))`, `T` the `j` cases' total infectivity.

        The exact law is this times the chance that the outbreak did not stop sooner. That factor
        is `m/j` for a small outbreak, and for a large one it changes slowly beside the rest.
        `T` is taken as gamma, which it is for gamma periods.
        """
        new, escaped = self.infected - self.introductions, self.size - self.infected
        ways = -math.log(new + escaped + 1) - special.betaln(new + 1, escaped + 1)

        def binomial(log_factor: Floats) -> Floats:
            pressure = np.exp(log_r0 + log_factor) * self.infected / self.size
            return np.asarray(ways + new * np.log(-np.expm1(-pressure)) - escaped * pressure)

        if not self.period.relative_variance:
            return float(binomial(np.zeros(())))
        shape = self.infected / self.period.relative_variance

        def gamma(log_factor: Floats) -> Floats:
            return np.asarray(shape * (log_factor - np.expm1(log_factor)))

        mode = highest(lambda u: binomial(u) + gamma(u), -40, 40)[0]
        around = np.linspace(-10, 10, 801) / math.sqrt(max(shape, 0.1))
        joint = special.logsumexp(binomial(mode + around) + gamma(mode + around))
        return float(joint - special.logsumexp(gamma(around)))

    def law(self, r0: float, exact: bool) -> tuple[Any, Floats]:
        """Final sizes and their chances: all of them, or a spread of those near the one seen."""
        if exact:
            return np.arange(self.size + 1), final_size_pmf(self.model(r0))
        reach = 30 * math.sqrt(min(self.infected, self.size - self.infected + 1))
        sizes = np.unique(self.infected + np.round(reach * np.linspace(-1, 1, 121)).astype(int))
        sizes = sizes[(sizes >= self.introductions) & (sizes <= self.size)]
        others = (_Outbreak(int(j), self.size, self.introductions, self.period) for j in sizes)
        return sizes, np.exp([other.approximate(math.log(r0)) for other in others])
