"""The keys of a model with strata, read once their labels are known."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from epifate.errors import InputError, quoted
from epifate.laws.spec import Spec, at
from epifate.models.calendar import Clock
from epifate.models.compartmental.keys import count_or_text, parameter, table_of
from epifate.models.compartmental.time_table import on_the_clock
from epifate.models.overrides import opened
from epifate.models.strata.axes import Axes, given_strata, running, split
from epifate.models.strata.by_label import ByLabel, Value
from epifate.models.strata.language import indices_in_use
from epifate.models.strata.reading import Reading
from epifate.tables.source import is_table

MOST_KINDS = 500
MOST_REPORTS = 500


def with_tables_read(keys: dict[str, Any], clock: Clock) -> dict[str, Any]:
    """Each value by stratum becomes a `ByLabel`, and each report by stratum one for each label."""
    strata = at("strata", given_strata, keys.get("strata"))
    axes, read = Axes.of(strata), {"strata": strata}
    used = indices_in_use(texts_in(keys), axes)
    leaves = {"parameters": partial(_parameter, clock), "compartments": _count}
    for section, leaf in leaves.items():
        if isinstance(table := keys.get(section), Mapping):
            read[section] = at(
                section, _section, table, axes, used, leaf, section == "compartments"
            )
    for key in ("infected", "hosts"):
        if isinstance(chosen := keys.get(key), list | tuple):
            read[key] = [at(key, _kind, each, axes) for each in chosen]  # type: ignore[assignment]
    if isinstance(keys.get("size"), str):
        read["size"] = at("size", _kind, keys["size"], axes)
    if isinstance(reports := keys.get("reports"), Mapping):
        read["reports"] = at("reports", _reports, reports, axes)
    return keys | read


def texts_in(keys: Mapping[str, Any]) -> Iterator[str]:
    """Every expression and change, in the order in which their indices are believed."""

    def inside(value: Any, depth: int) -> Iterator[str]:
        if isinstance(value, str):
            yield re.sub(r"\{(\w+)\}", r"\1", value)
        elif isinstance(value, ByLabel):
            yield from inside([*value.written.values(), value.default], depth)
        elif isinstance(value, Spec):
            yield from inside(value.given(), depth)
        elif depth and isinstance(value, Mapping) and not is_table(value):
            yield from inside([each for key, each in value.items() if key != "packed"], depth)
        elif depth and isinstance(value, list | tuple) and len(value) <= 5_000:
            for each in value:
                yield from inside(each, depth - 1)

    for key in ("transitions", "parameters", "compartments", "reports"):
        yield from inside(keys.get(key), 2)


def _kind(text: object, axes: Axes) -> Any:
    """`I[town]` stands for all of `I`, as `I` does."""
    return axes.declared(text)[0] if isinstance(text, str) else text


def _parameter(clock: Clock, value: Any) -> Value:
    return parameter(on_the_clock(value, clock) if isinstance(value, Mapping) else value)


def _count(value: Any) -> Value:
    return value if isinstance(value, str) else float(count_or_text(value))


def _section(
    table: Mapping[Any, Any],
    axes: Axes,
    used: Mapping[str, tuple[str, ...]],
    leaf: Any,
    counts: bool,
) -> dict[str, Any]:
    """A bare name beside the same one with indices changes its value, as `--set` needs."""
    table_of(
        lambda each: each,
        MOST_KINDS if counts else 10 * MOST_KINDS,
        dict.fromkeys(split(str(k))[0] for k in table),
    )
    keys: dict[str, str] = {}
    for key in sorted(table, key=lambda key: "[" not in key):
        name, indices = at(key, axes.declared, key)
        if name in keys and indices:
            raise InputError(f"found {quoted(keys[name])} too, wanted each name once", key)
        keys.setdefault(name, key)
    read = {}
    for name, key in sorted(keys.items(), key=lambda item: list(table).index(item[1])):
        value, changes = table[key], table.get(name) if key != name else None
        indices = axes.declared(key)[1] or used.get(name) or _implied(value, axes)
        if indices and (key != name or counts or not _is_plain(value)):
            reading = Reading(axes, name, axes.strata_of(indices), leaf, 0.0 if counts else None)
            value = at(key, reading.of, value, changes)
            read[key if key != name or not counts else f"{name}[{', '.join(indices)}]"] = value
        else:
            read[key] = at(key, leaf, value)
    return read


def _is_plain(value: Any) -> bool:
    return isinstance(value, int | float | str)


def _implied(value: Any, axes: Axes) -> tuple[str, ...]:
    """The indices of a table that nothing uses, as far as its labels or its lengths show them."""
    if isinstance(value, ByLabel):
        return running(value.strata) if set(value.strata) <= axes.labels.keys() else ()
    strata: list[str] = []
    while isinstance(value, Mapping | list | tuple | np.ndarray) and len(value):
        if isinstance(value, Mapping):
            fits = [name for name, known in axes.positions.items() if value.keys() & known.keys()]
            value = next(iter(value.values()))
        else:
            fits = [name for name, known in axes.labels.items() if len(known) == len(value)]
            value = value[0]
        if not fits:
            break
        strata.append(fits[0])
    return running(strata)


def _reports(reports: Mapping[Any, Any], axes: Axes) -> dict[Any, Any]:
    """`{town}` in a report's name makes one for each town, in which `town` is that town."""
    found: dict[Any, Any] = {}
    waiting = list(reports.items())[::-1]
    while waiting:
        name, report = waiting.pop()
        stratum = next((each for each in axes.labels if f"{{{each}}}" in str(name)), None)
        if stratum is None:
            found[name] = report
            continue
        if len(found) + len(waiting) + len(axes.labels[stratum]) > MOST_REPORTS:
            raise InputError(f"found more than {MOST_REPORTS} reports, wanted fewer", name)
        waiting += [
            (name.replace(f"{{{stratum}}}", label), _at_label(opened(report), stratum, label))
            for label in axes.labels[stratum][::-1]
        ]
    return found


def _at_label(value: Any, stratum: str, label: str) -> Any:
    if isinstance(value, Mapping):
        return {key: _at_label(each, stratum, label) for key, each in value.items()}
    if isinstance(value, list):
        return [_at_label(each, stratum, label) for each in value]
    index = re.compile(rf"(?<=[\[,])\s*\{{?{re.escape(stratum)}\}}?\s*(?=[\],])")
    return index.sub(lambda _: f'"{label}"', value) if isinstance(value, str) else value
