"""Parameters, which may be written in terms of one another, of compartments and of time."""

import graphlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from epifate.errors import InputError, quoted
from epifate.laws.spec import at
from epifate.models.compartmental.expressions import (
    TIME,
    Expression,
    evaluate,
    looked_up,
    names,
    substituted,
)
from epifate.models.compartmental.parser import parse, within_limits
from epifate.models.compartmental.time_table import TimeTable


@dataclass(frozen=True, eq=False)
class Parameters:
    """`values` are constant. `varying` ones, such as `N = "S + I"`, stand for their expressions."""

    known: dict[str, None]
    definitions: dict[str, Expression]
    values: dict[str, float]
    varying: dict[str, Expression]

    @classmethod
    def of(
        cls, texts: Mapping[str, float | str | TimeTable], compartments: Iterable[str]
    ) -> "Parameters":
        known = dict.fromkeys([*texts, *compartments, TIME])
        trees = {
            name: looked_up(text) if isinstance(text, TimeTable) else at(name, parse, text, known)
            for name, text in texts.items()
        }
        parameters = cls(known, {name: trees[name] for name in in_order(trees)}, {}, {})
        for name, tree in parameters.definitions.items():
            if names(tree) <= parameters.values.keys():
                parameters.values[name] = at(name, parameters.constant, tree)
            else:
                parameters.varying[name] = at(name, parameters.written_out, tree)
        return parameters

    def written_out(self, tree: Expression) -> Expression:
        """`tree` in terms of constants, compartments and time alone."""
        return within_limits(substituted(tree, self.varying))

    def constant(self, tree: Expression) -> float:
        if moving := sorted(names(tree) - self.values.keys()):
            raise InputError(
                f"found {quoted(moving[0])}, which changes during a run, wanted numbers and "
                "constant parameters"
            )
        value = float(evaluate(tree, self.values))
        if not math.isfinite(value):
            raise InputError(f"found an expression worth {value}, wanted a finite number")
        return value


def in_order(trees: Mapping[str, Expression]) -> list[str]:
    """The names, each after those that it uses."""
    uses = {name: sorted(names(tree) & trees.keys()) for name, tree in trees.items()}
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(
            f"found the cycle {quoted(' -> '.join(cycle), 200)}, wanted parameters that do not "
            "depend on themselves",
            cycle[0],
        ) from None
