"""A census table of households by size, with the sizes down a column or across the header."""

import dataclasses
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError, quoted
from epifate.tables.cells import Cell, as_text, folded, words
from epifate.tables.numbers import is_number, non_negative, parsed
from epifate.tables.reader import reading
from epifate.tables.size_labels import SizeClass, is_summary, size_class
from epifate.tables.table import Table

_SIZE = {"size", "sizes", "members", "hhsize", "taille", "tamaño", "haushaltsgröße", "grootte"}
_PEOPLE = {"persons", "people", "population", "residents", "individuals", "personen", "personnes"}
_HOUSEHOLDS = {"households", "household", "dwellings", "haushalte", "ménages", "hogares"}
_COUNT = {"count", "counts", "number", "n", "value", "observation", "estimate", "frequency"}
_SHARE = {"percent", "percentage", "pct", "share", "proportion", "cent", "prozent", "anteil"}
_NOT_A_COUNT = {"code", "id", "error", "moe", "cumulative", "coordinate", "sortorder"}
_THOUSANDS = re.compile(r"thousand|tausend|millier|(?<!\d)1[ ,.]?000\b|(?<![\d,.])'?000s?\b")
_NIL = ("-", "–", "—")


class Census(NamedTuple):
    """Households by size. They are `shares` if the table says so, whatever they add up to."""

    households: dict[int, float]
    shares: bool


def read_census(source: Any) -> Census:
    with reading(source, sheet_required=True) as table:
        if not table.has_header and _has_sizes_on_top(table):
            table = table.under_its_first_row()
        across = [i for i, name in enumerate(table.names) if size_class(name)]
        worded = max(map(_worded, table.columns))
        is_wide = len(across) > 1 and len(across) > worded and _is_one_series(table, across)
        labels, values, name, marked = _across(table, across) if is_wide else _down(table)
        shares = marked or "%" in name or bool(words(name) & _SHARE)
        values = values * (1000 if _THOUSANDS.search(folded(name)) and not shares else 1)
        households = by_size(labels, values.round(9).tolist())
        if words(name) & _PEOPLE and not _counts_households(name):
            caveat(
                f"{quoted(name)} is taken as the people in households of each size.", DataWarning
            )
            households = {size: people / size for size, people in households.items()}
            households = households if shares else {k: round(n) for k, n in households.items()}
        return Census(households, shares)


def by_size(labels: Sequence[Cell], values: Sequence[float]) -> dict[int, float]:
    """Add up the households under labels that all name sizes, and say what that assumes."""
    classes: dict[SizeClass, float] = {}
    names: dict[SizeClass, str] = {}
    for label, value in zip(labels, values, strict=True):
        if (found := size_class(label)) is None:
            raise InputError(f"found {quoted(label)}, wanted a size of household, such as 3 or 5+")
        classes[found], names[found] = classes.get(found, 0) + value, quoted(as_text(label))
    if len(classes) < len(labels):
        caveat("Sizes that come several times, as for kinds of household, are added.", DataWarning)
    households: dict[int, float] = {}
    for each, count in classes.items():
        if any(each.holds(other) for other in classes):
            _require_subtotal(each, classes, names[each])
        elif each.most:
            for size, part in _shared_out(each, count, names[each]).items():
                households[size] = households.get(size, 0) + part
    return dict(sorted(households.items()))


def _require_subtotal(whole: SizeClass, classes: dict[SizeClass, float], name: str) -> None:
    finest = [c for c in classes if whole.holds(c) and not any(map(c.holds, classes))]
    # Agencies round each entry by itself.
    if not math.isclose(sum(classes[c] for c in finest), classes[whole], rel_tol=0.02):
        raise InputError(
            f"found {name} beside sizes that lie within it, and it is not their sum. Wanted each "
            "household under one label"
        )


def _shared_out(sizes: SizeClass, count: float, name: str) -> dict[int, float]:
    least = max(sizes.least, 1)
    if sizes.most == math.inf and count:
        caveat(
            f"Households under {name} are taken to have exactly {least} people. That leaves out "
            "the largest, in which infection spreads best: list those by size if you know them.",
            DataWarning,
        )
    if sizes.most in (least, math.inf):
        return {least: count}
    caveat(f"Households under {name} are shared evenly among those sizes.", DataWarning)
    width = int(sizes.most) - least + 1
    if count % 1:
        return {least + k: count / width for k in range(width)}
    return {least + k: count // width + (k < count % width) for k in range(width)}


def _worded(cells: Sequence[Cell]) -> int:
    """How many name a size, and are more than a number."""
    return sum(not is_number(cell) and size_class(cell) is not None for cell in set(cells))


def _has_sizes_on_top(table: Table) -> bool:
    """A header of bare sizes looks like values."""
    top = [column[0] for column in table.columns]
    sizes = [each.least for each in map(size_class, top) if each]
    is_run = len(sizes) > 2 and sizes == list(range(1, len(sizes) + 1))
    return len(table) > 1 and (is_run or _worded(top) > 1)


def _is_one_series(table: Table, across: list[int]) -> bool:
    """Names such as "District 1" and "District 2" stand beside a column that has the sizes."""
    others = (i for i in range(len(table.names)) if i not in across)
    return len(table) == 1 or not any(
        words(table.names[i]) & _SIZE and _rises(table, i) for i in others
    )


def _rises(table: Table, place: int) -> bool:
    sizes = [each.least for each in map(size_class, table.columns[place]) if each]
    return len(sizes) > 1 and sizes[0] <= 2 and sizes[:2] == sorted(set(sizes[:2]))


def _across(table: Table, places: list[int]) -> tuple[list[Cell], Floats, str, bool]:
    if len(table) > 1:
        others = [i for i in range(len(table.names)) if i not in places]
        varied = [i for i in others if len(set(table.columns[i])) > 1]
        raise InputError(
            f"found sizes across the header and {len(table):,} rows, wanted the one row of your "
            f"population. Choose it with `where`, by {table.listing(varied[:3]) or 'a column'}"
        )
    places = [i for i in places if not words(table.names[i]) & _SHARE] or places
    labels: list[Cell] = [table.names[i] for i in places]
    cells = [table.columns[i][0] for i in places]
    if bad := [i for i, cell in zip(places, cells, strict=True) if not _is_amount(cell)]:
        raise table.refusal(bad[0], 0, "a number of households")
    column = Table([""], [cells], [table.lines[0]] * len(cells), separator=table.separator)
    values, marked = _amounts(column, 0)
    return labels, values, "", marked or bool(words(table.names[places[0]]) & _SHARE)


def _down(table: Table) -> tuple[list[Cell], Floats, str, bool]:
    place = _label_column(table)
    rows = [row for row, cell in enumerate(table.columns[place]) if size_class(cell)]
    sized = table.rows(rows)
    _require_one_population(sized, place)
    amounts = _amount_column(sized, place)
    values, marked = _amounts(sized, amounts)
    for row in sorted(set(range(len(table))) - set(rows)):
        label, cell = as_text(table.columns[place][row]), table.columns[amounts][row]
        is_total = not label and values.sum() in (parsed(cell, "."), parsed(cell, ","))
        if is_number(cell) and not (is_total or label.endswith(":") or is_summary(label)):
            caveat(f"Left out {table.line(row)}, {quoted(label)}: it names no size.", DataWarning)
    return sized.columns[place], values, table.names[amounts], marked


def _label_column(table: Table) -> int:
    def merit(place: int) -> tuple[bool, ...]:
        cells, name = table.columns[place], words(table.names[place])
        is_index = table.is_row_numbers(place) and len(table.columns) > 2
        varies = len(set(cells)) > 1
        named = bool(name & _SIZE), bool(name & _PEOPLE) and _rises(table, place)
        return varies, not is_index, _worded(cells) > 1, *named, _rises(table, place)

    def holds_sizes(cells: list[Cell]) -> bool:
        return _worded(cells) > 1 or 2 * sum(size_class(c) is not None for c in cells) > len(cells)

    places = [place for place, cells in enumerate(table.columns) if holds_sizes(cells)]
    if not places or len(table.columns) < 2:
        raise InputError(
            f"found the columns {table.listing()}, wanted one of sizes, such as 1, 2 and 3+ or "
            '"1 person", and one with the number of households of each'
        )
    return max(places, key=merit)


def _require_one_population(table: Table, place: int) -> None:
    """Sizes that repeat beside a region or a year are several tables, and not parts of one."""
    classes = list(map(size_class, table.columns[place]))
    for other, cells in enumerate(table.columns if len(set(classes)) < len(classes) else ()):
        if other != place and 1 < len(set(cells)) <= len(cells) // 2:
            raise InputError(
                f"found each size several times, for different values of {table.listing([other])}. "
                f"Choose the rows with `where`, as in where = {{ {quoted(table.labels[other])} = "
                f"{quoted(as_text(cells[0]))} }}"
            )


def _counts_households(name: str) -> bool:
    """ "Persons in households" counts people."""
    return bool(words(name) & _HOUSEHOLDS) and not re.search(r"\bin\b.*house", folded(name))


def _amount_column(table: Table, labels: int) -> int:
    sizes = [str(each.least) for each in map(size_class, table.columns[labels]) if each]
    places = [i for i in range(len(table.columns)) if i != labels]
    places = [
        i for i in places if 2 * sum(map(_is_amount, table.columns[i])) > len(table)
    ] or places
    preferences: tuple[Callable[[list[Cell], str], bool], ...] = (
        lambda cells, name: not words(name) & _NOT_A_COUNT,
        lambda cells, name: [*map(as_text, cells)] != sizes and name not in ("", "Unnamed: 0"),
        lambda cells, name: len(set(cells)) > 1,
        lambda cells, name: not words(name) & _PEOPLE or _counts_households(name),
        lambda cells, name: not (words(name) & _SHARE or "%" in f"{name}{cells[0]}"),
    )
    for holds in preferences:
        places = [i for i in places if holds(table.columns[i], table.names[i])] or places
    named = [i for i in places if words(table.names[i]) & (_HOUSEHOLDS | _COUNT)]
    if len(places := named or places) > 1:
        example = [table.numbers[labels], table.numbers[places[0]]]
        raise InputError(
            f"found numbers under {table.listing(places)}, wanted one column of households. Choose "
            f"it with `columns`, as in columns = {example}"
        )
    return places[0]


def _bare(cell: Cell) -> Cell:
    """Agencies write a dash for none."""
    if not isinstance(cell, str):
        return cell
    return "0" if cell in _NIL else cell.removesuffix("%").strip()


def _is_amount(cell: Cell) -> bool:
    return is_number(_bare(cell))


def _amounts(table: Table, place: int) -> tuple[Floats, bool]:
    """The numbers of a column, and whether they have per cent signs."""
    cells = table.columns[place]
    columns = [[*map(_bare, cells)] if i == place else c for i, c in enumerate(table.columns)]
    bare, marked = dataclasses.replace(table, columns=columns), "%" in "".join(map(str, cells))
    try:
        return non_negative(bare, place, whole=not marked), marked
    except InputError:
        return non_negative(bare, place), marked
