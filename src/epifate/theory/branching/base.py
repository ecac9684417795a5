"""The multitype branching structure, which is all that the solvers know of a model.

Transforms take `u = 1 - s` in place of a generating function's argument `s`, and return a
logarithm. So both a survival chance of 1e-8 and an extinction chance of 1e-22 keep their digits.
The types lie on the last axis of `u`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epifate.arrays import Bools, Floats, Ints, Numbers
from epifate.errors import NoAnswer
from epifate.models.epidemic import Epidemic
from epifate.theory.branching.series import log1p, pmf_by_inversion


@dataclass(frozen=True, eq=False)
class Introductions:
    """`count` first cases: `placed[g]` in group `g`, or else each there with `chances[g]`.

    A Poisson number more, of mean `arriving[g]`, are imported at some time.
    """

    count: int
    chances: Floats
    placed: Ints | None = None
    arriving: Floats | None = None

    @classmethod
    def at(cls, placed: Ints) -> "Introductions":
        count = int(placed.sum())
        return cls(count, placed / max(count, 1), placed)

    @classmethod
    def of(
        cls, count: int, means: Floats | Ints, placed: Ints | None, arriving: Floats | None = None
    ) -> "Introductions":
        """With no introductions, `chances` are those of an imported case, or else even."""
        arriving = arriving if arriving is not None and arriving.any() else None
        shares = (
            means
            if count
            else np.ones(means.size)
            if arriving is None
            else arriving.clip(max=1e100)
        )
        return cls(count, shares / shares.sum(), placed, arriving)

    @property
    def expected(self) -> Floats:
        """The mean number of first cases in each group."""
        return self.count * self.chances + (0 if self.arriving is None else self.arriving)

    @property
    def possible(self) -> Bools:
        return (self.chances > 0) | (self.expected > 0)

    def log_product(self, logs: Numbers) -> Numbers:
        """`log E Π exp(logs[group])`, the product running over the first cases."""
        own = self._over_introductions(logs) if self.count else np.zeros(logs.shape[:-1])
        return (
            own if self.arriving is None else own + np.expm1(logs) @ self.arriving.clip(max=1e100)
        )

    def _over_introductions(self, logs: Numbers) -> Numbers:
        if self.chances.size == 1 and not np.iscomplexobj(logs):
            return self.count * logs[..., 0]
        used = self.chances > 0
        logs = logs[..., used]
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.placed is not None:
                return np.asarray(logs @ self.placed[used])
            excess = np.expm1(logs) @ self.chances[used]
            plain = np.log(np.exp(logs) @ self.chances[used])
            return np.asarray(self.count * np.where(np.abs(excess) < 0.5, log1p(excess), plain))


def arriving_cases(model: Epidemic) -> Floats:
    """By group, the mean imported cases while nearly everyone is susceptible."""
    rates = model.import_rates * model.vaccine.susceptibility
    return np.where(rates > 0, model.imports_until - model.imports_from, 0) * rates


@dataclass(frozen=True, eq=False)
class Strata:
    """Everyone, split into strata of people who are equally likely to be infected.

    Stratum `c` holds the share `shares[c]` of everyone, which may be 0. Its people are of type
    `types[c]` and belong to group `groups[c]`. `within[c]` is its share of that group.
    """

    shares: Floats
    within: Floats
    types: Ints
    groups: Ints
    vaccinated: Bools


class Branching(ABC):
    """The cases of an outbreak while nearly everyone is susceptible, with all control counted.

    `types` label the cases after the introductions. `groups` label the places where an
    introduction can be, and the rows of answers by group. They are the types unless a subclass
    overrides the `first_` methods.
    """

    types: tuple[str, ...]
    groups: tuple[str, ...]
    introductions: Introductions
    people: int
    # Why answers from this structure are only approximate for its model, if they are.
    caveat: str | None = None
    # Whether the size's normal law still holds when the introductions are a share of everyone.
    counts_introductions = False
    # Whether its `Dynamics` count the imports, as a part of `W`.
    delay_counts_imports = False
    # By type, whether its cases count in a size. By default all do, and mosquitoes need not.
    counted: Bools | None = None

    @abstractmethod
    def mean_matrix(self, s: float = 0.0) -> Floats:
        """`[i, j]`: `E Σ exp(-s age)` over the infections of type `j` by one case of type `i`.

        At `s = 0` it counts them. Entries may be `inf` for `s` at or below `abscissa`.
        """

    @property
    @abstractmethod
    def abscissas(self) -> Floats:
        """`[i, j]`: that entry of `mean_matrix(s)` is finite for `s` above this.

        It is 0 for a heavy tail and `-inf` for a bounded one, and is given for entries of 0 too.
        """

    @abstractmethod
    def log_pgf(self, u: Numbers) -> Numbers:
        """`[..., i]`: `log E Π_j (1 - u[..., j])^X_ij`, with `X_ij` the offspring of type `j`.

        `u` may be complex. Where a real `u < 0` makes the sum diverge, it is `inf` or NaN.
        """

    @abstractmethod
    def jacobian(self, u: Floats) -> Floats:
        """`[i, j]`: the derivative of `1 - exp(log_pgf(u)[i])` in `u[j]`, at one real `u`."""

    def first_log_pgf(self, u: Numbers) -> Numbers:
        """`[..., g]`: `log_pgf` for an introduction in group `g`."""
        return self.log_pgf(u)

    def first_jacobian(self, u: Floats) -> Floats:
        """`[g, j]`: `jacobian` for an introduction in group `g`."""
        return self.jacobian(u)

    def lone_forward(self, u: float) -> tuple[float, float]:
        """With one type: `1 - exp(log_pgf)` and its derivative. Override it only for speed."""
        at = np.array([u])
        return -math.expm1(self.log_pgf(at).item()), self.jacobian(at).item()

    def offspring_pmf(self, upto: int) -> Floats:
        """`[i, n]`: the chance that a case of type `i` infects `n` people in all.

        This default inverts `log_pgf`, to about 1e-14 absolute. A sum of positive terms is better.
        """
        return pmf_by_inversion(self.log_pgf, len(self.types), upto)

    def first_offspring_pmf(self, upto: int) -> Floats:
        """`[g, n]`: `offspring_pmf` for an introduction in group `g`."""
        return pmf_by_inversion(self.first_log_pgf, len(self.types), upto)

    @property
    def own_solvers(self) -> Mapping[str, Callable[[], Any]]:
        """By name, the solvers that it replaces, as a sparse one does those for dense matrices."""
        return {}

    @property
    def origins(self) -> tuple[str, ...]:
        """The places where a first case can be, if those are not the `groups`."""
        return self.groups

    @property
    def start_caveat(self) -> str | None:
        """Why the outbreak from the model's own start strays from this process, if it does."""
        return None

    @property
    def growth_caveat(self) -> str | None:
        """Why the growth rate, and all that has a time, is only approximate, if it is."""
        return None

    @property
    def cases_of_a_member(self) -> float:
        """The mean cases in one member of this process, which may be a whole household."""
        return 1.0

    def by_case(self) -> "Branching":
        """The offspring of single cases, if the members of this process are whole households."""
        return self

    def length_pmf(self, upto: int) -> Floats | None:
        """`outbreak_length_pmf`, if generations of cases are not those of this process."""
        return None

    def at_the_start(self) -> "Branching":
        """The process at time 0, if the first cases are so many as to change it."""
        return self

    def disease_free(self) -> "Branching":
        """The process in the disease-free state, if the model starts elsewhere."""
        return self

    def for_one_case(self) -> "Branching":
        """`disease_free`, for a question about all that one case there leads to."""
        return self

    def seasonal_r0(self) -> float | None:
        """R0 over a whole cycle, where the rates have one."""
        return None

    def group_mix(self, mix: Floats) -> Floats:
        """The shares of the groups among new cases, from the shares of the types."""
        return mix

    @cached_property
    def means(self) -> Floats:
        """`mean_matrix(0)`."""
        return self.mean_matrix()

    @property
    def abscissa(self) -> float:
        """All of `mean_matrix(s)` is finite for `s` above this."""
        return float(self.abscissas[self.means > 0].max(initial=-np.inf))

    def attack(self) -> tuple[Strata, Floats]:
        """The share of each stratum that a major outbreak infects, as the population grows.

        A branching process alone does not settle it, so a structure that can overrides this.
        """
        raise NoAnswer("Theory has no attack rate for this model. `simulate` gives final sizes.")
