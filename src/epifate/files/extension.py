"""The keys of a scenario that `extends` another."""

from collections.abc import Iterator
from typing import Any

from epifate.models.overrides import parts_of
from epifate.models.uncertain import Uncertain

# A table with one of these keys is one thing, such as a law, and its parts would not mix.
_WHOLE = {"law", "file", "values", "partners", "pairs", "packed"}


def extended(base: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Tables merge, and the lists at the top add. A key that `own` sets is no longer in doubt."""
    merged: dict[str, Any] = _merged(base, own)
    for key in base.keys() & own.keys():
        if isinstance(base[key], list) and isinstance(own[key], list):
            new = [each for each in own[key] if isinstance(each, dict) or each not in base[key]]
            merged[key] = [*base[key], *new]
    if isinstance(base.get("uncertain"), dict) and isinstance(own.get("uncertain", {}), dict):
        merged.pop("uncertain")
        merged |= {"uncertain": doubt} if (doubt := _doubt(base, own)) else {}
    return merged


def _merged(base: Any, own: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(own, dict)) or own.keys() & _WHOLE:
        return own
    return base | {key: _merged(base.get(key), entry) for key, entry in own.items()}


def _places(keys: Any, place: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """Where `keys` put something in the place of what was there."""
    if isinstance(keys, dict) and not keys.keys() & _WHOLE:
        for key, entry in keys.items():
            yield from _places(entry, (*place, key))
    elif len(place) > 1 or not isinstance(keys, list):
        yield place


def _doubt(base: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """The base's doubt about what `own` leaves alone, and its own."""
    inherited = Uncertain(**base["uncertain"])
    added = Uncertain(**own["uncertain"]) if own.get("uncertain") else None
    places = {*_places(own), *(tuple(parts_of(name)) for name in (added.names if added else ()))}

    def is_replaced(name: str) -> bool:
        key = tuple(parts_of(name))
        spellings = key, ("parameters", *key), ("compartments", *key), (*key, "mean")
        return any(each[: len(place)] == place for each in spellings for place in places)

    kept = inherited.without(list(filter(is_replaced, inherited.names)))
    both = [each for each in (kept, added) if each]
    draws = {key: column for each in both for key, column in each.draws.items()}
    laws = {key: law.as_scenario() for each in both for key, law in each.laws.items()}
    return laws | ({"draws": draws} if draws else {})
