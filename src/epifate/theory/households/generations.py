"""Generations of infection among households, by rank (Pellis, Ball and Trapman, 2012).

A case's generation is the length of the shortest chain of contacts to it from an introduction,
whoever infected it first. Within a household, a state is `[cases of a generation, susceptibles]`.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import special

from epifate.arrays import Floats, Numbers
from epifate.deferred import optimize
from epifate.errors import NoAnswer
from epifate.theory.branching.base import Branching, Introductions
from epifate.theory.branching.contact_laws import GammaContacts
from epifate.theory.households.chain import Chain
from epifate.theory.households.homes import FIRST, LATER

_MOST_WORK = 3e10


def by_generations(contacts: Floats) -> float:
    """The `R` with `1 = Σ contacts[g] / R^(g + 1)`.

    `contacts[g]` are the mean households that the cases of generation `g` in one household infect.
    """
    ranks = np.flatnonzero(contacts > 0)
    if ranks.size <= 1:
        return float((contacts[ranks] ** (1 / (ranks + 1))).sum())
    logs, total = np.log(contacts[ranks]), math.log(contacts.sum())

    def excess(log_number: float) -> float:
        return float(special.logsumexp(logs - (ranks + 1) * log_number))

    return math.exp(optimize.brentq(excess, min(total, 0) - 1, max(total, 0) + 1, xtol=1e-16))


class Ranks:
    def __init__(self, chain: Chain) -> None:
        self.chain, self.starts = chain, chain.in_states(chain.homes.starts)
        self.contacts = chain.homes.community * chain.homes.susceptibility
        self._new = (chain.susceptibles[:, None] - chain.susceptibles).clip(0)

    def _powers(self, turns: Floats) -> Iterator[Floats]:
        """For 1, 2, ... cases, their turns together, from the states that leave room for them."""
        together = turns
        for cases in range(1, self.chain.largest + 1):
            n = self.chain.below(self.chain.largest - cases + 1)
            together = together[:n, :n] @ turns[:n, :n] if cases > 1 else turns[:n, :n]
            yield together

    @cached_property
    def states(self) -> Floats:
        """`[generation, cases, state]`: the chances, in a household that a contact has reached."""
        powers, count = list(self._powers(self.chain.turns)), self.chain.plain.size
        found = [np.zeros((self.chain.largest + 1, count))]
        found[0][1] = self.starts[LATER]
        places = (self._new * count + np.arange(count)).ravel()
        while found[-1][1:].any():
            moves = np.zeros((count, count))
            for chances, together in zip(found[-1][1:], powers, strict=True):
                n = len(together)
                moves[:n, :n] += chances[:n, None] * together
            after = np.bincount(places, moves.ravel(), found[0].size)
            found.append(np.asarray(after, float).reshape(-1, count))
        return np.array(found[:-1])

    @property
    def means(self) -> Floats:
        """The mean cases of each generation."""
        return np.asarray(self.states.sum(axis=2) @ np.arange(self.chain.largest + 1))

    def susceptibles_met(self, number: float) -> Floats:
        """The law of the state at a typical case's turn, where generations grow by `number`."""
        logs = np.log(self.means) - np.arange(len(self.states)) * math.log(number)
        weights = np.exp(logs - logs.max()) / self.means
        # The chance that a generation has at least 1, 2, ... cases, who each meet what is left.
        at_least = np.tensordot(weights, self.states, 1)[:0:-1].cumsum(axis=0)
        met = np.zeros(self.chain.plain.size)
        for chances in at_least:
            met = met @ self.chain.turns + chances
        return np.asarray(met / met.sum())

    def lasting(self) -> Iterator[Floats]:
        """By start, the chance that a case's line has more than 1, 2, ... generations."""
        chain, count = self.chain, self.chain.plain.size
        longer, columns, work = np.ones((chain.largest + 1, count)), np.arange(count), 0.0
        longer[0] = 0
        while (work := work + chain.largest * count**3 / 4) < _MOST_WORK:
            hazards = self.contacts * (self.starts[LATER] @ longer[1]) * chain.totals
            quiet = math.log1p(max(float(chain.chances @ np.expm1(-hazards)), -1 + 1e-16))
            after, turns = (
                longer[self._new, columns],
                np.asarray(chain.turn(np.exp(-hazards)), float),
            )
            for cases, together in enumerate(self._powers(turns), 1):
                n = len(together)
                longer[cases, :n] = (together * after[:n, :n]).sum(axis=1) - math.expm1(
                    cases * quiet
                )
            yield (self.starts @ longer[1]).clip(0, 1)
        raise NoAnswer("These households are too large to follow for so long. Lower `upto`.")

    def length_pmf(self, introductions: Introductions, upto: int) -> Floats:
        """The chance of 0, 1, ..., `upto` generations. A second origin is that of the imports."""
        over, origins = np.ones(upto + 1), [FIRST, LATER][: introductions.chances.size]
        arriving = introductions.arriving
        over[0] = 0.0 if introductions.count or arriving is None else math.exp(-arriving.sum())
        last = np.ones(2)
        for length, lasting in zip(range(1, upto + 1), self.lasting(), strict=False):
            with np.errstate(divide="ignore"):
                over[length:] = math.exp(introductions.log_product(np.log1p(-lasting[origins])))
            if length > self.chain.largest and np.abs(lasting - last).max() < 1e-17:
                break
            last = lasting
        return np.asarray(np.diff(np.maximum.accumulate(over), prepend=0))


class TypicalCase(Branching):
    """One case of a late generation, whose mean offspring is `number`.

    A housemate whom several cases of one generation reach is put down to the first, in a random
    order. Cases in one household are not independent, so only the law of one is of any use.
    """

    def __init__(
        self, number: float, generations: Ranks | None, like: Branching, lack: str = ""
    ) -> None:
        self.number, self._generations, self._lack = number, generations, lack
        self.types = self.groups = like.groups
        self.introductions = Introductions.at(np.ones(1, np.int64))
        self.people = like.people

    def mean_matrix(self, s: float = 0.0) -> Floats:
        if s:
            raise NoAnswer("Generations by rank have no times.")
        return np.array([[self.number]])

    @property
    def abscissas(self) -> Floats:
        return np.zeros((1, 1))

    @cached_property
    def _law(self) -> tuple[Floats, Floats]:
        """By a case's infectivity: its mean cases outside, and its chance with `k` more at home."""
        if (generations := self._generations) is None:
            raise NoAnswer(self._lack)
        chain = generations.chain
        met = generations.susceptibles_met(self.number)
        at_home = chain.infected_at_a_turn(met) * chain.chances[:, None]
        return generations.contacts * chain.totals, at_home

    def log_pgf(self, u: Numbers) -> Numbers:
        outside, at_home = self._law
        powers = (1 - u) ** np.arange(at_home.shape[1])
        return np.asarray(np.log((np.exp(-u * outside) * (powers @ at_home.T)).sum(-1))[..., None])

    def jacobian(self, u: Floats) -> Floats:
        if not u.any():
            return self.means
        return np.asarray(-np.exp(self.log_pgf(u + 1e-100j)).imag[None] * 1e100)

    def offspring_pmf(self, upto: int) -> Floats:
        (outside, at_home), pmf = self._law, np.zeros(upto + 1)
        for piece in np.array_split(np.arange(outside.size), 1 + outside.size * upto // 2**22):
            joint = at_home[piece].T @ GammaContacts(0.0).pmfs(outside[piece], upto)
            for housemates, row in enumerate(joint[: upto + 1]):
                pmf[housemates:] += row[: upto + 1 - housemates]
        return pmf[None]
