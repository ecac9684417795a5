"""`epifate nowcast`: from a file of reports to the counts when all are in."""

from pathlib import Path
from typing import Annotated

import typer

from epifate.cli import case_options as options
from epifate.cli.shared import (
    AsJson,
    PagePath,
    Seed,
    TablePath,
    check_page_path,
    check_path,
    present,
    write_table,
)


@options.with_layout
def nowcast(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="REPORTS",
            help="A line list with two dates, a table of versions, or a triangle.",
        ),
    ],
    reported: options.Reported = None,
    until: options.Until = None,
    *,
    layout: options.Layout,
    seed: Seed = 1,
    output: PagePath = None,
    csv: TablePath = None,
    as_json: AsJson = False,
) -> None:
    """Complete the latest counts, whose reports are not all in yet."""
    check_page_path(output)
    check_path(csv, "--csv", ".csv", read=file)
    reports = layout.reports(file, reported, until)

    from epifate.inference.surveillance.nowcast.completion import nowcast as complete
    from epifate.report.surveillance import nowcast as report

    drawn = complete(reports, seed)
    present(
        report.document(drawn, layout.title(file)), lambda: report.content(drawn), output, as_json
    )
    write_table(report.table(drawn), csv)
