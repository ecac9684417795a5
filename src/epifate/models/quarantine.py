"""Quarantine of the household in which a case is found."""

import math
from typing import Annotated, Self

from pydantic import BeforeValidator

from epifate.errors import InputError
from epifate.laws.families import Constant
from epifate.laws.parsing import AnyDuration
from epifate.laws.spec import Share, Spec, number
from epifate.models.calendar import End, Start, require_order


def _length(value: object) -> float:
    return number(value, "a time above 0, or inf for good", lambda x: x > 0)


class Quarantine(Spec):
    """Each case is found with `chance`, a `delay` after its onset, and its household stays home.

    The onset is when a case becomes infectious, or its infection if the disease has a
    `generation_time`. Quarantine `lasts` so long from the latest case found in the household.
    Meanwhile the community contacts that its members make, and those that they receive, imported
    ones included, are each multiplied by `transmission`. Contacts at home go on as before.

    Only cases that are found from `start` until `end` lead to quarantine.
    """

    lasts: Annotated[float, BeforeValidator(_length)]
    chance: Share = 1.0
    delay: AnyDuration = Constant(value=0)
    transmission: Share = 0.0
    start: Start = 0.0
    end: End = math.inf

    def _check(self) -> None:
        require_order(self.start, self.end)
        if self.delay.expectation == math.inf:
            raise InputError("found inf, wanted a finite time. Lower `chance` instead", "delay")

    @property
    def acts(self) -> bool:
        """Whether it ever stops a contact."""
        return self.chance > 0 and self.transmission < 1

    @property
    def is_timed(self) -> bool:
        return self.acts and (self.start > 0 or self.end < math.inf)

    def as_at(self, time: float) -> Self | None:
        """The rule of that time, in force throughout."""
        return self.replace(start=0, end=None) if self.start <= time < self.end else None

    def earlier_by(self, time: float) -> Self | None:
        """The same on a clock that starts at `time`. What holds from the start still does."""
        if self.end <= time:
            return None
        return self.replace(start=self.start and max(self.start - time, 0), end=self.end - time)
