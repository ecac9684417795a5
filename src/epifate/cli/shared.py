"""Options and steps that several commands have in common."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from epifate.deferred import pd
from epifate.errors import InputError, blaming, quoted
from epifate.files.assignments import parse_assignment, parse_value
from epifate.files.output import replacing, require_writable, write_text
from epifate.report.document import Document

if TYPE_CHECKING:
    from epifate.laws.duration import Duration
    from epifate.models.model import Model

Scenario = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario file (TOML).")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in disease.r0=1.8."),
]
Seed = Annotated[
    int | None, typer.Option(metavar="S", min=0, max=2**63 - 1, help="Seed of the random draws.")
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Threads to use. Default: one a core.")
]
PagePath = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE.html", help="Write a self-contained page too."),
]
TablePath = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE.csv", help="Write every row as CSV too.")
]
Level = Annotated[float, typer.Option(metavar="SHARE", help="The level of the intervals.")]
ScenarioPath = Annotated[
    Path | None,
    typer.Option("--scenario", metavar="FILE.toml", help="Write the fit as a scenario too."),
]
KeepsDoubt = Annotated[
    bool, typer.Option("--uncertain", help="Keep the fit's uncertainty in that scenario.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]


def overrides(settings: Sequence[str] | None) -> dict[str, Any]:
    with blaming("--set"):
        return dict(map(parse_assignment, settings or ()))


def load_model(scenario: Path, settings: Sequence[str] | None) -> "Model":
    from epifate.files.scenario import load

    return load(scenario, overrides(settings))


def parse_law(text: str) -> Any:
    """`gamma:mean=5,sd=2` as the table that a scenario would hold. A bare number stays one."""
    name, colon, rest = text.partition(":")
    if not colon:
        return parse_value(text)
    keys = parse_value(f"{{{rest}}}")
    if not isinstance(keys, dict):
        raise InputError(f"found {quoted(text)}, wanted a law such as gamma:mean=5,sd=2")
    return {**keys, "law": name.strip().lower()}


def parse_duration(text: str, option: str) -> "Duration":
    """The law of a duration from the value of `option`."""
    from epifate.laws.parsing import as_duration

    with blaming(option):
        law = parse_law(text)
        if isinstance(law, str):
            raise InputError(f"found {quoted(text)}, wanted a number, or as in gamma:mean=5,sd=2")
        return as_duration(law)


def check_page_path(path: Path | None) -> None:
    check_path(path, "-o", ".html", ".htm")


def check_path(path: Path | None, option: str, *endings: str, read: Path | None = None) -> None:
    """Call this before the work. It keeps a slip from overwriting an input, too."""
    if path is None:
        return
    if path.suffix.lower() not in endings:
        raise InputError(f"found {quoted(path.name)}, wanted a name ending in {endings[0]}", option)
    if read is not None and path.exists() and read.exists() and path.samefile(read):
        raise InputError("names the file that is read, wanted another", option)
    require_writable(path)


def write_table(table: "pd.DataFrame", path: Path | None) -> None:
    from epifate.tables.export import write_csv

    if path is not None:
        with replacing(path) as draft:
            write_csv(table, draft)
        tell(f"Wrote {path}")


def present(
    document: Document, content: Callable[[], Mapping[str, Any]], page: Path | None, as_json: bool
) -> None:
    """Write the page if one is wanted, and print the table or the JSON of `content()`."""
    from epifate.report import strict_json, terminal
    from epifate.report.page import html

    if page is not None:
        write_text(page, html(document))
    if as_json:
        print(strict_json.dumps(content()))
    else:
        terminal.show(document)
    if page is not None:
        tell(f"Wrote {page}")


def tell(message: str) -> None:
    """Say something beside the result, on standard error."""
    from epifate.report.words import printable

    typer.echo(printable(message), err=True)
