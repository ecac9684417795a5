"""The keys of a compartmental model, each checked by itself."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, StrictBool, StrictStr

from epifate.errors import InputError, quoted
from epifate.laws.spec import Spec, at, listed, number, whole
from epifate.models.compartmental.changes import parse_change
from epifate.models.compartmental.expressions import TIME
from epifate.models.compartmental.parser import NAME, NEEDS_STRATA
from epifate.models.compartmental.time_table import TimeTable

LONGEST_NAME = 60
# Whole numbers stay exact as floats up to 2^53, which is 9e15.
LARGEST_COUNT = 10**15


def number_or_text(value: object) -> float | str:
    if isinstance(value, str):
        return value
    return number(value, "a finite number, or an expression in quotes")


def parameter(value: object) -> float | str | TimeTable:
    if isinstance(value, Mapping):
        return TimeTable(**{str(key): entry for key, entry in value.items()})
    if isinstance(value, list | tuple):
        raise InputError(
            "found a list, wanted a number, or an expression in quotes. For values over time, "
            "write `{ values = [...] }`"
        )
    return value if isinstance(value, TimeTable) else number_or_text(value)


def count_or_text(value: object) -> int | str:
    return value if isinstance(value, str) else whole(value, most=LARGEST_COUNT)


def _name(value: object) -> str:
    if isinstance(value, str) and "[" in value:
        raise InputError(f"found {quoted(value)}. {NEEDS_STRATA}")
    if not (isinstance(value, str) and len(value) <= LONGEST_NAME and re.fullmatch(NAME, value)):
        raise InputError(
            f"found the name {quoted(value)}, wanted up to {LONGEST_NAME} letters, digits and "
            "underscores, with no digit first"
        )
    if value == TIME:
        raise InputError("found the name 't', which is the time, wanted another")
    return value


def table_of(check: Any, most: int, value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"found {quoted(value)}, wanted a table of names and values")
    if len(value) > most:
        raise InputError(f"found {len(value):,} entries, wanted at most {most:,}")
    return {_name(name): at(name, check, entry) for name, entry in value.items()}


def list_of_names(value: object) -> tuple[str, ...]:
    return () if isinstance(value, list | tuple) and not value else listed(value, _name)


class Transition(Spec):
    """An event that makes a `change` such as `"S -> I"`, `rate` times a time unit in all."""

    change: StrictStr
    rate: Annotated[float | str, BeforeValidator(number_or_text)]
    new_infection: StrictBool = False

    def _check(self) -> None:
        at("change", parse_change, self.change)

    @property
    def sides(self) -> tuple[Counter[str], Counter[str]]:
        """What the event takes, and what it gives."""
        return parse_change(self.change)
