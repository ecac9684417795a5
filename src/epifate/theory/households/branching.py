"""Infected households as a branching process (Ball, Mollison and Scalia-Tomba, 1997).

While few are infected, each contact in the community reaches a household with no case yet. So a
household's offspring are its own cases, who count in a size and have no offspring, and a Poisson
number of households, whose mean is in proportion to the infectivity of those cases.
"""

import math
from functools import cached_property

import numpy as np

from epifate.arrays import Floats, Numbers
from epifate.errors import NoAnswer
from epifate.models.epidemic import Epidemic
from epifate.theory.branching.base import Branching, Introductions, Strata, arriving_cases
from epifate.theory.branching.courses import abscissa
from epifate.theory.branching.series import pmf_on_circle
from epifate.theory.branching.solutions import drivers, growth, require_major
from epifate.theory.households.final_state import NUDGE, FinalState
from epifate.theory.households.generations import TypicalCase, by_generations
from epifate.theory.households.homes import FIRST, LATER, Homes
from epifate.theory.households.outbreak import Outbreak, QuarantinedOutbreak

HOUSEHOLD, CASE = range(2)
# An answer that rests on a sample of outbreaks at home is called rough past this standard error.
MOST_ERROR = 0.003
_MOST_WORK = 2e10
BY_QUARANTINE = (
    "Under quarantine, who is infected depends on when infection reaches each household, so "
    "this has no formula. `attack_rate`, `trajectory` and `simulate` follow the outbreak."
)


class HouseholdBranching(Branching):
    types = ("household", "case")
    delay_counts_imports = True
    counted = np.array([False, True])

    def __init__(self, model: Epidemic, homes: Homes | None = None) -> None:
        self.homes = homes = homes or Homes.of(model)
        self.outbreak = (QuarantinedOutbreak if homes.quarantine else Outbreak)(homes)
        self.groups, self.people = model.population.labels, model.people
        # The households that a unit of infectivity infects.
        self.contacts = self.outbreak.ranks.contacts
        arriving = arriving_cases(model)
        self.introductions = Introductions(model.introduced, np.ones(1))
        if arriving.any():
            self.introductions = Introductions(
                model.introduced, np.eye(2)[0], None, np.r_[0, arriving]
            )
        self.import_span = model.imports_from, model.imports_until
        span = model.imports_until and model.imports_until - model.imports_from
        self.imported = float(model.import_rates.sum()) * span / self.people
        unvaccinated = float(homes.kinds.counts @ homes.kinds.unvaccinated)
        self.counts_introductions = model.introduced < unvaccinated
        self._seeded = (
            max(model.introduced - 1, 0) / unvaccinated if self.counts_introductions else 0
        )
        self._joint = np.zeros((2, 1, 0))
        if homes.quarantine and (error := self.outbreak.error(0.0)) > MOST_ERROR:
            self.caveat = rough_by(error, "the contacts that quarantine leaves")

    @property
    def origins(self) -> tuple[str, ...]:
        return (*self.groups, "imported")[: self.introductions.chances.size]

    @property
    def _first_starts(self) -> list[int]:
        return [FIRST, LATER][: len(self.origins)]

    def mean_matrix(self, s: float = 0.0) -> Floats:
        households = self.contacts and self.contacts * self.outbreak.discounted_infectivity(s)
        return np.array([[households, self.outbreak.discounted_cases(s)], [0.0, 0.0]])

    @property
    def abscissas(self) -> Floats:
        return np.full((2, 2), np.max(abscissa(self.homes.course)))

    def log_pgf(self, u: Numbers) -> Numbers:
        logs = np.zeros_like(u)
        logs[..., HOUSEHOLD] = self._log_pgfs(u, 0)[..., LATER]
        return logs

    def first_log_pgf(self, u: Numbers) -> Numbers:
        return self._log_pgfs(u, 1)[..., self._first_starts]

    def jacobian(self, u: Floats) -> Floats:
        return np.array([self._slopes(u, 0)[LATER], [0.0, 0.0]])

    def first_jacobian(self, u: Floats) -> Floats:
        return self._slopes(u, 1)[self._first_starts]

    def _log_pgfs(self, u: Numbers, known: int) -> Numbers:
        """`[..., start]`. The first case is left out of the offspring if it is already `known`."""
        rows = u.reshape(-1, 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            if np.iscomplexobj(u):
                logs = np.log(self._on_circle(1 - rows, known))
            else:
                logs = np.array([self._real_logs(h, c, known) for h, c in rows.tolist()])
        return np.asarray(logs.reshape(u.shape))

    def _real_logs(self, households: float, cases: float, known: int) -> Floats:
        theta = self.contacts * households
        some = self.outbreak.onward(theta)
        if not cases and some.max() < 0.5:
            return np.asarray(np.log1p(-some))
        chances = self.outbreak.by_cases(np.array([theta]))[0, :, known:]
        spared = (1 - cases) ** np.arange(chances.shape[1])
        some = some + chances @ (1 - spared)
        return np.asarray(np.where(some < 0.5, np.log1p(-some), np.log(chances @ spared)))

    def _slopes(self, u: Floats, known: int) -> Floats:
        theta = np.array([self.contacts * u[HOUSEHOLD] + NUDGE * 1j])
        chances = self.outbreak.by_cases(theta)[0, :, known:]
        counts, z = np.arange(chances.shape[1]), 1 - u[CASE]
        households = -self.contacts * chances.imag @ z**counts / NUDGE
        return np.column_stack([households, chances.real @ (counts * z ** (counts - 1).clip(0))])

    def _on_circle(self, z: Numbers, known: int) -> Numbers:
        """The pgfs at many points inside the unit circle, from the law that they generate."""
        widest = min(float(np.abs(z[:, HOUSEHOLD]).max()), 1 - 1e-9)
        joint = self._joint_law(math.ceil(-37 / math.log(max(widest, 1e-9))))[:, known:]
        found = []
        for piece in np.array_split(z, 1 + len(z) * joint.shape[2] // 2**20):
            by_cases = np.tensordot(
                np.vander(piece[:, HOUSEHOLD], joint.shape[2], True), joint, (1, 2)
            )
            found.append(
                (by_cases * np.vander(piece[:, CASE], joint.shape[1], True)[:, None]).sum(2)
            )
        return np.concatenate(found)

    def _joint_law(self, needed: int) -> Floats:
        """`[start, cases, households]`, as far as is `needed`, or as any chance is left."""
        while self._joint.shape[2] < needed and self._joint.sum(axis=(1, 2)).min() < 1 - 1e-12:
            upto = min(max(3 * self._joint.shape[2], 48), max(needed, 2 * self._joint.shape[2]))
            if 4 * upto * self.outbreak.work > _MOST_WORK:
                raise NoAnswer(
                    "These households are too large for theory to sum over so many sizes. Lower "
                    "`upto`, or use `sample_final_size`."
                )
            self._joint = pmf_on_circle(
                lambda w: self.outbreak.by_cases(self.contacts * (1 - w)), upto
            )
        return self._joint[..., :needed]

    def group_mix(self, mix: Floats) -> Floats:
        return np.ones(1)

    @cached_property
    def _typical(self) -> TypicalCase:
        number = by_generations(self.contacts * self.outbreak.infectivity_by_rank())
        if self.homes.quarantine:
            lack = "Under quarantine, theory has the offspring of a household, and not of a case."
        elif not number:
            lack = "Infection never leaves a household, so no case is typical of a late generation."
        else:
            return TypicalCase(number, self.outbreak.ranks, self)
        return TypicalCase(number, None, self, lack)

    @property
    def cases_of_a_member(self) -> float:
        return float(self.means[HOUSEHOLD, CASE])

    def by_case(self) -> Branching:
        return self._typical

    def length_pmf(self, upto: int) -> Floats:
        if upto == 1 and self.introductions.arriving is None:
            quiet = self.introductions.log_product(self.first_log_pgf(np.ones(2)))
            return np.array([0.0, math.exp(quiet)])
        if self.homes.quarantine:
            raise NoAnswer(
                "Under quarantine, theory does not count generations. `outbreak_size_pmf` gives "
                "the sizes of the outbreaks that die out."
            )
        return self.outbreak.ranks.length_pmf(self.introductions, upto)

    @cached_property
    def growth_error(self) -> float:
        """The standard error of the growth rate, over the rate or 0.1 a generation if more."""
        if not (rate := growth(self)) or not (error := self.outbreak.error(rate)):
            return 0.0
        near = self.mean_matrix(rate * 0.99)[HOUSEHOLD, HOUSEHOLD]
        return error / max(abs(math.log(near)) * 100, 0.1) if near < math.inf else 0.0

    @property
    def growth_caveat(self) -> str | None:
        return (
            rough_by(self.growth_error, "the growth rate")
            if self.growth_error > MOST_ERROR
            else None
        )

    @cached_property
    def final_state(self) -> FinalState:
        """That of a major outbreak, in which the introductions vanish and the imports count."""
        return self._state_with(0.0)

    def _state_with(self, seeded: float) -> FinalState:
        if self.homes.quarantine:
            raise NoAnswer(BY_QUARANTINE)
        if self.imported == math.inf:
            raise NoAnswer(
                "Imports never stop, so everyone at risk is infected in the end. With an `end` to "
                "`importation`, there is a final size."
            )
        return FinalState(self.outbreak.chain, self.imported, seeded)

    def attack(self) -> tuple[Strata, Floats]:
        kinds, places = self.homes.kinds, np.zeros(2, np.int64)
        shares = np.array([kinds.unvaccinated, kinds.vaccinated]) @ kinds.counts / self.people
        strata = Strata(shares, shares, places, places, np.array([False, True]))
        return strata, self.final_state.by_vaccination() if drivers(self) else np.zeros(2)

    def size_limit(self) -> tuple[Floats, Floats]:
        """The introductions after the first count as a share of everyone."""
        require_major(self)
        state = self._state_with(self._seeded) if self._seeded else self.final_state
        return np.array([self.people * state.attack_rate]), np.array([[state.variance()]])


def rough_by(error: float, what: str) -> str:
    return (
        "Theory takes the times within a household from a sample of outbreaks, which leaves a "
        f"standard error of about {error:.1%} in {what}. `simulate` is exact."
    )
