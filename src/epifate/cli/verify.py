"""`epifate verify`: theory against simulation."""

from typing import Annotated

import typer

from epifate.cli.shared import AsJson, Scenario, Seed, Settings, Workers, load_model, present
from epifate.errors import InputError

DISAGREEMENT = 1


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
    """Test every answer of theory against simulation. Exits 1 where they disagree."""
    model = load_model(scenario, settings)

    from epifate.report import verification as shown
    from epifate.studies import verification

    try:
        outcome = verification.verify(model, runs, seed, workers)
    except InputError as error:
        raise error.in_file(scenario) from None
    present(
        shown.document(outcome, model.name or scenario.stem),
        lambda: shown.as_json(outcome),
        None,
        as_json,
    )
    if not outcome.passed:
        raise typer.Exit(DISAGREEMENT)
