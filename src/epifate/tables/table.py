"""A table of cells by column, which knows the line of each row for its refusals."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from epifate.errors import InputError, quoted, suggestion
from epifate.tables.cells import Cell, as_text, folded


@dataclass(frozen=True)
class Table:
    """Cells by column. Columns are known by their place, since names may repeat or be empty."""

    names: list[str]
    columns: list[list[Cell]]
    lines: Sequence[int]
    has_header: bool = True
    separator: str | None = None  # None where the source is not text
    notes: list[str] = field(default_factory=list)
    origins: Sequence[int] = ()  # each column's place in the file, from 1, where it has moved

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def numbers(self) -> list[int]:
        """Each column's place in the file, from 1."""
        return list(self.origins or range(1, len(self.columns) + 1))

    @cached_property
    def labels(self) -> list[str]:
        """The names as messages give them and options take them."""
        return [name or f"column {n}" for n, name in zip(self.numbers, self.names, strict=True)]

    def find(self, name: object, option: str = "") -> int:
        """The place of the column `name`, in any letter case."""
        exact = [i for i, label in enumerate(self.labels) if label == str(name)]
        places = exact or self.named([folded(name)])
        if len(places) == 1:
            return places[0]
        problem = (
            f"found {len(places)} columns named {quoted(name)}, wanted one. Rename the others"
            if places
            else f"found no column {quoted(name)}. {suggestion(name, self.labels)}"
        )
        raise InputError(problem, option or ())

    def named(self, names: Collection[str]) -> list[int]:
        """The places of the columns whose folded name is among `names`."""
        return [i for i, label in enumerate(self.labels) if folded(label) in names]

    def listing(self, places: Sequence[int] | None = None) -> str:
        labels = self.labels if places is None else [self.labels[i] for i in places]
        return ", ".join(map(quoted, labels[:25])) + (", ..." if labels[25:] else "")

    def rows(self, chosen: Sequence[int]) -> "Table":
        columns = [[column[i] for i in chosen] for column in self.columns]
        return replace(self, columns=columns, lines=[self.lines[i] for i in chosen])

    def only(self, places: Sequence[int]) -> "Table":
        names, columns = [self.names[i] for i in places], [self.columns[i] for i in places]
        numbers = self.numbers
        return replace(self, names=names, columns=columns, origins=[numbers[i] for i in places])

    def under_its_first_row(self) -> "Table":
        """The table whose header looked like values, and so was taken for a row."""
        names = [as_text(column[0]) for column in self.columns]
        return replace(self.rows(range(1, len(self))), names=names, has_header=True)

    def line(self, row: int) -> str:
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    def refusal(self, place: int, row: int, wanted: str) -> InputError:
        """The error for one cell."""
        cell = self.columns[place][row]
        found = "an empty cell" if cell == "" else quoted(as_text(cell))
        column = quoted(self.names[place]) if self.names[place] else self.numbers[place]
        return InputError(f"{self.line(row)}, column {column}: found {found}, wanted {wanted}")

    def is_row_numbers(self, place: int) -> bool:
        """Whether the column is the unnamed index that pandas and R write beside a table."""
        unnamed = self.names[place] in ("", "Unnamed: 0")
        return place == 0 and self.has_header and unnamed and counts_rows(self.columns[0])


def counts_rows(cells: list[Cell]) -> bool:
    """Whether the cells just number their rows, from 0 or from 1."""
    first = as_text(cells[0]) if cells else ""
    return first in ("0", "1") and all(
        as_text(c) == str(i) for i, c in enumerate(cells, int(first))
    )
