"""The ways to give a value by stratum: by label, as lists or pairs, or in a file."""

import base64
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.errors import InputError, quoted
from epifate.laws.spec import at, number
from epifate.models.strata.axes import MOST_ENTRIES, Axes, require_few
from epifate.models.strata.by_label import (
    MOST_EXPRESSIONS,
    PACKED,
    PAIRS,
    ByLabel,
    Value,
    checksum,
    default_key,
)
from epifate.tables.source import file_among, is_table


@dataclass(frozen=True)
class Reading:
    """How to read the value of `name`. `leaf` checks one entry that is no plain number.

    `missing` is the value of a label that a table by one stratum leaves out, if it may.
    """

    axes: Axes
    name: str
    strata: tuple[str, ...]
    leaf: Callable[[Any], Value]
    missing: float | None = None

    def of(self, given: Any, changes: Any = None) -> ByLabel | Value:
        """`changes` are entries by label that replace those of what is `given`."""
        if changes is not None and not self._is_by_label(changes):
            given, changes = changes, None
        if self.axes.size(self.strata) >= 2**62:
            raise InputError("found more combinations of labels than can be counted")
        found = self._whole(given)
        if changes is not None:
            found = self.changed(found, changes)
        if isinstance(found, ByLabel) and len({*found.written.values()}) > MOST_EXPRESSIONS:
            raise InputError(
                f"found more than {MOST_EXPRESSIONS} different expressions, wanted numbers. Write "
                "one expression with indices, and keep what differs in a parameter of its own"
            )
        return found

    def changed(self, value: ByLabel | Value, changes: Mapping[Any, Any]) -> ByLabel:
        base = value if isinstance(value, ByLabel) else self._even(value)
        return self._complete(self._changed(base, changes), base.default)

    def _is_by_label(self, given: Any) -> bool:
        return isinstance(given, Mapping) and not (
            is_table(given) or self._is_over_time(given) or self._own_keys(given, PACKED, PAIRS)
        )

    def _own_keys(self, given: Mapping[Any, Any], *keys: str) -> set[str]:
        return (given.keys() & keys) - self.axes.positions[self.strata[0]].keys()

    def _is_over_time(self, given: Mapping[Any, Any]) -> bool:
        return isinstance(given.get("values"), list | tuple) and bool(
            self._own_keys(given, "values")
        )

    def _whole(self, given: Any) -> ByLabel | Value:
        if isinstance(given, ByLabel):
            is_same = given.strata == self.strata and all(
                given.axes.labels[name] == self.axes.labels[name] for name in self.strata
            )
            if is_same:
                return given
            given = given.as_scenario()
        if hasattr(given, "tocoo"):
            return self._from_sparse(given.tocoo())
        if hasattr(given, "columns") or (hasattr(given, "items") and hasattr(given, "index")):
            return self._from_pandas(given)
        if isinstance(given, list | tuple | np.ndarray):
            return self._from_list(given)
        if not isinstance(given, Mapping) or self._is_over_time(given):
            return self.leaf(given)
        keys, key = dict(given), default_key(self.axes, self.strata)
        default = at(key, self.leaf, keys.pop(key)) if key in keys else None
        if is_table(keys):
            column = keys.pop("column", None)
            base = self._from_file(file_among(keys), column)
        elif self._own_keys(keys, PACKED):
            base = at(PACKED, self._unpacked, keys.pop(PACKED))
        elif self._own_keys(keys, PAIRS):
            base = at(PAIRS, self._from_pairs, keys.pop(PAIRS))
        else:
            base = self._even(0.0)
        return self._complete(self._changed(base, keys, default), default)

    def _even(self, value: Value) -> ByLabel:
        return ByLabel(self.axes, self.strata, np.zeros(0, np.int64), np.zeros(0), {}, value)

    def _table(self, places: Ints, numbers: Floats) -> ByLabel:
        order = np.argsort(places, kind="stable")
        places, numbers = places[order], numbers[order]
        if (twice := places[1:][np.diff(places) == 0]).size:
            raise InputError(f"found {self._title(twice[0])} twice, wanted it once")
        if (bad := np.flatnonzero(~np.isfinite(numbers))).size:
            raise InputError(
                f"found {numbers[bad[0]]} for {self._title(places[bad[0]])}, wanted a finite number"
            )
        return ByLabel(self.axes, self.strata, places, numbers)

    def _title(self, place: int) -> str:
        return quoted(", ".join(self.axes.labels_at(self.strata, int(place))))

    def _complete(self, table: ByLabel, default: Value | None = None) -> ByLabel:
        """A matrix keeps only its entries other than 0, and a list has one for every label."""
        if len(self.strata) > 1:
            kept = (table.numbers != 0) | (table.default != 0)
            return replace(table, places=table.places[kept], numbers=table.numbers[kept])
        every = np.setdiff1d(np.arange(self.axes.size(self.strata)), list(table.written))
        lacking = np.setdiff1d(every, table.places)
        if lacking.size and default is None and self.missing is None:
            more = f" and {lacking.size - 1:,} more" * (lacking.size > 1)
            raise InputError(
                f"found no value for {self._title(lacking[0])}{more}, wanted one for each "
                f"{self.strata[0]}, or a `default` for the rest"
            )
        if not isinstance(table.default, float):
            return table
        return replace(table, places=every, numbers=table.at(every), default=0.0)

    def _changed(
        self, base: ByLabel, table: Mapping[Any, Any], default: Value | None = None
    ) -> ByLabel:
        entries = dict(self._entries(table, 0, 0))
        numbers = {place: each for place, each in entries.items() if isinstance(each, float)}
        written = {k: v for k, v in {**base.written, **entries}.items() if not isinstance(v, float)}
        kept = ~np.isin(base.places, list(entries))
        merged = self._table(
            np.r_[base.places[kept], np.array(list(numbers), np.int64)],
            np.r_[base.numbers[kept], list(numbers.values())],
        )
        return replace(
            merged, written=written, default=base.default if default is None else default
        )

    def _entries(
        self, table: Mapping[Any, Any], depth: int, outer: int
    ) -> Iterator[tuple[int, Value]]:
        stratum = self.strata[depth]
        for label, entry in table.items():
            place = outer * len(self.axes.labels[stratum]) + self.axes.position(stratum, label)
            if depth + 1 == len(self.strata):
                yield place, at(str(label), self.leaf, entry)
                continue
            inner = self.axes.labels[self.strata[depth + 1]]
            if isinstance(entry, list | tuple) and len(entry) == len(inner):
                entry = dict(zip(inner, entry, strict=True))
            if not isinstance(entry, Mapping):
                raise InputError(
                    f"found {quoted(entry)}, wanted a table by {self.strata[depth + 1]}, or a list "
                    f"of {len(inner):,}",
                    str(label),
                )
            yield from at(str(label), list, self._entries(entry, depth + 1, place))

    def _from_list(self, given: Any) -> ByLabel:
        shape = self.axes.shape(self.strata)
        if self._are_pairs(given):
            return self._complete(self._from_pairs(given))
        require_few(self.axes.size(self.strata), "entries in a full table")
        array = given if isinstance(given, np.ndarray) else np.array(given, object)
        if array.shape != shape:
            found, wanted = (" by ".join(f"{n:,}" for n in each) for each in (array.shape, shape))
            raise InputError(
                f"found a list of {found or 0}, wanted {wanted}, with one entry for each "
                f"{' and '.join(self.strata)}" + ", or a list of pairs" * (len(shape) > 1)
            )
        if array.dtype.kind in "iuf" or {*map(type, array.flat)} <= {int, float}:
            try:
                return self._complete(
                    self._table(np.arange(array.size), array.astype(float).ravel())
                )
            except OverflowError:
                pass
        rows = dict(zip(self.axes.labels[self.strata[0]], array.tolist(), strict=True))
        return self._complete(self._changed(self._even(0.0), rows))

    def _are_pairs(self, given: Any) -> bool:
        """Rows of labels with or without a value, unless they fill the whole table."""
        shape = self.axes.shape(self.strata)
        if len(shape) < 2 or not len(given):
            return len(shape) > 1
        first = given[0]
        if not isinstance(first, list | tuple | np.ndarray) or len(first) - len(shape) not in (
            0,
            1,
        ):
            return False
        if isinstance(first[0], list | tuple | np.ndarray):
            return False
        if (len(given), len(first)) != shape:
            return True
        if isinstance(first[0], str):
            return first[0] in self.axes.positions[self.strata[0]]
        known = self.axes.positions[self.strata[0]]
        ends = {tuple(map(str, row[:2])) for row in given if isinstance(row, list | tuple)}
        if len(ends) == len(first) == 3 and all(label in known for pair in ends for label in pair):
            raise InputError(
                "found what could be a 3 by 3 matrix or three pairs. Write a matrix with decimal "
                "points, as in 1.0, and pairs as { pairs = [...] }"
            )
        return False

    def _from_pairs(self, rows: Any) -> ByLabel:
        width = len(self.strata)
        if not isinstance(rows, list | tuple | np.ndarray):
            raise InputError(f'found {quoted(rows)}, wanted a list such as [["a", "b", 0.1]]')
        require_few(len(rows), "pairs")
        rows = rows.tolist() if isinstance(rows, np.ndarray) else rows
        for k, row in enumerate(rows):
            if (
                not isinstance(row, list | tuple)
                or len(row) != len(rows[0])
                or len(row) - width not in (0, 1)
            ):
                raise InputError(f"found {quoted(row)}, wanted {width} labels and a value", (k,))
        numbers = [at(k, number, row[width]) if row[width:] else 1.0 for k, row in enumerate(rows)]
        return self._from_rows([[row[k] for row in rows] for k in range(width)], np.array(numbers))

    def _from_rows(self, labels: Sequence[Sequence[Any]], numbers: Floats) -> ByLabel:
        places = np.zeros(numbers.size, np.int64)
        for stratum, column in zip(self.strata, labels, strict=True):
            positions = [self.axes.position(stratum, label) for label in column]
            places = places * len(self.axes.labels[stratum]) + np.array(positions, np.int64)
        return self._table(places, numbers)

    def _from_sparse(self, matrix: Any) -> ByLabel:
        if matrix.shape != (shape := self.axes.shape(self.strata)):
            raise InputError(f"found the shape {matrix.shape}, wanted {shape}")
        require_few(matrix.nnz, "entries")
        (matrix := matrix.copy()).sum_duplicates()
        places = matrix.row.astype(np.int64) * shape[1] + matrix.col
        return self._complete(self._table(places, matrix.data.astype(float)))

    def _from_pandas(self, given: Any) -> ByLabel:
        is_numbered = type(given.index).__name__ == "RangeIndex"
        if is_numbered and given.shape == self.axes.shape(self.strata):
            columns = set(map(str, getattr(given, "columns", ())))
            if columns != set(self.axes.labels[self.strata[-1]]) or not columns:
                return self._from_list(given.to_numpy())
        if not hasattr(given, "columns"):
            keys = [key if isinstance(key, tuple) else (key,) for key in given.index]
            rows = [[*key, value] for key, value in zip(keys, given.tolist(), strict=True)]
            return self._complete(self._from_pairs(rows))
        return self._complete(self._from_file(given, None))

    def _from_file(self, source: Any, column: object) -> ByLabel:
        from epifate.tables.by_label import read_by_label

        strata = [(name, self.axes.labels[name]) for name in self.strata]
        positions, numbers = at("file", read_by_label, source, strata, self.name, column)
        return self._table(
            np.ravel_multi_index(tuple(positions), self.axes.shape(self.strata)), numbers
        )

    def _unpacked(self, text: object) -> ByLabel:
        shape = self.axes.shape(self.strata)
        try:
            packed = base64.b64decode(text, validate=True)  # type: ignore[arg-type]
            data = zlib.decompressobj().decompress(packed, 16 * MOST_ENTRIES + 100)
            head, body = np.split(np.frombuffer(data, "<i8"), [len(shape) + 1])
            gaps, numbers = np.split(body, 2)
        except (TypeError, ValueError, zlib.error):
            raise InputError("found text that is not a table as `epifate.save` packs it") from None
        places = np.cumsum(gaps)
        is_inside = places.size and places.min() >= 0 and places.max() < self.axes.size(self.strata)
        if head.tolist() != [*shape, checksum(self.axes, self.strata)] or not is_inside:
            raise InputError("found a table that was packed for other labels. Give it afresh")
        return self._table(places, numbers.view("<f8").copy())
