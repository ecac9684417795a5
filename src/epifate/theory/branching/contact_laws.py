"""How many contacts a case makes, as a family of laws indexed by their mean `x`.

A case with total infectivity `Λ`, of mean 1, makes Poisson(`xΛ`) contacts. Keeping each contact
with some chance only lowers `x`, so one family serves every kind of control and every target.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from epifate.arrays import Floats, Numbers
from epifate.laws.duration import Duration, log_mean_exp
from epifate.laws.families import GammaFamily
from epifate.models.course import Course, Curves, Generations
from epifate.theory.branching.series import Trials, log1p

# Tables of quadrature nodes by arguments are built in pieces of this many entries.
PIECE = 2**19


class ContactLaw(ABC):
    """The number of contacts `X`, whose mean `x` is the argument of each method."""

    @property
    @abstractmethod
    def spread(self) -> float:
        """`c² = (Var X - x)/x²`: the variance of `Λ`, where there is one."""

    @abstractmethod
    def log_pgf(self, x: Numbers) -> Numbers:
        """`log P(X = 0)`, which is `log E exp(-xΛ)`. `x` may be complex."""

    @abstractmethod
    def slope(self, x: Floats) -> Floats:
        """The derivative of `P(X > 0)`."""

    @abstractmethod
    def pmf(self, x: float, upto: int) -> Floats:
        """`P(X = 0), ..., P(X = upto)`."""

    @abstractmethod
    def reach(self, x: float, chance: float) -> float:
        """A count that `X` exceeds with about this small `chance` at most."""

    def seconds_per_entry(self, upto: int) -> float:
        """The rough cost of each entry of `pmf`."""
        return 1e-7

    def chance_and_slope(self, x: float) -> tuple[float, float]:
        """`P(X > 0)` and its derivative, at one `x ≥ 0`."""
        at = np.array(x)
        return -math.expm1(self.log_pgf(at)), float(self.slope(at))


@dataclass(frozen=True)
class GammaContacts(ContactLaw):
    """`Λ` is gamma with this `variance`: `X` is negative binomial, or Poisson at variance 0."""

    variance: float

    @property
    def spread(self) -> float:
        return self.variance

    def log_pgf(self, x: Numbers) -> Numbers:
        return -log1p(self.variance * x) / self.variance if self.variance else -x

    def slope(self, x: Floats) -> Floats:
        return np.asarray(np.exp((1 + self.variance) * self.log_pgf(x)))

    def chance_and_slope(self, x: float) -> tuple[float, float]:
        v = self.variance
        log = -math.log1p(v * x) / v if v else -x
        return -math.expm1(log), math.exp((1 + v) * log)

    def pmf(self, x: float, upto: int) -> Floats:
        return np.asarray(self.pmfs(np.array([x]), upto)[0])

    def reach(self, x: float, chance: float) -> float:
        return float(self.reaches(np.array([x]), np.array([chance]))[0])

    def reaches(self, x: Floats, chances: Floats) -> Floats:
        """`reach` for each mean, by Chernoff's bound `P(X ≥ n) ≤ E exp(tX) / exp(tn)`."""
        room = np.minimum(1 / np.maximum(self.variance * x, 1e-300), 1e3)[:, None]
        excess = room * np.r_[0.5 ** np.arange(20, 0, -1), 0.75, 0.9, 0.97]
        bounds = (self.log_pgf(-x[:, None] * excess) - np.log(chances)[:, None]) / np.log1p(excess)
        return np.asarray(bounds.min(axis=1) * (x > 0))

    def pmfs(self, x: Floats, upto: int) -> Floats:
        """A pmf for each mean, by ratios of neighbours: gamma functions fail at a shape of 1e12."""
        n, odds = np.arange(upto), x / (1 + self.variance * x)
        common = np.r_[0.0, np.cumsum(np.log1p(self.variance * n))] - special.gammaln(
            np.r_[n, upto] + 1
        )
        logs = special.xlogy(np.arange(upto + 1), odds[:, None]) + common
        return np.asarray(np.exp(logs + self.log_pgf(x)[:, None]))


@dataclass(frozen=True, eq=False)
class MixedContacts(ContactLaw):
    """`Λ` is a gamma `factor` times a `total`: a duration over its mean, or a weighted sample."""

    total: Duration | tuple[Floats, Floats]
    factor: GammaContacts

    @cached_property
    def nodes(self) -> tuple[Floats, Floats]:
        """The values of the total, and their weights."""
        if not isinstance(self.total, Duration):
            return self.total[0][self.total[1] > 0], self.total[1][self.total[1] > 0]
        times, weights = self.total.quadrature
        # Next to the threshold, a mean that is off by 1e-12 would move the answers by far more.
        mean = float(weights @ times)
        close = math.isclose(mean, self.total.expectation, rel_tol=1e-9)
        return times / (mean if close else self.total.expectation), weights

    def nodes_cut_at(self, cuts: Floats) -> tuple[Floats, Floats]:
        """`nodes` for a function of the total that is smooth only between neighbouring `cuts`."""
        if not isinstance(self.total, Duration):
            return self.nodes
        mean = self.total.expectation
        times, weights = self.total.quadrature_cut_at(mean * cuts, 12)
        return times / mean, weights

    @property
    def spread(self) -> float:
        if isinstance(self.total, Duration):
            own = self.total.relative_variance
        else:
            own = float(self.nodes[1] @ (self.nodes[0] - 1) ** 2)
        return own + self.factor.variance * (1 + own) if own < math.inf else own

    def log_pgf(self, x: Numbers) -> Numbers:
        values, weights = self.nodes
        if np.iscomplexobj(x):
            # These feed a Fourier sum, whose error is absolute, so the far tails add nothing.
            values, weights = values[weights > 1e-18], weights[weights > 1e-18]
        logs = []
        for piece in np.array_split(x.ravel(), 1 + x.size * values.size // PIECE):
            exponents = self.factor.log_pgf(piece[:, None] * values)
            if np.iscomplexobj(x):
                logs.append(np.log(np.exp(exponents) @ weights))
            else:
                logs.append(log_mean_exp(exponents, weights))
        return np.concatenate(logs).reshape(x.shape)

    def slope(self, x: Floats) -> Floats:
        values, weights = self.nodes
        return np.asarray(self.factor.slope(x[..., None] * values) @ (weights * values))

    def pmf(self, x: float, upto: int) -> Floats:
        # A Poisson probability is a bump of width 1/2 in the square root of its mean.
        top = math.sqrt(upto) + 8
        cuts = np.arange(1, top, 1.5) ** 2
        if self.factor.variance * top**2 > 1:
            cuts = cuts[cuts * self.factor.variance < 1]
            start = max(1.0, 1 / self.factor.variance)
            step = 1 + min(1.0, 2 * math.sqrt(self.factor.variance))
            cuts = np.r_[cuts, start * step ** np.arange(math.log(4 * top**2 / start, step))]
        values, weights = self.nodes_cut_at(cuts / max(x, 1e-200))
        pmf = np.zeros(upto + 1)
        for piece in np.array_split(np.arange(values.size), 1 + values.size * upto // PIECE):
            pmf += weights[piece] @ self.factor.pmfs(x * values[piece], upto)
        return pmf

    def reach(self, x: float, chance: float) -> float:
        values, weights = self.nodes
        matter = weights > max(chance, 1e-22)
        return float(self.factor.reaches(x * values[matter], chance / weights[matter]).max())

    def seconds_per_entry(self, upto: int) -> float:
        extra = 1200 + 8 * math.sqrt(upto) if isinstance(self.total, Duration) else 0
        return 3e-8 * (self.nodes[0].size + extra)


@dataclass(frozen=True, eq=False)
class GivenContacts(ContactLaw):
    """Contacts are drawn from `chances`, and each is kept with the chance `x / mean`."""

    chances: Floats

    @cached_property
    def mean(self) -> float:
        return math.fsum(self.chances * np.arange(self.chances.size))

    @cached_property
    def _support(self) -> tuple[Floats, Floats]:
        counts = np.flatnonzero(self.chances)
        return counts.astype(float), self.chances[counts]

    @cached_property
    def _counts(self) -> Trials:
        return Trials(self.chances)

    @property
    def spread(self) -> float:
        counts, chances = self._support
        return float(chances @ (counts * (counts - 1))) / self.mean**2 - 1

    def _kept(self, x: Numbers) -> Numbers:
        return np.asarray(x / self.mean if np.iscomplexobj(x) else np.minimum(x / self.mean, 1))

    def log_pgf(self, x: Numbers) -> Numbers:
        kept = self._kept(x)
        if np.iscomplexobj(x):
            return self._counts.log_none(kept)
        counts, chances = self._support
        return log_mean_exp(special.xlog1py(counts, -kept[..., None]), chances)

    def slope(self, x: Floats) -> Floats:
        counts, chances = self._support
        powers = special.xlog1py(np.maximum(counts - 1, 0), -self._kept(x)[..., None])
        return np.asarray(np.exp(powers) @ (chances * counts) / self.mean)

    def pmf(self, x: float, upto: int) -> Floats:
        kept = float(self._kept(np.array(x)))
        pmf = np.zeros(upto + 1)
        if kept == 1:
            pmf[: self.chances.size] = self.chances[: upto + 1]
            return pmf
        # Horner's rule for Σ p_n (1 - kept + kept s)^n, in which every term is positive.
        head = pmf[: self.chances.size]
        for chance in self.chances[::-1]:
            head[1:] = (1 - kept) * head[1:] + kept * head[:-1]
            head[0] = (1 - kept) * head[0] + chance
        return pmf

    def reach(self, x: float, chance: float) -> float:
        return float(self._support[0][-1])


def contact_law(course: Course) -> ContactLaw:
    """The law of the number of contacts of a case that follows `course`."""
    factor = GammaContacts(course.factor_variance)
    if isinstance(course, Generations):
        given = course.offspring is not None and any(course.offspring[1:])
        return GivenContacts(np.array(course.offspring)) if given else factor
    if isinstance(course, Curves):
        return MixedContacts((course.totals, course.chances), factor)
    if course.infectious.variance == 0:
        return factor
    if isinstance(course.infectious, GammaFamily) and not factor.variance:
        return GammaContacts(course.infectious.relative_variance)
    return MixedContacts(course.infectious, factor)
