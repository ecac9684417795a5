"""`epifate forecast`: from a file of cases to what comes next."""

import math
from typing import Annotated

import typer

from epifate.cli import case_options as options
from epifate.cli.shared import AsJson, PagePath, Seed, check_page_path, parse_duration, present
from epifate.deferred import pd
from epifate.errors import InputError


def forecast(
    file: options.CasesFile,
    generation_time: Annotated[str, options.GENERATION_TIME],
    size: Annotated[
        float | None, typer.Option(metavar="N", help="People at risk, for the peak and final size.")
    ] = None,
    reporting: Annotated[
        float, typer.Option(metavar="SHARE", help="The share of infections that are counted.")
    ] = 1.0,
    horizon: Annotated[
        int | None, typer.Option(metavar="N", help="Counts to forecast. Default: three weeks.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="Use no counts after this date or number.")
    ] = None,
    date: options.DateColumn = None,
    count: options.CountColumn = None,
    where: options.Filters = None,
    cumulative: options.Cumulative = None,
    sheet: options.Sheet = None,
    day_first: options.DayFirst = None,
    seed: Seed = 1,
    output: PagePath = None,
    as_json: AsJson = False,
) -> None:
    """Forecast the coming counts from a file of cases and a generation time."""
    check_page_path(output)
    law = parse_duration(generation_time, "--generation-time")
    cases = options.read(file, date, count, where, cumulative, sheet, day_first)
    if until is not None:
        cases = _up_to(cases, until)

    from epifate.inference.surveillance.forecast import forecast as draw
    from epifate.laws.spec import at, whole
    from epifate.report import forecast as report

    people = None if size is None else at("--size", whole, size, 1)
    drawn = draw(cases, law, people, reporting, horizon, seed)
    name = ", ".join([file.name, *(text.partition("=")[2] for text in where or ())])
    present(report.document(drawn, name), lambda: report.content(drawn), output, as_json)


def _up_to(cases: "pd.Series", until: str) -> "pd.Series":
    from epifate.laws.spec import at
    from epifate.tables.series import as_counts

    counts = as_counts(cases)
    last = min(math.floor(at("--until", counts.place, until) + 1e-9), len(counts) - 1)
    if last < 0:
        raise InputError(f"lies before the first count, on {counts.label(0)}", "--until")
    kept = cases.iloc[: last + 1]
    kept.attrs["notes"] = [*counts.notes, f"No counts after {counts.label(last)} are used."]
    return kept
