"""The `epifate` command: its subcommands, and how it ends when something is wrong."""

import io
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from epifate.cli import compare, fit, forecast, new, nowcast, report, rt, simulate, sweep, verify
from epifate.cli.display import attended
from epifate.cli.shared import tell
from epifate.errors import InputError, NoAnswer
from epifate.version import __version__

BAD_INPUT, SYSTEM_FAILURE, INTERRUPTED = 2, 3, 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(new.new)
app.command()(report.report)
app.command()(compare.compare)
app.command()(verify.verify)
app.command()(simulate.simulate)
app.command()(sweep.sweep)
app.add_typer(fit.app, name="fit")
app.command()(rt.rt)
app.command()(nowcast.nowcast)
app.command()(forecast.forecast)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"epifate {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """What becomes of an outbreak, by probability theory and by exact simulation.

    Start with `epifate new flu`, then `epifate report flu.toml -o report.html`.
    """


def main(arguments: Sequence[str] | None = None, command: typer.Typer = app) -> None:
    """Run a command line, and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with attended():
            command(arguments, prog_name="epifate")
    except (InputError, NoAnswer) as error:
        tell(f"Error: {error}")
        sys.exit(BAD_INPUT)
    except (OSError, MemoryError) as error:
        tell(f"Error: {error or 'out of memory'}")
        sys.exit(SYSTEM_FAILURE)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
