"""`epifate simulate`: runs, or one line list, into a file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epifate.cli.options import Scheduler, client_of, parse_time, parse_values
from epifate.cli.shared import Scenario, Seed, Settings, Workers, load_model, tell
from epifate.errors import InputError, quoted

if TYPE_CHECKING:
    from epifate.models.model import Model

DEFAULT_RUNS = 1000


def simulate(
    scenario: Scenario,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A .nc or .csv file to write.")
    ],
    runs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help=f"Default: {DEFAULT_RUNS}.")
    ] = None,
    seed: Seed = None,
    times: Annotated[
        str | None,
        typer.Option(metavar="VALUES", help="Keep the counts at these times, as in 0:200:101."),
    ] = None,
    fractions: Annotated[
        str | None,
        typer.Option(metavar="VALUES", help="Keep when these shares are infected, as in 0.01,0.1."),
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="T", help="Cut every run short at this time or date.")
    ] = None,
    line_list: Annotated[
        bool, typer.Option("--line-list", help="Write who infected whom in one run, as CSV.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Settings = None,
) -> None:
    """Simulate a scenario into a file. After an interruption, the same command goes on."""
    from epifate.laws.spec import at

    model, end = load_model(scenario, settings), parse_time(until)
    if line_list:
        others = {"--runs": runs, "--times": times, "--fractions": fractions}
        for option, value in (others | {"--scheduler": scheduler}).items():
            if value is not None:
                raise InputError("found beside --line-list, which is one whole run", option)
        _write_line_list(model, output, seed, end)
        return
    from epifate.report.words import counted
    from epifate.studies.jobs import simulate_to_file

    moments = None if times is None else at("--times", parse_values, times)
    shares = None if fractions is None else at("--fractions", parse_values, fractions)
    runs = runs or DEFAULT_RUNS
    with client_of(scheduler, workers) as client:
        seed = simulate_to_file(model, output, runs, seed, moments, end, workers, shares, client)
    tell(f"Wrote {output}: {counted(runs, 'run')}, seed {seed}")


def _write_line_list(model: "Model", output: Path, seed: int | None, until: float | None) -> None:
    from epifate.files.output import require_writable
    from epifate.files.results import write_table
    from epifate.report.words import counted
    from epifate.simulation.line_list import line_list

    if output.suffix.lower() != ".csv":
        raise InputError(f"found {quoted(output.name)}, wanted a name ending in .csv", "-o")
    require_writable(output)
    table = line_list(model, seed, until)
    write_table(output, table.reset_index(), table.attrs)
    tell(f"Wrote {output}: {counted(len(table), 'case')}, seed {table.attrs['seed']}")
