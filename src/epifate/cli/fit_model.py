"""`epifate fit model`: a scenario's own numbers, estimated from its data."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from epifate.cli import shared
from epifate.cli.options import Scheduler, client_of
from epifate.cli.shared import (
    AsJson,
    KeepsDoubt,
    Level,
    PagePath,
    Scenario,
    ScenarioPath,
    Seed,
    Settings,
    Workers,
)
from epifate.errors import InputError, blaming, quoted

if TYPE_CHECKING:
    from epifate.studies.fitting.fit import ModelFit


def model(
    file: Scenario,
    data: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DATA]", help="CSV, TSV or xlsx. Default: the scenario's [observed]."
        ),
    ] = None,
    *,
    estimate: Annotated[
        list[str],
        typer.Option(metavar="NAME", help="A parameter, a dotted key or start_date. Repeat it."),
    ],
    priors: Annotated[
        list[str] | None,
        typer.Option("--prior", metavar="NAME=LAW", help="As in beta=lognormal:mean=2,sd=1."),
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")
    ] = None,
    level: Level = 0.95,
    seed: Seed = None,
    output: PagePath = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE.nc", help="Store the fit, to reopen or project.")
    ] = None,
    scenario: ScenarioPath = None,
    uncertain: KeepsDoubt = False,
    as_json: AsJson = False,
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Any numbers of a scenario, from the counts that its [reports] describe."""
    shared.check_page_path(output)
    shared.check_path(save, "--save", ".nc")
    shared.check_path(scenario, "--scenario", ".toml", read=file)
    if uncertain and scenario is None:
        raise InputError("serves only a scenario. Give --scenario too", "--uncertain")
    described, laws = shared.load_model(file, settings), dict(map(_prior, priors or ()))
    names = [name.strip() for each in estimate for name in each.split(",")]

    from epifate.files import scenario as scenarios
    from epifate.questions.evidence import DEFAULT_SEED
    from epifate.studies.fitting.study import fit_model

    source = data and {"file": data, "sheet": sheet}
    with client_of(scheduler, workers) as client, blaming(file=file):
        seed = DEFAULT_SEED if seed is None else seed
        fit = fit_model(described, source, names, laws, seed, level, workers, client)
    if save is not None:
        fit.save(save)
    if scenario is not None:
        scenarios.save(fit.scenario(uncertain=uncertain), scenario)
    show(fit, file.stem, output, as_json)
    for path in filter(None, (save, scenario)):
        shared.tell(f"Wrote {path}")


def show(fit: "ModelFit", title: str, page: Path | None, as_json: bool) -> None:
    from epifate.report.fitted_model import content, document

    shared.present(document(fit, title, page is not None), lambda: content(fit), page, as_json)


def _prior(text: str) -> tuple[str, Any]:
    name, _, law = text.partition("=")
    with blaming("--prior"):
        if not isinstance(keys := shared.parse_law(law), dict):
            raise InputError(f"found {quoted(text)}, wanted as in beta=lognormal:mean=2,sd=1")
    return name.strip(), keys
