"""Values that are one number for everyone, or a table by group. Groups match by label."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BeforeValidator

from epifate.arrays import Floats
from epifate.errors import InputError, quoted, suggestion
from epifate.laws.spec import at, non_negative, share

T = TypeVar("T")

MOST_GROUPS = 500


def labelled(value: Any, check: Callable[[Any], T]) -> dict[str, T]:
    """A table or a pandas Series as a dict, with each entry passed through `check`."""
    if not hasattr(value, "items"):
        raise InputError(
            f"found {quoted(value)}, wanted a table by group, such as {{ adults = 1 }}"
        )
    if len(value) > MOST_GROUPS:
        raise InputError(f"found {len(value):,} groups, wanted at most {MOST_GROUPS}")
    table: dict[str, T] = {}
    for key, entry in value.items():
        label = str(key).strip()
        if not label or label in table:
            raise InputError(f"found the label {quoted(label)}, wanted distinct, non-empty labels")
        table[label] = at(label, check, entry)
    return table


def one_or_labelled(check: Callable[[Any], T], value: Any) -> T | dict[str, T]:
    return labelled(value, check) if hasattr(value, "items") else check(value)


ShareByGroup = Annotated[float | dict[str, float], BeforeValidator(partial(one_or_labelled, share))]
FactorByGroup = Annotated[
    float | dict[str, float], BeforeValidator(partial(one_or_labelled, non_negative))
]


def require_known(table: object, labels: Sequence[str], *place: str) -> None:
    """Refuse a table by group that names a group which the population lacks."""
    for label in table if isinstance(table, Mapping) else ():
        if not labels:
            raise InputError("found values by group, but the population has no `groups`", place)
        if label not in labels:
            raise InputError(f"unknown group {quoted(label)}. {suggestion(label, labels)}", place)


def in_order(value: float | Mapping[str, float], labels: Sequence[str], default: float) -> Floats:
    """One entry a group, in the order of `labels`."""
    if isinstance(value, Mapping):
        return np.array([value.get(label, default) for label in labels], float)
    return np.full(len(labels), value, float)
