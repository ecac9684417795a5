"""Switches on counts, as the limit of large counts sees them.

Where the flow on both sides of a switch points at it, runs cross it again and again, and the limit
slides along it (Filippov). A solver would chatter there for ever. So each jump becomes a smooth
ramp, narrower than one individual, on which the solution can rest. The ramp's slope also carries
the noise across the jump in the drift.
"""

from collections.abc import Set
from functools import reduce

from epifate.models.compartmental.calculus import ONE, ZERO, derivative, simple
from epifate.models.compartmental.expressions import (
    Call,
    Expression,
    Name,
    Number,
    call,
    names,
)

# The ramp lies below the switch, so that rates at whole counts are untouched. In very large counts
# it widens, to stay above the solver's own error.
_INDIVIDUALS, _SHARE = 0.25, 1e-6


def softened(rate: Expression, counts: Set[str]) -> Expression:
    """A rate, with a ramp for each jump that depends on one of the `counts`."""
    if not isinstance(rate, Call) or names(rate).isdisjoint(counts):
        return rate
    x, *others = arguments = [softened(argument, counts) for argument in rate.arguments]
    match rate.operation:
        case "step":
            return _ramp(x, x, counts)
        case "between":
            begun, over = (_ramp(gap := simple("-", x, end), gap, counts) for end in others)
            return simple("*", begun, simple("-", ONE, over))
        case "floor":
            return _stairs(x, counts)
        case "ceil":
            return simple("neg", _stairs(simple("neg", x), counts))
    return rate.on(*arguments)


def _stairs(x: Expression, counts: Set[str]) -> Expression:
    below = call("floor", x)
    return call("+", below, _ramp(call("-", x, call("+", below, ONE)), x, counts))


def _width(count: Name) -> Expression:
    """It vanishes with the count, so that an empty compartment is never on a ramp."""
    near = call("min", Number(_INDIVIDUALS), call("*", Number(0.5), count))
    return call("+", near, call("*", Number(_SHARE), count))


def _ramp(gap: Expression, moving: Expression, counts: Set[str]) -> Expression:
    """`step(gap)`, where the gap moves with the counts as `moving` does."""
    widths = [
        simple("*", simple("abs", slope), _width(Name(name)))
        for name in sorted(names(moving) & counts)
        if (slope := derivative(moving, name)) != ZERO
    ]
    if not widths:
        return simple("step", gap)
    width = reduce(lambda a, b: call("+", a, b), [*widths, Number(1e-200)])
    return call("_ramp", call("/", gap, call("_held", width)))
