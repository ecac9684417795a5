"""Expressions with indices and sums, and the names that they may use."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from epifate.errors import InputError, quoted, suggestion
from epifate.laws.spec import at
from epifate.models.compartmental.expressions import (
    TIME,
    Call,
    Expression,
    Name,
    Number,
    call,
    looked_up,
    parts,
)
from epifate.models.compartmental.parameters import in_order
from epifate.models.compartmental.parser import NAME, Parser, parse, within_limits
from epifate.models.compartmental.time_table import TimeTable
from epifate.models.strata.axes import Axes, Index, running, split
from epifate.models.strata.by_label import ByLabel, Value

USE = re.compile(rf"(?<![\w.])({NAME})\s*\[([^\[\]]*)\]")


@dataclass(frozen=True, slots=True)
class Entry(Name):
    """A count, or with a `table` one of its numbers, at these indices."""

    indices: tuple[Index, ...] = ()
    table: ByLabel | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class Sum(Call):
    """Its one argument, added up over some indices."""

    over: tuple[str, ...] = ()

    def on(self, *arguments: Expression) -> "Sum":
        return Sum("sum", arguments, None, self.over)


def free_indices(tree: Expression, inside_sums: bool = True) -> dict[str, None]:
    """The indices that no sum within `tree` runs over, in the order in which they come."""
    if isinstance(tree, Entry):
        return {index: None for index in tree.indices if isinstance(index, str)}
    if not isinstance(tree, Call) or (isinstance(tree, Sum) and not inside_sums):
        return {}
    found = {k: None for each in tree.arguments for k in free_indices(each, inside_sums)}
    return {k: None for k in found if not (isinstance(tree, Sum) and k in tree.over)}


def renamed(tree: Expression, meanings: Mapping[str, Index]) -> Expression:
    if isinstance(tree, Entry):
        indices = (meanings.get(k, k) if isinstance(k, str) else k for k in tree.indices)
        return replace(tree, indices=tuple(indices))
    if isinstance(tree, Call) and meanings:
        return tree.on(*[renamed(each, meanings) for each in tree.arguments])
    return tree


class Language:
    """The compartments and the parameters of a model, each with its indices.

    A tree that it reads has every parameter written out, but for the `constants`: those that are
    one number for the whole model. `definitions` has those, each after the ones that it uses.
    """

    def __init__(
        self,
        axes: Axes,
        compartments: Mapping[str, tuple[str, ...]],
        parameters: Mapping[str, tuple[tuple[str, ...], ByLabel | Value]],
    ) -> None:
        self.axes, self.compartments = axes, compartments
        self.indices = {**compartments, **{name: each[0] for name, each in parameters.items()}}
        self.known = dict.fromkeys([*self.indices, TIME])
        self.definitions: dict[str, Expression] = {}
        self._meanings: dict[str, Expression] = {}
        trees = {
            name: at("parameters", at, name, self._as_written, name, indices, value)
            for name, (indices, value) in parameters.items()
        }
        uses = {name: _without_tables(tree) for name, tree in trees.items()}
        for name in at("parameters", in_order, uses):
            tree = at("parameters", at, name, self._written_out, trees[name])
            is_constant = not (self.indices[name] or self.varies(tree))
            (self.definitions if is_constant else self._meanings)[name] = tree

    def read(self, owner: str, indices: tuple[str, ...], value: ByLabel | Value) -> Expression:
        """The tree of a rate or a starting count, in which `indices` have given values."""
        return self._written_out(self._as_written(owner, indices, value))

    def varies(self, tree: Expression) -> bool:
        """Whether it depends on a count or on the time."""
        return any(
            isinstance(part, Name)
            and (part.name == TIME or part.name in self.compartments)
            and getattr(part, "table", None) is None
            for part in parts(tree)
        )

    def entry(self, text: str) -> Entry:
        """A name with what its brackets hold. One value may stand for all the strata."""
        name, written = split(text)
        if name not in self.indices:
            raise InputError(f"unknown name {quoted(name)}. {suggestion(name, self.indices)}")
        strata = self.axes.strata_of(self.indices[name])
        if not strata and name not in self.compartments:
            return Entry(name, tuple(item for item in written if self.axes.stratum_of(item)))
        return Entry(name, self.axes.indices(name, written, strata))

    def _as_written(
        self, owner: str, indices: tuple[str, ...], value: ByLabel | Value
    ) -> Expression:
        if isinstance(value, ByLabel):
            return self._of_table(owner, indices, value)
        if isinstance(value, TimeTable):
            return looked_up(value)
        tree = _closed(parse(value, self.known, self._parser), indices, {}, owner)
        if unset := [index for index in free_indices(tree) if index not in indices]:
            raise InputError(
                f"found the index {unset[0]} in {quoted(value)}, and nothing gives it a value. Sum "
                "over it with sum(...), or have it in the key or the change too"
            )
        return tree

    def _parser(self, text: str, known: Iterable[str]) -> Parser:
        return _IndexedParser(text, self)

    def _of_table(self, owner: str, indices: tuple[str, ...], table: ByLabel) -> Expression:
        """Its numbers, plus each of its expressions times 1 at the labels that have it."""

        def mask(title: object, places: list[int], inside: float) -> Entry:
            at_places = np.array(sorted(places), np.int64), np.full(len(places), inside)
            marks = ByLabel(self.axes, table.strata, *at_places, {}, 1 - inside)
            return Entry(f"{owner} where {title}", indices, marks)

        terms: list[Expression] = [Entry(owner, indices, table)]
        for k, value in enumerate(dict.fromkeys(table.written.values())):
            places = [place for place, each in table.written.items() if each == value]
            terms.append(call("*", mask(k, places, 1.0), self._as_written(owner, indices, value)))
        if not isinstance(table.default, float):
            others = mask("default", [*table.places.tolist(), *table.written], 0.0)
            terms.append(call("*", others, self._as_written(owner, indices, table.default)))
        return reduce(lambda a, b: call("+", a, b), terms)

    def _written_out(self, tree: Expression) -> Expression:
        if isinstance(tree, Call):
            return within_limits(tree.on(*map(self._written_out, tree.arguments)))
        if not isinstance(tree, Entry) or tree.table or tree.name in self.compartments:
            return tree
        if tree.name in self.definitions:
            return Name(tree.name)
        given = dict(zip(self.indices[tree.name], tree.indices, strict=False))
        return renamed(self._meanings[tree.name], given)


def _without_tables(tree: Expression) -> Expression:
    """A table has the name of its own parameter, and is no use of that."""
    if isinstance(tree, Call):
        return tree.on(*map(_without_tables, tree.arguments))
    return Number(0.0) if isinstance(tree, Entry) and tree.table else tree


def _closed(
    tree: Expression, given: tuple[str, ...], marked: Mapping[str, Index], owner: str
) -> Expression:
    """Each sum runs over the indices in it that have no value yet.

    They are marked with their `owner`, so that they stay apart from those of whatever uses it.
    """
    if not isinstance(tree, Call):
        return renamed(tree, marked)
    if not isinstance(tree, Sum):
        return tree.on(*[_closed(each, given, marked, owner) for each in tree.arguments])
    body = tree.arguments[0]
    over = [k for k in free_indices(body, False) if k not in given and k not in marked]
    if not over:
        own = next(iter(free_indices(body)), "town").rstrip("0123456789")
        raise InputError(
            "found a sum with no index of its own to run over. Give it a second one, as in "
            f"sum(I[{own}2]) for the total over {own}"
        )
    if not given and not marked and (twice := _with_a_second(over)):
        raise InputError(
            f"found a sum over both {twice} and {twice}2. For a value in each {twice}, write the "
            "key "
            f'as "{owner}[{twice}]". For one total, sum over {twice}2 and {twice}3'
        )
    own_marks = {index: f"{index}'{owner}" for index in over}
    body = _closed(body, given, {**marked, **own_marks}, owner)
    return Sum("sum", (body,), None, tuple(own_marks.values()))


def _with_a_second(indices: list[str]) -> str | None:
    return next((index for index in indices if f"{index}2" in indices), None)


class _IndexedParser(Parser):
    def __init__(self, text: str, language: Language) -> None:
        super().__init__(text, language.known)
        self.language = language

    def name(self, name: str) -> Expression:
        if name.partition("[")[0].strip() in self.language.indices or "[" in name:
            return self.language.entry(name)
        return super().name(name)

    def function(self, name: str) -> Expression:
        if name != "sum":
            return super().function(name)
        body = self.sum()
        self.close()
        return Sum("sum", (body,))


def indices_in_use(texts: Iterable[str], axes: Axes) -> dict[str, tuple[str, ...]]:
    """For each name that stands before brackets, the indices that its first clear use implies."""
    found: dict[str, tuple[str, ...]] = {}
    uses = [split(use[0]) for text in texts for use in USE.finditer(text)]
    for name, items in sorted(uses, key=lambda use: not all(map(axes.stratum_of, use[1]))):
        strata = [axes.stratum_of(item) or _holder(item.strip('"'), axes) for item in items]
        if all(strata):
            found.setdefault(name, running([each or "" for each in strata]))
    return found


def _holder(label: str, axes: Axes) -> str | None:
    holders = [name for name, known in axes.positions.items() if label in known]
    return next(iter(axes.labels)) if len(axes.labels) == 1 else next(iter(holders), None)
