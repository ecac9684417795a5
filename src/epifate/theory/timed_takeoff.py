"""The chance of a major outbreak under control that changes with time.

A case infected at `t` starts an endless line with the chance
`φ(t) = free(t) (1 - E exp(-∫ λ(a) transmission(t + a) φ(t + a) da))`. After the last change `φ` is
constant, and from there the equation is solved back to time 0.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.control import Schedule
from epifate.models.epidemic import Epidemic
from epifate.theory.branching.backward import TwoWayBranching
from epifate.theory.branching.infectors import Infector, Shapes
from epifate.theory.branching.solutions import growth, reached_radius, survival
from epifate.theory.dynamics.forward import infector_part
from epifate.theory.dynamics.lags import Lags, few_periods, mean_ages
from epifate.theory.dynamics.marching import March, Part, Term
from epifate.theory.dynamics.renewal import constant_generation
from epifate.theory.dynamics.timed_edges import edge_scaler
from epifate.theory.structures import branching, reduced

# Grid points to a generation: the error is near 1e-4 at the first, and 1e-3 at the second.
USUAL_DENSITY, LEAST_DENSITY = 80, 10
FEWEST_POINTS, USUAL_POINTS, MOST_POINTS = 600, 2_000, 40_000


def timed_p_major(model: Epidemic) -> float:
    introductions = branching(model.in_period(-1)).introductions
    with np.errstate(divide="ignore"):
        return 0.0 - math.expm1(introductions.log_product(np.log1p(-timed_p_major_by_group(model))))


def timed_p_major_by_group(model: Epidemic) -> Floats:
    if _large_before_control(model):
        caveat(
            "This is the chance that the outbreak never dies out in an endless population. Here it "
            "can grow large before control brings it down, and `simulate` counts that as major."
        )
    return _chances(model)


def _large_before_control(model: Epidemic) -> bool:
    """Whether an outbreak may be a visible share of its population, and later be made to shrink."""
    log_cases, grown = math.log(model.introduced), False
    for period, length in enumerate(np.diff(model.schedule.starts, append=math.inf)):
        structure = reduced(model.in_period(period))
        if (number := reached_radius(structure)) > 1:
            if length < math.inf:
                log_cases, grown = log_cases + growth(structure) * length, True
        # Each case that is left then leads to 1 / (1 - number) in all.
        elif grown and math.exp(-log_cases) * (1 - number) < 30 / model.people ** (2 / 3):
            return True
    return False


@remembered
def _chances(model: Epidemic) -> Floats:
    schedule, structure = model.schedule, reduced(model.replace(interventions=()))
    assert isinstance(structure, TwoWayBranching)
    lasting = survival(reduced(model.in_period(-1)))
    if not lasting.any():
        return np.zeros(len(structure.groups))
    infectors, generation = structure.infectors(), constant_generation(structure)
    step, points = _grid(infectors, schedule, generation, reached_radius(structure))
    lags = Lags(step, points + 8, order=2, lumped=True)
    # A change of control puts a kink into the dependence on the period, which needs more of them.
    shapes = [
        Shapes.of(infector.course, partial(few_periods, per_octave=20)) for infector in infectors
    ]
    parts = [
        _unscaled_part(infector, each, lags)
        for infector, each in zip(infectors, shapes, strict=True)
    ]
    times = step * np.arange(points + lags.count, -1, -1, dtype=float)
    rates, yields = _factors(schedule, times, 0.0 if generation else step)
    controlled = [_controlled(*pair, rates, yields) for pair in zip(infectors, parts, strict=True)]

    # The unknown is φ before isolation, which is continuous in time.
    start = np.tile(lasting / (1 - schedule.isolation[-1]), (lags.count, 1))
    march, first = March(parts, start, start, points + 1), np.zeros(len(structure.groups))
    for point in range(lags.count - 1, len(times)):
        march.parts = [at(point) for at in controlled]
        march.advance(point + 1 - march.known)
        # An introduction whose latent period ends now, or at any later time for the first point.
        onset = slice(len(times) - 1 - point, len(times) - point if point >= lags.count else None)
        for infector, each, part in zip(infectors, shapes, march.parts, strict=True):
            if chance := part.delay[onset].sum():
                exposure = part.exposure(march.values, point)
                first[infector.first_rows] += chance * (
                    each.chances @ infector.first_some(exposure)
                )
    return np.asarray(np.clip((1 - schedule.isolation[0]) * first, 0, 1))


def _grid(
    infectors: list[Infector], schedule: Schedule, generation: float | None, number: float
) -> tuple[float, int]:
    last = float(schedule.starts[-1])
    if generation is not None:
        step, points = generation, math.ceil(last / generation)
    else:
        measures = [
            (infector, mean_ages(infector, each, np.zeros(0)))
            for infector in infectors
            for each in infector.channels
        ]
        means = [
            infector.latent.expectation + ages @ masses
            for infector, (ages, masses) in measures
            if masses.any()
        ]
        generations = last / min(means, default=last) * math.sqrt(max(number / 2, 1))
        usual = min(USUAL_DENSITY * generations, USUAL_POINTS)
        points = math.ceil(max(FEWEST_POINTS, usual, LEAST_DENSITY * generations))
        step = last / points
    if points > MOST_POINTS:
        raise NoAnswer(
            "The control changes too many generations after the start for theory to follow it. "
            "`simulate` runs the model."
        )
    return step, points


def _factors(schedule: Schedule, times: Floats, width: float) -> tuple[Floats, Floats]:
    """`transmission`, and its product with the share not isolated, averaged around each time."""
    both = schedule.transmission, schedule.transmission * (1 - schedule.isolation)
    if not width:
        period = np.searchsorted(schedule.starts, times, side="right") - 1
        return both[0][period], both[1][period]
    edges = np.r_[-width, schedule.starts[1:], times.max() + width]
    totals = (np.r_[0.0, np.cumsum(np.diff(edges) * factor)] for factor in both)
    rates, yields = (
        (np.interp(times + width / 2, edges, t) - np.interp(times - width / 2, edges, t)) / width
        for t in totals
    )
    return rates, yields


def _unscaled_part(infector: Infector, shapes: Shapes, lags: Lags) -> Part:
    """On a network its weights are areas, from which each point makes its own hazards."""
    part = infector_part(infector, shapes, lags)
    if infector.channels[0].rates is None:
        return part
    plain = dataclasses.replace(infector.channels[0], rates=None)
    weights = lags.by_shape(dataclasses.replace(shapes, area=1.0), plain)
    return dataclasses.replace(part, terms=[Term(weights, t.sources, t.matrix) for t in part.terms])


def _controlled(
    infector: Infector, part: Part, rates: Floats, yields: Floats
) -> Callable[[int], Part]:
    """The equation at each point, with the control at each later time in its weights."""
    scalers = [
        _contact_scaler(term.weights, yields)
        if channel.rates is None
        else edge_scaler(term.weights, channel.rates, rates, yields)
        for channel, term in zip(infector.channels, part.terms, strict=True)
    ]

    def at(point: int) -> Part:
        pairs = zip(scalers, part.terms, strict=True)
        terms = [Term(scale(point), term.sources, term.matrix) for scale, term in pairs]
        return dataclasses.replace(part, terms=terms)

    return at


def _contact_scaler(weights: Floats, yields: Floats) -> Callable[[int], Floats]:
    return lambda point: weights * yields[point - np.arange(weights.shape[1])]
