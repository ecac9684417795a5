"""Whether the places of a model take off together, as one wave with one random delay."""

import numpy as np

from epifate.caveats import attempt
from epifate.laws.spec import remembered
from epifate.models.compartmental.traits import may_return
from epifate.models.strata.linear import (
    has_few_cases,
    is_at_rest,
    linearised_start,
    starting_growth,
)
from epifate.models.strata.model import Stratified
from epifate.models.strata.perron import diagonal, reached_from, solver
from epifate.models.strata.places import Places, ways_to_place

# The variance of the logarithm of a place's cases, beyond what all places share.
_OWN_NOISE = 0.1
# Growth bends once this share of a place is infected at once.
_BENDING = 0.03
_MANY = 100
# With this share of the infection passing between them, places lose any timing of their own.
_CLOSELY_BOUND = 0.2


@remembered
def places_apart(model: Stratified) -> Places | None:
    """The stratum whose places each take off in their own time, if there is one."""
    if not model.counts_cases or attempt(linearised_start, model).value is None:
        return None
    apart = [places for places in ways_to_place(model) if not _take_off_together(places)]
    return min(apart, key=lambda places: places.share_leaving, default=None)


def _take_off_together(places: Places) -> bool:
    model, growth = places.model, starting_growth(places.model)
    first = model.start[model.is_infected].astype(float)
    if growth > 0 and first.any() and not may_return(model):
        return _keep_in_step(places, growth)
    if is_at_rest(model):
        return True
    # Growth comes later or from outside, so places must be many, or be closely bound.
    is_bound = places.share_leaving > _CLOSELY_BOUND and places.count <= _MANY
    return bool(is_bound or (places.seeds >= _MANY)[places.pools > 0].all())


def _keep_in_step(places: Places, growth: float) -> bool:
    """Follow the mean and each place's own noise, until growth bends in the leading place."""
    model, linear = places.model, linearised_start(places.model)
    counts, own = model.start[model.is_infected].astype(float), places.alone[0]
    is_reached = places.adding @ reached_from(linear.generator, counts > 0) > 0
    jumps = linear.rates @ linear.changes.sum(axis=1) ** 2
    step, variance = 0.05 / growth, np.zeros(places.count)
    advance = solver(diagonal(np.ones(counts.size)) - step * linear.generator.T)
    for done in range(2000):
        infected = places.adding @ (counts * places.model.is_host[model.is_infected])
        shares = infected / places.pools.clip(1)
        if done >= 20 and shares.max() >= _BENDING:
            break
        counts = advance(counts)
        noise = places.adding @ (counts * jumps + counts @ places.crossing)
        variance = (variance + step * noise) / (1 - step * own.clip(max=growth)) ** 2
    everyone = (places.adding @ counts).clip(1e-300)
    is_late = (shares < 0.01 * shares.max()) & (infected < 10)
    values = places.alone[2]
    imported = places.adding @ (counts @ places.crossing * values)
    imported /= (places.adding @ (counts * values)).clip(1e-300)
    is_noisy = variance / everyone > _OWN_NOISE * everyone
    is_noisy[shares.argmax()] = False
    is_fed = (own <= 0.92 * growth) & ~is_late
    # A place that still grows at a slower pace of its own is no part of the leading mode.
    is_behind = (own + imported < 0.9 * growth) & has_few_cases(model)
    is_bound = (places.share_leaving > _CLOSELY_BOUND) & ~is_late
    strays = is_reached & ~is_bound & (is_behind | is_noisy & ~is_fed)
    sustains = places.is_self_sustaining & (places.pools >= _MANY / 2)
    return not (strays & sustains).any() and places.pools @ strays <= 0.05 * places.pools.sum()
