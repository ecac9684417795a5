"""`epifate verify`: theory against simulation."""

from typing import Annotated

import typer

from epifate.cli.shared import AsJson, Scenario, Seed, Settings, Workers, load_model, present
from epifate.errors import blaming

STATUS = {"agrees": 0, "disagrees": 1, "inconclusive": 4}


def verify(
    scenario: Scenario,
    runs: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=10**7, help="More runs see smaller errors."),
    ] = None,
    seed: Seed = None,
    as_json: AsJson = False,
    settings: Settings = None,
    workers: Workers = None,
) -> None:
    """Test theory against simulation. Exits 1 on a disagreement, and 4 if inconclusive."""
    model = load_model(scenario, settings)

    from epifate.report import verification as shown
    from epifate.studies.verify import verification

    with blaming(file=scenario):
        outcome = verification.verify(model, runs, seed, workers)
    document = shown.document(outcome, model.name or scenario.stem)
    present(document, lambda: shown.as_json(outcome), None, as_json)
    raise typer.Exit(STATUS[outcome.verdict])
