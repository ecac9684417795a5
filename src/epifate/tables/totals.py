"""Running totals: how they are told from new cases, and turned into them."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError, quoted
from epifate.tables.cells import folded, words
from epifate.tables.series import Counts

_TOTAL_NAME = re.compile(r"cumul|kumul|acumul|\bcum\b|to date|running|so far|累计|累計|누적")
_NEW_WORDS = {"new", "daily", "weekly", "incident", "incidence", "nuevos", "nuovi", "novos", "neue"}
# With fewer counts or rises than these, new cases often never fall either.
FEWEST_COUNTS, FEWEST_RISES = 10, 5
# No outbreak's new cases rise this many times with hardly a fall.
CERTAIN_RISES = 40
# Minus the log of the chance that new cases repeat so often: enough to ask, and to be sure.
SUSPECT, CERTAIN = 6, 25
# So many totals in a row may be slips. More of them show a correction that lasts.
MOST_SLIPS = 2


def are_totals(values: Floats, name: str) -> bool:
    """Whether the column holds running totals. Where it may or may not, this stops and asks."""
    if _TOTAL_NAME.search(folded(name)):
        return True
    values = np.trim_zeros(values[~np.isnan(values)], "f")
    rises = _rises_of_a_total(values)
    hinted = any(word.startswith(("total", "gesamt")) for word in words(name))
    enough = len(values) >= (FEWEST_RISES + 1 if hinted else FEWEST_COUNTS)
    if not (enough and (rises >= FEWEST_RISES or _stands_still(values))):
        return False
    as_new, as_totals = _dispersions(values)
    if words(name) & _NEW_WORDS:
        plausible = True
    elif as_totals > 0.3 and (rises >= CERTAIN_RISES or (rises and _stands_still(values, CERTAIN))):
        caveat(
            f"The counts under {quoted(name)} hardly ever fall, and are read as a running total. "
            "If they are new cases, give cumulative=False (--new).",
            DataWarning,
        )
        return True
    else:
        # Counts without noise come from a formula, and those with Poisson's noise from fast growth.
        plausible = not hinted and rises < CERTAIN_RISES * 1.5
        plausible &= as_totals <= 0.3 or (0.55 < as_new < 2 and _still_grows(values))
    if not plausible:
        raise InputError(
            f"the counts under {quoted(name)} hardly ever fall, like a running total. Give "
            "cumulative=True (--cumulative), or cumulative=False (--new) if they are new cases"
        )
    caveat(
        f"The counts under {quoted(name)} are read as new cases, but they almost never fall. If "
        "they are a running total, give cumulative=True (--cumulative).",
        DataWarning,
    )
    return False


def _rises_of_a_total(values: Floats) -> int:
    """How often the values rise, if they fall no more than corrections make a total. Else 0."""
    changes = np.diff(values)
    rises, falls = int(np.sum(changes > 0)), int(np.sum(changes < 0))
    if not rises or falls > max(rises // 7, rises >= FEWEST_RISES + 2):
        return 0
    # A wave of new cases falls seldom but to the end. A total may dip, and then recovers.
    late = len(values) - int(values.argmax()) - 1
    sinking = late >= 2 and bool(np.all(changes[-2:] < 0))
    return 0 if sinking or (late and values[-1] < 0.8 * values.max() and rises < 20) else rises


def _dispersions(values: Floats) -> tuple[float, float]:
    """The scatter about a smooth curve over Poisson's: were these new cases, and were they totals.

    A total has only the noise of its latest rise, which is far less than that of its own size.
    """
    middle = np.maximum(values[1:-1], 0) + 1
    bends = np.diff(np.log1p(np.maximum(values, 0)), 2) * middle
    rises = np.maximum(np.diff(values), 0)
    return (
        float(np.mean(np.minimum(bends**2 / (6 * middle), 9))),
        float(np.sum(np.diff(rises, 2) ** 2) / (6 * rises[1:-1].sum() + 1)),
    )


def _stands_still(values: Floats, evidence: float = SUSPECT) -> bool:
    """Whether the values climb and stay, with more exact repeats than new cases would have."""
    changes = np.diff(values)
    same = values[1:][(changes == 0) & (values[1:] >= 3)]
    climbs = (
        np.sum(changes > 0) > np.maximum(1, np.sum(changes < 0))
        and values[-1] >= 0.8 * values.max()
    )
    often = len(same) > 0.2 * len(changes) and np.sum(changes < 0) < 0.15 * len(changes)
    return bool(climbs and often and np.sum(np.log(4 * np.pi * same) / 2) > evidence)


def _still_grows(values: Floats) -> bool:
    return bool(values[-1] > 1.5 * values[-5])


def new_cases(counts: Counts) -> Counts:
    """The rise since each total before, which covers the steps between them."""
    totals, afresh = _corrected(counts)
    counts, known = totals, np.flatnonzero(~np.isnan(totals.values))
    new, spans = np.full(len(counts), np.nan), np.ones(len(counts), np.int64)
    new[known[0]] = totals.values[known[0]]
    for before, after in pairwise(known):
        rise = totals.values[after] - totals.values[before]
        if after in afresh:
            continue
        if rise:
            new[after], spans[after] = rise, after - before
        else:
            new[before + 1 : after + 1] = 0
    counts = replace(counts, values=new)
    if (long := np.flatnonzero(spans > 1)).size:
        counts = counts.noting(
            f"There is no total to use just before {counts.labels(long, 3)}. The count there holds "
            "all new cases since the last one."
        )
    first, later = new[known[0]], known[1:8]
    if first > 10 + 3 * np.nanmax(new[later], initial=1) and later.size:
        new[known[0]] = np.nan
        fate = "the new cases there are taken as unknown"
    elif first > 3 + 3 * np.nanmax(new[later] / spans[later], initial=0) and later.size:
        spans[known[0]] = 0
        fate = "it counts towards the cases so far, and not towards their trend"
    else:
        return counts.with_spans(spans)
    return counts.with_spans(spans).noting(
        f"The first total, {first:,.0f} on {counts.label(known[0])}, holds earlier cases too, so "
        f"{fate}."
    )


def _corrected(counts: Counts) -> tuple[Counts, set[int]]:
    """Totals that never fall but where counting starts afresh, and the rises that are not known.

    A slip is passed over. A correction that lasts is shared among all the totals before it, so that
    the new cases add up to the last total.
    """
    totals, unknown = counts.values.copy(), set()
    falls: dict[str, list[str]] = {}
    known, place, start = np.flatnonzero(~np.isnan(totals)).tolist(), 1, 0
    while place < len(known):
        before, after = totals[known[place - 1]], totals[known[place]]
        if after >= before:
            place += 1
            continue
        fall = f"{counts.label(known[place])} (by {before - after:,.0f})"
        too_high = [i for i in known[start:place][-MOST_SLIPS - 1 :] if totals[i] > after]
        too_low = [i for i in known[place : place + MOST_SLIPS + 1] if totals[i] < before]
        options = [too_high] if known[start] not in too_high else []
        options += [too_low] if known[-1] not in too_low else []
        slips = min(options, key=len, default=[])
        if 0 < len(slips) <= MOST_SLIPS:
            totals[slips] = np.nan
            known = [i for i in known if i not in slips]
            place = max(place - MOST_SLIPS, start + 1)
            fate = "The totals that are out of line are passed over."
        elif after < before / 2 and before > 0.02 * np.nanmax(totals):
            unknown.add(known[place])
            start, place = place, place + 1
            fate = "Counting is taken to start afresh there, with that step's cases unknown."
        else:
            earlier = known[start:place]
            totals[earlier] = np.round(totals[earlier] * after / before)
            unknown.add(known[place])
            fate = "Earlier counts are scaled down to match, and the new cases there are unknown."
        falls.setdefault(fate, []).append(fall)
    counts = replace(counts, values=totals)
    for fate, found in falls.items():
        more = f" and {len(found) - 10} more" if found[10:] else ""
        counts = counts.noting(f"The total falls on {', '.join(found[:10])}{more}. {fate}")
    return counts, unknown
