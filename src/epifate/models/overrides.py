"""Changing one key of a scenario by its dotted name, as `--set`, sweeps and fits do."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from epifate.errors import InputError, quoted
from epifate.laws.spec import Spec

_PART = re.compile(r'"([^"]*)"|([^.\[\]"]+)')
_DEEPEST = 10


def overridden(keys: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `keys` with each dotted key set. None removes a key.

    A list is entered by position from 0: `interventions.0.start` or `interventions[0].start`.
    """
    for name, value in overrides.items():
        keys = _with(keys, parts_of(name), value, ())
    return keys


def parts_of(name: object) -> list[str]:
    parts = [inside or bare.strip() for inside, bare in _PART.findall(str(name))]
    if not 0 < len(parts) <= _DEEPEST or not all(parts):
        raise InputError(f"found the key {quoted(name)}, wanted one such as disease.r0")
    return parts


def dotted(parts: Sequence[str]) -> str:
    return ".".join(f'"{part}"' if set(part) & set(".[]") else part for part in parts)


def _with(table: Any, parts: list[str], value: Any, place: tuple[str | int, ...]) -> Any:
    if not parts:
        return value
    key, *rest = parts
    is_position = key.isascii() and key.isdigit() and len(key) < 10
    if isinstance(table, list) or (table is None and place == ("interventions",)):
        entries = list(table or [])
        if not is_position or int(key) > len(entries):
            raise InputError(
                f"found {quoted(key)}, wanted a position in this list, from 0 to {len(entries)}",
                place,
            )
        index = int(key)
        entry = _with(
            entries[index] if index < len(entries) else None, rest, value, (*place, index)
        )
        entries[index : index + 1] = [] if entry is None else [entry]
        return entries
    if table is not None and not isinstance(table, dict):
        raise InputError(
            f"is {quoted(table)}, which has no key {quoted(key)}. Set it as a whole", place
        )
    table = table or {}
    changed = table | {key: _with(table.get(key), rest, value, (*place, key))}
    return {name: entry for name, entry in changed.items() if entry is not None}


def opened(value: Any) -> Any:
    """A description as tables and lists that keys can enter. Graphs and functions stay whole."""
    if hasattr(value, "as_scenario"):
        return opened(value.as_scenario())
    if isinstance(value, Mapping):
        return {key: opened(entry) for key, entry in value.items()}
    return [opened(entry) for entry in value] if isinstance(value, tuple | list) else value


def numbers_in(value: Any, place: tuple[str, ...]) -> Iterator[tuple[str, float]]:
    """The dotted key and the value of each number in a description, defaults included."""
    if isinstance(value, Spec):
        written = value.as_scenario()
        value = value._keys_as_written() if isinstance(written, dict) else written
    if isinstance(value, int | float) and not isinstance(value, bool):
        yield dotted(place), value
    elif isinstance(value, Mapping | tuple):
        for key, entry in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from numbers_in(entry, (*place, str(key)))
