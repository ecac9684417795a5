"""The scenarios of a sweep: every combination of a grid, the rows of a table, and draws."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import tomli_w

from epifate.errors import InputError, quoted
from epifate.files.scenario import build
from epifate.laws.parsing import as_duration
from epifate.laws.quantities import as_quantity
from epifate.laws.spec import LONGEST_LIST, Spec, at, listed, whole
from epifate.models.model import Model
from epifate.models.overrides import opened, overridden, parts_of
from epifate.models.provenance import scenario_keys

MOST_POINTS = 1_000_000
ROW, DRAW = "row", "draw"

_MOST_KEPT_PARTS = 2_000


@dataclass(frozen=True)
class Axis:
    """One dimension of a sweep, and the value of each of its keys along it."""

    name: str
    columns: dict[str, list[Any]]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


@dataclass
class Points:
    """The `base` model under each combination of the `axes`, of which the last runs fastest."""

    base: Model
    axes: list[Axis]
    # A grid meets each disease or population many times, and checks and reads it only once.
    _parts: dict[tuple[Any, ...], Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        keys = [key for axis in self.axes for key in axis.columns]
        if not keys:
            raise InputError("found nothing to vary. Give values for a key, a table, or a law")
        if twice := next((key for key in keys if keys.count(key) > 1), None):
            raise InputError(f"found the key {quoted(twice)} twice, wanted it varied in one way")
        if (count := math.prod(self.shape)) > MOST_POINTS:
            raise InputError(f"found {count:,} points, wanted at most {MOST_POINTS:,}")
        self._keys = opened(self.base.certain_of(keys))
        self._section = {key: parts_of(key)[0] for key in keys}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    def __len__(self) -> int:
        return math.prod(self.shape)

    def model(self, point: int) -> Model:
        places: dict[str, tuple[Any, ...]] = {name: (name,) for name in self._keys}
        changes: dict[str, Any] = {}
        for axis in reversed(self.axes):
            point, position = divmod(point, len(axis))
            changes = {key: column[position] for key, column in axis.columns.items()} | changes
            for section in map(self._section.get, axis.columns):
                places[section] = (*places.get(section, (section,)), position)  # type: ignore[index,arg-type]
        # An empty cell of a table leaves the key as the scenario has it.
        changes = {key: value for key, value in changes.items() if value is not None}
        known = {name: self._parts[place] for name, place in places.items() if place in self._parts}
        fresh = {key: opened(v) for key, v in changes.items() if self._section[key] not in known}
        try:
            model = build(overridden(self._keys, fresh) | known)
        except InputError as error:
            where = ", ".join(f"{key} = {quoted(value)}" for key, value in changes.items())
            raise InputError(error.problem, error.place, f"at the point {where}") from None
        if len(self._parts) < _MOST_KEPT_PARTS:
            for name in places.keys() - known:
                if isinstance(part := getattr(model, name, None), Spec):
                    self._parts[places[name]] = part
        return model


def grid_axes(vary: Mapping[str, Any] | None) -> list[Axis]:
    if not isinstance(vary, Mapping | None):
        raise InputError(f"found {quoted(vary)}, wanted as in {{'disease.r0': [1.5, 2]}}", "vary")
    axes = []
    for key, given in (vary or {}).items():
        values = list(at("vary", at, key, listed, given, _plain))
        if None in values or len(set(labels_of(values).tolist())) < len(values):
            raise InputError("found None or a value twice, wanted different values", ("vary", key))
        axes.append(Axis(stored_name(key), {key: values}))
    return axes


def table_axis(table: Any) -> Axis:
    """`table` is a path or a DataFrame, with a column for each key."""
    from epifate.tables.records import read_records

    records = read_records(table)
    if records.empty:
        raise InputError("found no rows, wanted one for each scenario", "table")
    return Axis(ROW, {key: records[key].tolist() for key in records.columns})


def drawn_axis(laws: Mapping[str, Any], draws: int, seed: int) -> Axis:
    """Independent draws. The first `k` of them do not depend on how many follow."""
    if not isinstance(laws, Mapping):
        raise InputError(f"found {quoted(laws)}, wanted a law for each key", "uncertain")
    count = at("draws", whole, draws, 1, LONGEST_LIST)
    columns = {}
    for index, (key, given) in enumerate(laws.items()):
        read = as_quantity if isinstance(given, Mapping) else as_duration
        law = given if hasattr(given, "ppf") else at("uncertain", at, key, read, given)
        levels = np.random.default_rng([seed, 1, index]).random(count)
        columns[key] = np.asarray(law.ppf(levels), float).tolist()
    return Axis(DRAW, columns)


def stored_name(key: str) -> str:
    """A key as the name of a coordinate. NetCDF takes a slash for a folder."""
    return str(key).replace("/", "_")


def labels_of(values: list[Any]) -> Any:
    """Values as a coordinate: numbers where all are, and otherwise their text in a scenario."""
    if all(v is None or (isinstance(v, numbers.Real) and not isinstance(v, bool)) for v in values):
        exact = all(isinstance(value, int) and abs(value) < 2**63 for value in values)
        return np.array(values, np.int64 if exact else float)
    return np.array([_text(value) for value in values], object)


def _text(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    value = scenario_keys(value)
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_text(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_text, value)) + "]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").strip()


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value
