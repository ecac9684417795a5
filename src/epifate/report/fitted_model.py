"""What is said about a model that was fitted to its data."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from epifate.inference.filters.family import START
from epifate.models.provenance import scenario_text
from epifate.report import fit as any_fit
from epifate.report.document import Chart, Code, Document, Notes, Paragraph, Section, TextTable
from epifate.report.scenario import listing
from epifate.report.words import counted, joined, number, percent
from epifate.studies.fitting.fit import ModelFit
from epifate.version import __version__

_MOST_CHARTS = 6
_ANSWERS = {
    "r0": "Basic reproduction number R0",
    "reproduction_number": "Reproduction number at the start",
    "growth_rate": "Early growth rate, a {unit}",
    "p_major": "Chance of a major outbreak",
    "attack_rate": "Share that a major outbreak infects",
}


def document(fit: ModelFit, title: str, with_charts: bool) -> Document:
    record, interval = fit.record, "credible" if fit.record.is_posterior else "confidence"
    columns = ["", "Estimate", f"{percent(fit.level, 4)} {interval} interval"]
    rows = {name: _row(fit, name) for name in fit.estimates.index}
    if fit.diagnostics is not None:
        columns += ["R-hat", "Effective sample size"]
        for name, r_hat, size in fit.diagnostics.itertuples():
            rows[name] += [f"{r_hat:.3f}", number(round(size))]
    own = [rows.pop(name) for name in record.names]
    following = [row for row in rows.values() if row[1:] not in [each[1:] for each in own]]
    measures = (
        f"The log likelihood is {fit.log_likelihood:.2f}"
        + f" ± {fit.error:.2f}" * (fit.error >= 0.005)
        + f", and the AIC is {fit.aic:.2f}, from {counted(record.family.series.observed, 'count')}."
    )
    drawn = _charts(fit) if with_charts else ([], [], [])
    sections = [
        Section("The model and the data", drawn[0], page_only=True),
        Section("Estimates", [TextTable(columns, own), Paragraph(measures)]),
        Section("What follows from them", [TextTable(columns, following)] * bool(following)),
        Section("The counts that nobody saw", drawn[1], page_only=True),
        Section("Joint draws", drawn[2], page_only=True),
        Section("Method and data", [Notes(fit.notes[len(fit.unidentified) :])]),
        Section(
            "The fitted scenario", [Code(listing(scenario_text(fit.scenario())))], page_only=True
        ),
    ]
    footer = f"Made by epifate {__version__} with the seed {record.seed}."
    heading = fit.description if record.family.model.name else f"{title}, fitted to its data"
    return Document(heading, _summary(fit), sections, footer)


def content(fit: ModelFit) -> dict[str, Any]:
    extra = {
        key: getattr(fit, key) for key in ("error", "method", "aic", "converged", "convergence")
    }
    checks = None if fit.diagnostics is None else fit.diagnostics.to_dict("index")
    return (
        any_fit.content(fit)
        | extra
        | {
            "estimated": fit.record.names,
            "unidentified": fit.unidentified,
            "diagnostics": checks,
            "check": vars(fit.check),
            "seed": fit.record.seed,
            "time_unit": fit.given["time_unit"],
        }
    )


def _shown(fit: ModelFit, name: str) -> list[str]:
    """The estimate and the ends of its interval, with the digits that tell them apart."""
    best, low, high = points = fit.estimates.loc[name].tolist()
    is_narrow = 0 < high - low < abs(best)
    digits = min(max(math.ceil(math.log10(abs(best) / (high - low))) + 1, 3), 7) if is_narrow else 3
    if name == START and fit.record.family.series.origin:
        return [
            fit.record.family.series.when(x) if math.isfinite(x) else "any earlier day"
            for x in points
        ]
    if name in ("p_major", "attack_rate") and name not in fit.record.names:
        return [percent(x, digits) for x in points]
    return [number(x, digits).replace("infinite", "infinity") for x in points]


def _row(fit: ModelFit, name: str) -> list[str]:
    best, low, high = _shown(fit, name)
    if name in _ANSWERS and name not in fit.record.names:
        name = _ANSWERS[name].format(unit=fit.given["time_unit"])
    return [name, best, f"{low} to {high}"]


def _summary(fit: ModelFit) -> list[str]:
    """What would make the estimates unfit for use comes before them."""

    def said(name: str) -> str:
        return "{} ({} to {})".format(*_shown(fit, name))

    names = fit.record.names
    estimates = joined([f"{name} is {said(name)}" for name in names[:5]])
    estimates = f"By the fit, {estimates}{', among others' * (len(names) > 5)}."
    if "r0" in fit.estimates.index and not {"r0", "R0", "disease.r0"} & set(names):
        estimates += f" That makes R0 {said('r0')}."
    check, ridges = fit.check.text, fit.notes[: len(fit.unidentified)]
    if is_poor := fit.check.verdict == "poor":
        check += " The intervals take the model as true, so do not rely on them."
    warnings = [fit.convergence] * (not fit.converged) + [check] * is_poor
    rest = [fit.convergence] * fit.converged + [check] * (not is_poor)
    return [*warnings, estimates, *ridges, *filter(None, [" ".join(rest)])]


def _charts(fit: ModelFit) -> tuple[list[Chart], list[Chart], list[Chart]]:
    from epifate.report.charts import fitted_model as charts

    def of(draw: Callable[..., Any], subject: Any) -> Callable[..., Any]:
        return lambda ax: draw(fit, subject, ax)

    model, data = fit.record.family.model, []
    for report in list(model.reports)[:_MOST_CHARTS]:
        words = (
            "The band holds 9 in 10 of the outbreaks that the fitted model makes from its start, "
            "leaving out those that die out early. Each bar is where it expects 9 counts in 10, "
            "given the rows before."
        )
        data.append(Chart(f"The counts of {report}", words, of(charts.data, report), wide=True))
        words = (
            "Under a good fit, these scatter about 0 with no pattern. At counts near 0 the "
            "forecasts are rough, which the check in the summary allows for."
        )
        title = f"How far {report} lay from each forecast"
        data.append(Chart(title, words, of(charts.residuals, report), (5.0, 2.6)))
    bands = fit.unseen_bands
    hidden = [
        name for name in map(str, bands or ()) if bands and (bands[name][0] < bands[name][2]).any()
    ]
    hidden.sort(key=lambda name: name not in getattr(model, "infected", ("latent", "infectious")))
    words = "The median, and the range of 9 draws in 10, given the data so far."
    unseen = [
        Chart(
            "Infected so far" if name == "infected" else name,
            words,
            partial(charts.unseen, bands, name, model.time_unit),
        )
        for name in hidden[:_MOST_CHARTS]
    ]
    pairs = sorted(
        itertools.combinations(fit.record.names, 2), key=lambda p: -abs(fit.correlations.loc[p])
    )
    draws = [
        Chart(
            " and ".join(pair),
            f"Their correlation is {fit.correlations.loc[pair]:.2f}. The cross is the estimate.",
            of(charts.draws, list(pair)),
        )
        for pair in pairs[:_MOST_CHARTS]
    ]
    alone = fit.record.names if not pairs else [n for n in fit.estimates.index if n == "r0"]
    words = "The line is the estimate."
    return data, unseen, draws + [Chart(n, words, of(charts.draws, [n])) for n in alone]
