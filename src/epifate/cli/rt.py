"""`epifate rt`: the reproduction number over time, from a file of cases."""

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
def rt(
    file: options.CasesFile,
    generation_time: options.GenerationTime = None,
    serial_interval: options.SerialInterval = None,
    method: Annotated[
        str | None, typer.Option(metavar="smooth|cori", help="cori is EpiEstim's. Default: smooth.")
    ] = None,
    window: Annotated[int, typer.Option(metavar="N", help="Counts in a window of cori.")] = 7,
    delay: Annotated[
        str | None, typer.Option(metavar="LAW", help="The time from infection to report.")
    ] = None,
    imported: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN[=VALUE]", help="The column that counts imported cases, or their rows."
        ),
    ] = None,
    level: Annotated[
        float, typer.Option(metavar="SHARE", help="The level of the intervals.")
    ] = 0.9,
    until: options.Until = None,
    reports: options.AreReports = False,
    reported: options.Reported = None,
    *,
    layout: options.Layout,
    seed: Seed = 1,
    output: PagePath = None,
    csv: TablePath = None,
    as_json: AsJson = False,
) -> None:
    """Estimate the reproduction number over time (Rt) from a file of cases."""
    check_page_path(output)
    check_path(csv, "--csv", ".csv", read=file)
    laws = options.intervals(generation_time, serial_interval)
    laws["delay"] = options.duration(delay, "--delay")
    late = reports or reported is not None
    cases = layout.reports(file, reported, until) if late else layout.cases(file, until)
    arrivals = None if imported is None else layout.imported(file, imported, until)

    from epifate.inference.surveillance.rt.estimate import rt as estimate
    from epifate.report.surveillance import rt as report

    found = estimate(
        cases, method=method, window=window, level=level, seed=seed, imported=arrivals, **laws
    )
    present(
        report.document(found, layout.title(file)), lambda: report.content(found), output, as_json
    )
    write_table(found.table.reset_index(), csv)
