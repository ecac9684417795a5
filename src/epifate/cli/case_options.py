"""The options that say how to read a file of cases, or of reports."""

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from epifate.cli.shared import parse_duration
from epifate.deferred import pd
from epifate.errors import InputError, blaming, quoted
from epifate.files.assignments import parse_value

if TYPE_CHECKING:
    from epifate.tables.cases import Reading


def _text(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help)


CasesFile = Annotated[
    Path, typer.Argument(metavar="CASES", help="A table of counts or of cases: CSV, TSV or xlsx.")
]
GenerationTime = Annotated[
    str | None,
    _text(
        "--generation-time",
        "LAW",
        "As in gamma:mean=5,sd=2. In days, or in the unit that numbers the counts.",
    ),
]
SerialInterval = Annotated[
    str | None, _text("--serial-interval", "LAW", "Stands in for the generation time.")
]
Until = Annotated[str | None, _text("--until", "DATE", "Use no counts or reports after this one.")]
Reported = Annotated[
    str | None, _text("--reported", "COLUMN", "The column of the reports' dates, for a nowcast.")
]
AreReports = Annotated[
    bool, typer.Option("--reports", help="The file holds reports with their delays: nowcast them.")
]


@dataclass(frozen=True)
class Layout:
    """Each field is an option of every command that is wrapped by `with_layout`."""

    date: Annotated[str | None, _text("--date", "COLUMN", "The column of dates.")] = None
    count: Annotated[
        str | None, _text("--count", "COLUMN", "The column of counts; `rows` if a row is a case.")
    ] = None
    where: Annotated[
        list[str] | None, _text("--where", "COLUMN=VALUE", "Keep only these rows. Repeatable.")
    ] = None
    add_up: Annotated[bool, typer.Option("--add-up", help="Sum the rows that share a date.")] = (
        False
    )
    cumulative: Annotated[
        bool | None,
        typer.Option("--cumulative/--new", help="The counts are running totals, or new cases."),
    ] = None
    sheet: Annotated[str | None, _text("--sheet", "NAME", "A workbook's sheet, or its place.")] = (
        None
    )
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None
    weeks: Annotated[str | None, _text("--weeks", "iso|mmwr", "How weeks are numbered.")] = None
    far_dates: Annotated[
        str | None, _text("--far-dates", "keep|drop", "What to do with dates far from the rest.")
    ] = None

    def title(self, file: Path) -> str:
        return ", ".join([file.name, *(text.partition("=")[2] for text in self.where or ())])

    def cases(self, file: Path, until: str | None = None) -> "pd.Series":
        from epifate.tables.cases import read_cases

        return _up_to(read_cases(file, sheet=self.sheet, **vars(self._reading())), until)

    def regions(self, file: Path, by: str, until: str | None) -> dict[str, "pd.Series"]:
        from epifate.tables.cases import read_regions

        regions = read_regions(file, by, self._reading(), self.sheet)
        return {name: _up_to(cases, until) for name, cases in regions.items()}

    def reports(self, file: Path, reported: str | None, until: str | None) -> "pd.DataFrame":
        from epifate.tables.reports import as_they_stood, read_reports

        reports = read_reports(file, reported=reported, sheet=self.sheet, **vars(self._reading()))
        with blaming("--until"):
            return reports if until is None else as_they_stood(reports, until)

    def imported(self, file: Path, text: str, until: str | None) -> "pd.Series":
        """The counts in a column, or those of the rows where `COLUMN=VALUE`."""
        with blaming("--imported"):
            if "=" in text:
                return replace(self, where=[*(self.where or ()), text]).cases(file, until)
            return replace(self, count=text).cases(file, until)

    def _reading(self) -> "Reading":
        from epifate.tables.cases import Reading

        where = {}
        for text in self.where or ():
            column, equals, value = text.partition("=")
            if not equals or column in where:
                wanted = "COLUMN=VALUE, once a column"
                raise InputError(f"found {quoted(text)}, wanted {wanted}", "--where")
            where[column] = value
        given = {field.name: getattr(self, field.name) for field in fields(Reading)}
        return replace(Reading(**given), where=where)


def with_layout(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the fields of `Layout` as options, in the place of the parameter `layout`."""
    own = inspect.signature(Layout).parameters
    parameters = [
        each.replace(kind=each.KEYWORD_ONLY)
        for name, parameter in inspect.signature(command).parameters.items()
        for each in (own.values() if name == "layout" else [parameter])
    ]

    @functools.wraps(command)
    def wrapped(**options: Any) -> None:
        layout = Layout(**{name: options.pop(name) for name in own})
        command(layout=layout, **options)

    vars(wrapped)["__signature__"] = inspect.Signature(parameters)
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapped


def duration(text: str | None, option: str) -> Any:
    """A law, or daily probabilities between commas."""
    if text is None:
        return None
    if (
        "," in text
        and ":" not in text
        and isinstance(chances := parse_value(f"[{text.strip('[]')}]"), list)
    ):
        return chances
    return parse_duration(text, option)


def intervals(generation_time: str | None, serial_interval: str | None) -> dict[str, Any]:
    if (generation_time is None) == (serial_interval is None):
        raise InputError(
            "wanted either this or --serial-interval, as in gamma:mean=5,sd=2", "--generation-time"
        )
    return {
        "generation_time": duration(generation_time, "--generation-time"),
        "serial_interval": duration(serial_interval, "--serial-interval"),
    }


def _up_to(cases: "pd.Series", until: str | None) -> "pd.Series":
    from epifate.laws.spec import at
    from epifate.tables.series import as_given

    if until is None:
        return cases
    counts = as_given(cases)
    last = min(math.floor(at("--until", counts.place, until) + 1e-9), len(counts) - 1)
    if last < 0:
        raise InputError(f"lies before the first count, on {counts.label(0)}", "--until")
    kept = cases.iloc[: last + 1]
    kept.attrs["notes"] = [*counts.notes, f"No counts after {counts.label(last)} are used."]
    return kept
