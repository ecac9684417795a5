"""Who can infect whom in the limit, in one form for groups and for networks.

A *source* is a kind of case: a group, or a class of degrees. It exposes *types* of people along
*channels*, each with one law of the age at exposure. A *pool* is susceptibles who run one risk.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epifate.arrays import Bools, Floats, Ints
from epifate.laws.counts import condensed
from epifate.laws.duration import Duration
from epifate.laws.spec import remembered
from epifate.models.course import Course, Generations
from epifate.models.epidemic import Epidemic
from epifate.models.structures.network import Network
from epifate.theory.branching.base import Introductions
from epifate.theory.branching.network import first_degrees, neighbours

NO_POOL = -1
# A leaky dose changes an edge from its own time on. So many spans of a campaign stand for all
# times.
_DOSE_SPANS = 6
_NEVER, _BEFORE = (math.inf, math.inf), (-2.0, -1.0)


class Pools(NamedTuple):
    """An exposure `x` of its type, or an import, infects at `risks` or `imports` times that.

    A dose takes someone out of a pool that `awaits` one, and with the chance `kept` into `into`.
    """

    sizes: Floats
    types: Ints
    sources: Ints
    risks: Floats
    imports: Floats  # the rate on one person
    vaccinated: Bools
    awaits: Bools
    into: Ints
    kept: Floats


class Mixing(NamedTuple):
    """On a network, `totals` are all half-edges, and a pool's `risks` are its degree."""

    is_network: bool
    sources: Ints  # by channel
    channels: Ints  # those of source `a` are from `channels[a]` up to `channels[a + 1]`
    means: Floats  # [setting, channel, type]
    rates: Floats  # by channel, on an edge
    channel_types: Ints  # one that each channel exposes
    type_sources: Ints
    totals: Floats  # by type
    dose_spans: Floats  # [type, start or end]: when a leaky dose reaches those of a network
    efficacy: float
    campaign: Floats
    first_cases: Floats  # by source
    first_yields: Floats  # their number, or on a network that of their edges
    # How far the number of a case's infections varies less than a Poisson one.
    evenness: float


@dataclass(frozen=True, eq=False)
class Layout:
    """A *row* is a source with a law of its number of trials: `trials[row]`, or None for Poisson.

    The first rows are the later cases of each source. `origins[place, row]` are the chances of the
    rows for an introduction, and `arrivals[source]` is the row of an imported case.
    """

    pools: Pools
    mixing: Mixing
    courses: tuple[Course, ...]
    delays: list[Duration | None]  # by channel
    row_sources: list[int]
    trials: list[Floats | None]
    origins: Floats
    arrivals: Ints
    introductions: Introductions


@remembered
def layout_of(model: Epidemic) -> Layout:
    return _of_groups(model) if model.network is None else _of_network(model, model.network)


def _pools(rows: list[tuple[float, ...]]) -> Pools:
    kinds = float, np.int64, np.int64, float, float, bool, bool, np.int64, float
    return Pools._make(
        np.array(c, kind) for c, kind in zip(zip(*rows, strict=True), kinds, strict=True)
    )


def _by_dose(model: Epidemic, group: int) -> tuple[float, float, float]:
    """The susceptibles who will have no dose, have had one, and await one."""
    vaccine = model.vaccine
    others = model.not_immune[group] - model.mean_introductions[group]
    covered = min(vaccine.recipients(model.population.sizes)[group], others)
    return others - covered, (dosed := covered * vaccine.given_by(0.0)), covered - dosed


def _of_groups(model: Epidemic) -> Layout:
    mixing, vaccine, count = model.mixing, model.vaccine, model.mixing.sizes.size
    totals = np.maximum(mixing.sizes, 1.0)
    rows: list[tuple[float, ...]] = []
    channels: list[tuple[int, Duration | None, Bools]] = []
    for g, course in enumerate(mixing.courses):
        plain, dosed, awaiting = _by_dose(model, g)
        outside, failing = model.import_rates[g] / totals[g], 1 - vaccine.efficacy[g]
        kept, risk = (1.0, failing) if vaccine.leaky else (failing, 1.0)
        rows.append((plain, g, g, 1, outside, False, False, NO_POOL, 0))
        if is_at_risk := bool(vaccine.coverage[g] and failing):
            rows.append((dosed * kept, g, g, risk, outside * risk, True, False, NO_POOL, 0))
        if awaiting:
            into = len(rows) - 1 if is_at_risk else NO_POOL
            rows.append((awaiting, g, g, 1, outside, False, True, into, kept))
        delays = course.delays if isinstance(course, Generations) else [None] * count
        for delay in {id(each): each for each in delays}.values():
            channels.append((g, delay, np.array([each is delay for each in delays])))
    sources = np.array([g for g, _, _ in channels])
    means = np.ascontiguousarray(mixing.by_setting[:, sources] * [mask for _, _, mask in channels])
    pmf = getattr(mixing.courses[0], "offspring", None)
    evenness = 0.0 if pmf is None else max(-excess_variance(np.array(pmf)), 0) * means.sum()
    first, every = model.mean_introductions, np.arange(count)
    joined = Mixing(
        is_network=False,
        sources=sources,
        channels=sources.searchsorted(np.arange(count + 1)),
        means=means,
        rates=np.zeros(sources.size),
        channel_types=0 * sources,
        type_sources=every,
        totals=totals,
        dose_spans=np.array([_NEVER] * count),
        efficacy=0.0,
        campaign=np.array([vaccine.start, vaccine.end]),
        first_cases=first.copy(),
        first_yields=first.copy(),
        evenness=float(evenness),
    )
    trials = [None if pmf is None else np.array(pmf)] * count
    introductions = Introductions.of(model.introduced, first, model.placed_introductions)
    delays_of = [delay for _, delay, _ in channels]
    parts = every.tolist(), trials, np.eye(count), every, introductions
    return Layout(_pools(rows), joined, mixing.courses, delays_of, *parts)


def excess_variance(pmf: Floats) -> float:
    """`(variance - mean) / mean²` of a number with this law."""
    counts = np.arange(pmf.size)
    mean = float(pmf @ counts)
    return float(pmf @ (counts * (counts - 1.0))) / mean**2 - 1 if mean else 0.0


def _kinds(model: Epidemic) -> tuple[list[tuple[float, float]], list[tuple[float, ...]]]:
    """The span of each type's leaky dose, and for a pool its people, its span and its flags."""
    vaccine, (plain, dosed, awaiting) = model.vaccine, _by_dose(model, 0)
    failing, spans = 1 - vaccine.efficacy[0], [_NEVER]
    kinds: list[tuple[float, ...]] = [(plain, 0, False, False)]
    if not (vaccine.leaky and failing):
        kinds += [(dosed * failing, 0, True, False)] * bool(vaccine.coverage[0] and failing)
        return spans, kinds + [(awaiting, 0, False, True)] * bool(awaiting)
    edges = np.linspace(max(vaccine.start, 0), vaccine.end, _DOSE_SPANS + 1).tolist()
    parts = [(dosed, _BEFORE)] + [(awaiting / _DOSE_SPANS, s) for s in itertools.pairwise(edges)]
    for people, span in (part for part in parts if part[0]):
        kinds.append((people, len(spans), True, False))
        spans.append(span)
    return spans, kinds


def _of_network(model: Epidemic, network: Network) -> Layout:
    classes, vaccine, (spans, kinds) = len(network.courses), model.vaccine, _kinds(model)
    rows: list[tuple[float, ...]] = []
    failing, outside = 1 - vaccine.efficacy[0], model.import_rates[0] / model.people
    for a in range(classes):
        own = (network.classes == a) & (network.shares > 1e-6 / model.people)
        own = own if own.any() else network.classes == a
        nodes = condensed(network.degrees[own].astype(float), network.shares[own], 2)
        for degree, share in zip(*nodes, strict=True):
            for people, span, is_dosed, awaits in kinds:
                into = len(rows) - 1 if awaits and failing else NO_POOL
                flags = is_dosed, awaits, into, failing
                rows.append((people * share, span * classes + a, a, degree, outside, *flags))
    weights = list(zip(*condensed(network.weights, network.weight_chances, 2), strict=True))
    types, channels = np.arange(len(spans) * classes), []
    for a, span in np.ndindex(classes, len(spans)):
        for rate in np.unique(network.rates[a]):
            mask = (types // classes == span) & (network.rates[a, types % classes] == rate)
            channels += [(a, rate * weight, mask * chance) for weight, chance in weights]
    sources, rates, means = map(np.array, zip(*channels, strict=True))

    named, placed = first_degrees(model, network)
    trials = [neighbours(network, a, known).pmf for known in (1, 0) for a in range(classes)]
    trials += [np.eye(1, degree + 1, degree)[0] for degree in network.degrees[named]]
    row_sources = [*range(classes), *range(classes), *network.classes[named].tolist()]
    origins = np.eye(len(trials))[2 * classes :]
    anyone = np.r_[np.zeros(classes), network.by_class(1.0), np.zeros(named.size)]
    origins = origins if named.size else anyone[None]
    first = placed @ origins
    by_source = np.equal.outer(row_sources, np.arange(classes))
    edges = first * [pmf @ np.arange(pmf.size) for pmf in trials]
    chances = network.ends @ network.transmissibility() @ network.ends
    joined = Mixing(
        is_network=True,
        sources=sources,
        channels=sources.searchsorted(np.arange(classes + 1)),
        means=means[None].copy(),
        rates=rates,
        channel_types=means.argmax(axis=1),
        type_sources=types % classes,
        totals=np.full(types.size, max(model.people * network.mean_degree, 1.0)),
        dose_spans=np.repeat(spans, classes, axis=0),
        efficacy=float(vaccine.efficacy[0]),
        campaign=np.array([vaccine.start, vaccine.end]),
        first_cases=first @ by_source,
        first_yields=edges @ by_source,
        evenness=float(chances),
    )
    introductions = Introductions.of(model.introduced, placed, placed)
    parts = row_sources, list(trials), origins, classes + np.arange(classes), introductions
    return Layout(_pools(rows), joined, network.courses, [None] * len(channels), *parts)
