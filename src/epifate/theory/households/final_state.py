"""Who has been infected in each household, once everyone has met one exposure from outside.

The exposure `x` infects each member with the chance `1 - exp(-risk × x)`, independently. The order
of infections does not change who is infected in the end, so the household's outbreak then runs from
all of those at once. `x` is `community` times the infectivity of all cases, for each person.
"""

import math
from functools import cached_property

import numpy as np
from scipy import special

from epifate.arrays import Floats, Numbers
from epifate.errors import NoAnswer
from epifate.models.structures.household_doses import MakeUp
from epifate.theory.branching.contact_laws import contact_law
from epifate.theory.branching.roots import lone_fixed_point
from epifate.theory.households.chain import Chain
from epifate.theory.households.homes import members

# The imaginary part of `f(x + iε)` is `ε f'(x)`, to rounding.
NUDGE = 1e-100
# The columns of a household's moments. `K` is its cases, and `M` their infectivity less its mean.
_CASES, _SQUARE, _WITH_INFECTIVITY, _SHIELDED_LEFT = range(4)


class FinalState:
    """Imports add the exposure `imported`. The share `seeded` of the unvaccinated are cases."""

    def __init__(self, chain: Chain, imported: float = 0.0, seeded: float = 0.0) -> None:
        self.chain, self.homes, self.imported, self.seeded = chain, chain.homes, imported, seeded

    @cached_property
    def _by_level(self) -> list[Floats]:
        """`[unvaccinated, exposed, column]`: the moments from so many susceptibles, by level."""
        chain = self.chain
        surplus = chain.turn(chain.totals - self.homes.free)

        def step(values: Numbers, n: int) -> Numbers:
            after = chain.turns[:n, :n] @ values
            after[:, _SQUARE] += 1 + 2 * after[:, _CASES]
            after[:, _WITH_INFECTIVITY] += surplus[:n, :n] @ values[:, _CASES]
            after[:, _CASES] += 1
            return np.asarray(after)

        ending = np.zeros((chain.plain.size, 4))
        ending[:, _SHIELDED_LEFT] = chain.shielded
        return [
            np.asarray(
                values[chain.index[: level + 1, : level + 1].clip(max=len(values) - 1)], float
            )
            for level, values in enumerate(chain.by_level(step, ending))
        ]

    def _escapes(self, exposure: complex, seeded: complex) -> tuple[Numbers, Numbers]:
        """For the unvaccinated and the exposed, `[before, after]` of infection from outside."""
        rows, columns = self.homes.at_risk.shape
        return (
            _thinning(rows, exposure - np.log1p(-seeded)),
            _thinning(columns, exposure * self.homes.risk),
        )

    def moments(self, exposure: complex, seeded: complex | None = None) -> Numbers:
        """`[column, unvaccinated, exposed]`."""
        plain, exposed = self._escapes(exposure, self.seeded if seeded is None else seeded)
        found = np.zeros((4, len(plain), len(exposed)), plain.dtype)
        for level, values in enumerate(self._by_level):
            rows, columns = values.shape[:2]
            b = np.arange(columns)
            partly = np.tensordot(plain[level - b, :rows], values, 1)
            found[:, level - b, b] = np.einsum("bjc,bj->cb", partly, exposed[b, :columns])
        return found

    def _attack(self, exposure: float) -> tuple[float, float]:
        """The share of everyone infected, and its derivative."""
        share = (self.homes.at_risk * self.moments(exposure + NUDGE * 1j)[_CASES]).sum()
        return float(share.real), float(share.imag) / NUDGE

    @cached_property
    def exposure(self) -> float:
        """That of a major outbreak: the largest root of `x = community × E Λ × attack(x)`."""
        each = self.homes.community * self.homes.free

        def step(share: float) -> tuple[float, float]:
            attack, slope = self._attack(each * share + self.imported)
            return attack, each * slope

        return each * lone_fixed_point(step) + self.imported

    @cached_property
    def _final(self) -> Floats:
        return np.asarray(self.moments(self.exposure), float)

    @cached_property
    def cases(self) -> Floats:
        """The mean cases in a household of each of the `kinds`."""
        return self.homes.by_kind(self._final[_CASES])

    def burdens(self) -> Floats:
        """`[not immune, vaccinated]`: the mean cases in a household."""
        by_dose = self._final[_CASES] @ self.homes.failures.T
        others, dosed = np.indices(by_dose.shape)
        return np.asarray(np.tril(by_dose[others - dosed, dosed]))

    @property
    def attack_rate(self) -> float:
        return float(self.homes.kinds.counts @ self.cases) / self.homes.people

    def by_size(self) -> Floats:
        """The share infected among those who live in households of each size."""
        kinds, households = self.homes.kinds, self.homes.households
        cases = np.bincount(kinds.sizes, kinds.counts * self.cases)[households.sizes]
        return np.asarray(np.minimum(cases / (households.sizes * households.counts), 1.0))

    def by_vaccination(self) -> Floats:
        """The share infected among the unvaccinated and among the vaccinated."""
        homes, kinds, final = self.homes, self.homes.kinds, self._final
        plain, exposed = members(final)
        if self.chain.is_leaky:
            vaccinated = np.where(final[_CASES] > 0, exposed - final[_SHIELDED_LEFT], 0.0)
        else:
            vaccinated = final[_CASES] * exposed / np.maximum(plain + exposed, 1)
        parts = (final[_CASES] - vaccinated) * (plain > 0), vaccinated
        cases = np.array([kinds.counts @ homes.by_kind(part) for part in parts])
        people = np.array([kinds.unvaccinated, kinds.vaccinated]) @ kinds.counts
        return np.asarray((cases / np.maximum(people, 1e-300)).clip(0, 1))

    def left(self, households: Floats) -> Floats:
        """`[level, state]`: of a table of households, those that start at a level and end so."""
        chain, (plain, exposed) = self.chain, self._escapes(self.exposure, self.seeded)
        levels = members(households).sum(axis=0)
        found = np.zeros((chain.largest + 1, chain.plain.size))
        for level in np.unique(levels[households > 0]).astype(int):
            going = chain.in_states(plain.T @ (households * (levels == level)) @ exposed)
            for waiting in range(level, -1, -1):
                n, top = chain.below(waiting), chain.below(waiting + 1)
                found[level, n:top] = going[n:top]
                going = going[:n] @ chain.turns[:n, :n]
        return found

    def cases_pmf(self, size: int) -> Floats:
        """The chance of 0, 1, ... cases in a household of that size."""
        chain, left = self.chain, self.left(self.homes.of_size(size))
        cases = (np.arange(len(left))[:, None] - chain.susceptibles).clip(0)
        return np.asarray(np.bincount(cases.ravel(), left.ravel(), chain.largest + 1), float)

    def variance(self) -> float:
        """That of the cases in all.

        A household with `K` cases of infectivity `A` adds `K + κA` to them, where `κ` is the cases
        that a unit of infectivity leads to at the end (Ball, Mollison and Scalia-Tomba, 1997). The
        totals of the doses, the immune and the introductions are fixed, so their part is taken off.
        """
        homes, kinds, final = self.homes, self.homes.kinds, self._final
        if (spread := contact_law(homes.course).spread) == math.inf:
            raise NoAnswer(
                "The infectious period has infinite variance, so the final size is not normal. "
                "`sample_final_size` draws from its law."
            )
        onward = homes.community * self._attack(self.exposure)[1]
        weight = onward / (1 - homes.free * onward)
        gain, noise = 1 + homes.free * weight, homes.free * (spread + homes.isolation)
        square = gain**2 * final[_SQUARE] + 2 * gain * weight * final[_WITH_INFECTIVITY]
        squares = homes.by_kind(square + weight**2 * noise * final[_CASES])
        within = kinds.counts @ (squares - (gain * self.cases) ** 2)
        return float(within + gain**2 * (self._between_kinds() - self._of_seeds()))

    def _between_kinds(self) -> float:
        homes, kinds = self.homes, self.homes.kinds

        def centred(values: Floats) -> Floats:
            sums, counts = (np.bincount(kinds.sizes, kinds.counts * v) for v in (values, 1))
            return np.asarray(values - sums[kinds.sizes] / counts[kinds.sizes])

        cases = centred(self.cases - self._cases_of_a_dose() * kinds.vaccinated)
        variance = float(kinds.counts @ cases**2)
        if homes.households.vaccine.immune.any():
            others = centred(1.0 * kinds.unvaccinated + kinds.vaccinated)
            together, spread = (float(kinds.counts @ (each * others)) for each in (cases, others))
            variance -= together**2 / (spread + 1e-300)
        return variance

    def _cases_of_a_dose(self) -> float:
        """What the next dose changes, at this exposure. A dose given here is one less elsewhere."""
        homes = self.homes
        if not homes.coverage:
            return 0.0

        def totals(kinds: MakeUp) -> Floats:
            cases = homes.by_kind(self._final[_CASES], kinds)
            return np.array([kinds.counts @ cases, kinds.counts @ kinds.vaccinated])

        ends = max(homes.coverage - 1e-6, 0.0), min(homes.coverage + 1e-6, 1.0)
        fewer, more = (totals(homes.households.make_up_at(end)) for end in ends)
        return float((more - fewer)[0] / (more - fewer)[1])

    def _of_seeds(self) -> float:
        """The variance that a binomial number of introductions would add."""
        if not self.seeded:
            return 0.0
        homes, nudged = self.homes, self.moments(self.exposure + 0j, self.seeded + NUDGE * 1j)
        slope = homes.people * (homes.at_risk * nudged[_CASES].imag).sum() / NUDGE
        unvaccinated = homes.kinds.counts @ homes.kinds.unvaccinated
        return float(self.seeded * (1 - self.seeded) * slope**2 / unvaccinated)


def _thinning(count: int, hazard: complex) -> Numbers:
    """`[before, after]`: the binomial chance that so many escape a hazard."""
    before, after = np.ogrid[:count, :count]
    # Repeated products keep the tiny imaginary part that carries a derivative.
    spared, hit = (np.vander([x], count, True)[0] for x in (np.exp(-hazard), -np.expm1(-hazard)))
    return np.asarray(special.comb(before, after) * spared[after] * hit[(before - after).clip(0)])
