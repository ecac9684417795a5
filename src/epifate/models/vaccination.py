"""Who is protected: by immunity at the start, and by a vaccine before or during the outbreak."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.errors import InputError
from epifate.laws.spec import Spec
from epifate.models.calendar import Moment, require_order
from epifate.models.per_group import ShareByGroup, in_order


class Vaccination(Spec):
    """The share `coverage` is vaccinated before the outbreak. Both shares may be by group.

    An `"all-or-nothing"` vaccine fully protects each recipient with probability `efficacy`.
    A `"leaky"` one multiplies each recipient's rate of infection by `1 - efficacy`.

    With an `end` it is a campaign: each covered person gets the dose at a uniform time from `start`
    to `end`, and it is wasted on someone already infected. `start` may lie before time 0.

    Among households, `allocation` shares the doses out: to people at `"random"`, to whole
    `"households"` picked at random, or in the `"optimal"` way, which lowers `R*` most.
    """

    coverage: ShareByGroup
    efficacy: ShareByGroup = 1.0
    action: Literal["leaky", "all-or-nothing"] | None = None
    start: Moment | None = None
    end: Moment | None = None
    allocation: Literal["random", "households", "optimal"] = "random"

    def _check(self) -> None:
        values = self.efficacy.values() if isinstance(self.efficacy, Mapping) else [self.efficacy]
        if self.action is None and min(values, default=1) < 1:
            raise InputError(
                'this key is missing. With an efficacy below 1, wanted "leaky" (every recipient '
                'is partly protected) or "all-or-nothing" (some are fully protected)',
                "action",
            )
        if self.start is not None and self.end is None:
            raise InputError(
                "this key is missing: a campaign gives its doses from `start` to `end`. For all of "
                "them on one day, let it end a day later",
                "end",
            )
        if self.end is not None:
            require_order(self.start or 0.0, self.end)

    def earlier_by(self, time: float) -> Self:
        """The same on a clock that starts at `time`."""
        if self.end is None:
            return self
        return self.replace(start=(self.start or 0.0) - time, end=self.end - time)


@dataclass(frozen=True, eq=False)
class Vaccine:
    """Protection by group. With no vaccination, the coverage is 0 and the efficacy 1.

    The share `immune` can never be infected, and `coverage` is a share of the others. Doses are
    given evenly from `start` to `end`, which are at most 0 for vaccination beforehand.
    """

    coverage: Floats
    efficacy: Floats
    leaky: bool
    immune: Floats
    start: float = -1.0
    end: float = 0.0

    @classmethod
    def of(cls, vaccination: Vaccination | None, labels: Sequence[str], immune: Floats) -> Self:
        plan = vaccination or Vaccination(coverage=0)
        coverage, efficacy = in_order(plan.coverage, labels, 0), in_order(plan.efficacy, labels, 1)
        span = () if plan.end is None or not coverage.any() else (plan.start or 0.0, plan.end)
        return cls(coverage, efficacy, plan.action == "leaky", immune, *span)

    @property
    def is_campaign(self) -> bool:
        """Whether some doses are given after time 0."""
        return self.end > 0

    def given_by(self, time: Any) -> Any:
        """The share of the doses."""
        return np.clip((time - self.start) / (self.end - self.start), 0, 1)

    @property
    def at_the_start(self) -> "Vaccine":
        """The doses of time 0, and no later ones."""
        return replace(self, coverage=self.coverage * self.given_by(0.0), start=-1.0, end=0.0)

    @property
    def susceptibility(self) -> Floats:
        """The chance that a contact with someone never yet infected infects them."""
        return (1 - self.immune) * (1 - self.coverage * self.efficacy)

    @property
    def unprotected(self) -> Floats:
        """The share of people whom enough contacts would infect."""
        protected = self.coverage * (self.efficacy == 1 if self.leaky else self.efficacy)
        return np.asarray((1 - self.immune) * (1 - protected))

    def not_immune(self, sizes: Ints) -> Ints:
        """All but `round(immune × size)`."""
        return np.asarray(sizes - np.rint(self.immune * sizes), np.int64)

    def recipients(self, sizes: Ints) -> Ints:
        """Those who are not immune. Introductions are never among them, and may leave fewer."""
        return np.asarray(np.rint(self.coverage * self.not_immune(sizes)), np.int64)
