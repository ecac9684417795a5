"""Expressions with indices, as the plain ones that the user would have written for each stratum."""

from collections.abc import Mapping, Sequence

from epifate.errors import NoAnswer
from epifate.models.compartmental.calculus import ZERO, simple
from epifate.models.compartmental.expressions import Call, Expression, Name, Number, call
from epifate.models.overrides import dotted
from epifate.models.strata.language import Entry, Language, Sum, renamed
from epifate.models.strata.support import Combinations, combinations, count_of

MOST_TERMS = 100_000


class Writer:
    """An entry of a parameter goes by its dotted key, such as `N.north`, if that is `named`."""

    def __init__(self, language: Language, named: Mapping[str, float]) -> None:
        self.language, self.axes, self.named = language, language.axes, named
        self._sums: dict[Expression, Expression] = {}
        self._terms = 0

    def each(self, tree: Expression, instances: Combinations) -> list[Expression]:
        return [
            self.written(renamed(tree, {index: int(v[k]) for index, v in instances.items()}))
            for k in range(count_of(instances))
        ]

    def written(self, tree: Expression) -> Expression:
        """`tree`, whose only running indices are those of its sums."""
        if isinstance(tree, Entry):
            return self._entry(tree)
        if isinstance(tree, Sum):
            if tree not in self._sums:
                self._sums[tree] = self._sum(tree)
            return self._sums[tree]
        if not isinstance(tree, Call):
            return tree
        arguments = [self.written(each) for each in tree.arguments]
        return tree.on(*arguments) if tree.table else simple(tree.operation, *arguments)

    def _entry(self, entry: Entry) -> Expression:
        strata = entry.table.strata if entry.table else self.language.compartments[entry.name]
        strata = self.axes.strata_of(strata)
        place = self.axes.flat(strata, entry.indices, {}, 1)
        labels = self.axes.labels_at(strata, int(place[0]))
        if entry.table is None:
            return Name(compartment_name(entry.name, ", ".join(labels)))
        key = dotted([entry.name, *labels])
        return Name(key) if key in self.named else Number(float(entry.table.at(place)[0]))

    def _sum(self, total: Sum) -> Expression:
        instances = combinations(self.axes, total.arguments, total.over)
        self._terms += count_of(instances)
        if self._terms > MOST_TERMS:
            raise NoAnswer(
                f"This needs the model written out, and its sums have more than {MOST_TERMS:,} "
                "terms."
            )
        return _added(self.each(total.arguments[0], instances))


def _added(terms: Sequence[Expression]) -> Expression:
    """In halves, so that a long sum is not a deep tree."""
    if len(terms) < 2:
        return terms[0] if terms else ZERO
    return call("+", _added(terms[: len(terms) // 2]), _added(terms[len(terms) // 2 :]))


def compartment_name(kind: str, title: str) -> str:
    return f"{kind}[{title}]" if title else kind
