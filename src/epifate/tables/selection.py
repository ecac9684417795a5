"""The rows and columns of a table that the user chose."""

from collections.abc import Mapping, Sequence

from epifate.errors import InputError, quoted, suggestion
from epifate.tables.cells import as_cell, as_text, folded
from epifate.tables.numbers import parsed
from epifate.tables.table import Table


def chosen_rows(table: Table, where: Mapping[str, object]) -> Table:
    """The rows in which each named column has the given value, in any letter case."""
    if not isinstance(where, Mapping):
        raise InputError(
            f"found {quoted(where)}, wanted a dict such as {{'region': 'North'}}", "where"
        )
    for name, value in where.items():
        cells = table.columns[table.find(name, "where")]
        distinct, wanted = dict.fromkeys(cells), as_text(as_cell(value))
        matching = {cell for cell in distinct if folded(as_text(cell)) == folded(wanted)}
        if not matching and (number := parsed(wanted, ".")) is not None:
            matching = {cell for cell in distinct if parsed(cell, ".") == number}
        if not matching:
            hint = suggestion(wanted, map(as_text, list(distinct)[:2000]))
            raise InputError(f"no row has {quoted(wanted)} under {quoted(name)}. {hint}", "where")
        table = table.rows([row for row, cell in enumerate(cells) if cell in matching])
    return table


def chosen_columns(table: Table, columns: Sequence[str | int]) -> Table:
    """The columns with these names or places, in this order."""
    places = []
    for column in columns:
        if isinstance(column, int) and column not in table.numbers:
            raise InputError(
                f"found {column}, wanted the place of a column that holds something, from "
                f"{min(table.numbers)} to {max(table.numbers)}",
                "columns",
            )
        if isinstance(column, int):
            places.append(table.numbers.index(column))
        else:
            places.append(table.find(column, "columns"))
    if len(set(places)) < len(places):
        raise InputError("found a column twice, wanted each once", "columns")
    return table.only(places)
