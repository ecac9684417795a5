"""The forecast of one series of counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.inference.surveillance.forecast import depletion
from epifate.inference.surveillance.forecast.evidence import Evidence, evidence
from epifate.inference.surveillance.forecast.filtering import DUE
from epifate.inference.surveillance.forecast.guides import Guide, past_seasons
from epifate.inference.surveillance.forecast.paths import Paths
from epifate.inference.surveillance.forecast.posterior import Posterior, posterior
from epifate.inference.surveillance.observed import Observed
from epifate.inference.surveillance.renewal import Renewal
from epifate.tables.series import Counts
from epifate.tables.spans import WEEK, closed_weekdays


@dataclass(frozen=True)
class Request:
    renewal: Renewal
    size: int | None
    reporting: float
    horizon: int
    draws: int


@dataclass(frozen=True)
class Drawn:
    """`variables` are as a Dataset takes them."""

    variables: dict[str, Any]
    fit: Posterior


def draw_series(
    data: Observed, request: Request, random: np.random.Generator, guide: Guide | None = None
) -> Drawn:
    """With no size and no other `guide`, a series of over a year may follow its past seasons."""
    counts, size, reporting = data.counts, request.size, request.reporting
    infected = susceptible = shares = None
    if size is not None:
        depletion.require_room(counts.values, size, reporting)
        shares = depletion.susceptible_shares(counts.accounted, size, reporting)
    elif guide is None:
        guide = past_seasons(counts, request.renewal, request.horizon)
    fit = posterior(evidence(counts, request.renewal, reporting, shares, guide))
    settings, states = fit.draw(request.draws, data.versions, random)
    if size is not None:
        infected = depletion.infected_so_far(data, size, reporting, settings, random)
        susceptible = size - infected
    held = random.poisson(np.minimum(states[:, DUE], 1e15) * fit.evidence.held[-1])
    paths = Paths(fit.evidence, settings, states, susceptible, size, len(counts) - 1, random)
    variables: dict[str, Any] = {
        "reproduction_number": ("draw", paths.reproduction_number()),
        "p_over": ((), paths.chance_over().mean()),
        "observed": ("past", data.published.values),
    }
    infections, reports = [], []
    for _ in range(request.horizon):
        new, expected = paths.advance()
        infections.append(new)
        reports.append(paths.reports(new, expected))
    future = _as_published(counts, held, np.column_stack(reports))
    if size is not None and infected is not None:
        # Noise in the reports must not count more people than there are.
        room = size - int(np.nansum(counts.values))
        future = np.diff(np.minimum(future.cumsum(axis=1), max(room, 0)), axis=1, prepend=0)
        course = depletion.run_to_the_end(paths, infections)
        past = depletion.filled(counts.spread) / reporting
        peaks = depletion.peak_places(past, course, settings.noise, _width(fit.evidence), random)
        variables["final_size"] = ("draw", infected + paths.infections)
        variables["peak_time"] = ("draw", _as_times(counts, peaks))
    return Drawn({"cases": (("draw", "time"), future)} | variables, fit)


def _as_published(counts: Counts, held: Ints, reports: Ints) -> Ints:
    """A weekday that has lately had no reports passes its cases on, as the last days did theirs."""
    closed = closed_weekdays(counts.values) if counts.daily else np.zeros(WEEK, bool)
    for step in range(reports.shape[1]):
        held = held + reports[:, step]
        reports[:, step] = 0 if closed[step % WEEK] else held
        held = held - reports[:, step]
    return reports


def _width(evidence: Evidence) -> float:
    """The steps over which infections are smoothed: half a generation, and most of a week."""
    return max(0.5 / evidence.renewal.generations, 2.5 if evidence.weekdays else 0.3)


def _as_times(counts: Counts, places: Floats) -> Any:
    times = counts.times(places).to_numpy()
    return times if counts.dated else times.astype(float)
