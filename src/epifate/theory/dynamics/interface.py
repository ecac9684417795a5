"""What the questions about timing need to know of a model.

A major outbreak among `N` people has the state `u` at the time `t = (log N - log W + u)/r`.
The number ever infected first grows as `W exp(rt)`, and the share ever infected as `exp(u)`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from epifate.arrays import Floats, Numbers
from epifate.theory.branching.base import Introductions

TOO_NARROW = (
    "The start of this outbreak is so nearly the same every time that theory cannot resolve the "
    "law of its delay."
)


@dataclass(frozen=True, eq=False)
class Path:
    """The curve on a rising grid of `u`, fine enough for a quintic spline to keep 8 digits.

    It starts where `infected = exp(u)` to 8 digits. `shares` are further shares of everyone, by
    name: `infectious` is the prevalence. `parts[name]` holds labels, and the share ever infected
    of each, as `[u, label]`. `settled` says that `infected` is within 1e-8 of its end at the
    last `u`, and that every prevalence is as small.
    """

    u: Floats
    infected: Floats
    settled: bool
    shares: Mapping[str, Floats] = field(default_factory=dict)
    parts: Mapping[str, tuple[Sequence[object], Floats]] = field(default_factory=dict)


class Delay(ABC):
    """The random factor `W` by which the first cases put an outbreak ahead or behind."""

    introductions: Introductions
    # `W` for one introduction, where it is not random at all.
    fixed_factor: float | None = None

    @abstractmethod
    def mean_factors(self) -> Floats:
        """`[group]`: `E W` for one introduction there."""

    @abstractmethod
    def factor_transform(self) -> tuple[Floats, Numbers, Floats]:
        """`y`, `φ[y, group] = 1 - E exp(-i exp(y) W)`, and its limit `P(W > 0)` by group.

        The rising grid `y` is fine enough for a quintic spline. It starts where `φ` is
        `i exp(y) E W` to 7 digits, and ends where `φ` is within 1e-7 of its limit, relative to
        that, or as close as can be afforded.
        """


class Dynamics(Delay):
    """The dynamics of a model that has exactly one kind of major outbreak."""

    # The growth rate `r`, and the number of people `N`.
    rate: float
    people: float
    # The generation time, where it is a constant and the outbreak moves in whole generations.
    generation: float | None = None
    # Why the approach to the curve is slow for this model, if it is.
    caveat: str | None = None

    @abstractmethod
    def path(self, upto: float) -> Path:
        """The curve, until it settles. Where that is slow, at least past its wave and `upto`."""

    @abstractmethod
    def lingering(self) -> tuple[Floats, Floats]:
        """Rising `u`, and the mean number of separate chains of infection that outlast each.

        The outbreak is over by `u` with the chance `exp(-number)`. The number falls from at
        least 20 to at most 1e-4, and is interpolated linearly in its logarithm. It raises
        `NoAnswer` where theory has no law for the end.
        """
