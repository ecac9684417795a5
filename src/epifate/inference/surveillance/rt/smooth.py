"""The smooth estimate for a whole series: where it starts, and its parts if it is long."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import special

from epifate import progress
from epifate.arrays import Floats
from epifate.inference.surveillance.renewal import Renewal
from epifate.inference.surveillance.rt.model import Model
from epifate.inference.surveillance.rt.sampling import DRAWS, draws_of_log_r
from epifate.inference.surveillance.rt.weekdays import weekday_factors
from epifate.tables.series import Counts

# A longer series is fitted in parts of about so many counts, each with a margin on either side.
PART, MARGIN = 200, 25
# Counts show that nothing came before them when that lowers their deviance by so much.
CLEAR_START = 3.0


def smooth_draws(
    counts: Counts,
    imported: Floats,
    renewal: Renewal,
    delay: Floats,
    versions: Floats | None,
    random: np.random.Generator,
) -> NDArray[np.float32]:
    """`R[draw, step]`, which is NaN before the first case."""
    spread, spans = counts.spread, counts.spans
    arrived = imported.copy()
    for place in np.flatnonzero(spans > 1):
        arrived[place] = imported[max(place - spans[place] + 1, 0) : place + 1].sum()
    factors = weekday_factors(spread) if counts.daily else np.ones(len(counts))
    whole = Model(counts.reported - arrived, spans, factors, imported, renewal, delay, True)
    first = int(np.argmax(spread > 0))
    parts = max(round((len(counts) - first) / PART), 1)
    edges = np.linspace(first, len(counts), parts + 1).astype(int)
    margin = MARGIN + math.ceil((renewal.lags + len(delay)) / renewal.ticks)
    draws = np.full((DRAWS, len(counts)), np.nan, np.float32)
    with progress.task("Estimating Rt", len(edges) - 1) as advance:
        for start, end in pairwise(edges):
            part = slice(max(start - margin, first), min(end + margin, len(counts)))
            model, local = _part(whole, part), None
            if part.start == first and _starts_here(spread / factors, imported, first, whole):
                model = _from_its_first_cases(model, spread[part])
            if not model.seen.size:
                continue
            if versions is not None:
                local = (versions - arrived)[:, part]
            r = np.exp(np.minimum(draws_of_log_r(model, local, random)[:, model.lead :], 10))
            by_step = r.reshape(DRAWS, -1, renewal.ticks).mean(axis=2)
            draws[:, start:end] = by_step[:, start - part.start : end - part.start]
            advance(1)
    return draws


def _part(model: Model, part: slice) -> Model:
    arrays = {
        name: getattr(model, name)[part] for name in ("counts", "spans", "factors", "imported")
    }
    return replace(model, **arrays)


def _from_its_first_cases(model: Model, spread: Floats) -> Model:
    """With nothing before them, the first cases came from outside, and explain the later ones."""
    counts, imported = model.counts.copy(), model.imported.copy()
    first = model.seen[0] + 1 if len(model.seen) > 1 else 0
    imported[:first], counts[:first] = np.nan_to_num(spread[:first]), np.nan
    return replace(model, counts=counts, imported=imported, under_way=False)


def _starts_here(cases: Floats, imported: Floats, first: int, model: Model) -> bool:
    """Whether the first cases are the outbreak's first, and not just the first to be counted.

    Cases that start an outbreak are followed by a lull, until they have infected others. In an
    outbreak that is under way, the first counts lie on one exponential curve with the next.
    """
    renewal = model.renewal
    if imported[first] >= cases[first] / 2 > 0:
        return True
    if len(model.delay) > 1 or renewal.ticks > 2:
        return False
    lead = min(first, math.ceil(1 / renewal.generations))
    early = cases[first - lead : first + math.ceil(1.5 / renewal.generations) + 1]
    known, steps = ~np.isnan(early), np.arange(len(early))
    if known[lead + 1 :].sum() < 3:
        return False
    sources = np.repeat(np.interp(steps, steps[known], early[known]), renewal.ticks)
    infectivity = np.convolve(sources, np.r_[0, renewal.weights])[: len(sources)]
    later = known & (steps > lead)
    afresh = _deviance(early[later], infectivity.reshape(len(early), -1).sum(axis=1)[later])
    rates = np.linspace(-1.5, 2.5, 41) * renewal.generations
    under_way = min(_deviance(early[known], np.exp(rate * steps[known])) for rate in rates)
    return under_way - afresh > CLEAR_START * max(1.0, afresh / later.sum())


def _deviance(counts: Floats, shape: Floats) -> float:
    """Poisson's, about the multiple of `shape` that has the same sum."""
    shape = shape + 0.01 * shape.mean() + 1e-12
    return float(2 * special.rel_entr(counts, shape * counts.sum() / shape.sum()).sum())
