"""Which counts cover several steps: weekly figures on daily rows, or a weekend held for Monday.

A span is the number of steps that a count covers, ending with its own. The steps before it in the
span are silent: they hold NaN or a zero. A span of 0 has no known start, as a first total has none.
"""

import numpy as np

from epifate.arrays import Bools, Floats, Ints

WEEK = 7
# A zero is no chance event where this many cases were due, even in overdispersed counts.
IMPOSSIBLE_ZERO = 20.0
# Zeros for longer than this are a pause in the outbreak, and not in its reports.
LONGEST_SILENCE = 13
# One gap is read unlike the others when its log likelihood is so much the higher for it.
CLEAR = 6.0
NEIGHBOURS = 3


def found_spans(values: Floats, declared: Ints, daily: bool) -> Ints:
    """The `declared` spans, and those that the counts themselves show."""
    spans = declared.copy()
    for first, end in runs(_unreported_zeros(values, daily) & ~covered(spans)):
        if end < len(values) and values[end] > 0 and spans[end] == 1:
            spans[end] += end - first
    spans = _over_gaps(values, spans, daily)
    # The first count has nothing before it to show its span, but the same weekday after it has.
    first = int(np.argmax(values > 0))
    if daily and first + WEEK < len(values) and spans[first] == 1 and first < spans[first + WEEK]:
        spans[first] = spans[first + WEEK]
    return spans


def covered(spans: Ints) -> Bools:
    """The steps whose cases are in a later count."""
    inside = np.zeros(len(spans), bool)
    for place in np.flatnonzero(spans > 1):
        inside[max(place - spans[place] + 1, 0) : place] = True
    return inside


def awaited(values: Floats, daily: bool) -> int:
    """How many of the last counts are zeros only because no report has come yet."""
    zeros = len(values) - len(np.trim_zeros(values, "b"))
    if not 0 < zeros < min(WEEK, len(values)) or not daily:
        return 0
    usual = closed_weekdays(values)[np.arange(-zeros, 0) + WEEK].all()
    # An outbreak can stop short, but not from hundreds a day.
    before = np.nan_to_num(values[-zeros - WEEK : -zeros])
    sudden = min(before.mean(), before[-3:].mean()) >= 5 * IMPOSSIBLE_ZERO
    return zeros if usual or sudden else 0


def closed_weekdays(values: Floats) -> Bools:
    """For each of the last seven days, whether its weekday has lately had no reports."""
    for weeks in range(2, min(len(values) // WEEK, 6) + 1):
        recent = values[-weeks * WEEK :].reshape(weeks, WEEK)
        due = np.nan_to_num(recent).mean(axis=1)
        # The busiest week is left out, so that one burst of cases does not pass for a habit.
        if due.sum() - due.max() >= IMPOSSIBLE_ZERO / 2:
            return np.asarray((recent == 0).all(axis=0))
    return np.zeros(WEEK, bool)


def runs(flags: Bools) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def _unreported_zeros(values: Floats, daily: bool) -> Bools:
    """Zeros amid counts so high, or on a weekday so regular, that they mean "no report"."""
    silent, filled = np.zeros(len(values), bool), np.nan_to_num(values)
    reach = WEEK if daily else 1
    for first, end in runs(values == 0):
        length = end - first
        if not first or end == len(values) or length > (LONGEST_SILENCE if daily else 1):
            continue
        before = filled[max(first - reach, 0) : first].mean()
        after = filled[first : end + max(reach - length, 1)].mean()
        silent[first:end] = min(before, after) >= IMPOSSIBLE_ZERO
        if daily and length < WEEK and not silent[first]:
            # Early in the series the habit shows in the weeks that follow.
            for last in (end, end + 2 * WEEK):
                if last <= len(values) and closed_weekdays(values[:last])[-length:].all():
                    silent[first:end] = True
    return silent


def _over_gaps(values: Floats, spans: Ints, daily: bool) -> Ints:
    """Let a count cover the gap before it where that makes the curve of cases smoother."""
    places = np.flatnonzero(~np.isnan(values) & ~covered(spans) & (spans > 0))
    short = spans[places]
    long = np.diff(places, prepend=-1)
    gaps = (long > short) & (short == 1)
    gaps[:1] = False
    if not gaps.any():
        return spans
    long = np.where(gaps, long, short)
    spans = spans.copy()
    # Figures that come only every few days are those of the days between, unless they show not.
    sparse = daily and len(places) > 2 and bool(np.mean(long[1:] > 2) > 0.75)
    spans[places[1:]] = _smoothest(values[places[1:]], short[1:], long[1:], sparse)
    return spans


def _smoothest(counts: Floats, short: Ints, long: Ints, sparse: bool) -> Ints:
    """Gaps are judged all together, and one alone only where it clearly differs from the rest."""
    if len(counts) < 2:
        return short
    apart, joined = (_misfits(counts, spans, spans) for spans in (short, long))
    best = min(apart, joined, key=np.sum)
    scatter = 2 * max(1.0, float(np.minimum(best, 9 * np.median(best) + 9).mean()))
    for_spans = (apart.sum() - joined.sum()) / scatter
    usual = long if for_spans > (-CLEAR if sparse else CLEAR / 2) else short
    if sparse:
        return usual
    gain = (_misfits(counts, usual, short) - _misfits(counts, usual, long)) / scatter
    return np.where(gain > (-CLEAR if usual is long else CLEAR), long, short)


def _misfits(counts: Floats, others: Ints, own: Ints) -> Floats:
    """Each count's squared error under its `own` span, against its neighbours under theirs."""
    rates = np.pad(np.log((counts + 0.5) / others), NEIGHBOURS, constant_values=np.nan)
    around = np.lib.stride_tricks.sliding_window_view(rates, 2 * NEIGHBOURS + 1)
    level = np.nanmean(np.delete(around, NEIGHBOURS, axis=1), axis=1)
    error = np.log((counts + 0.5) / own) - level
    return np.asarray(error**2 / (1 / (counts + 0.5) + 0.01))
