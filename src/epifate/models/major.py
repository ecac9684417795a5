"""The one rule for what counts as a major outbreak in a finite population.

Minor outbreaks stay of the same size as the population `n` grows, and major ones grow like `n`.
At the threshold of one infection a case, the largest outbreaks are of order `n^(2/3)`. So an
outbreak is major when it infects at least `n^(2/3)` people beyond its introductions, where `n`
counts those whom it could infect from its own start. The cases expected from an importation that
ends count as introductions. Where a case never infects more than one other on average, at any time
and at any number infected, no outbreak is major.
"""

import math
import statistics
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import numpy as np

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.compartmental.start import exposed as exposed_in
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model, by_structure, require_model
from epifate.models.strata.places import exposed as exposed_in_strata
from epifate.models.structures.households import COMMUNITY, HOUSEHOLD, Households
from epifate.models.structures.mixing import reachability, spectral_radius
from epifate.models.structures.network import Network

# A matrix scaled to r0 = 1 comes back from an eigenvalue routine a few roundings away from it.
ROUNDING = 1e-13
_CASES = 40


def major_threshold(model: Model) -> float:
    """The least final size of a major outbreak: a whole number, or `inf` if none is major.

    Under doubt, each run is judged by its own. This is then the median of those that are finite.
    """
    if require_model(model).uncertain:
        finite = [x for x in map(major_threshold, model.cases(_CASES)) if x < math.inf]
        return statistics.median_low(finite) if finite else math.inf
    pool = by_structure(_POOLS, model.limit)(model.limit)
    if pool == math.inf:
        return math.inf
    first = model.introduced + (math.ceil(imported(model)) if model.imports_until < math.inf else 0)
    return float(first + max(1, math.ceil(round(pool ** (2 / 3), 9))))


def imported(model: Model, until: float = math.inf) -> float:
    """The mean cases that `importation` would bring by then, were nobody else infected."""
    if not model.imports_until:
        return 0.0
    epidemic = cast(Epidemic, model)
    rate = float(epidemic.import_rates @ epidemic.vaccine.at_the_start.susceptibility)
    return rate and rate * max(min(until, model.imports_until) - epidemic.imports_from, 0)


@remembered
def least_major(model: Model) -> float | None:
    """`major_threshold`, or None for a model that has no such rule."""
    if "infected" in model.variables:
        with suppress(NoAnswer):
            return major_threshold(model)
    return None


def _mixing_pool(model: Epidemic) -> float:
    exposed = model.mixing.sizes * model.vaccine.at_the_start.unprotected - model.mean_introductions
    first = model.mean_introductions + model.import_rates
    return _smallest_pool(model.peak_means, np.maximum(exposed, 1.0), first)


def _network_pool(model: Epidemic) -> float:
    """Cases come in proportion to their degree `D`, so `n` people count as `n (E D)² / E D²`."""
    network, schedule = cast(Network, model.network), model.schedule
    free, vaccine = 1 - np.minimum.accumulate(schedule.isolation), model.vaccine.at_the_start
    factors = schedule.transmission * model.triggers.highest
    # The means rise with both factors, so only the highest transmission at each isolation counts.
    highest = {share: factors[free == share].max() for share in set(free)}
    means = max(
        (share * network.means(factor, vaccine) for share, factor in highest.items()),
        key=spectral_radius,
    )
    first, second = network.by_class(network.degrees), network.by_class(network.degrees**2)
    people = network.people * vaccine.unprotected[0] - model.introduced
    exposed = people * first * (first / np.where(second > 0, second, 1))
    return _smallest_pool(means, np.maximum(exposed, 1.0), first)


@remembered
def peak_household_reproduction(model: Epidemic) -> float:
    """`R*` when control is at its weakest. Like a trigger, quarantine is left out."""
    households, schedule = cast(Households, model.households), model.schedule
    factors = schedule.factors * model.triggers.highest
    free = 1 - np.minimum.accumulate(schedule.isolation)
    periods = np.unique(np.column_stack([factors[:, [HOUSEHOLD, COMMUNITY]], free]), axis=0)
    # `R*` rises with all three, so a period counts only if no other is as weak in each.
    weakest = periods[(periods[:, None] <= periods).all(axis=2).sum(axis=1) == 1]
    return max(
        households.reproduction(home, out, 1 - share) for home, out, share in weakest.tolist()
    )


def _household_pool(model: Epidemic) -> float:
    if peak_household_reproduction(model) <= 1 + ROUNDING:
        return math.inf
    exposed = model.people * model.vaccine.at_the_start.unprotected[0] - model.introduced
    return max(float(exposed), 1.0)


def _smallest_pool(means: Floats, exposed: Floats, introductions: Floats) -> float:
    """The fewest people among whom an outbreak can sustain itself, or `inf`.

    With groups, a small core may drive an outbreak that never reaches most people. The pool of
    groups that infect one another is `1 / Σ(mix² / exposed)`, with `mix` the shares of their
    cases during growth: the size of the uniform population in which two contacts would meet
    the same person as often.
    """
    reach = reachability(means)
    reached = reach[introductions > 0].any(axis=0)
    pool = math.inf
    for members in np.unique((reach & reach.T)[reached], axis=0):
        block = means[np.ix_(members, members)]
        if spectral_radius(block) > 1 + ROUNDING:
            values, vectors = np.linalg.eig(block.T)
            mix = np.abs(vectors[:, values.real.argmax()])
            pool = min(pool, mix.sum() ** 2 / (mix**2 / exposed[members]).sum())
    return pool


_POOLS: dict[str, Callable[[Any], float]] = {
    "mixing": _mixing_pool,
    "network": _network_pool,
    "households": _household_pool,
    "compartmental": exposed_in,
    "strata": exposed_in_strata,
}
