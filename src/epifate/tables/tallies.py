"""Tables of whole numbers by named column: offspring, clusters and households."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifate.arrays import Bools, Ints
from epifate.deferred import pd
from epifate.errors import InputError
from epifate.tables.cells import as_text, folded
from epifate.tables.infectors import infector_column, offspring_by_infector
from epifate.tables.labels import is_label
from epifate.tables.numbers import non_negative
from epifate.tables.reader import reading
from epifate.tables.source import is_table
from epifate.tables.table import Table

MOST_ENTRIES = 10_000_000

FREQUENCY = ("count", "counts", "frequency", "freq", "n", "number")
OFFSPRING = ("secondary cases", "secondary", "offspring", "secondary infections")
SIZE = ("size", "sizes", "cluster size", "chain size", "outbreak size", "final size")
PRIMARIES = ("primary cases", "primaries", "primary", "index cases", "introductions")
ONGOING = ("ongoing", "growing", "censored")
_YES_OR_NO = dict.fromkeys(("true", "t", "yes", "y", "1"), True)
# A column that marks the few clusters that go on is left empty for the rest.
_YES_OR_NO |= dict.fromkeys(("false", "f", "no", "n", "0", ""), False)


@dataclass(frozen=True)
class Clusters:
    """One entry a cluster. A part is None where the table has no column for it."""

    sizes: Ints
    primaries: Ints | None
    ongoing: Bools | None
    notes: list[str]


def read_offspring(source: Any, column: str | None = None) -> tuple[Ints, list[str]]:
    """Each case's number of secondary cases, and notes on what was taken."""
    with reading(source) as table:
        if column is not None or not table.named(OFFSPRING):
            named = None if column is None else table.find(column, "--column")
            if (infectors := infector_column(table, named)) is not None:
                return offspring_by_infector(table, infectors)
        place = _main_column(table, column, OFFSPRING, "secondary_cases")
        repeats, notes = _repeats(table, place, (*FREQUENCY, "cases"), [])
        return np.repeat(_whole(table, place), repeats), notes


def read_clusters(source: Any, column: str | None = None) -> Clusters:
    with reading(source) as table:
        place = _main_column(table, column, SIZE, "size")
        primaries, ongoing = table.named(PRIMARIES)[:1], table.named(ONGOING)[:1]
        frequency = (*FREQUENCY, "clusters", "chains", "outbreaks")
        repeats, notes = _repeats(table, place, frequency, primaries + ongoing)
        return Clusters(
            np.repeat(_whole(table, place), repeats),
            np.repeat(_whole(table, primaries[0]), repeats) if primaries else None,
            np.repeat(_flags(table, ongoing[0]), repeats) if ongoing else None,
            notes,
        )


def read_households(source: Any) -> tuple[Ints, Ints, Ints]:
    """Each row's `susceptibles`, `infected` and `households`. Without the last, a row is one."""
    if isinstance(source, Mapping) and not is_table(source):
        try:
            source = pd.DataFrame(source)
        except ValueError:
            raise InputError("found columns of unequal length, wanted a table") from None
    with reading(source) as table:
        places = [table.find(name) for name in ("susceptibles", "infected")]
        susceptibles, infected = (_whole(table, place) for place in places)
        if (infected > susceptibles).any():
            row = int(np.argmax(infected > susceptibles))
            raise table.refusal(places[1], row, f"at most the {susceptibles[row]} susceptibles")
        frequency = table.named(["households"]) or table.named(FREQUENCY)
        if not frequency:
            _require_no_unnamed_frequency(table, places, "households")
        households = _whole(table, frequency[0]) if frequency else np.ones_like(infected)
        return susceptibles, infected, households


def _whole(table: Table, place: int) -> Ints:
    return non_negative(table, place, whole=True).astype(np.int64)


def _flags(table: Table, place: int) -> Bools:
    flags = [_YES_OR_NO.get(folded(as_text(cell))) for cell in table.columns[place]]
    if None in flags:
        raise table.refusal(place, flags.index(None), "yes or no")
    return np.array(flags)


def _main_column(table: Table, name: str | None, usual: Sequence[str], example: str) -> int:
    places = [table.find(name, "--column")] if name is not None else table.named(usual)
    places = places or [i for i in range(len(table.columns)) if not table.is_row_numbers(i)]
    if all(is_label(table, place) for place in places):
        raise InputError(
            f"found labels under {table.listing(places)}, wanted numbers of cases. Add a column "
            f"named {example}, or give that name to this one if it does hold them"
        )
    if len(places) != 1:
        numeric = [place for place in places if not is_label(table, place)]
        raise InputError(
            f"found no column named {example}. Name the one to use with --column, among "
            f"{table.listing(numeric)}"
        )
    return places[0]


def _repeats(
    table: Table, main: int, names: Sequence[str], others: list[int]
) -> tuple[Ints, list[str]]:
    """How many entries each row stands for, and notes on the columns."""
    frequency = [place for place in table.named(names) if place != main]
    if len(frequency) > 1:
        raise InputError(f"found frequencies under {table.listing(frequency)}, wanted one column")
    if not frequency:
        _require_no_unnamed_frequency(table, [main, *others], "count")
    repeats = _whole(table, frequency[0]) if frequency else np.ones(len(table), np.int64)
    if repeats.sum() > MOST_ENTRIES:
        raise InputError(f"found {repeats.sum():,} entries, wanted at most {MOST_ENTRIES:,}")
    each = f"as many entries as {table.listing(frequency)} says" if frequency else "one entry"
    return repeats, [f"Read {table.listing([main, *others])}. A row is {each}.", *table.notes]


def _require_no_unnamed_frequency(table: Table, used: list[int], name: str) -> None:
    """A frequency table read as one entry a row would give a wrong fit with no sign of it."""
    spare = [i for i in range(len(table.columns)) if i not in used and not table.is_row_numbers(i)]
    spare = [i for i in spare if not is_label(table, i)]
    spare = [i for i in spare if all(as_text(cell).isdecimal() for cell in table.columns[i])]
    if spare and len({*zip(*(table.columns[i] for i in used), strict=True)}) == len(table):
        raise InputError(
            f"no row repeats, so {table.listing(spare)} may say how often each occurs. "
            f"Rename it {name} if so, and else remove it"
        )
