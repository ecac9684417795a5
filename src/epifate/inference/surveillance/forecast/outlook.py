"""From counts and a generation time to draws of what comes next."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epifate.caveats import caveat
from epifate.errors import InputError
from epifate.inference.arguments import checked_seed, interval_for, share_above_zero
from epifate.inference.surveillance.forecast import settings as priors
from epifate.inference.surveillance.forecast.posterior import VERSIONS, Posterior
from epifate.inference.surveillance.forecast.regions import (
    draw_regions,
    has_regions,
    regional_counts,
)
from epifate.inference.surveillance.forecast.series import Drawn, Request, draw_series
from epifate.inference.surveillance.observed import observed
from epifate.inference.surveillance.renewal import renewal
from epifate.laws.spec import at, whole
from epifate.models.provenance import FORMAT
from epifate.tables.series import Counts
from epifate.version import __version__

DEFAULT_DAYS = 21
LONGEST_HORIZON, MOST_DRAWS, MOST_DRAWN_COUNTS = 2_000, 20_000, 10_000_000
# With fewer effective candidates, the ranges miss part of the doubt about the settings.
FEW_EFFECTIVE = 5


def forecast(
    cases: Any = None,
    generation_time: object = None,
    size: int | None = None,
    reporting: float = 1.0,
    horizon: int | None = None,
    seed: int | None = None,
    draws: int = 2000,
    *,
    serial_interval: object = None,
    reports: Any = None,
) -> xr.Dataset:
    """Draws of the next `horizon` counts, by default three weeks of them: `cases[draw, time]`.

    Infections follow `E I(t) = R(t) Σ w(s) I(t - s)`, with `w` the generation time, for which a
    `serial_interval` may stand in. `log R` drifts, and counts are a share `reporting` of
    infections, with noise and a weekday pattern. How much drift and noise there is, and whether
    past seasons repeat, is learnt from the counts. Nothing foresees new measures.

    `cases` is a Series or a list. Reports, as `read_reports` gives them, are nowcast first, and
    the forecast is of the counts as they will stand when all are in. A DataFrame with a column for
    each region gives `cases[draw, time, region]`, and the regions learn from their total.

    Also `reproduction_number[draw]` at the last count, and `p_over`, the chance that those
    infected so far infect no one else. With the population's `size`, susceptibles run out, and
    there are `final_size[draw]`, which counts infections whether reported or not, and
    `peak_time[draw]`.
    """
    seed = checked_seed(seed)
    random = np.random.default_rng(seed)
    regions = regional_counts(cases) if reports is None and has_regions(cases) else None
    data = observed(cases, reports, VERSIONS, random) if regions is None else None
    counts = data.counts if data is not None else next(iter((regions or {}).values()))
    law, assumed = interval_for(counts, generation_time, serial_interval)
    horizon = _horizon(counts, horizon)
    request = Request(
        renewal(law, counts.step),
        None if size is None else at("size", whole, size, 1),
        share_above_zero(reporting, "reporting"),
        horizon,
        at("draws", whole, draws, 1, min(MOST_DRAWS, MOST_DRAWN_COUNTS // horizon)),
    )
    if data is None:
        result = _of_regions(regions or {}, request, random)
    else:
        drawn = draw_series(data, request, random)
        result = xr.Dataset(drawn.variables, attrs=_learnt([drawn], counts.notes))
        if data.versions is not None:
            result["nowcast"] = ("draw", "past"), np.resize(data.versions, (draws, len(counts)))
    times = counts.times(np.arange(len(counts) + horizon)).to_numpy()
    result.attrs |= {
        "format": FORMAT,
        "version": __version__,
        "seed": seed,
        "generation_time": repr(law),
        "generation_time_mean": law.expectation,
        "generation_time_sd": math.sqrt(law.variance),
        "interval_notes": "\n".join(assumed),
        "reporting": request.reporting,
        "time_unit": counts.unit,
        "period": counts.period,
    } | ({} if request.size is None else {"size": request.size})
    return result.assign_coords(time=times[len(counts) :], past=times[: len(counts)])


def _of_regions(
    regions: Mapping[Any, Counts], request: Request, random: np.random.Generator
) -> xr.Dataset:
    if request.size is not None:
        raise InputError("serves one series. Forecast each region alone, with its own", "size")
    drawn = list(draw_regions(regions, request, random).values())
    result = xr.Dataset(
        {
            name: (
                (*np.atleast_1d(dims), "region"),
                np.stack([d.variables[name][1] for d in drawn], -1),
            )
            for name, (dims, _) in drawn[0].variables.items()
        },
        {"region": pd.Index(list(regions), tupleize_cols=False).to_numpy()},
    )
    first = next(iter(regions.values())).notes
    shared = [note for note in first if all(note in counts.notes for counts in regions.values())]
    notes = shared + [
        f"{name}: {note}"
        for name, counts in regions.items()
        for note in counts.notes
        if note not in shared
    ]
    return result.assign_attrs(_learnt(drawn, notes))


def _horizon(counts: Counts, horizon: int | None) -> int:
    if horizon is not None:
        return at("horizon", whole, horizon, 1, LONGEST_HORIZON)
    return min(max(math.ceil(DEFAULT_DAYS / counts.days), 3), LONGEST_HORIZON)


def _learnt(drawn: list[Drawn], notes: list[str]) -> dict[str, Any]:
    """What a reader may want to check of the fits: typical values, and the least sample size."""
    fits = [each.fit for each in drawn]
    effective = min(fit.effective_sample_size for fit in fits)
    if effective < FEW_EFFECTIVE:
        caveat(
            f"The forecast rests on {effective:.1f} effective candidates of its settings, so its "
            "ranges may be too narrow. The counts are unlike those that its priors expect."
        )
    each = [_typical(fit) for fit in fits]
    return {name: float(np.mean([values[name] for values in each])) for name in each[0]} | {
        "effective_sample_size": effective,
        "candidates": min(len(fit.weights) for fit in fits),
        "likelihood_power": priors.TRUST,
        "notes": "\n".join(notes),
    }


def _typical(fit: Posterior) -> dict[str, float]:
    settings, guide = fit.settings, fit.evidence.guide
    values = {"drift": settings.drift, "noise": settings.noise}
    if guide is not None:
        values["drift"] = settings.drift * guide.following.drift**settings.guided
    if fit.evidence.weekdays:
        values["weekday"] = settings.weekday
    typical = {name: float(np.exp(fit.weights @ np.log(values[name]))) for name in values}
    return typical | ({} if guide is None else {"p_guided": float(fit.weights @ settings.guided)})
