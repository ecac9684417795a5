"""An outbreak among households on the calendar, under quarantine or control that changes."""

import math
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.caveats import Attempt, attempt, caveat
from epifate.errors import NoAnswer
from epifate.models.major import imported
from epifate.theory.branching.solutions import drivers, radius, takeoff
from epifate.theory.controlled import readouts
from epifate.theory.controlled.paths import RECENT
from epifate.theory.controlled.trajectory import EpidemicTrajectory
from epifate.theory.distributions import Distribution
from epifate.theory.households.branching import HouseholdBranching
from epifate.theory.households.fan import HouseholdFan
from epifate.theory.households.paths import AT_HOME, BY_SIZE, UNVACCINATED, VACCINATED

SAMPLED = (
    "Theory follows a sample of households on the calendar here, which is "
    "good to about 1% in sizes and times. Its ranges hold only the delay of the first cases, and "
    "not the later noise. `simulate` is exact."
)
# The delay's part in the spread of the size must be so many times the root of the cases.
_LEAST_SPREAD = 10
_FEW, _DEEP_FALL = 250, 30


class HouseholdTrajectory(EpidemicTrajectory):
    @property
    def is_one_curve(self) -> bool:
        """Imports leave it so, as the final size counts them, and few only move the curve."""
        return not (self.model.is_timed or self.model.is_quarantined)

    def wave_end(self) -> float | None:
        return None

    @property
    def _until(self) -> float:
        return math.inf

    @cached_property
    def _solved(self) -> Attempt[HouseholdFan]:
        return attempt(HouseholdFan, self.model, cast(HouseholdBranching, self._start))

    def _fan_until(self, time: float) -> Any:
        return self._solved.required()

    def _warn_if_rough(self, fan: Any, among: Bools, of_later_waves: bool = True) -> None:
        caveat(SAMPLED)
        if fan.deepest_fall > _DEEP_FALL:
            caveat(
                "After so deep a trough, the later wave may be off by half a generation in time."
            )
        peaks = fan.sample(lambda paths: paths.rows[:, RECENT].max(axis=1))[among]
        if np.median(peaks) < _FEW * self._start.cases_of_a_member:
            caveat("The limit is poor here, as the cases stay few even at their peak.")

    @cached_property
    def _cannot_grow(self) -> bool:
        """The line between minor and major outbreaks leaves out quarantine, which can do this.

        Many first cases may then pass that line all the same.
        """
        model = self.model
        if self._threshold == math.inf:
            return True
        if model.is_timed or drivers(self._start) or model.imports_until == math.inf:
            return False
        first, (households, cases) = model.introduced + imported(model), self._start.means[0]
        later = first * (cases / max(1 - households, 1e-300) - 1)
        return bool(later < 0.2 * (self._threshold - first))

    @property
    def has_major_path(self) -> bool:
        return not self._cannot_grow and super().has_major_path

    def _major(self) -> Bools:
        if self._cannot_grow:
            raise NoAnswer(
                "No major outbreak can occur: a household infects at most one other on average."
            )
        return super()._major()

    def takeoff(self) -> float:
        caveat(self._start.caveat)
        if self._cannot_grow:
            # The line for a major outbreak is that of the model without quarantine.
            gap = max(1 - radius(self._start), 1e-9)
            if 5 * (self.model.introduced + 1 / gap) / gap > self._threshold:
                caveat(
                    "Quarantine leaves this so near the threshold, for its size, that outbreaks "
                    "which die out may still be large enough to count as major. `simulate` is "
                    "exact."
                )
            return 0.0
        if not self.model.is_timed and drivers(self._start):
            return takeoff(self._start)
        if (share := float(self._is_major.mean())) < 0.99:
            caveat(SAMPLED)
        return float(self._fan.prelude.survival * share)

    def takeoff_by_origin(self) -> Floats:
        raise NoAnswer("Among households under control that changes, ask `p_major`.")

    def attack_rate(self) -> float:
        return 0.0 if self._cannot_grow else super().attack_rate()

    def size(self) -> Distribution:
        if (
            self._sizes[self._major()].std()
            < _LEAST_SPREAD * math.sqrt(self._sizes.mean()) + 0.005 * self._sizes.mean()
        ):
            raise NoAnswer(
                "Under quarantine or control that changes, theory has the mean size among "
                "households, which is `attack_rate`, but not the noise about it. `simulate` has it."
            )
        return super().size()

    @property
    def _tallies(self) -> Floats:
        major = self._major()
        return self._solved.required().tallies(major)

    def cases_by_kind(self) -> Floats:
        return self._tallies[None, [UNVACCINATED, VACCINATED]]

    def cases_by_size(self) -> Floats:
        return np.zeros(1) if self._cannot_grow else self._tallies[BY_SIZE:]

    def share_at_home(self) -> float:
        major, fan = self._major(), self._solved.required()
        shares = fan.sample(lambda p: p.by_pool[:, AT_HOME] / p.by_pool[:, BY_SIZE:].sum(axis=1))
        return float(shares[major].mean())

    def chance_over(self, name: str, level: float, until: float | None = None) -> float:
        peaks = self._fan.sample(partial(readouts.peak, self.model.variables.index(name), math.inf))
        if (np.abs(peaks - level) < 0.02 * level + 4 * math.sqrt(level + 1)).mean() > 0.2:
            raise NoAnswer(
                "The peak is so near the capacity that noise decides whether it is passed, and "
                "among households theory does not have that noise. `simulate` has it."
            )
        return super().chance_over(name, level, until)

    @property
    def _is_endless(self) -> bool:
        return False

    def duration(self) -> Distribution:
        raise NoAnswer(
            "Under quarantine or control that changes, theory does not follow the last chains of "
            "infection among households. `simulate` does."
        )

    def bands(self, times: Floats, levels: Floats) -> dict[str, Floats]:
        fan, model = self._solved.required(), self.model
        among = self._is_major if self.has_major_path else fan.every_point
        self._warn_if_rough(fan, among)
        bands, pieces = {}, np.array_split(times, 1 + times.size // 500)
        for row, name in enumerate(model.variables):
            found = [np.quantile(fan.counts(row, each)[among], levels, axis=0) for each in pieces]
            bands[name] = np.hstack(found).clip(0, model.not_immune.sum())
        bands["infected"] = np.maximum(bands["infected"], model.introduced)
        return bands
