"""The options that say how to read a file of cases."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from epifate.deferred import pd
from epifate.errors import InputError, quoted

CasesFile = Annotated[
    Path, typer.Argument(metavar="CASES", help="A table of counts or of cases: CSV, TSV or xlsx.")
]
DateColumn = Annotated[
    str | None, typer.Option("--date", metavar="COLUMN", help="The column of dates.")
]
CountColumn = Annotated[
    str | None,
    typer.Option(
        "--count", metavar="COLUMN", help="The column of counts; `rows` if a row is a case."
    ),
]
Filters = Annotated[
    list[str] | None,
    typer.Option("--where", metavar="COLUMN=VALUE", help="Keep only these rows. Repeatable."),
]
Cumulative = Annotated[
    bool | None,
    typer.Option("--cumulative/--new", help="The counts are running totals, or new cases."),
]
Sheet = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="A workbook's sheet, or its place.")
]
DayFirst = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.")
]
GENERATION_TIME = typer.Option(
    "--generation-time",
    metavar="LAW",
    help="As in gamma:mean=5,sd=2. In days, or in the unit that numbers the counts.",
)


def read(
    file: Path,
    date: str | None,
    count: str | None,
    filters: Sequence[str] | None,
    cumulative: bool | None,
    sheet: str | None,
    day_first: bool | None,
) -> "pd.Series":
    from epifate.tables.cases import read_cases

    where = {}
    for text in filters or ():
        column, equals, value = text.partition("=")
        if not equals or column in where:
            raise InputError(f"found {quoted(text)}, wanted COLUMN=VALUE, once a column", "--where")
        where[column] = value
    layout: Any = {"cumulative": cumulative, "sheet": sheet, "day_first": day_first}
    return read_cases(file, date=date, count=count, where=where, **layout)
