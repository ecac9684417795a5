"""What is done against an outbreak: vaccination before it, and interventions during it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from epifate.arrays import Floats, Ints
from epifate.errors import InputError
from epifate.laws.spec import NonNegative, Share, Spec, number
from epifate.models.per_group import ShareByGroup, in_order

MOST_INTERVENTIONS = 1000
LARGEST_TRANSMISSION = 1000.0
# A JSON schema has no infinity to give as a default.
_NO_DEFAULT = Field(json_schema_extra=lambda schema: schema.update(default=None))


class Vaccination(Spec):
    """The share `coverage` is vaccinated before the outbreak. Both shares may be by group.

    An `"all-or-nothing"` vaccine fully protects each recipient with probability `efficacy`.
    A `"leaky"` one multiplies each recipient's rate of infection by `1 - efficacy`.
    """

    coverage: ShareByGroup
    efficacy: ShareByGroup = 1.0
    action: Literal["leaky", "all-or-nothing"] | None = None

    def _check(self) -> None:
        values = self.efficacy.values() if isinstance(self.efficacy, Mapping) else [self.efficacy]
        if self.action is None and min(values, default=1) < 1:
            raise InputError(
                'this key is missing. With an efficacy below 1, wanted "leaky" (every recipient '
                'is partly protected) or "all-or-nothing" (some are fully protected)',
                "action",
            )


def _transmission(value: object) -> float:
    wanted = f"a factor from 0 to {LARGEST_TRANSMISSION:g}"
    return number(value, wanted, lambda x: 0 <= x <= LARGEST_TRANSMISSION)


def _end(value: object) -> float:
    return math.inf if value is None else number(value, "a time above 0", lambda x: x > 0)


class Intervention(Spec):
    """From `start` until `end`, contact rates are multiplied by `transmission`.

    Of the people infected in that period, the share `isolation` infect nobody.
    """

    start: NonNegative = 0.0
    end: Annotated[float, BeforeValidator(_end, float | None), _NO_DEFAULT] = math.inf
    transmission: Annotated[float, BeforeValidator(_transmission)] = 1.0
    isolation: Share = 0.0

    def _check(self) -> None:
        if self.end <= self.start:
            raise InputError(f"found {self.end:g}, wanted a time after {self.start:g}", "end")

    def earlier_by(self, time: float) -> "Intervention":
        """The same on a clock that starts at `time`. What holds from the start still does."""
        if self.end <= time:
            return Intervention()
        return self.replace(start=self.start and max(self.start - time, 0), end=self.end - time)


@dataclass(frozen=True, eq=False)
class Vaccine:
    """Vaccination by group. With none, the coverage is 0 and the efficacy 1."""

    coverage: Floats
    efficacy: Floats
    leaky: bool

    @classmethod
    def of(cls, vaccination: Vaccination | None, labels: Sequence[str]) -> "Vaccine":
        plan = vaccination or Vaccination(coverage=0)
        coverage, efficacy = in_order(plan.coverage, labels, 0), in_order(plan.efficacy, labels, 1)
        return cls(coverage, efficacy, plan.action == "leaky")

    @property
    def susceptibility(self) -> Floats:
        """The chance that a contact with someone never yet infected infects them."""
        return 1 - self.coverage * self.efficacy

    @property
    def unprotected(self) -> Floats:
        """The share of people whom enough contacts would infect."""
        return 1 - self.coverage * (self.efficacy == 1 if self.leaky else self.efficacy)

    def recipients(self, sizes: Ints) -> Ints:
        """`round(coverage × size)`. Introductions are never among them, and may leave fewer."""
        return np.asarray(np.rint(self.coverage * sizes), np.int64)


@dataclass(frozen=True, eq=False)
class Schedule:
    """All interventions together. Period `k` runs from `starts[k]` to the next start.

    A contact's rate is multiplied by `transmission` at the time of the contact. A case is
    isolated with the chance `isolation` at the time of its infection.
    """

    starts: Floats
    transmission: Floats
    isolation: Floats

    @classmethod
    def of(cls, interventions: Sequence[Intervention]) -> "Schedule":
        switches = {time for each in interventions for time in (each.start, each.end)}
        periods: list[tuple[float, float, float]] = []
        for start in sorted((switches | {0.0}) - {math.inf}):
            active = [each for each in interventions if each.start <= start < each.end]
            transmission = math.prod(each.transmission for each in active)
            isolation = 1 - math.prod(1 - each.isolation for each in active)
            if not periods or periods[-1][1:] != (transmission, isolation):
                periods.append((start, transmission, isolation))
        return cls(*np.array(periods, float).T.copy())

    @property
    def peak_transmission(self) -> float:
        """The highest factor on a case's contacts.

        A case's isolation is settled at its infection, and its contacts may fall in a later period.
        """
        return float((self.transmission * (1 - np.minimum.accumulate(self.isolation))).max())

    @property
    def timed(self) -> bool:
        """Whether the control ever changes."""
        return self.starts.size > 1
