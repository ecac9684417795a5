"""Straight-line LLVM code for the value of an expression, and for its range over a box.

A range is computed by the same operations as the value. Rounding is monotone, so the range holds
the rounded value too. Where a range may hold an undefined value, an end of it is NaN or infinite.
"""

import math
import struct
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

_INSTRUCTIONS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_FUNCTIONS = {name: f"llvm.{name}.f64" for name in ("exp", "log", "sqrt", "sin", "cos")} | {
    "floor": "llvm.floor.f64",
    "ceil": "llvm.ceil.f64",
    "abs": "llvm.fabs.f64",
    "tan": "tan",
    "tanh": "tanh",
}
_RISING = frozenset({"exp", "log", "sqrt", "tanh", "floor", "ceil", "step", "+", "min", "max"})

DECLARATIONS = "\n".join(
    [f"declare double @{name}(double)" for name in _FUNCTIONS.values()]
    + ["declare double @llvm.pow.f64(double, double)"]
)


def literal(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex().upper()


ZERO, ONE, INFINITY, NAN = map(literal, (0.0, 1.0, math.inf, math.nan))


class Range(NamedTuple):
    """The registers of two ends. `signed` is false where neither can be negative."""

    low: str
    high: str
    signed: bool = True


class FunctionBody:
    """The body of one function. An instruction that is asked for twice is written once."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._registers: dict[str, str] = {}

    def emit(self, instruction: str) -> str:
        if instruction not in self._registers:
            self._registers[instruction] = f"%v{len(self._registers)}"
            self.lines.append(f"{self._registers[instruction]} = {instruction}")
        return self._registers[instruction]

    def address(self, array: str, index: int | str) -> str:
        return self.emit(f"getelementptr double, double* {array}, i64 {index}")

    def load(self, array: str, index: int | str) -> str:
        return self.emit(f"load double, double* {self.address(array, index)}")

    def store(self, array: str, index: int, value: str) -> None:
        self.lines.append(f"store double {value}, double* {self.address(array, index)}")

    def test(self, condition: str, left: str, right: str) -> str:
        return self.emit(f"fcmp {condition} double {left}, {right}")

    def both(self, *conditions: str) -> str:
        return reduce(lambda a, b: self.emit(f"and i1 {a}, {b}"), conditions)

    def either(self, *conditions: str) -> str:
        return reduce(lambda a, b: self.emit(f"or i1 {a}, {b}"), conditions)

    def choose(self, condition: str, if_true: str, if_false: str) -> str:
        return self.emit(f"select i1 {condition}, double {if_true}, double {if_false}")

    def value(self, operation: str, x: str, y: str = "") -> str:
        """As in the parser's table of operations, with NaN always passed on."""
        if operation in _INSTRUCTIONS:
            return self.emit(f"{_INSTRUCTIONS[operation]} double {x}, {y}")
        if operation in _FUNCTIONS:
            return self.emit(f"call double @{_FUNCTIONS[operation]}(double {x})")
        match operation:
            case "neg":
                return self.emit(f"fneg double {x}")
            case "square":
                return self.value("*", x, x)
            case "^":
                return self.emit(f"call double @llvm.pow.f64(double {x}, double {y})")
            case "step":
                below = self.choose(self.test("olt", x, ZERO), ZERO, x)
                return self.choose(self.test("oge", x, ZERO), ONE, below)
            case "mod":
                rest = self.emit(f"frem double {x}, {y}")
                opposed = self.test("olt", self.value("*", rest, y), ZERO)
                return self.choose(opposed, self.value("+", rest, y), rest)
        if x == y:
            return x
        beats = self.test({"min": "olt", "max": "ogt"}[operation], x, y)
        return self.choose(self.test("uno", x, x), x, self.choose(beats, x, y))

    def range(self, operation: str, *ranges: Range) -> Range:
        lows, highs, signs = zip(*ranges, strict=True)
        x, y = ranges[0], ranges[-1]
        signed = any(signs) or operation not in ("+", "*", "/", "min", "max", "sqrt")
        signed &= operation not in ("exp", "step", "abs", "square")
        if lows == highs or operation in _RISING or (operation == "*" and not signed):
            ends = self.value(operation, *lows), self.value(operation, *highs)
        elif operation == "-":
            ends = self.value("-", x.low, y.high), self.value("-", x.high, y.low)
        elif operation == "neg":
            ends = self.value("neg", x.high), self.value("neg", x.low)
        else:
            ends = _RULES[operation](self, x, y)
        return Range(*ends, signed)


Ends = tuple[str, str]


def _corners(code: FunctionBody, operation: str, x: Range, y: Range) -> Ends:
    values = dict.fromkeys(code.value(operation, a, b) for a in x[:2] for b in y[:2])
    return (
        reduce(lambda a, b: code.value("min", a, b), values),
        reduce(lambda a, b: code.value("max", a, b), values),
    )


def _unless(code: FunctionBody, undefined: str, ends: Ends) -> Ends:
    return code.choose(undefined, NAN, ends[0]), code.choose(undefined, NAN, ends[1])


def _holds_zero(code: FunctionBody, x: Range) -> str:
    return code.both(code.test("ole", x.low, ZERO), code.test("oge", x.high, ZERO))


def _quotient(code: FunctionBody, x: Range, y: Range) -> Ends:
    return _unless(code, _holds_zero(code, y), _corners(code, "/", x, y))


def _absolute(code: FunctionBody, x: Range, _: Range) -> Ends:
    nearest = code.value("max", x.low, code.value("neg", x.high))
    return code.value("max", nearest, ZERO), code.value("max", x.high, code.value("neg", x.low))


def _square(code: FunctionBody, x: Range, _: Range) -> Ends:
    low, high = _absolute(code, x, x) if x.signed else x[:2]
    return code.value("square", low), code.value("square", high)


def _power(code: FunctionBody, x: Range, y: Range) -> Ends:
    low, high = _corners(code, "^", x, y)
    if not x.signed:
        return low, high
    negative, holds_zero = code.test("olt", x.low, ZERO), _holds_zero(code, x)
    pole = code.both(holds_zero, code.test("olt", y.low, ZERO))
    undefined = code.both(negative, code.either(pole, code.test("une", y.low, y.high)))
    # An even power is least at 0, which is not a corner.
    low = code.choose(code.both(negative, holds_zero), code.value("min", low, ZERO), low)
    return _unless(code, undefined, (low, high))


def _passes(code: FunctionBody, x: Range, phase: float, period: float) -> str:
    """Whether the range holds `phase` plus a whole number of periods."""
    low, high = (
        code.value("/", code.value("-", end, literal(phase)), literal(period)) for end in x[:2]
    )
    return code.test("oge", code.value("floor", high), low)


def _wave(name: str, crest: float) -> Callable[[FunctionBody, Range, Range], Ends]:
    def rule(code: FunctionBody, x: Range, _: Range) -> Ends:
        first, last = code.value(name, x.low), code.value(name, x.high)
        trough, top = (_passes(code, x, at, math.tau) for at in (crest + math.pi, crest))
        return (
            code.choose(trough, literal(-1.0), code.value("min", first, last)),
            code.choose(top, ONE, code.value("max", first, last)),
        )

    return rule


def _tangent(code: FunctionBody, x: Range, _: Range) -> Ends:
    ends = code.value("tan", x.low), code.value("tan", x.high)
    return _unless(code, _passes(code, x, math.pi / 2, math.pi), ends)


def _remainder(code: FunctionBody, x: Range, y: Range) -> Ends:
    first, last = code.value("mod", x.low, y.low), code.value("mod", x.high, y.low)
    width = code.value("-", x.high, x.low)
    unbroken = code.both(
        code.test("oeq", y.low, y.high),
        code.test("olt", code.value("+", width, width), code.value("abs", y.low)),
        code.test("ole", first, last),
    )
    ends = (
        code.choose(unbroken, first, code.value("min", y.low, ZERO)),
        code.choose(unbroken, last, code.value("max", y.high, ZERO)),
    )
    return _unless(code, code.either(_holds_zero(code, y), code.test("uno", first, last)), ends)


_RULES: dict[str, Callable[[FunctionBody, Range, Range], Ends]] = {
    "*": lambda code, x, y: _corners(code, "*", x, y),
    "/": _quotient,
    "^": _power,
    "abs": _absolute,
    "square": _square,
    "sin": _wave("sin", math.pi / 2),
    "cos": _wave("cos", 0.0),
    "tan": _tangent,
    "mod": _remainder,
}
