"""`epifate report`: the answers for a scenario, by theory and by simulation."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epifate.cli import fit_model, shared
from epifate.cli.options import parse_time
from epifate.cli.shared import AsJson, PagePath, Seed, Settings, Workers
from epifate.errors import InputError, blaming

if TYPE_CHECKING:
    from epifate.models.model import Model


def report(
    scenario: Annotated[
        Path,
        typer.Argument(
            metavar="SCENARIO", help="A scenario (TOML), or stored runs or a fit (.nc)."
        ),
    ],
    runs: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=10**7, help="Runs to make. Default: chosen from the size."
        ),
    ] = None,
    seed: Seed = None,
    output: PagePath = None,
    as_json: AsJson = False,
    settings: Settings = None,
    until: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When runs end that need not by themselves. Or a date."),
    ] = None,
    workers: Workers = None,
) -> None:
    """Say what becomes of an outbreak, by theory and by simulation side by side."""
    from epifate.laws.spec import at

    shared.check_page_path(output)
    made = None
    if scenario.suffix.lower() == ".nc":
        from epifate.files.results import FIT, model_of, open_results

        if runs is not None or seed is not None or settings or until is not None:
            raise InputError(
                "holds finished runs, which --runs, --seed, --set and --until cannot change",
                source=str(scenario),
            )
        made = open_results(scenario)
        if FIT in made.attrs:
            from epifate.studies.fitting.study import open_fit

            made.close()
            fit_model.show(open_fit(scenario), scenario.stem, output, as_json)
            return
        if "run" not in made.dims:
            raise InputError(
                "holds no runs. Wanted the result of `epifate simulate`", source=str(scenario)
            )
        model = model_of(made)
    else:
        model = shared.load_model(scenario, settings)
    end = None if until is None else at("--until", _end, model, until)

    from epifate.report.scenario import document
    from epifate.studies.findings import Findings

    with blaming(file=scenario):
        findings = Findings.of(model, runs, seed, workers, end, made)
    shared.present(
        document(findings, scenario.stem, output is not None), findings.as_json, output, as_json
    )


def _end(model: "Model", text: str) -> float:
    from epifate.laws.spec import number

    wanted = "a time above 0, and a compartmental model or importation that never stops"
    time = model.clock.time_of(parse_time(text))
    return number(time, wanted, lambda x: 0 < x < math.inf and model.needs_an_end)
