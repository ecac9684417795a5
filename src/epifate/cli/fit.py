"""`epifate fit`: a whole model, or growth, offspring, clusters, a final size or households."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epifate.cli import case_options as options
from epifate.cli import fit_model
from epifate.cli.shared import (
    AsJson,
    KeepsDoubt,
    Level,
    PagePath,
    ScenarioPath,
    check_page_path,
    check_path,
    parse_duration,
    present,
    tell,
)
from epifate.errors import InputError, quoted

if TYPE_CHECKING:
    from epifate.inference.fits.fit import Fit
    from epifate.laws.duration import Duration

app = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Estimate R0 and more from data."
)
app.command()(fit_model.model)

TableFile = Annotated[Path, typer.Argument(metavar="TABLE", help="CSV, TSV or xlsx.")]
Column = Annotated[str | None, typer.Option("--column", metavar="NAME", help="The column to fit.")]
Size = Annotated[float | None, typer.Option(metavar="N", help="The people in that scenario.")]


@app.command()
@options.with_layout
def growth(
    file: options.CasesFile,
    generation_time: options.GenerationTime = None,
    window: Annotated[
        str | None,
        typer.Option(metavar="FIRST:LAST", help="Dates or numbers. Default: the early growth."),
    ] = None,
    *,
    layout: options.Layout,
    level: Level = 0.95,
    scenario: ScenarioPath = None,
    uncertain: KeepsDoubt = False,
    size: Size = None,
    output: PagePath = None,
    as_json: AsJson = False,
) -> None:
    """The growth rate and doubling time of counts, and R0 given a generation time."""
    from epifate.inference.fits.growth import fit_growth

    outputs = _Outputs(output, as_json, scenario, size, _law(generation_time), uncertain)
    cases = layout.cases(file)
    outputs.deliver(fit_growth(cases, outputs.generation_time, _window(window), level=level))


@app.command()
def offspring(
    file: TableFile,
    column: Column = None,
    level: Level = 0.95,
    scenario: ScenarioPath = None,
    uncertain: KeepsDoubt = False,
    size: Size = None,
    generation_time: options.GenerationTime = None,
    output: PagePath = None,
    as_json: AsJson = False,
) -> None:
    """R0 and dispersion from the columns secondary_cases and, if there is one, count."""
    from epifate.inference.fits.offspring import fit_offspring
    from epifate.tables.tallies import read_offspring

    outputs = _Outputs(output, as_json, scenario, size, _law(generation_time), uncertain)
    counts, notes = read_offspring(file, column)
    outputs.deliver(fit_offspring(counts, level=level), notes)


@app.command()
def clusters(
    file: TableFile,
    column: Column = None,
    primaries: Annotated[
        int | None, typer.Option(metavar="N", help="Primary cases in every cluster. Default: 1.")
    ] = None,
    min_size: Annotated[int, typer.Option(metavar="N", help="The least size collected.")] = 1,
    detection: Annotated[
        float, typer.Option(metavar="SHARE", help="The chance that a case is seen.")
    ] = 1.0,
    level: Level = 0.95,
    scenario: ScenarioPath = None,
    uncertain: KeepsDoubt = False,
    size: Size = None,
    generation_time: options.GenerationTime = None,
    output: PagePath = None,
    as_json: AsJson = False,
) -> None:
    """R0 and dispersion from the column size, and any of count, primary_cases and ongoing."""
    from epifate.inference.fits.clusters import fit_clusters
    from epifate.tables.tallies import read_clusters

    outputs = _Outputs(output, as_json, scenario, size, _law(generation_time), uncertain)
    table = read_clusters(file, column)
    if primaries is not None and table.primaries is not None:
        raise InputError("the table has a column of primary cases. Give only one", "--primaries")
    first = (1 if primaries is None else primaries) if table.primaries is None else table.primaries
    ongoing = False if table.ongoing is None else table.ongoing
    fit = fit_clusters(table.sizes, first, min_size, detection, ongoing, level=level)
    outputs.deliver(fit, table.notes)


@app.command()
def final_size(
    infected: Annotated[int, typer.Option(metavar="N", help="People infected in all.")],
    size: Annotated[int, typer.Option(metavar="N", help="People susceptible at the start.")],
    introductions: Annotated[int, typer.Option(metavar="N", help="Infected from outside.")] = 1,
    infectious: Annotated[
        str | None,
        typer.Option(
            metavar="LAW", help="The period, as in exponential:mean=3. Default: constant."
        ),
    ] = None,
    level: Level = 0.95,
    scenario: ScenarioPath = None,
    uncertain: KeepsDoubt = False,
    generation_time: options.GenerationTime = None,
    output: PagePath = None,
    as_json: AsJson = False,
) -> None:
    """R0 from the size of an outbreak that is over. Both numbers count the introductions."""
    from epifate.inference.fits.final_size import fit_final_size

    outputs = _Outputs(output, as_json, scenario, None, _law(generation_time), uncertain)
    period = None if infectious is None else parse_duration(infectious, "--infectious")
    outputs.deliver(fit_final_size(infected, size, introductions, period, level=level))


@app.command()
def households(
    file: TableFile,
    level: Level = 0.95,
    scenario: ScenarioPath = None,
    uncertain: KeepsDoubt = False,
    size: Size = None,
    census: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="That scenario's households. Default: as the study's."),
    ] = None,
    generation_time: options.GenerationTime = None,
    output: PagePath = None,
    as_json: AsJson = False,
) -> None:
    """Chances of escape, from the columns susceptibles, infected and households."""
    from epifate.inference.fits.households import fit_households

    outputs = _Outputs(output, as_json, scenario, size, _law(generation_time), uncertain)
    if census is not None and scenario is None:
        raise InputError("serves only a scenario. Give --scenario too", "--census")
    outputs.deliver(fit_households(file, level=level), households=census)


@dataclass(frozen=True)
class _Outputs:
    """Where a fit goes. The paths are checked before the work."""

    page: Path | None
    as_json: bool
    scenario: Path | None = None
    size: float | None = None
    generation_time: "Duration | None" = None
    uncertain: bool = False

    def __post_init__(self) -> None:
        check_page_path(self.page)
        check_path(self.scenario, "--scenario", ".toml")
        if self.scenario is None and (self.size is not None or self.uncertain):
            option = "--uncertain" if self.uncertain else "--size"
            raise InputError("serves only a scenario. Give --scenario too", option)

    def deliver(self, fit: "Fit", notes: Sequence[str] = (), **keys: object) -> None:
        """`keys` are those that only this fit's `scenario` takes."""
        from epifate.files.scenario import save
        from epifate.laws.spec import at, whole
        from epifate.report.fit import content, document

        if self.scenario is not None:
            size = None if self.size is None else at("--size", whole, self.size, 1)
            build = partial(fit.scenario, size, self.generation_time, self.uncertain, **keys)
            save(at("--scenario", build), self.scenario)
        elif self.generation_time is not None and fit.kind != "growth":
            raise InputError("serves only a scenario. Give --scenario too", "--generation-time")
        present(document(fit, notes), lambda: content(fit, notes), self.page, self.as_json)
        if self.scenario is not None:
            tell(f"Wrote {self.scenario}. Next: epifate report {self.scenario} -o report.html")


def _law(text: str | None) -> "Duration | None":
    return None if text is None else parse_duration(text, "--generation-time")


def _window(text: str | None) -> tuple[str | None, str | None] | None:
    if text is None:
        return None
    ends = text.replace(",", ":").split(":")
    if len(ends) != 2:
        wanted = "FIRST:LAST, as in 2024-03-01:2024-03-21 or 0:20"
        raise InputError(f"found {quoted(text)}, wanted {wanted}", "--window")
    return ends[0].strip() or None, ends[1].strip() or None
