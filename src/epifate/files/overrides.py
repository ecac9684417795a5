"""Changing one key of a scenario by its dotted name, as `--set` and sweeps do."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from epifate.errors import InputError, quoted

_PART = re.compile(r'"([^"]*)"|([^.\[\]"]+)')
_DEEPEST = 10


def overridden(keys: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `keys` with each dotted key set. None removes a key.

    A list is entered by position from 0: `interventions.0.start` or `interventions[0].start`.
    """
    for name, value in overrides.items():
        parts = [inside or bare.strip() for inside, bare in _PART.findall(str(name))]
        if not 0 < len(parts) <= _DEEPEST or not all(parts):
            raise InputError(f"found the key {quoted(name)}, wanted one such as disease.r0")
        keys = _with(keys, parts, value, ())
    return keys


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


def parse_assignment(text: str) -> tuple[str, Any]:
    """`KEY=VALUE` from a command line. Nothing after the `=` removes the key."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"found {quoted(text)}, wanted KEY=VALUE, such as disease.r0=1.8")
    return key.strip(), parse_value(value) if value.strip() else None


def parse_value(text: str) -> Any:
    """A value as TOML has it. Anything else is text, so that words need no quotes."""
    if text.count("[") + text.count("{") < 10_000 and "\n" not in text:
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            pass
    # TOML refuses `.5` and `5.`, which people type.
    if re.fullmatch(r"\s*[-+]?(\d+\.|\.\d+)([eE][-+]?\d+)?\s*", text):
        return float(text)
    return text.strip()
