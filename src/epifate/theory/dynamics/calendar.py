"""What the questions about a wave need, where it is followed on the calendar from its own start."""

from abc import ABC, abstractmethod

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.theory.distributions import Distribution

SEVERAL_POPULATIONS = (
    "This is a sum over several populations, which need not all be people. `hosts` names the "
    "compartments that are."
)


class Trajectory(ABC):
    """The limit of large counts from the model's start, mixed over the delay of the first cases.

    Laws are given a major outbreak. Where infection can go on, they are those of its first wave.
    """

    @property
    @abstractmethod
    def is_one_curve(self) -> bool:
        """Whether the delay only shifts the outbreak in time, so that `Dynamics` describes it."""

    @abstractmethod
    def takeoff(self) -> float:
        """The chance of what `simulate` calls a major outbreak."""

    def cases_by_kind(self) -> Floats:
        """`[group, unvaccinated or vaccinated]`: the mean cases of a major outbreak."""
        raise NoAnswer("This model has no groups or vaccination to tell its cases apart by.")

    @abstractmethod
    def size(self) -> Distribution: ...

    @abstractmethod
    def attack_rate(self) -> float: ...

    @abstractmethod
    def time_to_reach(self, cases: float) -> Distribution: ...

    @abstractmethod
    def peak_time(self) -> Distribution:
        """When new cases peak."""

    @abstractmethod
    def peak_prevalence(self) -> Distribution: ...

    @abstractmethod
    def peak_prevalence_time(self) -> Distribution: ...

    @abstractmethod
    def duration(self) -> Distribution: ...

    @abstractmethod
    def bands(self, times: Floats, levels: Floats) -> dict[str, Floats]:
        """`[level, time]` for each variable of `simulate`."""
