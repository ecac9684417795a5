"""Each case's number of secondary cases, from a column that says who infected whom."""

from collections import Counter

import numpy as np

from epifate.arrays import Ints
from epifate.errors import InputError, quoted
from epifate.tables.cells import Cell, as_text, folded, is_unknown_count, without_point, words
from epifate.tables.labels import INFECTOR_NAMES, INFECTOR_WORDS
from epifate.tables.table import Table

# In a list of pairs, those whom no one infected appear only as infectors.
PAIRED = ("infectee", "infectee id", "to", "target", "child", "secondary case")
CASE = ["id", "case", "case id", "caseid", "case no", "case number", "patient", "patient id"]
CASE += ["person", "person id", "name", "label"]
NO_ONE = ("0", "-1", "index", "primary", "imported", "import", "community", "external", "zoonotic")


def infector_column(table: Table, named: int | None) -> int | None:
    """The column of infectors, if there is one. With a `named` column, only that can be it."""
    for place in range(len(table.columns)) if named is None else [named]:
        name = table.names[place]
        if folded(name) in (*INFECTOR_NAMES, "from", "source") or (
            words(name) & (INFECTOR_WORDS - {"infectee"})
            and words(name) <= {*INFECTOR_WORDS, "id", "case", "likely", "probable"}
        ):
            return place
    return None


def offspring_by_infector(table: Table, infectors: int) -> tuple[Ints, list[str]]:
    """How often each case is named as an infector, and notes on what was taken."""
    paired = table.named(PAIRED)
    own = paired or table.named(CASE)
    if not own:
        raise InputError(
            f"found infectors under {table.listing([infectors])}, and no column that names the "
            "cases themselves. Give that column the name id"
        )
    cases: dict[str, int] = {}
    for row, case in enumerate(map(_person, table.columns[own[0]])):
        if not case:
            raise table.refusal(own[0], row, "the case's id")
        if cases.setdefault(case, row) != row:
            wanted = f"each case once, but it is on {table.line(cases[case])} too. Keep one row"
            raise table.refusal(own[0], row, wanted)
    named: Counter[str] = Counter()
    for row, infector in enumerate(map(_person, table.columns[infectors])):
        if cases.get(infector) == row:
            raise table.refusal(infectors, row, "another case. Leave it empty if none is known")
        if infector in cases or (infector and infector not in NO_ONE):
            named[infector] += 1
    unlisted = [infector for infector in named if infector not in cases]
    if not paired and (not named or 2 * len(unlisted) > len(named)):
        raise InputError(
            f"found few of the entries under {table.listing([infectors])} among the cases under "
            f"{table.listing(own[:1])}, wanted each infector by its id. If a row is a pair, name "
            "the columns infector and infectee"
        )
    offspring = np.array([named[case] for case in (*cases, *(unlisted if paired else ()))])
    notes = [
        f"Read who infected whom from {table.listing([infectors, own[0]])}: {offspring.sum():,} "
        f"links among {len(offspring):,} cases. Links that were not traced make R0 too low."
    ]
    if unlisted and not paired:
        notes.append(
            f"Infectors with no row of their own, such as {quoted(unlisted[0])}, are taken as "
            f"sources outside the outbreak: found {len(unlisted):,}."
        )
    return offspring, notes + table.notes


def _person(cell: Cell) -> str:
    text = folded(as_text(cell))
    lettered = len(text) == 1 and text.isalpha()
    return "" if is_unknown_count(text) and not lettered else without_point(text)
