"""Rates as small frozen trees, and their values."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epifate.models.compartmental.time_table import TimeTable

TIME = "t"


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Name:
    """A compartment, a parameter, or the time `t`."""

    name: str


@dataclass(frozen=True, slots=True)
class Call:
    """One of `OPERATIONS`, or a `table`, applied. `depth` and `nodes` measure the tree below."""

    operation: str
    arguments: tuple["Expression", ...]
    table: TimeTable | None = None
    depth: int = field(init=False, compare=False, repr=False)
    nodes: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        below = [argument for argument in self.arguments if isinstance(argument, Call)]
        leaves = len(self.arguments) - len(below)
        object.__setattr__(self, "depth", 1 + max((call.depth for call in below), default=0))
        object.__setattr__(self, "nodes", 1 + leaves + sum(call.nodes for call in below))

    @property
    def operate(self) -> Callable[..., Any]:
        return OPERATIONS[self.operation][1] if self.table is None else self.table.at

    def on(self, *arguments: "Expression") -> "Call":
        """The same operation on other arguments."""
        return Call(self.operation, arguments, self.table)


Expression = Number | Name | Call


def _ramp(x: Any) -> Any:
    risen = np.minimum(np.maximum(x + 1, 0), 1)
    return risen * risen * (3 - 2 * risen)


def _ramp_slope(x: Any) -> Any:
    risen = np.minimum(np.maximum(x + 1, 0), 1)
    return 6 * risen * (1 - risen)


# The number of arguments of each operation, and what it does to numbers or arrays.
OPERATIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "+": (2, np.add),
    "-": (2, np.subtract),
    "*": (2, np.multiply),
    "/": (2, np.divide),
    "^": (2, np.power),
    "neg": (1, np.negative),
    "exp": (1, np.exp),
    "log": (1, np.log),
    "sqrt": (1, np.sqrt),
    "sin": (1, np.sin),
    "cos": (1, np.cos),
    "tan": (1, np.tan),
    "tanh": (1, np.tanh),
    "abs": (1, np.abs),
    "floor": (1, np.floor),
    "ceil": (1, np.ceil),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "mod": (2, np.mod),
    "step": (1, lambda x: np.heaviside(x, 1.0)),
    "between": (3, lambda x, a, b: np.heaviside(x - a, 1.0) * np.heaviside(b - x, 0.0)),
    # Only `softened` writes these: a smooth rise from -1 to 0, and a value that counts as flat.
    "_ramp": (1, _ramp),
    "_ramp_slope": (1, _ramp_slope),
    "_held": (1, lambda x: x),
}


def call(operation: str, *arguments: Expression) -> Call:
    return Call(operation, arguments)


def looked_up(table: TimeTable) -> Call:
    """The table's value at the present time."""
    now: Expression = call("+", Name(TIME), Number(table.offset)) if table.offset else Name(TIME)
    return Call("table", (call("mod", now, Number(table.period)) if table.period else now,), table)


def is_jump(part: Expression) -> bool:
    return isinstance(part, Call) and part.operation in ("step", "between", "floor", "ceil")


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    """The value, for floats or arrays of floats. What is undefined comes back as NaN or inf."""
    with np.errstate(all="ignore"):
        return _value(expression, values)


def _value(expression: Expression, values: Mapping[str, Any]) -> Any:
    if isinstance(expression, Number):
        return expression.value
    if isinstance(expression, Name):
        return values[expression.name]
    return expression.operate(*[_value(argument, values) for argument in expression.arguments])


def parts(expression: Expression) -> Iterator[Expression]:
    """The expression and everything inside it."""
    waiting = [expression]
    while waiting:
        yield (part := waiting.pop())
        if isinstance(part, Call):
            waiting.extend(part.arguments)


def names(expression: Expression) -> frozenset[str]:
    return frozenset(part.name for part in parts(expression) if isinstance(part, Name))


def forcings_in(expression: Expression, constants: Collection[str] = ()) -> Iterator[Expression]:
    """The largest parts that depend on the time, and else on `constants` alone."""
    if (used := names(expression)) - set(constants) == {TIME}:
        yield expression
    elif TIME in used and isinstance(expression, Call):
        for argument in expression.arguments:
            yield from forcings_in(argument, constants)


def substituted(expression: Expression, meanings: Mapping[str, Expression]) -> Expression:
    """The expression with some of its names written out."""
    if isinstance(expression, Name):
        return meanings.get(expression.name, expression)
    if isinstance(expression, Number):
        return expression
    return expression.on(*[substituted(a, meanings) for a in expression.arguments])


def with_empty_totals(expression: Expression, counts: Collection[str]) -> Expression:
    """The expression with `0 / (S + I + R)` worth 0 when nobody is left. Nothing else changes."""
    if not isinstance(expression, Call):
        return expression
    arguments = [with_empty_totals(argument, counts) for argument in expression.arguments]
    if expression.operation == "/" and _is_total(arguments[1], counts):
        # Anything but 0 over the least of floats is still infinite.
        arguments[1] = call("max", arguments[1], Number(5e-324))
    is_same = all(new is old for new, old in zip(arguments, expression.arguments, strict=True))
    return expression if is_same else expression.on(*arguments)


def _is_total(expression: Expression, counts: Collection[str]) -> bool:
    if isinstance(expression, Call):
        return expression.operation == "+" and all(
            _is_total(a, counts) for a in expression.arguments
        )
    return isinstance(expression, Name) and expression.name in counts
