"""When a major outbreak reaches each point of its curve. All of the randomness is in `W`."""

import math
from dataclasses import dataclass

import numpy as np

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.errors import InputError, NoAnswer
from epifate.laws.spec import at, remembered, share
from epifate.models.model import Model
from epifate.theory.branching.solutions import takeoff
from epifate.theory.curve import dynamics, peak_point, point_of_share, prevalence_point, solved
from epifate.theory.distributions import Distribution, Lattice, Tabulated
from epifate.theory.doubt import over_doubt
from epifate.theory.dynamics.calendar import SEVERAL_POPULATIONS
from epifate.theory.dynamics.inversion import shift_law
from epifate.theory.limits import warn_of
from epifate.theory.structures import own_calendar, reduced

# Among fewer cases than this, the count has not yet settled into `W exp(rt)`.
FEWEST_CASES = 100
MOST_GENERATIONS = 10**6


@over_doubt("major", slow=True)
def time_shift(model: Model) -> Distribution:
    """The law of `-log(W)/r`, given `W > 0`: how late a major outbreak runs, in time units.

    The number ever infected grows as `W exp(rt)`. With several introductions, `W` is the sum of
    theirs, so the outbreak runs earlier and varies less.
    """
    rate, law = dynamics(model, sized=False).rate, log_shift(model)
    return Tabulated(law.points / rate, law.below)


@over_doubt("major", slow=True)
def time_to_reach(model: Model, fraction: float) -> Distribution:
    """The law of the time at which the share `fraction` of everyone has been infected.

    Given a major outbreak it is `(log N - log W + u)/r`, where the curve has that share at `u`.
    """
    if at("fraction", share, fraction) == 0:
        raise InputError("found 0, wanted a share above 0", "fraction")
    if (calendar := own_calendar(model)) is not None:
        return calendar.time_to_reach(fraction * model.people)
    found, (strata, attack) = dynamics(model), reduced(model).attack()
    u = point_of_share(found, fraction, rate := float(strata.shares @ attack))
    cases = fraction * found.people
    if cases < max(FEWEST_CASES, 20 * found.introductions.count):
        warn_of(f"that share is only {cases:,.0f} cases, too few for growth to be steady")
    elif (rate - fraction) * found.people < 5 * math.sqrt(rate * (1 - rate) * found.people):
        warn_of("that share is within the random spread of the final size")
    return time_at(model, u)


@over_doubt("major", slow=True)
def peak_time(model: Model) -> Distribution:
    """The law of the time at which new cases peak, given a major outbreak."""
    if (calendar := own_calendar(model)) is not None:
        return calendar.peak_time()
    return time_at(model, peak_point(dynamics(model))[0])


@dataclass(frozen=True)
class Peak:
    """At the peak, the `share` of everyone is infectious at once: so many `people`.

    It falls at `u` on the curve, and `time` is its law given a major outbreak. Where outbreaks
    follow no one curve, `u` is NaN and `people` is a mean. For an `Epidemic`, `height` is then the
    law of that number.
    """

    share: float
    people: float
    u: float
    time: Distribution
    height: Distribution | None = None


@over_doubt("major", slow=True)
def peak_prevalence(model: Model) -> Peak:
    """The most people who are infectious at once in a major outbreak, and when that is."""
    if not model.cases_are_people:
        caveat(SEVERAL_POPULATIONS)
    if (calendar := own_calendar(model)) is not None:
        height, time = calendar.peak_prevalence(), calendar.peak_prevalence_time()
        people = height.mean()
        # A compartmental model's calendar has no noise about its paths, so its law is too narrow.
        law = height if model.always_ends else None
        return Peak(people / model.people, people, math.nan, time, law)
    u, share = prevalence_point(dynamics(model))
    return Peak(share, share * model.people, u, time_at(model, u))


@remembered
def log_shift(model: Model) -> Tabulated:
    """The law of `-log W`, given `W > 0`."""
    return shift_law(solved(model))


def time_at(model: Model, u: float) -> Distribution:
    """The law of the time at which a major outbreak passes the point `u` of its curve."""
    found, law = solved(model), log_shift(model)
    times = Tabulated((law.points + math.log(found.people) + u) / found.rate, law.below)
    return on_the_clock(times, found.generation)


def on_the_clock(times: Tabulated, generation: float | None) -> Distribution:
    """A limit's times, as a run can have them: none before 0, and on whole generations if any."""
    if times.cdf(0.0) > 0.9:
        raise NoAnswer(
            "The large-population limit puts this before the start, as the introductions are many "
            "against the cases, or the outbreak is close to its threshold. `simulate` is exact."
        )
    times = times.not_below_zero()
    if generation is None:
        return times
    first, last = (math.ceil(time / generation) for time in times.points[[0, -1]])
    if last - first > MOST_GENERATIONS:
        return times
    points = generation * np.arange(max(first, 0), max(last, 0) + 1)
    return Lattice(points, np.diff(times.cdf(points), prepend=0))


@dataclass(frozen=True, repr=False, eq=False)
class GrowthFactor(Distribution):
    """`W`, which is 0 with the chance `atom`, and else has `-log W` of the law `shift`."""

    atom: float
    expectation: float
    shift: Tabulated

    def mean(self) -> float:
        return self.expectation

    def var(self) -> float:
        return (1 - self.atom) * self.shift.mean_of(lambda s: np.exp(-2 * s)) - self.expectation**2

    def _cdf(self, x: Floats) -> Floats:
        above = self.shift.sf(-np.log(np.maximum(x, 1e-300)))
        return np.where(x < 0, 0.0, self.atom + (1 - self.atom) * above * (x > 0))

    def _pdf(self, x: Floats) -> Floats:
        positive = np.maximum(x, 1e-300)
        return np.asarray((1 - self.atom) * self.shift.pdf(-np.log(positive)) / positive * (x > 0))

    def _ppf(self, p: Floats) -> Floats:
        above = np.minimum((1 - p) / (1 - self.atom), 1)
        return np.where(p <= self.atom, 0.0, np.exp(-self.shift.ppf(above)))


def growth_factor(model: Model) -> GrowthFactor:
    """The law of `W = lim (number ever infected) exp(-rt)`, with its `atom` at 0."""
    found = dynamics(model, sized=False)
    mean = float(found.introductions.expected @ found.mean_factors())
    return GrowthFactor(1 - takeoff(reduced(model)), mean, log_shift(model))
