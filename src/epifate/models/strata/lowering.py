"""From expressions with indices to families over arrays. Every sum becomes a sparse product."""

import itertools
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.deferred import sparse
from epifate.errors import InputError, quoted
from epifate.laws.frozen import frozen
from epifate.laws.spec import at
from epifate.models.compartmental.expressions import (
    TIME,
    Call,
    Expression,
    Name,
    Number,
    call,
    with_empty_totals,
)
from epifate.models.strata.axes import plain, require_few
from epifate.models.strata.language import Entry, Language, Sum, free_indices
from epifate.models.strata.support import Combinations, combinations, count_of, keys_of
from epifate.models.strata.system import Family, Sparse, WeightedSum

_MOST_TERMS = 64


@dataclass(frozen=True)
class _Term:
    """The product of what is `above`, over that of what is `below`."""

    above: tuple[Expression, ...] = ()
    below: tuple[Expression, ...] = ()

    def __mul__(self, other: "_Term") -> "_Term":
        return _Term(self.above + other.above, self.below + other.below)

    def where(self, holds: Any) -> "_Term":
        return _Term(tuple(filter(holds, self.above)), tuple(filter(holds, self.below)))

    @property
    def tree(self) -> Expression:
        top = reduce(lambda a, b: call("*", a, b), self.above or [Number(1.0)])
        return reduce(lambda a, b: call("/", a, b), self.below, top)


@dataclass(eq=False)
class _Inputs:
    """The names of one family, as they are found."""

    instances: Combinations
    constants: dict[str, Floats] = field(default_factory=dict)
    counts: dict[str, Ints] = field(default_factory=dict)
    sums: dict[str, tuple[int, Ints]] = field(default_factory=dict)
    named: dict[object, Name] = field(default_factory=dict)

    def name(self, key: object, table: dict[str, Any], value: Any) -> Name:
        if key not in self.named:
            self.named[key] = Name(f"v{len(self.named)}")
            table[self.named[key].name] = value
        return self.named[key]


class Lowering:
    """Compartments lie in one state, each kind from its `offset` on."""

    def __init__(self, language: Language) -> None:
        self.language, self.axes = language, language.axes
        sizes = [self.axes.size(indices) for indices in language.compartments.values()]
        self.offsets = dict(
            zip(language.compartments, itertools.accumulate([0, *sizes]), strict=False)
        )
        self.compartments = sum(sizes)
        self.sums: list[WeightedSum] = []
        self._done: dict[object, int] = {}
        self.values: dict[str, float] = {}
        for name, tree in language.definitions.items():
            self.values[name] = float(at("parameters", at, name, self.constants, tree, {}))

    def constants(self, tree: Expression, instances: Combinations) -> Floats:
        """The value in each instance, or one for all, of a tree that does not vary in a run."""
        with np.errstate(all="ignore"):
            values = np.asarray(self._value(tree, instances), float)
        if not np.isfinite(values).all():
            bad = int(np.isfinite(values).argmin())
            where = f" for {self.title(instances, bad)}" if values.ndim else ""
            raise InputError(
                f"found a part worth {values.flat[bad]}{where}, wanted a finite number. Where a "
                "stratum may be empty, divide by max(N, 1)"
            )
        return values

    def title(self, instances: Combinations, k: int) -> str:
        return " and ".join(
            f"{index} = {quoted(self.axes.labels[stratum][column[k]])}"
            for index, stratum, column in zip(
                plain(instances), self.axes.strata_of(instances), instances.values(), strict=True
            )
        )

    def positions(self, count: Entry, instances: Combinations) -> Ints:
        strata = self.language.compartments[count.name]
        places = self.axes.flat(strata, count.indices, instances, count_of(instances))
        return self.offsets[count.name] + places

    def family(self, tree: Expression, instances: Combinations) -> Family:
        inputs = _Inputs(instances)
        expression = with_empty_totals(self._lowered(tree, inputs), {*inputs.counts, *inputs.sums})
        return Family(expression, count_of(instances), inputs.constants, inputs.counts, inputs.sums)

    def _value(self, tree: Expression, instances: Combinations) -> Any:
        if isinstance(tree, Entry) and tree.table:
            size = count_of(instances)
            found = tree.table.at(self.axes.flat(tree.table.strata, tree.indices, instances, size))
            return found if free_indices(tree) else found[0] if size else 0.0
        if isinstance(tree, Sum):
            outside, within = self._parts(_product(tree.arguments[0]), tree)
            rows = self._weights(within, _Term(), tree)[0]
            return self._value(outside.tree, instances) * self._pick(rows, within, tree, instances)
        if isinstance(tree, Call):
            return tree.operate(*[self._value(each, instances) for each in tree.arguments])
        return tree.value if isinstance(tree, Number) else self.values[tree.name]

    def _pick(self, weights: Sparse, term: _Term, total: Sum, instances: Combinations) -> Any:
        """The sum of each instance's row of `weights`."""
        sums = np.asarray(weights.sum(axis=1)).ravel()
        outer = _outer(term, total)
        return sums[keys_of(self.axes, instances, outer)] if outer else sums[0]

    def _lowered(self, tree: Expression, inputs: _Inputs) -> Expression:
        if isinstance(tree, Number) or tree == Name(TIME):
            return tree
        if not self.language.varies(tree):
            return inputs.name(tree, inputs.constants, self.constants(tree, inputs.instances))
        if isinstance(tree, Entry):
            return inputs.name(tree, inputs.counts, self.positions(tree, inputs.instances))
        if isinstance(tree, Sum):
            terms = [
                self._summed(term, tree, inputs) for term in self._terms(tree.arguments[0], tree)
            ]
            return reduce(lambda a, b: call("+", a, b), terms)
        assert isinstance(tree, Call)
        return tree.on(*[self._lowered(each, inputs) for each in tree.arguments])

    def _summed(self, term: _Term, total: Sum, inputs: _Inputs) -> Expression:
        outside, within = self._parts(term, total)
        moving = within.where(self.language.varies)
        fixed = within.where(lambda factor: not self.language.varies(factor))
        if moving == _Term():
            inner = self._lowered(total.on(fixed.tree), inputs)
        else:
            if (key := (within, total.over)) not in self._done:
                weights, instances = self._weights(fixed, moving, total)
                self.sums.append(WeightedSum(weights, self.family(moving.tree, instances)))
                self._done[key] = len(self.sums) - 1
            rows = keys_of(self.axes, inputs.instances, _outer(within, total))
            inner = inputs.name(key, inputs.sums, (self._done[key], frozen(rows)))
        above, below = (
            [self._lowered(x, inputs) for x in side] for side in (outside.above, outside.below)
        )
        return _Term((*above, inner), tuple(below)).tree

    @staticmethod
    def _parts(term: _Term, total: Sum) -> tuple[_Term, _Term]:
        """The factors that can stand outside the sum, and the rest."""

        def is_within(factor: Expression) -> bool:
            return bool(free_indices(factor).keys() & total.over)

        return term.where(lambda factor: not is_within(factor)), term.where(is_within)

    def _weights(self, fixed: _Term, moving: _Term, total: Sum) -> tuple[Sparse, Combinations]:
        """`[row, term]`, and the indices of each term. A term that many rows use is there once."""
        outer, own = _outer(fixed * moving, total), list(free_indices(moving.tree))
        require_few(self.axes.size(outer), f"combinations of {' and '.join(plain(outer))}")
        pairs = combinations(self.axes, (fixed * moving).above, [*outer, *total.over])
        values = np.broadcast_to(self.constants(fixed.tree, pairs), count_of(pairs))
        pairs, values = {k: v[values != 0] for k, v in pairs.items()}, values[values != 0]
        _, firsts, columns = np.unique(keys_of(self.axes, pairs, own), True, True)
        shape = self.axes.size(outer), firsts.size if own else 1
        weights = sparse.csr_array(
            (values, (keys_of(self.axes, pairs, outer), columns)), shape=shape
        )
        return weights, {index: pairs[index][firsts] for index in own}

    def _terms(self, tree: Expression, total: Sum) -> list[_Term]:
        """`tree` multiplied out, where a bracket holds both counts and a matrix between places."""
        if isinstance(tree, Sum) or not isinstance(tree, Call):
            return [_Term((tree,))]
        x, y = tree.arguments[0], tree.arguments[-1]
        used = free_indices(tree).keys()
        is_mixed = used & total.over and used - set(total.over) and self.language.varies(tree)
        if tree.operation in ("+", "-") and is_mixed:
            sign = _Term((Number(-1.0),) * (tree.operation == "-"))
            terms = [*self._terms(x, total), *(sign * each for each in self._terms(y, total))]
        elif tree.operation == "*":
            terms = [a * b for a in self._terms(x, total) for b in self._terms(y, total)]
        elif tree.operation == "/":
            divisor = _product(y)
            terms = [a * _Term(divisor.below, divisor.above) for a in self._terms(x, total)]
        else:
            terms = []
        return terms if 0 < len(terms) <= _MOST_TERMS else [_Term((tree,))]


def _product(tree: Expression) -> _Term:
    if not isinstance(tree, Call) or tree.operation not in ("*", "/"):
        return _Term((tree,))
    x, y = map(_product, tree.arguments)
    return x * (y if tree.operation == "*" else _Term(y.below, y.above))


def _outer(term: _Term, total: Sum) -> list[str]:
    """The indices on which the sum of `term` still depends."""
    return [index for index in free_indices(term.tree) if index not in total.over]
