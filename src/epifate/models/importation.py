"""Infection that arrives from outside."""

import math
from typing import Self

from epifate.arrays import Floats, Ints
from epifate.errors import InputError
from epifate.laws.spec import Spec
from epifate.models.calendar import End, Start, require_order
from epifate.models.per_group import FactorByGroup, in_order

LARGEST_RATE = 1e9


class Importation(Spec):
    """From `start` until `end`, infectious contacts come from outside at `rate` a time unit.

    Each picks a person uniformly: among everyone, or in its group if the rate is by group. It
    infects them unless they are immune or were infected. Interventions do not change the rate.
    """

    rate: FactorByGroup
    start: Start = 0.0
    end: End = math.inf

    def _check(self) -> None:
        require_order(self.start, self.end)
        rates = self.rate.values() if isinstance(self.rate, dict) else [self.rate]
        if sum(rates) > LARGEST_RATE:
            raise InputError(f"found {sum(rates):g}, wanted at most {LARGEST_RATE:g}", "rate")

    def rates(self, labels: tuple[str, ...], sizes: Ints) -> Floats:
        """By group. One that is empty gets none."""
        shares = sizes > 0 if isinstance(self.rate, dict) else sizes / sizes.sum()
        return in_order(self.rate, labels, 0) * shares

    def earlier_by(self, time: float) -> Self:
        """The same on a clock that starts at `time`. What holds from the start still does."""
        if self.end <= time:
            return type(self)(rate=0)
        return self.replace(start=self.start and max(self.start - time, 0), end=self.end - time)
