"""The labels of a population's groups, and their sizes."""

from typing import Any

from epifate.errors import InputError
from epifate.tables.cells import as_text
from epifate.tables.matrix import POPULATION
from epifate.tables.numbers import non_negative
from epifate.tables.reader import reading


def read_groups(source: Any) -> dict[str, int]:
    """From two columns, or from two rows with the labels above the sizes."""
    with reading(source, sheet_required=True) as table:
        if len(table) == 2 and not table.has_header and len(table.columns) > 2:
            table = table.under_its_first_row()
        places = [i for i in range(len(table.columns)) if not table.is_row_numbers(i)]
        if len(table) == 1 and table.has_header and not table.named(POPULATION):
            return {table.names[i]: int(non_negative(table, i, whole=True)[0]) for i in places}
        if len(places) > 2:
            # A column that `where` has fixed, such as the country, tells no groups apart.
            places = [
                i for i in places if len({*table.columns[i]}) > 1 or i in table.named(POPULATION)
            ]
        if len(places) != 2:
            raise InputError(
                f"found the columns {table.listing()}, wanted one of labels and one of sizes. "
                'Choose them with { file = "...", columns = [...] }, and the rows with `where`'
            )
        labels, sizes = places[::-1] if places[:1] == table.named(POPULATION) else places
        groups: dict[str, int] = {}
        for row, size in enumerate(non_negative(table, sizes, whole=True)):
            label = as_text(table.columns[labels][row])
            if not label or label in groups:
                raise table.refusal(labels, row, "each label once. Choose the rows with `where`")
            groups[label] = int(size)
        return groups
