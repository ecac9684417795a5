"""`epifate forecast`: from a file of cases to what comes next."""

from pathlib import Path
from typing import Annotated, Any

import typer

from epifate.cli import case_options as options
from epifate.cli.shared import (
    AsJson,
    PagePath,
    Seed,
    check_page_path,
    check_path,
    present,
    write_table,
)
from epifate.errors import InputError


@options.with_layout
def forecast(
    file: options.CasesFile,
    generation_time: options.GenerationTime = None,
    serial_interval: options.SerialInterval = None,
    size: Annotated[
        float | None, typer.Option(metavar="N", help="People at risk, for the peak and final size.")
    ] = None,
    reporting: Annotated[
        float, typer.Option(metavar="SHARE", help="The share of infections that are counted.")
    ] = 1.0,
    horizon: Annotated[
        int | None, typer.Option(metavar="N", help="Counts to forecast. Default: three weeks.")
    ] = None,
    until: options.Until = None,
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Forecast each region in this column.")
    ] = None,
    reports: options.AreReports = False,
    reported: options.Reported = None,
    *,
    layout: options.Layout,
    seed: Seed = 1,
    output: PagePath = None,
    as_json: AsJson = False,
    hubverse: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the hubverse's quantiles too.")
    ] = None,
    target: Annotated[
        str | None, typer.Option(metavar="NAME", help="Their target. Default: inc case.")
    ] = None,
    location: Annotated[str | None, typer.Option(metavar="NAME", help="Their location.")] = None,
    reference_date: Annotated[
        str | None, typer.Option(metavar="DATE", help="Their horizon 0. Default: the last count.")
    ] = None,
    weekly: Annotated[
        bool, typer.Option("--weekly", help="Add their days up to weeks that end on Saturday.")
    ] = False,
    week_dates: Annotated[
        str | None,
        typer.Option(metavar="start|end", help="Which day of its week a count is dated."),
    ] = None,
) -> None:
    """Forecast the coming counts from a file of cases and a generation time."""
    check_page_path(output)
    check_path(hubverse, "--hubverse", ".csv", read=file)
    hub = {"target": target, "location": location, "reference_date": reference_date}
    hub_options: dict[str, Any] = {
        name: value
        for name, value in (hub | {"weekly": weekly, "week_dates": week_dates}).items()
        if value
    }
    if hub_options and hubverse is None:
        flag = f"--{next(iter(hub_options)).replace('_', '-')}"
        raise InputError("serves only the hubverse's table. Give --hubverse too", flag)
    intervals = options.intervals(generation_time, serial_interval)
    cases: Any
    if reports or reported is not None:
        if by is not None:
            raise InputError("serves counts. For reports, choose one region with --where", "--by")
        cases = layout.reports(file, reported, until)
    else:
        cases = layout.cases(file, until) if by is None else layout.regions(file, by, until)

    from epifate.inference.surveillance.forecast.hubverse import hubverse as quantiles
    from epifate.inference.surveillance.forecast.outlook import forecast as draw
    from epifate.laws.spec import at, whole
    from epifate.report.surveillance import forecast as report

    people = None if size is None else at("--size", whole, size, 1)
    drawn = draw(cases, size=people, reporting=reporting, horizon=horizon, seed=seed, **intervals)
    table = None if hubverse is None else quantiles(drawn, **hub_options)
    present(
        report.document(drawn, layout.title(file)), lambda: report.content(drawn), output, as_json
    )
    if table is not None:
        write_table(table, hubverse)
