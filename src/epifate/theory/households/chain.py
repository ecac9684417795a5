"""The outbreak within a household, without its times, as a chain over the turns of its cases.

A *state* is the susceptibles of each risk. The *level* is those and the cases who have yet to take
their turn. It falls by 1 at each turn, and the outbreak is over once it equals the susceptibles.
Every term is positive, so nothing cancels at any size.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from epifate.arrays import Floats, Numbers
from epifate.laws.counts import condensed
from epifate.models.course import Course
from epifate.models.structures import within_household as within
from epifate.theory.households.homes import Homes, members

# Tables over several arguments are built in pieces of this many entries.
_PIECE = 2**20


class Chain:
    """States are in the order of their number of `susceptibles`.

    `index[unvaccinated, exposed]` is the state of so many, or the last state if they are too many.
    """

    def __init__(self, homes: Homes) -> None:
        self.homes, self.largest = homes, homes.households.largest
        plain, exposed = members(homes.at_risk).astype(np.int64)
        self.is_leaky = homes.risk < 1
        if not self.is_leaky:
            plain, exposed = plain + exposed, 0 * exposed
        codes = np.minimum(
            (plain + exposed) * 1000 + exposed, self.largest * (1000 + self.is_leaky)
        )
        distinct, index = np.unique(codes, return_inverse=True)
        self.index = index.reshape(codes.shape)
        self.susceptibles, self.shielded = np.divmod(distinct, 1000)
        self.plain = self.susceptibles - self.shielded
        self.totals, self.chances = _infectivity(
            homes.course, homes.rate, homes.risk, homes.community, homes.isolation, self.largest
        )

    @cached_property
    def _escapes(self) -> tuple[Floats, Floats]:
        """For each risk, `[total, k]`: the chance that `k` of the most susceptibles escape."""
        rate, most = self.homes.rate, self.largest
        leaked = within.scaled(rate, self.homes.risk)
        return (
            within.escape_chances(rate, self.totals, most),
            within.escape_chances(leaked, self.totals, most * self.is_leaky),
        )

    def turn(self, weights: Numbers) -> Numbers:
        """`[..., before, after]`: one turn, with `weights[..., total]` on its infectivity."""
        plain, shielded = self._escapes
        both = (plain[:, :, None] * shielded[:, None, :]).reshape(self.totals.size, -1)
        top = ((weights * self.chances) @ both).reshape(-1, plain.shape[1], shielded.shape[1])
        rows, columns = (_among_fewer(each.shape[1] - 1) for each in self._escapes)
        table = np.tensordot(np.tensordot(top, rows, (1, 2)), columns, (1, 2))
        a, b = self.plain, self.shielded
        found = table[:, a[:, None], a, b[:, None], b]
        return np.asarray(found.reshape(*weights.shape[:-1], a.size, a.size))

    @cached_property
    def turns(self) -> Floats:
        return np.asarray(self.turn(np.ones(self.totals.size)), float)

    def infected_at_a_turn(self, states: Floats) -> Floats:
        """`[total, k]`: the chance that a case infects `k` housemates, under a law of the state."""
        plain, shielded = (
            np.tensordot(each[:, ::-1], _among_fewer(each.shape[1] - 1), (1, 2))
            for each in self._escapes
        )
        table = np.zeros((plain.shape[1], shielded.shape[1]))
        table[self.plain, self.shielded] = states
        joint = plain.transpose(0, 2, 1) @ table @ shielded
        both = members(table).sum(axis=0).astype(np.int64).ravel()
        return np.array([np.bincount(both, each.ravel())[: self.largest] for each in joint])

    def in_states(self, table: Floats) -> Floats:
        """The sums of `table[..., unvaccinated, exposed]` by state."""
        rows = table.reshape(-1, self.index.size)
        sums = [np.bincount(self.index.ravel(), row, self.plain.size) for row in rows]
        return np.reshape(sums, (*table.shape[:-2], -1))

    def below(self, level: int) -> int:
        """How many states have fewer susceptibles."""
        return int(np.searchsorted(self.susceptibles, level))

    def by_level(
        self, step: Callable[[Numbers, int], Numbers], ending: Numbers
    ) -> Iterator[Numbers]:
        """From level 0 up, a value `[..., state, column]` for the states that the level allows.

        It is `ending` where the outbreak is over. `step` takes the values of the level below, and
        their number of states, to those with one more turn to take.
        """
        values = ending[..., :1, :]
        yield values
        for level in range(1, self.largest + 1):
            going, over = self.below(level), self.below(level + 1)
            values = np.concatenate([step(values, going), ending[..., going:over, :]], axis=-2)
            yield values

    def from_one_case(self, step: Callable[[Numbers, int], Numbers], ending: Numbers) -> Numbers:
        """`[..., state, column]`: `by_level` for one case among the susceptibles of each state."""
        found = np.zeros(ending.shape, ending.dtype)
        for level, values in enumerate(self.by_level(step, ending)):
            own = slice(self.below(level - 1), self.below(level))
            found[..., own, :] = values[..., own, :]
        return found

    def cases_pmf(self, turns: Numbers) -> Numbers:
        """`[..., state, k]`: the chance of `k` cases in all from one, under those `turns`."""
        ending = np.zeros((*turns.shape[:-1], self.largest + 1), turns.dtype)
        ending[..., 0] = 1
        return self.from_one_case(
            lambda values, n: np.roll(turns[..., :n, :n] @ values, 1, axis=-1), ending
        )

    def mean_turns(self, turns: Floats) -> Floats:
        """By state, the mean cases in all from one."""
        ending = np.zeros((len(turns), 1))
        found = self.from_one_case(lambda values, n: 1 + turns[:n, :n] @ values, ending)
        return np.asarray(found[:, 0], float)

    @cached_property
    def _starts(self) -> Floats:
        return self.in_states(self.homes.starts)

    def by_cases(self, theta: Numbers) -> Numbers:
        """`[point, start, k]`: `E[exp(-θA); k cases]`, with `A` the household's infectivity."""
        work = theta.size * (self.largest + 1) ** (4 if self.is_leaky else 2)
        pieces = np.array_split(theta, min(1 + work // _PIECE, theta.size))
        tilted = (self.turn(np.exp(-np.outer(piece, self.totals))) for piece in pieces)
        return np.concatenate([self._starts @ self.cases_pmf(turns) for turns in tilted])

    def onward(self, theta: float) -> Floats:
        """By start, `1 - E exp(-θA)`, which keeps its digits near 0."""
        turns = np.asarray(self.turn(np.exp(-theta * self.totals)), float)
        each = -self.chances @ np.expm1(-theta * self.totals)
        return np.asarray(each * self._starts @ self.mean_turns(turns))

    @property
    def work(self) -> float:
        """Rough operations for one point of `by_cases`."""
        return self.plain.size**2 * self.largest * (self.largest / 4 + 4)


@lru_cache(maxsize=64)
def _infectivity(
    course: Course, rate: float, risk: float, community: float, isolation: float, largest: int
) -> tuple[Floats, Floats]:
    """Few values of a case's total infectivity, with the isolated at 0, and their chances."""
    values, chances = within.infectivity_law(course, rate, within.scaled(rate, risk), community)
    steepest = largest * (rate if rate < math.inf else 0) + community
    used = (values > 0) & (chances * (1 + values) ** 2 > 1e-24)
    totals, weights = few_totals(values[used], chances[used], steepest, 12 + largest // 8)
    # Next to the threshold, a mean that is off by 1e-12 would move the answers by far more.
    if math.isclose(mean := float(weights @ totals), 1, rel_tol=1e-8):
        totals /= mean
    idle = isolation + (1 - isolation) * chances[values == 0].sum()
    return np.r_[0.0, totals], np.r_[idle, (1 - isolation) * weights]


def few_totals(
    values: Floats, chances: Floats, steepest: float, order: int
) -> tuple[Floats, Floats]:
    """Few values above 0 with the same means of `exp(-s × value)`, for `s` up to `steepest`."""
    rising = np.argsort(values)
    # The shift joins the small values, over which such functions hardly change, in one octave.
    shift = 2.0 ** math.floor(-math.log2(1 + steepest))
    nodes, weights = condensed(values[rising] + shift, chances[rising], order)
    return np.maximum(nodes - shift, 1e-300), weights


@lru_cache(maxsize=4)
def _among_fewer(most: int) -> Floats:
    """`[n, k, j]`: the hypergeometric chance that `k` of `n` escape, if `j` of the `most` do."""
    n, k, j = np.ogrid[: most + 1, : most + 1, : most + 1]
    ways = special.comb(j, k) * special.comb(most - j, n - k)
    return np.asarray(ways / special.comb(most, n))
