"""Why a likelihood is zero: the first row that the model cannot produce."""

import numpy as np

from epifate.arrays import Floats
from epifate.errors import quoted
from epifate.inference.filters.master import one_way
from epifate.inference.filters.particles import Filtered
from epifate.inference.filters.series import Series
from epifate.models.model import Model
from epifate.models.observation import BINOMIAL, EXACT, Observation


def ruled_out(
    model: Model, series: Series, counts_are_fixed: bool = True
) -> tuple[int, str] | None:
    """The first row that no rates could produce, and why. A Kalman filter would not notice."""
    found = list(_against_the_flow(model, series))
    for column, each in enumerate(model.observations if counts_are_fixed else ()):
        counts, name = np.nan_to_num(series.counts[:, column]), quoted(each.name)
        if each.counts_events and (early := (series.times == 0) & (counts > 0)).any():
            why = f"{name} counts events, and no time has passed by then. Estimate `start_date`"
            found.append((int(early.argmax()), f"{why}, or number the rows from 1"))
        is_summed = each.counts_events and model.always_ends
        most = model.most_counted(each)
        over = (counts.cumsum() if is_summed else counts) > most
        if each.law in (EXACT, BINOMIAL) and over.any():
            verb = "adds up to" if is_summed else "is"
            found.append((int(over.argmax()), f"{name} {verb} more than the model's people allow"))
    return min(found, default=None)


def unmatched(
    model: Model, series: Series, found: Filtered, particles: int | None
) -> tuple[int, str]:
    """The row at which a pass ended, and what its states had to offer there."""
    row = max(int(found.terms.argmin()) - (found.terms.size - series.times.size), 0)
    states = "states" if particles is None else f"{particles:,} particles"
    states = f"the {states} that fit the rows before" if row else f"the model's {states}"
    for column, each in enumerate(model.observations if found.reach is not None else ()):
        (least, most), count = found.reach[:, column], series.counts[row, column]  # type: ignore[index]
        is_capped = each.law in (EXACT, BINOMIAL) or most == 0
        if (is_capped and count > most) or (each.law == EXACT and count < least):
            span = f"{least:,.0f}" if least == most else f"{least:,.0f} to {most:,.0f}"
            return row, f"{quoted(each.name)} is {count:,.0f}, and {states} have {span} to report"
    counts = zip(model.observations, series.counts[row], strict=True)
    said = " and ".join(f"{quoted(each.name)} = {n:,.0f}" for each, n in counts if n == n)
    return row, f"none of {states} leads to {said}"


def _against_the_flow(model: Model, series: Series) -> list[tuple[int, str]]:
    """Exact counts, or sums of them, that move in a way that no event moves them."""
    exact = [k for k, o in enumerate(model.observations) if o.law == EXACT and not o.counts_events]
    reports = [model.observations[k] for k in exact]
    found = []
    weights = np.array([each.variables for each in reports])
    for signs in sorted(
        one_way(model.event_changes @ weights.T) if exact else (), key=np.count_nonzero
    ):
        sums = series.counts[:, exact][:, signs != 0] @ signs[signs != 0]
        seen = np.flatnonzero(np.isfinite(sums))
        if (falls := np.flatnonzero(np.diff(sums[seen]) < 0)).size:
            side = signs[signs != 0][0]
            before, after = side * sums[seen[falls[0] : falls[0] + 2]]
            verb = "lowers" if side > 0 else "raises"
            why = f"goes from {before:,.0f} to {after:,.0f}, and no event of the model {verb} it"
            found.append((int(seen[falls[0] + 1]), f"{_sum_of(reports, side * signs)} {why}"))
    return [min(found, key=lambda each: each[0])] if found else []


def _sum_of(reports: list[Observation], signs: Floats) -> str:
    terms = zip(reports, signs, strict=True)
    text = " ".join(f"{'+' if sign > 0 else '-'} {quoted(o.name)}" for o, sign in terms if sign)
    return text.removeprefix("+ ")
