"""The curve among households, by the backward view of Barbour and Reinert (2013).

Someone has escaped until `t` if no member `j` of their household met an infectious contact from
outside by `t - D[j]`, where `D[j]` is the time that infection needs from `j` to them. With `x(t)`
the exposure from outside so far, the share infected is `z(t) = 1 - E exp(-Σ risk[j] x(t - D[j]))`,
and `x(t) = ∫ β(a) z(t - a) da`, with `β` a case's mean infectivity in the community.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from epifate.arrays import Floats, Numbers
from epifate.deferred import sparse
from epifate.models.course import Generations
from epifate.theory.branching.courses import transform
from epifate.theory.branching.infectors import Channel, Infector
from epifate.theory.branching.roots import lone_fixed_point
from epifate.theory.branching.solutions import growth
from epifate.theory.dynamics.backward import Wave
from epifate.theory.dynamics.marching import March, Part
from epifate.theory.households.branching import HouseholdBranching
from epifate.theory.households.final_state import FinalState
from epifate.theory.households.homes import Homes, housemates
from epifate.theory.households.sample import Sample

# The households of a sample that an equation in time is solved with.
KEPT = 2048


@dataclass(frozen=True, eq=False)
class SampledPart(Part):
    """Its one term is the sparse `table[household, lag]`, over the first unknown."""

    table: Any
    at_once: Floats

    @classmethod
    def of(cls, table: Floats, weights: Floats, delay: Floats) -> "SampledPart":
        """It responds with the weighted chance of at least one of a Poisson number."""

        def respond(exposure: Numbers) -> Numbers:
            return np.asarray(weights @ -np.expm1(-exposure))

        rows = np.zeros(1, np.int64)
        return cls(rows, (), respond, delay, sparse.csr_array(table), table[:, :1].copy())

    def exposure(self, values: Numbers, point: int) -> Numbers:
        past = np.zeros((self.table.shape[1], 1), values.dtype)
        lags = min(len(past), point + 1)
        past[:lags, 0] = values[point + 1 - lags : point + 1, 0][::-1]
        return np.asarray((self.table @ past.view(float)).view(values.dtype))

    def instant(self, value: Numbers) -> Numbers:
        return np.asarray(self.at_once * value[0])


def infector_of(homes: Homes) -> Infector:
    """Only for the ages of a case's contacts, and its stages."""
    course, rows = homes.course, np.zeros(1, np.int64)
    delay = course.delays[0] if isinstance(course, Generations) else None
    channel = Channel(np.ones(1, bool), np.ones((1, 1)), delay)
    return Infector(rows, course, [channel], homes.free, np.asarray, rows, np.asarray)


def backward_sample(structure: HouseholdBranching, state: FinalState) -> Sample:
    """People by who could infect them at home, matched to the growth rate and the attack rate."""
    homes, rate, exposure = structure.homes, growth(structure), state.exposure
    means = [homes.susceptibility * structure.outbreak.discounted_cases(s) for s in (0.0, rate)]
    sums = [means[0], means[0] - means[1], exposure * means[0] - state.attack_rate]
    # The first member's own risk sets how much of the infection comes from outside.
    shielded = float(homes.kinds.counts @ homes.kinds.vaccinated) / homes.people * (homes.risk < 1)
    sums += [shielded, shielded * state.by_vaccination()[1]]

    def values(sample: Sample) -> list[Floats]:
        risks = sample.cases.risks
        every, late = sample.sums(risks), sample.sums(-risks * np.expm1(-rate * sample.cases.times))
        caught, is_shielded = -np.expm1(-exposure * every), (sample.risks < 1).astype(float)
        return [every, late, exposure * every - caught, is_shielded, is_shielded * caught]

    sample = Sample.of(homes, housemates(homes.at_risk))
    sample = sample.matching(found := values(sample), sums)
    others = found[0] - sample.risks
    order = np.lexsort((found[1], found[0].round(6), sample.risks))
    importance = 0.1 + np.sqrt(
        others.clip(0) / max(np.average(others, weights=sample.weights), 1e-9)
    )
    sample = sample.thinned(order, importance, KEPT)
    return sample.matching(values(sample), sums)


class HouseholdCurve(Wave):
    """Its unknown is the exposure `x`, and its response the share infected."""

    def __init__(
        self, structure: HouseholdBranching, sample: Sample, step: float, most: int
    ) -> None:
        self.structure, self.sample, rate = structure, sample, growth(structure)
        cases, weights = sample.cases, sample.weights
        early = float(weights @ sample.sums(cases.risks * np.exp(-rate * cases.times)))
        # This is `community × free`, but for any error that matching has left in the sample.
        self.contacts = 1 / (early * float(np.max(transform(structure.homes.course, rate))))
        reach = self.contacts * sample.sums(cases.risks)

        def final(z: float) -> tuple[float, float]:
            caught = -np.expm1(-z * reach)
            return float(weights @ caught), float(weights @ (reach * (1 - caught)))

        self.attack = lone_fixed_point(final)
        super().__init__(rate, math.log(self.attack), step, most)
        (infector,) = self.infectors()
        ages = self.contacts * self.lags.of_exposures(infector, infector.channels[0])
        table = self.lags.table(cases.homes, cases.times, cases.risks, weights.size)
        self.part = SampledPart.of(table, weights, ages)
        self.march = March([self.part], self._linear_start / early, self._linear_start, most)

    def to_come(self) -> float:
        return 1 - float(self.march.responses[-1, 0]) / self.attack

    def cases(self) -> Floats:
        return np.asarray(self.march.responses.clip(0), float)

    def infectors(self) -> list[Infector]:
        return [infector_of(self.structure.homes)]

    def longer(self, most: int) -> "HouseholdCurve":
        return HouseholdCurve(self.structure, self.sample, self.step, most)

    def share_at_home(self) -> float:
        """Outside, cases come at the rate `x'` times the risk of all who have escaped so far."""
        exposures, weights = self.march.values, self.sample.weights * self.sample.risks
        u, x = self.u[self.linear :], exposures[self.linear :, 0]
        met = (self.part.exposure(exposures, k)[:, 0] for k in range(self.linear, len(exposures)))
        escaped = np.array([weights @ np.exp(-each) for each in met])
        rising = make_interp_spline(u, x, k=5)(u, 1)
        later = escaped[-1] * (self.contacts * self.attack - x[-1])
        return max(1 - float(np.trapezoid(escaped * rising, u) + later) / self.attack, 0.0)
