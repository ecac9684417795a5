"""A model with strata as a few expressions over arrays, and sparse matrices between them.

There is one expression for each transition and each sum that the user wrote, however many strata
there are. What differs between strata is in arrays: constants, and the positions of the counts.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifate.arrays import Bools, Floats, Ints
from epifate.deferred import sparse
from epifate.errors import NoAnswer
from epifate.laws.frozen import frozen_property
from epifate.models.compartmental.calculus import ZERO, derivative
from epifate.models.compartmental.expressions import (
    TIME,
    Expression,
    Name,
    Number,
    evaluate,
    names,
)
from epifate.models.compartmental.switches import softened

# A SciPy sparse array in rows.
Sparse = Any
MOST_SLOPES = 30_000_000


@dataclass(frozen=True, eq=False)
class Family:
    """One `expression` for `size` instances. Each of its names, but for `t`, is in one table.

    For instance `i`, a constant is `constants[name][i]`, or the same for all if its array has no
    axes. A count is `state[counts[name][i]]`. With `k, rows = sums[name]`, a sum is the row
    `rows[i]` of the system's `sums[k]`.
    """

    expression: Expression
    size: int
    constants: Mapping[str, Floats]
    counts: Mapping[str, Ints]
    sums: Mapping[str, tuple[int, Ints]]

    @frozen_property
    def is_timed(self) -> bool:
        """Whether the expression itself uses `t`. One of its sums may too."""
        return TIME in names(self.expression)

    @frozen_property
    def smooth(self) -> Expression:
        """The expression with a narrow ramp for each jump in a count."""
        return softened(self.expression, {*self.counts, *self.sums})

    @frozen_property
    def slopes(self) -> dict[str, Expression]:
        found = {name: derivative(self.smooth, name) for name in (*self.counts, *self.sums)}
        return {name: tree for name, tree in found.items() if tree != ZERO}

    def inputs(self, state: Any, sums: Sequence[Any], time: float) -> dict[str, Any]:
        counts = {name: state[places] for name, places in self.counts.items()}
        totals = {name: sums[k][rows] for name, (k, rows) in self.sums.items()}
        return {**self.constants, **counts, **totals, TIME: time}

    def values(self, tree: Expression, inputs: Mapping[str, Any]) -> Floats:
        return np.broadcast_to(evaluate(tree, inputs), self.size)


@dataclass(frozen=True, eq=False)
class WeightedSum:
    """`weights[row, term]` times the values of `terms`, which use only earlier sums.

    Weights are constant, and may be negative.
    """

    weights: Sparse
    terms: Family


@dataclass(frozen=True, eq=False)
class System:
    """Transitions are numbered through `rates`: those of the first family, then the second's.

    `needs[transition, compartment]` are the counts left of the arrow, and `changes` the net change.
    """

    sums: tuple[WeightedSum, ...]
    rates: tuple[Family, ...]
    needs: Sparse
    changes: Sparse

    @frozen_property
    def firsts(self) -> Ints:
        """The number of each family's first transition, and then of all transitions."""
        return np.cumsum([0, *(family.size for family in self.rates)])

    @property
    def families(self) -> list[Family]:
        return [*(each.terms for each in self.sums), *self.rates]

    @frozen_property
    def gains(self) -> Sparse:
        """`[compartment, transition]`: the transpose of `changes`, for the drift."""
        return self.changes.T.tocsr().astype(float)

    def _totals(self, state: Floats, time: float, smooth: bool) -> list[Floats]:
        totals: list[Floats] = []
        for each in self.sums:
            terms, inputs = each.terms, each.terms.inputs(state, totals, time)
            totals.append(
                each.weights @ terms.values(terms.smooth if smooth else terms.expression, inputs)
            )
        return totals

    def rates_at(self, state: Floats, time: float = 0.0, smooth: bool = False) -> Floats:
        """The rate of each transition at real counts, unchecked."""
        totals = self._totals(state, time, smooth)
        return np.concatenate(
            [
                each.values(
                    each.smooth if smooth else each.expression, each.inputs(state, totals, time)
                )
                for each in self.rates
            ]
        )

    def slopes_at(self, state: Floats, time: float = 0.0, columns: Bools | None = None) -> Sparse:
        """`[transition, compartment]`: the derivative of the rate, in these `columns` alone.

        A sum over all places that every place uses has too many to hold, and raises `NoAnswer`.
        """
        totals = self._totals(state, time, True)
        wanted = np.ones(state.size, bool) if columns is None else columns
        by_sum: list[Sparse] = []

        def slopes(family: Family) -> Sparse:
            inputs, rows = family.inputs(state, totals, time), np.arange(family.size)
            found = sparse.csr_array((family.size, state.size))
            for name, tree in family.slopes.items():
                values = family.values(tree, inputs)
                if name in family.counts:
                    places = family.counts[name]
                    kept = wanted[places] & (values != 0)
                    entries = values[kept], (rows[kept], places[kept])
                    found = found + sparse.csr_array(entries, shape=found.shape)
                    continue
                k, places = family.sums[name]
                kept = values != 0
                shape = family.size, by_sum[k].shape[0]
                outer = sparse.csr_array((values[kept], (rows[kept], places[kept])), shape=shape)
                found = found + product(outer, by_sum[k])
            return found

        for each in self.sums:
            by_sum.append(product(each.weights, slopes(each.terms)))
        return sparse.vstack([slopes(family) for family in self.rates], format="csr")

    def can_fire(self, empty: Bools) -> Bools:
        """By transition: false if the rate has a factor that is 0 while those are `empty`."""
        filled: list[Bools] = []

        def is_live(family: Family) -> Bools:
            inputs = family.inputs(~empty, filled, 1.0)
            return np.broadcast_to(_may_differ_from_0(family.expression, inputs), family.size)

        for each in self.sums:
            filled.append(abs(each.weights) @ is_live(each.terms).astype(float) > 0)
        return np.concatenate([is_live(family) for family in self.rates])

    def used(self, transitions: Bools) -> Bools:
        """By compartment: whether the rate of one of these transitions depends on its count."""
        found = np.zeros(self.changes.shape[1], bool)
        rows = [np.zeros(each.weights.shape[0]) for each in self.sums]

        def mark(family: Family, chosen: Bools) -> None:
            for places in family.counts.values():
                found[places[chosen]] = True
            for k, places in family.sums.values():
                rows[k][places[chosen]] = 1

        for family, chosen in zip(
            self.rates, np.split(transitions, self.firsts[1:-1]), strict=True
        ):
            mark(family, chosen)
        for each, chosen in zip(self.sums[::-1], rows[::-1], strict=True):
            mark(each.terms, abs(each.weights).T @ chosen > 0)
        return found


def product(left: Sparse, right: Sparse) -> Sparse:
    """`left @ right`, unless it would fill the memory."""
    entries = np.diff(right.indptr)[left.indices].astype(float)
    by_row = np.add.reduceat(np.r_[entries, 0], left.indptr[:-1]) * (np.diff(left.indptr) > 0)
    if (count := np.minimum(by_row, right.shape[1]).sum()) > MOST_SLOPES:
        raise NoAnswer(
            f"Through a sum, so many places meet one another that theory's matrix would have "
            f"{count:,.0f} entries, and it holds at most {MOST_SLOPES:,}. `simulate` runs the "
            "model."
        )
    return left @ right


def _may_differ_from_0(tree: Expression, inputs: Mapping[str, Any]) -> Any:
    """Counts and sums come as truth values: whether they may hold anyone."""
    if isinstance(tree, Number | Name):
        return np.not_equal(tree.value if isinstance(tree, Number) else inputs[tree.name], 0)
    x, y = (
        (_may_differ_from_0(tree.arguments[k], inputs) for k in (0, -1))
        if tree.arguments[1:]
        else [np.True_] * 2
    )
    by_form = {"*": x & y, "/": x, "+": x | y, "-": x | y}.get(tree.operation, np.True_)
    if TIME in (used := names(tree)):
        return by_form
    # Where all its counts are empty it can be worked out, as `1 - exp(-b * I)` must be.
    moving = [name for name in used if np.asarray(inputs[name]).dtype == bool]
    by_value = np.nan_to_num(evaluate(tree, {**inputs, **dict.fromkeys(moving, 0.0)})) != 0
    for name in moving:
        by_value = by_value | inputs[name]
    return by_form & by_value
