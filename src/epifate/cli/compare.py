"""`epifate compare`: several plans side by side."""

from pathlib import Path
from typing import Annotated

import typer

from epifate.cli import shared
from epifate.cli.options import parse_time
from epifate.cli.shared import AsJson, PagePath, Seed, Settings, Workers
from epifate.errors import InputError


def compare(
    base: Annotated[Path, typer.Argument(metavar="BASE", help="The scenario to compare with.")],
    plans: Annotated[
        list[Path], typer.Argument(metavar="PLAN...", help="A scenario for each plan.")
    ],
    given: Annotated[
        Path | None,
        typer.Option(metavar="FIT.nc", help="Go on from the last row of this stored fit."),
    ] = None,
    runs: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=10**7, help="Runs of each. Default: chosen from the size."
        ),
    ] = None,
    seed: Seed = None,
    output: PagePath = None,
    as_json: AsJson = False,
    settings: Settings = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="When the runs end: a time or a date.")
    ] = None,
    workers: Workers = None,
) -> None:
    """Say what each plan averts, and the chance that it does better than the others."""
    shared.check_page_path(output)
    paths = [base, *plans]
    models = [shared.load_model(path, settings) for path in paths]
    names = [path.stem for path in paths]
    if len(set(names)) < len(names):
        names = [str(path.with_suffix("")) for path in paths]
    if twice := next(
        (path for path, name in zip(paths, names, strict=True) if names.count(name) > 1), None
    ):
        raise InputError("is named twice, wanted each plan once", source=str(twice))

    from epifate.questions.evidence import DEFAULT_SEED
    from epifate.report import comparison as pages
    from epifate.studies.compare.study import Comparison

    by_name, end = dict(zip(names, models, strict=True)), parse_time(until)
    found = Comparison.of(
        by_name, runs, DEFAULT_SEED if seed is None else seed, given, end, workers
    )
    shared.present(pages.document(found), lambda: pages.as_json(found), output, as_json)
