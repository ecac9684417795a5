"""`epifate sweep`: the answers over a grid, a table or draws of scenarios."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from epifate.cli.options import Scheduler, Until, client_of, parse_values
from epifate.cli.shared import Scenario, Seed, Settings, Workers, load_model, parse_law, tell
from epifate.errors import InputError, blaming, quoted


def sweep(
    scenario: Scenario,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="A folder for the results.")
    ],
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUES", help="As in disease.r0=1.2:3:10 or disease.r0=1.5,2."),
    ] = None,
    table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A column a key, and a row a scenario.")
    ] = None,
    uncertain: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=LAW", help="As in disease.r0=uniform:low=1.5,high=2.5."),
    ] = None,
    draws: Annotated[int, typer.Option(metavar="N", min=1, help="Draws of those laws.")] = 100,
    ask: Annotated[
        list[str] | None, typer.Option(metavar="QUESTION", help="Default: p_major and attack_rate.")
    ] = None,
    runs: Annotated[
        int, typer.Option(metavar="N", min=0, help="Runs at each point; 0 for theory alone.")
    ] = 1000,
    seed: Seed = None,
    until: Until = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
) -> None:
    """Answer over many scenarios. After an interruption, the same command goes on."""
    from epifate.files.output import write_text
    from epifate.report import terminal
    from epifate.report.page import html
    from epifate.report.sweep import sweep_document
    from epifate.studies.sweep import study

    model = load_model(scenario, settings)
    grid = _by_key(vary, parse_values, "--vary", "disease.r0=1.2:3:10")
    laws = _by_key(uncertain, parse_law, "--uncertain", "disease.r0=gamma:mean=2,sd=0.3")
    questions = [name.strip() for names in ask for name in names.split(",")] if ask else None
    with client_of(scheduler, workers) as client:
        result = study.sweep(
            model, grid, table=table, uncertain=laws, draws=draws, questions=questions, runs=runs,
            seed=seed, until=until, workers=workers, client=client, folder=output,
        )  # fmt: skip
    document = sweep_document(result)
    write_text(output / "sweep.html", html(document))
    terminal.show(document)
    tell(f"Wrote sweep.nc, sweep.csv and sweep.html in {output}")


def _by_key(
    texts: Sequence[str] | None, parse: Callable[[str], Any], option: str, example: str
) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals) or key in found:
            raise InputError(f"found {quoted(text)}, wanted each key once, as in {example}", option)
        with blaming(option):
            found[key] = parse(value)
    return found
