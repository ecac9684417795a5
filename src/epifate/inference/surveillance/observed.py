"""The counts that Rt and forecasts start from: as they were given, or completed by a nowcast."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epifate.arrays import Floats
from epifate.errors import InputError
from epifate.inference.surveillance.falling_away import with_fall_noted
from epifate.tables.reports import is_reports
from epifate.tables.series import Counts, as_counts

FEWEST_COUNTS = 3


@dataclass(frozen=True)
class Observed:
    """With reports, `versions[draw, step]` are the nowcast's draws, and `counts` their median."""

    counts: Counts
    published: Counts
    versions: Floats | None = None


def observed(cases: Any, reports: Any, draws: int, random: np.random.Generator) -> Observed:
    if (cases is None) == (reports is None):
        raise InputError("wanted either counts of cases or `reports`, and not both", "cases")
    if reports is None and not is_reports(cases):
        counts = as_counts(cases)
        require_enough(counts)
        return Observed(with_fall_noted(counts), counts)
    from epifate.inference.surveillance.nowcast.completion import completed

    published, versions = completed(cases if reports is None else reports, draws, random)
    counts = replace(published, values=np.round(np.median(versions, axis=0)))
    require_enough(counts)
    return Observed(counts, published, versions)


def require_enough(counts: Counts) -> None:
    known = counts.reported[~np.isnan(counts.reported)]
    if len(known) < FEWEST_COUNTS:
        raise InputError(f"found {len(known)} counts, wanted at least {FEWEST_COUNTS}", "cases")
    if not known.any():
        raise InputError("found only zeros, so there is no outbreak to follow", "cases")
