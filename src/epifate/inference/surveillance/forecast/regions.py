"""The forecast of several regions, each of which may follow the total of them all."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epifate import progress
from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError, blaming, quoted
from epifate.inference.surveillance.falling_away import with_fall_noted
from epifate.inference.surveillance.forecast import settings as priors
from epifate.inference.surveillance.forecast.depletion import filled
from epifate.inference.surveillance.forecast.guides import all_regions
from epifate.inference.surveillance.forecast.series import Drawn, Request, draw_series
from epifate.inference.surveillance.observed import FEWEST_COUNTS, Observed, require_enough
from epifate.tables.reports import is_reports
from epifate.tables.series import Counts, as_counts


def has_regions(cases: Any) -> bool:
    if isinstance(cases, Mapping):
        return any(isinstance(series, pd.Series) for series in cases.values())
    return isinstance(cases, pd.DataFrame) and not is_reports(cases)


def regional_counts(cases: Any) -> dict[Any, Counts]:
    """Each region's counts, all over the same times."""
    regions = {}
    for name, series in cases.items():
        with blaming("cases", str(name)):
            if name in regions:
                raise InputError("names two columns, wanted one for each region")
            counts = with_fall_noted(as_counts(series))
        if np.sum(~np.isnan(counts.reported)) >= FEWEST_COUNTS:
            regions[name] = counts
        else:
            caveat(
                f"{quoted(name)} has under {FEWEST_COUNTS} counts, and is left out.", DataWarning
            )
    if not regions:
        raise InputError(f"found no region with at least {FEWEST_COUNTS} counts", "cases")
    (first_name, first), *_ = regions.items()
    start = min(counts.start for counts in regions.values())
    before = {name: (counts.start - start) / first.step for name, counts in regions.items()}
    for name, counts in regions.items():
        if (counts.step, counts.dated, before[name] % 1) != (first.step, first.dated, 0):
            raise InputError(
                f"found a count each {counts.period} from {counts.label(0)}, but for {first_name} "
                f"one each {first.period} from {first.label(0)}. Forecast them apart",
                ("cases", str(name)),
            )
    steps = max(int(before[name]) + len(counts) for name, counts in regions.items())
    for name, counts in regions.items():
        padding = int(before[name]), steps - int(before[name]) - len(counts)
        values = np.pad(counts.values, padding, constant_values=np.nan)
        regions[name] = replace(counts, values=values, start=start)
    return regions


def draw_regions(
    regions: Mapping[Any, Counts], request: Request, random: np.random.Generator
) -> dict[Any, Drawn]:
    """The total is forecast first. A region's draw then follows the total's of the same number."""
    total = _total(list(regions.values()))
    require_enough(total)
    # The guide is smoothed, so it must go on a little past the horizon.
    margin = math.ceil(2 * priors.REGIONS.smoothing / total.days)
    longer = replace(request, horizon=request.horizon + margin)
    _, future = draw_series(Observed(total, total), longer, random).variables["cases"]
    guide = all_regions(total, future, request.renewal)
    drawn = {}
    with progress.task("Forecasting regions", len(regions)) as advance:
        for name, counts in regions.items():
            drawn[name] = draw_series(Observed(counts, counts), request, random, guide)
            advance(1)
    return drawn


def _total(regions: list[Counts]) -> Counts:
    """A region without a count is given its share of the total at the nearest times with one."""
    table = np.array([counts.spread for counts in regions])
    known = ~np.isnan(table)
    guess = np.array([filled(row) for row in table])
    for _ in range(5):
        total = np.sum(guess, axis=0) + 1
        shares = np.array([filled(row / total) for row in table])
        scale = (np.nansum(table, axis=0) + 1) / (np.sum(shares * known, axis=0) + 1 / total)
        guess = np.where(known, table, shares * scale)
    values = np.where(known.any(axis=0), guess.sum(axis=0).round(), np.nan)
    return replace(regions[0], values=values, covering={}, notes=[])
