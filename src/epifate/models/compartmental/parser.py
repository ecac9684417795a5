"""The text of a rate, read against an allow-list. Nothing in it is ever run.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | name | name "(" sum {"," sum} ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Callable, Collection
from functools import reduce

from epifate.errors import InputError, quoted, suggestion
from epifate.models.compartmental.expressions import (
    OPERATIONS,
    Call,
    Expression,
    Name,
    Number,
    call,
    evaluate,
    names,
)

LONGEST_TEXT = 5_000
DEEPEST_BRACKETS = 40
DEEPEST_TREE = 200
MOST_NODES = 5_000
LARGEST_EXPONENT = 1_000

NAME = r"[^\W\d]\w*"
# A name with its indices, in a model with strata.
INDEXED = rf"{NAME}(?:\s*\[[^\[\]]*\])?"
_NUMBER = r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"(?P<number>{_NUMBER})|(?P<name>{INDEXED})|(?P<sign>\*\*|\S)")
_TYPESET = str.maketrans("−×·", "-**")

# Functions that are written in terms of the others, so that nothing downstream need know them.
_SHORTHAND: dict[str, tuple[int, Callable[..., Expression]]] = {
    "ln": (1, lambda x: call("log", x)),
    "log2": (1, lambda x: call("/", call("log", x), call("log", Number(2.0)))),
    "log10": (1, lambda x: call("/", call("log", x), call("log", Number(10.0)))),
    "pow": (2, lambda x, y: _power(x, y)),
    "sinh": (1, lambda x: _half_of_exponentials("-", x)),
    "cosh": (1, lambda x: _half_of_exponentials("+", x)),
}
FUNCTIONS = sorted({name for name in OPERATIONS if name.isalpha()} - {"neg"} | set(_SHORTHAND))

_TABLE = "For many values over time, give a parameter a table: `beta = { values = [0.5, 0.4] }`"
NEEDS_STRATA = 'Indices need a table `[strata]`, such as town = ["north", "south"]'
_HINTS = {
    **dict.fromkeys(
        ["<", ">", "=", "if"], "To switch a rate, use step(t - 30) or between(t, 30, 60)"
    ),
    "%": "For a remainder, use mod(t, 7)",
}


def parse(
    text: str | float,
    known: Collection[str],
    parser: Callable[[str, Collection[str]], "Parser"] | None = None,
) -> Expression:
    """The tree of `text`, which may use the names in `known`, and `pi`."""
    if not isinstance(text, str):
        return Number(float(text))
    if len(text) > LONGEST_TEXT:
        raise InputError(
            f"found {len(text):,} characters, wanted at most {LONGEST_TEXT:,}. {_TABLE}"
        )
    return (parser or Parser)(text, known).whole()


def within_limits(expression: Expression) -> Expression:
    if isinstance(expression, Call) and expression.depth > DEEPEST_TREE:
        raise InputError(f"found operations more than {DEEPEST_TREE} deep, wanted fewer. {_TABLE}")
    if isinstance(expression, Call) and expression.nodes > MOST_NODES:
        raise InputError(f"found more than {MOST_NODES:,} terms when written out, wanted fewer")
    return expression


def _power(base: Expression, exponent: Expression) -> Expression:
    if not names(exponent) and not abs(value := evaluate(exponent, {})) <= LARGEST_EXPONENT:
        raise InputError(
            f"found the exponent {value:g}, wanted one from "
            f"-{LARGEST_EXPONENT:,} to {LARGEST_EXPONENT:,}"
        )
    return call("^", base, exponent)


def _half_of_exponentials(sign: str, x: Expression) -> Expression:
    return call("/", call(sign, call("exp", x), call("exp", call("neg", x))), Number(2.0))


class Parser:
    def __init__(self, text: str, known: Collection[str]) -> None:
        self.text, self.known = text, known
        self.tokens = list(_TOKEN.finditer(text.translate(_TYPESET)))
        self.position = self.nesting = 0

    def whole(self) -> Expression:
        expression = self.sum()
        if self.position < len(self.tokens):
            raise self.unexpected("one of + - * / ^")
        return expression

    def sum(self) -> Expression:
        left = self.product()
        while sign := self.take("+", "-"):
            left = within_limits(call(sign, left, self.product()))
        return left

    def product(self) -> Expression:
        left = self.signed()
        while sign := self.take("*", "/"):
            left = within_limits(call(sign, left, self.signed()))
        return left

    def signed(self) -> Expression:
        # Every way of nesting passes through here.
        if self.nesting > DEEPEST_BRACKETS:
            raise InputError(
                f"found brackets, signs or powers nested more than {DEEPEST_BRACKETS} deep, "
                "wanted fewer"
            )
        self.nesting += 1
        if sign := self.take("+", "-"):
            result = self.signed() if sign == "+" else call("neg", self.signed())
        else:
            result = self.atom()
            if self.take("^", "**"):
                result = _power(result, self.signed())
        self.nesting -= 1
        return within_limits(result)

    def atom(self) -> Expression:
        if self.take("("):
            inside = self.sum()
            self.close()
            return inside
        if self.position == len(self.tokens) or self.tokens[self.position]["sign"]:
            raise self.unexpected("a number, a name or a bracket")
        token = self.tokens[self.position]
        self.position += 1
        if token["name"]:
            # A label keeps its own dashes and dots.
            name = self.text[token.start() : token.end()]
            return self.function(name) if self.take("(") else self.name(name)
        if not math.isfinite(float(token[0])):
            raise InputError(f"found {quoted(token[0])}, wanted a finite number")
        return Number(float(token[0]))

    def name(self, name: str) -> Expression:
        if name in self.known:
            return Name(name)
        if name in ("pi", "π"):
            return Number(math.pi)
        if "[" in name:
            raise InputError(f"found {quoted(name)} in {quoted(self.text)}. {NEEDS_STRATA}")
        raise InputError(
            f"unknown name {quoted(name)} in {quoted(self.text)}. {suggestion(name, self.known)}"
        )

    def function(self, name: str) -> Expression:
        if name not in FUNCTIONS:
            hint = f"To multiply, write {name} * (...)." if name in self.known else None
            raise InputError(
                f"unknown function {quoted(name)} in {quoted(self.text)}. "
                f"{hint or suggestion(name, FUNCTIONS)}"
            )
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.close()
        if name in ("min", "max") and len(arguments) > 2:
            return reduce(lambda a, b: within_limits(call(name, a, b)), arguments)
        wanted = (_SHORTHAND.get(name) or OPERATIONS[name])[0]
        if len(arguments) != wanted:
            raise InputError(f"found {name} with {len(arguments)} argument(s), wanted {wanted}")
        return _SHORTHAND[name][1](*arguments) if name in _SHORTHAND else call(name, *arguments)

    def take(self, *signs: str) -> str | None:
        if self.position < len(self.tokens) and self.tokens[self.position][0] in signs:
            self.position += 1
            return self.tokens[self.position - 1][0]
        return None

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected("one of + - * / ^ or a closing bracket")

    def unexpected(self, wanted: str) -> InputError:
        if self.position == len(self.tokens):
            return InputError(f"found the end of {quoted(self.text)}, wanted {wanted}")
        token = self.tokens[self.position]
        problem = (
            f"found {quoted(token[0])} at character {token.start() + 1} of {quoted(self.text)}, "
            f"wanted {wanted}"
        )
        return InputError(f"{problem}. {_HINTS[token[0]]}" if token[0] in _HINTS else problem)
