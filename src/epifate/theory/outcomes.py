"""Outcomes read off the one curve, for a structure that has no paths on the calendar."""

import math
from functools import cached_property

import numpy as np

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.model import Model
from epifate.models.outcomes import NO_PARENT, Branch
from epifate.theory.curve import curve, dynamics
from epifate.theory.distributions import Normal
from epifate.theory.dynamics.lags import Lags
from epifate.theory.final_size import final_size
from epifate.theory.limits import Scales, warn_of
from epifate.theory.major_chance import chance_of_major

_POINTS = 6000
# A count with a smaller mean is not normal, and chance lifts its peak well above that of the mean.
_FEWEST, _LOWEST_PEAK = 20, 200


@remembered
def outcome_shares(model: Model) -> tuple[Floats, dict[str, Floats]]:
    """Even points `u`, and the share of everyone in each variable of the outcomes there."""
    found, usual = dynamics(model, sized=False), curve(model).u.values
    longest = found.rate * getattr(model, "longest_outcome", 0.0)
    u, step = np.linspace(usual[0] - 12, usual[-1] + 3 * longest + 5, _POINTS, retstep=True)
    infected = curve(model, np.minimum(u, found.path(u[-1]).u[-1])).infected.values
    lags = Lags(step / found.rate, _POINTS, order=2, lumped=True)
    shares: dict[str, Floats] = {}
    for each in model.outcome_tree:
        before = (
            infected if each.parent == NO_PARENT else shares[model.outcome_tree[each.parent].name]
        )
        so_far = each.chances.item() * np.convolve(before, lags.of_law(each.delay))[:_POINTS]
        shares[each.name] = so_far
        if each.stay is not None:
            left = np.convolve(so_far, lags.of_law(each.stay))[:_POINTS]
            shares[each.occupancy] = np.maximum(so_far - left, 0)
    return u, shares


class OnTheCurve:
    """One outcome, in a major outbreak."""

    def __init__(self, model: Model, branch: Branch) -> None:
        self.model, self.branch = model, branch

    def total(self) -> Normal:
        """Each case has it independently, so the total is a binomial part of the final size."""
        size, chance = final_size(self.model), self.branch.overall.item()
        if 0 < (mean := chance * size.mean()) < _FEWEST:
            warn_of("so few cases have this outcome that their number is not normal")
        variance = chance**2 * size.var() + (1 - chance) * mean
        return Normal(mean, math.sqrt(variance), (0, self.model.people))

    @cached_property
    def _counts(self) -> Floats:
        dynamics(self.model)
        return self.model.people * outcome_shares(self.model)[1][self.branch.occupancy]

    def peak(self) -> float:
        if 0 < (height := float(self._counts.max())) < _LOWEST_PEAK:
            warn_of("so few have this outcome at once that chance raises the peak")
        return height

    def _passes(self) -> bool:
        """Whether the peak is over the capacity, if chance could not make it otherwise."""
        height, capacity, scales = (
            self._counts.max(),
            self.branch.capacity or 0,
            Scales.of(self.model),
        )
        # Near the threshold, where a wave's height varies most, its sd is about this.
        noise = math.sqrt(height + 1) + 4 * height / math.sqrt(scales.separation)
        is_low = capacity < 10 + 30 * scales.minor * self.branch.overall.item()
        if abs(height - capacity) < 4 * noise or is_low:
            raise NoAnswer(
                "Chance decides whether this capacity is passed, and among households theory does "
                "not have the noise about the curve. `simulate` has it."
            )
        return bool(height > capacity)

    def chance_over(self) -> float:
        return self._passes() * chance_of_major(self.model)

    def time_over(self) -> float:
        if not self._passes():
            return 0.0
        u, over = (
            outcome_shares(self.model)[0],
            self._counts - math.floor(self.branch.capacity or 0) - 0.5,
        )
        if over[-1] > 0:
            raise NoAnswer("The stays are too long to follow to their end. `simulate` runs it.")
        low, high = np.minimum(over[1:], over[:-1]), np.maximum(over[1:], over[:-1])
        spans = (high / np.maximum(high - low, 1e-12)).clip(0, 1) @ np.diff(u)
        return float(spans) / dynamics(self.model).rate
