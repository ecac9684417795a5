"""The transform of `W` among households: `ψ(θ) = E exp(-c ∫ A(da) (1 - ψ(θ exp(-ra))))`.

`A` is the infectivity of all the cases of one household, by the time since its first infection.
"""

import math

import numpy as np

from epifate.arrays import Floats, Numbers
from epifate.laws.duration import Duration, gauss_panels
from epifate.theory.branching.solutions import growth, survival
from epifate.theory.dynamics.forward import Transform
from epifate.theory.dynamics.lags import Lags, convolved
from epifate.theory.dynamics.marching import Part
from epifate.theory.households.branching import HOUSEHOLD, HouseholdBranching
from epifate.theory.households.curve import KEPT, SampledPart, infector_of
from epifate.theory.households.homes import FIRST, LATER
from epifate.theory.households.sample import Sample

_NODES, _MOST_NODES = 16, 128
_MOST_CASES = 12_000


class Offspring:
    """A sample of households, with the `times` and the mean numbers of those that they infect."""

    def __init__(self, structure: HouseholdBranching, start: int) -> None:
        outbreak, rate, contacts = structure.outbreak, growth(structure), structure.contacts
        theta = contacts * survival(structure)[HOUSEHOLD]

        def values(sample: Sample, nodes: int) -> list[Floats]:
            times, masses = sample.contacts(nodes)
            total = sample.sums(masses.sum(axis=1))
            late = sample.sums(-(masses * np.expm1(-rate * times)).sum(axis=1))
            return [total, late, theta * total + np.expm1(-theta * total)]

        sample = outbreak.sample(start)
        total, late, _ = values(sample, 4)
        early, mean = total - late, float(sample.weights @ sample.sums(sample.cases.outside))
        discounted = float(sample.weights @ early)
        if sample is outbreak.sample(LATER):
            discounted = outbreak.discounted_infectivity(rate) / outbreak.before_onset(rate)
        kept = int(np.clip(_MOST_CASES / outbreak.mean_cases[start], KEPT / 4, KEPT))
        sample = sample.thinned(np.argsort(early), 1 + early / discounted + total / mean, kept)
        # The faster the growth over a case's course, the more times stand for that course.
        span = float(np.diff(sample.contacts(2)[0]).mean())
        nodes = 2 * int(np.clip(16 * rate * span, _NODES / 2, _MOST_NODES / 2))
        sums = [mean, mean - discounted, theta * mean - outbreak.onward(theta)[start]]
        self.sample = sample = sample.matching(values(sample, nodes), sums)
        self.times, masses = sample.contacts(nodes)
        self.means = contacts * masses


class HouseholdTransform(Transform):
    def __init__(
        self, structure: HouseholdBranching, offspring: list[Offspring], means: Floats, step: float
    ) -> None:
        self.structure, self.offspring = structure, offspring
        self.latent = infector_of(structure.homes).latent
        super().__init__(structure, means, step)

    def _part(self, start: int) -> Part:
        own, lags = self.offspring[start], self.lags
        homes, weights = own.sample.cases.homes.repeat(own.times.shape[1]), own.sample.weights
        table = lags.table(homes, own.times.ravel(), own.means.ravel(), weights.size)
        return SampledPart.of(table, weights, lags.of_law(self.latent))

    def _parts(self) -> list[tuple[Part, Duration]]:
        return [(self._part(LATER), self.latent)]

    def of_introductions(self) -> Numbers:
        first = later = self.march.values[:, HOUSEHOLD]
        if self.offspring[FIRST] is not self.offspring[LATER]:
            part, values = self._part(FIRST), self.march.values
            responses = [part.respond(part.exposure(values, k))[0] for k in range(len(values))]
            first = convolved(part.delay, np.array(responses))[: len(values)]
        if len(self.structure.origins) == 1:
            return first[:, None]
        imported = self._imported(later)
        return np.column_stack([np.pad(first, (0, imported.size - first.size), "edge"), imported])

    def _imported(self, later: Numbers) -> Numbers:
        """An import comes at a uniform time `t`, which lowers its `W` by the factor `exp(-rt)`."""
        start, end = self.structure.import_span
        count = math.ceil(end / self.lags.step) + 8
        lags = Lags(self.lags.step, count + 8, growth=self.lags.growth)
        times, masses = (each.ravel() for each in gauss_panels(np.linspace(start, end, count), 3))
        before = later[0] * np.exp(self.step * np.arange(-count - 8, 0))
        every = np.r_[before, np.pad(later, (0, count), "edge")]
        return convolved(lags.weights((times, masses / masses.sum())), every)[
            before.size : every.size
        ]
