"""The course of one infection: when a case makes its contacts, and how much cases differ.

A course is a shape. How many contacts a case makes on average belongs to the population's
structure. Every case also draws a gamma factor of mean 1 and variance `factor_variance`, which
multiplies all its rates.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator

from epifate.arrays import Floats
from epifate.errors import InputError
from epifate.laws.duration import Duration
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import Spec, Weights, listed, non_negative


def _times(value: object) -> tuple[float, ...]:
    return listed(value, non_negative)


class InfectivityCurves(Spec):
    """A weighted sample of infectivity curves. Each case follows one of them.

    Row `k` of `rates` is curve `k` at `ages` (times since infection). It is linear in between
    and 0 outside; an age given twice makes a jump. A case is latent until its curve leaves 0,
    and is removed when it returns there for good.
    """

    ages: Annotated[tuple[float, ...], BeforeValidator(_times)]
    rates: Annotated[tuple[tuple[float, ...], ...], BeforeValidator(lambda v: listed(v, _times))]
    weights: Weights | None = None

    def _check(self) -> None:
        if len(self.ages) < 2 or np.any(np.diff(self.ages) < 0):
            raise InputError("wanted two or more ages, none below the one before", "ages")
        for index, row in enumerate(self.rates):
            if len(row) != len(self.ages):
                raise InputError(
                    f"found {len(row)} rates, wanted one for each of {len(self.ages)} ages",
                    ("rates", index),
                )
        if self.weights and len(self.weights) != len(self.rates):
            raise InputError(
                f"found {len(self.weights)}, wanted one for each of {len(self.rates)} curves",
                "weights",
            )
        if not 0 < self.mean_total < np.inf:
            raise InputError("found no infectivity, wanted a curve with area above 0", "rates")

    @frozen_property
    def chances(self) -> Floats:
        weights = np.array(self.weights or [1.0] * len(self.rates))
        return np.asarray(weights / weights.sum())

    @frozen_property
    def totals(self) -> Floats:
        """The area under each curve."""
        return np.asarray(np.trapezoid(self.rates, self.ages))

    @property
    def mean_total(self) -> float:
        return float(self.chances @ self.totals)


@dataclass(frozen=True)
class Stages:
    """Latent, then infectious. Contacts come at a rate in proportion to the profile.

    `profile` holds the heights of a piecewise linear shape of mean 1, at equal steps over the
    infectious period, or None for a flat one. The total infectivity over its mean is
    `factor × period / mean period`.
    """

    latent: Duration
    infectious: Duration
    profile: tuple[float, ...] | None = None
    factor_variance: float = 0.0


@dataclass(frozen=True)
class Generations:
    """Each contact's delay is drawn independently: from `delays[j]` for a contact in group `j`.

    The number of contacts is Poisson given the factor, or has the pmf `offspring`.
    """

    delays: tuple[Duration, ...]
    offspring: tuple[float, ...] | None = None
    factor_variance: float = 0.0


@dataclass(frozen=True, eq=False)
class Curves:
    """A case follows row `k` of `rates` with probability `chances[k]`. The mean area is 1."""

    ages: Floats
    rates: Floats
    chances: Floats
    factor_variance: float = 0.0

    @frozen_property
    def totals(self) -> Floats:
        """The area under each curve."""
        return np.asarray(np.trapezoid(self.rates, self.ages))

    @frozen_property
    def spans(self) -> tuple[Floats, Floats]:
        """Each curve's age of onset and of removal. A curve that is all 0 is latent throughout."""
        active = (self.rates[:, :-1] + self.rates[:, 1:]) * np.diff(self.ages) > 0
        removal = self.ages[active.shape[1] - active[:, ::-1].argmax(axis=1)]
        return np.where(active.any(axis=1), self.ages[active.argmax(axis=1)], removal), removal


Course = Stages | Generations | Curves
