"""Derivatives of rates, as trees again, and rates with their constants worked out."""

from collections.abc import Callable, Mapping
from typing import Any

from epifate.models.compartmental.expressions import (
    Expression,
    Name,
    Number,
    call,
    evaluate,
)

ZERO, ONE = Number(0.0), Number(1.0)


def folded(expression: Expression, values: Mapping[str, float]) -> Expression:
    """The expression with `values` put in. A product with a factor of 0 becomes 0."""
    if isinstance(expression, Name):
        return Number(values[expression.name]) if expression.name in values else expression
    if isinstance(expression, Number):
        return expression
    arguments = [folded(argument, values) for argument in expression.arguments]
    if expression.table is not None:
        looked = expression.on(*arguments)
        return Number(float(evaluate(looked, {}))) if isinstance(arguments[0], Number) else looked
    return simple(expression.operation, *arguments)


def simple(operation: str, *arguments: Expression) -> Expression:
    """`call`, worked out as far as its constant arguments allow."""
    x, y = arguments[0], arguments[-1]
    if all(isinstance(argument, Number) for argument in arguments):
        return Number(float(evaluate(call(operation, *arguments), {})))
    if (operation in ("*", "/") and x == ZERO) or (operation == "*" and y == ZERO):
        return ZERO
    if (operation in ("+", "-") and y == ZERO) or (operation in ("*", "/", "^") and y == ONE):
        return x
    if (operation == "+" and x == ZERO) or (operation == "*" and x == ONE):
        return y
    return call(operation, *arguments)


def derivative(expression: Expression, name: str) -> Expression:
    """The derivative in `name`. A jump counts as flat, and a corner takes one of its sides."""
    if isinstance(expression, Number | Name):
        return ONE if expression == Name(name) else ZERO
    total: Expression = ZERO
    for k, argument in enumerate(expression.arguments):
        if (inner := derivative(argument, name)) != ZERO:
            outer = _partial(expression, expression.operation, expression.arguments, k)
            total = simple("+", total, simple("*", outer, inner))
    return total


def _partial(
    whole: Expression, operation: str, arguments: tuple[Expression, ...], k: int
) -> Expression:
    """The derivative of `whole` in its argument `k`."""
    x, y, s = arguments[0], arguments[-1], simple
    match operation, k:
        case ("+", _) | ("-" | "mod", 0):
            return ONE
        case ("-", 1) | ("neg", _):
            return Number(-1.0)
        case "*", _:
            return arguments[1 - k]
        case "/", _:
            return s("neg", s("/", whole, y)) if k else s("/", ONE, y)
        case "^", _:
            return s("*", whole, s("log", x)) if k else s("*", y, s("^", x, s("-", y, ONE)))
        case "mod", 1:
            return s("neg", s("floor", s("/", x, y)))
        case "min" | "max", _:
            first = s("step", s("-", y, x) if operation == "min" else s("-", x, y))
            return s("-", ONE, first) if k else first
    return _SLOPES[operation](x, whole) if operation in _SLOPES else ZERO


_SLOPES: dict[str, Callable[[Expression, Expression], Expression]] = {
    "exp": lambda _, value: value,
    "log": lambda x, _: call("/", ONE, x),
    "sqrt": lambda _, value: call("/", Number(0.5), value),
    "sin": lambda x, _: call("cos", x),
    "cos": lambda x, _: call("neg", call("sin", x)),
    "tan": lambda _, value: call("+", ONE, call("*", value, value)),
    "tanh": lambda _, value: call("-", ONE, call("*", value, value)),
    "abs": lambda x, _: call("-", call("*", Number(2.0), call("step", x)), ONE),
    "_ramp": lambda x, _: call("_ramp_slope", x),
}

Function = Callable[[Any], Any]


def as_function(expression: Expression, positions: Mapping[str, int]) -> Function:
    """A function of a sequence of NumPy floats or arrays. It is far faster than `evaluate`."""
    if isinstance(expression, Number):
        value = expression.value
        return lambda _: value
    if isinstance(expression, Name):
        position = positions[expression.name]
        return lambda values: values[position]
    inner = [as_function(argument, positions) for argument in expression.arguments]
    x, y = inner[0], inner[-1]
    match expression.operation:
        case "+":
            return lambda values: x(values) + y(values)
        case "-":
            return lambda values: x(values) - y(values)
        case "*":
            return lambda values: x(values) * y(values)
        case "/":
            return lambda values: x(values) / y(values)
    operate = expression.operate
    return lambda values: operate(*[each(values) for each in inner])
