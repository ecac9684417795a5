"""A `Trajectory` whose laws are read off equally likely courses of the totals."""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.caveats import caveat
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.compartmental.traits import burns_out, may_return
from epifate.models.major import major_threshold
from epifate.models.strata.linear import is_at_rest, linearised_start, starts_steadily
from epifate.models.strata.model import Stratified
from epifate.theory.compartmental.prelude import prelude_of
from epifate.theory.compartmental.trajectory import trajectory_of
from epifate.theory.distributions import Distribution
from epifate.theory.dynamics.calendar import Trajectory
from epifate.theory.dynamics.mixture import law_of
from epifate.theory.strata.lineages import SparseLineages

MOST_BANDS = 2e7


class Totals(NamedTuple):
    """`[course, time]`, from the start until the outbreak is over."""

    times: Floats
    cases: Floats
    infectious: Floats
    # Whether the times are close enough together to show a peak.
    is_fine: bool = True


@remembered
def survival(model: Stratified) -> Floats:
    """By infected compartment: the chance that one more of those at the start never dies out."""
    return SparseLineages(linearised_start(model)).survival()


def chance_of_lasting(model: Stratified) -> float:
    return -math.expm1(model.start[model.is_infected] @ np.log1p(-survival(model)))


def first_chains(
    model: Stratified, chances: Floats, values: Floats, draws: int, random: np.random.Generator
) -> tuple[Ints, Floats]:
    """The types that are there at the start, and `W[draw, type]` of each, given that not all are 0.

    A chain lasts with its type's chance, and then adds an exponential amount.
    """
    first = model.start[model.is_infected]
    types = np.flatnonzero((first > 0) & (chances > 0))
    count, chance = first[types], chances[types]
    # The first individual whose chain lasts is drawn first, so that no draw is thrown away.
    hazards = -count * np.log1p(-chance)
    before, total = np.cumsum(hazards) - hazards, hazards.sum()
    hit = -np.log1p((np.arange(draws) + 0.5) / draws * np.expm1(-total))[:, None]
    earlier = np.floor((hit - before) / hazards * count).clip(-1, count).astype(np.int64)
    is_first = (earlier >= 0) & (earlier < count)
    chains = is_first + random.binomial((count - earlier - 1).clip(0), chance)
    return types, random.gamma(chains, values[types] / chance)


def require_room(model: Stratified, times: Floats, levels: Floats) -> None:
    if (count := model.start.size * times.size * levels.size) > MOST_BANDS:
        raise NoAnswer(
            f"That is {count:,} counts over all the strata, and theory gives at most "
            f"{MOST_BANDS:,.0f}. Ask for fewer times or levels."
        )


class SampledTrajectory(Trajectory):
    def __init__(self, model: Stratified) -> None:
        self.model = model

    @property
    def is_one_curve(self) -> bool:
        return False

    @abstractmethod
    def totals(self) -> Totals:
        """Of major outbreaks that end by themselves. It gives the caveat of its approximation."""

    def takeoff(self) -> float:
        model = self.model
        if major_threshold(model) == math.inf:
            return 0.0
        if model.is_small and is_at_rest(model):
            return trajectory_of(model).takeoff()
        if not starts_steadily(model):
            if not model.is_small or may_return(model):
                raise NoAnswer(
                    "The rates or the uninfected change, or infection comes from outside, and "
                    "theory does not follow that in these strata. `simulate` gives the chance."
                )
            caveat(
                "This is the chance that the first cases grow to many, through the changes of the "
                "rates. Later ones may stop an outbreak short of major. `simulate` is exact."
            )
            return prelude_of(model).survival
        caveat(linearised_start(model).caveat)
        return chance_of_lasting(model)

    def _major(self) -> Totals:
        if major_threshold(self.model) == math.inf:
            raise NoAnswer(
                "No major outbreak can occur: from this start, a case never infects more than one "
                "other on average."
            )
        if not burns_out(self.model):
            raise NoAnswer(
                "Infection can go on, and its first wave ends at a different time in each place, "
                "so theory has no one wave to give. `simulate` runs the model."
            )
        return self.totals()

    def size(self) -> Distribution:
        return law_of(self._major().cases[:, -1])

    def attack_rate(self) -> float:
        if major_threshold(self.model) == math.inf:
            return 0.0
        if (cases := self.size().mean()) > self.model.people + self.model.introduced:
            raise NoAnswer("There are more cases than people, so they are no share of everyone.")
        return min(cases / self.model.people, 1.0)

    def time_to_reach(self, cases: float) -> Distribution:
        totals = self._major()
        reached = totals.cases[totals.cases[:, -1] > cases]
        if (share := len(reached) / len(totals.cases)) < 0.5:
            raise NoAnswer(
                f"Most major outbreaks end before they have {cases:,.0f} cases. Ask for a smaller "
                "share."
            )
        if share < 0.99:
            caveat(f"This is for the {100 * share:.0f}% of major outbreaks that get so far.")
        logs = np.log(reached.clip(1e-9))
        return law_of(np.array([np.interp(math.log(cases), row, totals.times) for row in logs]))

    def _with_peaks(self) -> Totals:
        if not (totals := self._major()).is_fine:
            raise NoAnswer(
                "The outbreak lasts far longer than the wave in any place, and chance sets its "
                "highest point. `simulate` gives that."
            )
        return totals

    def peak_time(self) -> Distribution:
        times, cases, *_ = self._with_peaks()
        return law_of(
            ((times[1:] + times[:-1]) / 2)[(np.diff(cases) / np.diff(times)).argmax(axis=1)]
        )

    def peak_prevalence(self) -> Distribution:
        return law_of(self._with_peaks().infectious.max(axis=1))

    def peak_prevalence_time(self) -> Distribution:
        totals = self._with_peaks()
        return law_of(totals.times[totals.infectious.argmax(axis=1)])

    def duration(self) -> Distribution:
        raise NoAnswer("With these strata, theory does not follow the last cases. `simulate` does.")
