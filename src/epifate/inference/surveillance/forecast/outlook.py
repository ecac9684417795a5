"""From counts and a generation time to draws of what comes next."""

import math
import secrets
from typing import Any

import numpy as np
import xarray as xr

from epifate.arrays import Floats
from epifate.errors import InputError
from epifate.inference.arguments import generation_time_for, share_above_zero
from epifate.inference.surveillance.forecast import depletion
from epifate.inference.surveillance.forecast.paths import Paths
from epifate.inference.surveillance.forecast.posterior import FittedCounts, Posterior, posterior
from epifate.inference.surveillance.renewal import renewal
from epifate.laws.duration import Duration
from epifate.laws.spec import at, whole
from epifate.models.provenance import FORMAT
from epifate.tables.series import Counts, as_counts
from epifate.version import __version__

FEWEST_COUNTS = 3
# Older counts say little about the present, and only count towards depletion.
FITTED_STEPS = 120
DEFAULT_DAYS = 21
LONGEST_HORIZON, MOST_DRAWS, MOST_DRAWN_COUNTS = 2_000, 20_000, 10_000_000


def forecast(
    cases: Any,
    generation_time: object,
    size: int | None = None,
    reporting: float = 1.0,
    horizon: int | None = None,
    seed: int | None = None,
    draws: int = 2000,
) -> xr.Dataset:
    """Draws of the next `horizon` counts, by default three weeks of them: `cases[draw, time]`.

    Infections follow `E I(t) = R(t) Σ w(s) I(t - s)`, with `w` the generation time. `log R`
    drifts, and reports are a share `reporting` of infections, with noise and a weekday pattern.
    How much drift and noise there is, is learnt from the counts. Each draw takes its own `R`,
    recent infections and noise from the fit, and then its own chance in transmission.

    Also `reproduction_number[draw]` at the last count, and `p_over`, the chance that those
    infected so far infect no one else. With the population's `size`, susceptibles run out, and
    there are `final_size[draw]`, which counts infections whether reported or not, and
    `peak_time[draw]`. The last counts are taken as complete, and nothing foresees new measures.
    """
    counts = as_counts(cases)
    law = generation_time_for(counts, generation_time)
    reporting = share_above_zero(reporting, "reporting")
    horizon = _horizon(counts, horizon)
    draws = at("draws", whole, draws, 1, min(MOST_DRAWS, MOST_DRAWN_COUNTS // horizon))
    seed = _seed(seed)
    _require_enough(counts.values)
    if size is not None:
        size = at("size", whole, size, 1)
        depletion.require_room(counts.values, size, reporting)

    random = np.random.default_rng(seed)
    evidence = _evidence(counts, law, size, reporting)
    fit = posterior(evidence)
    chosen, states = fit.draw(draws, random)
    settings = fit.settings.take(chosen)
    infected = susceptible = None
    if size is not None:
        infected = depletion.infected_so_far(counts.values, size, reporting, settings, random)
        susceptible = size - infected
    paths = Paths(evidence, settings, states, susceptible, size, len(evidence.counts) - 1, random)
    variables: dict[str, Any] = {
        "reproduction_number": ("draw", paths.reproduction_number()),
        "p_over": paths.chance_over().mean(),
        "observed": ("past", counts.values),
    }
    infections, reports = [], []
    for _ in range(horizon):
        new, expected = paths.advance()
        infections.append(new)
        reports.append(paths.reports(new, expected))
    future = np.column_stack(reports)
    if size is not None and infected is not None:
        # Noise in the reports must not count more people than there are.
        room = size - int(np.nansum(counts.values))
        future = np.diff(np.minimum(future.cumsum(axis=1), room), axis=1, prepend=0)
        course = depletion.run_to_the_end(paths, infections)
        past = depletion.filled(counts.values) / reporting
        peaks = depletion.peak_places(past, course, settings.noise, _width(evidence), random)
        variables["final_size"] = ("draw", infected + paths.infections)
        variables["peak_time"] = ("draw", _as_times(counts, peaks))

    times = counts.times(np.arange(len(counts) + horizon)).to_numpy()
    attributes = {
        "format": FORMAT,
        "version": __version__,
        "seed": seed,
        "generation_time": repr(law),
        "generation_time_mean": law.expectation,
        "generation_time_sd": math.sqrt(law.variance),
        "reporting": reporting,
        "time_unit": counts.unit,
        "period": counts.period,
        "notes": "\n".join(counts.notes),
    }
    return xr.Dataset(
        {"cases": (("draw", "time"), future)} | variables,
        {"time": times[len(counts) :], "past": times[: len(counts)]},
        attributes | _learnt(fit, evidence) | ({} if size is None else {"size": size}),
    )


def _horizon(counts: Counts, horizon: int | None) -> int:
    if horizon is not None:
        return at("horizon", whole, horizon, 1, LONGEST_HORIZON)
    days = counts.step * (7 if counts.unit == "week" else 1)
    return min(max(math.ceil(DEFAULT_DAYS / days), 3), LONGEST_HORIZON)


def _seed(seed: int | None) -> int:
    if seed is None:
        return secrets.randbits(32)
    at("seed", whole, seed, 0, 2**63)
    return int(seed)


def _require_enough(counts: Floats) -> None:
    known = counts[~np.isnan(counts)]
    if len(known) < FEWEST_COUNTS:
        raise InputError(f"found {len(known)} counts, wanted at least {FEWEST_COUNTS}", "cases")
    if not known.any():
        raise InputError("found only zeros, so there is no outbreak to carry forward", "cases")


def _evidence(counts: Counts, law: Duration, size: int | None, reporting: float) -> FittedCounts:
    """The latest counts, from one above zero."""
    grid = renewal(law, counts.step)
    positive = np.flatnonzero(counts.values > 0)
    recent = positive[positive >= min(len(counts) - FITTED_STEPS, positive[-1])]
    # Once all memory of the last case is gone, further zeros change next to nothing.
    fitted = slice(recent[0], recent[0] + FITTED_STEPS + 2 * grid.lags)
    susceptible = None
    if size is not None:
        susceptible = depletion.susceptible_shares(counts.values, size, reporting)[fitted]
    weekdays = counts.step == 1 and counts.unit == "day"
    return FittedCounts(counts.values[fitted].copy(), susceptible, grid, reporting, weekdays)


def _width(evidence: FittedCounts) -> float:
    """The steps over which infections are smoothed: half a generation, and most of a week."""
    return max(0.5 / evidence.renewal.generations, 2.5 if evidence.weekdays else 0.3)


def _as_times(counts: Counts, places: Floats) -> Any:
    times = counts.times(places).to_numpy()
    return times if counts.dated else times.astype(float)


def _learnt(fit: Posterior, evidence: FittedCounts) -> dict[str, float]:
    """The typical value of each setting that a reader may want to check."""
    names = ["drift", "noise", *(["weekday"] if evidence.weekdays else [])]
    return {
        name: float(np.exp(fit.weights @ np.log(getattr(fit.settings, name)))) for name in names
    }
