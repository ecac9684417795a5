"""A model's periods as weights on a grid of time, and its control step by step.

Step `k` is the span of time about `k × step`, and the first is only the half from time 0 on. Events
fall evenly within a step, so the error shrinks as its square.
"""

import dataclasses
import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from epifate.arrays import Bools, Floats, Ints
from epifate.errors import NoAnswer
from epifate.laws.counts import condensed
from epifate.laws.duration import Duration
from epifate.laws.families import Constant
from epifate.laws.spec import remembered
from epifate.models.course import Course, Generations, Stages
from epifate.models.epidemic import Epidemic
from epifate.models.outcomes import NO_PARENT
from epifate.models.structures.mixing import spectral_radius
from epifate.theory.branching.infectors import Channel, Measure, Shapes, likely_values
from epifate.theory.controlled.layout import excess_variance, layout_of
from epifate.theory.dynamics.lags import Lags

_MOST_LAGS, _MOST_NUMBERS = 2_500, 4e7
TOO_MUCH = (
    "This model has too many kinds of case, or too many generations until its control settles, for "
    "theory to follow it on the calendar. `simulate` runs it."
)


class Courses(NamedTuple):
    """Channel `c` has the table `tables[c]`, and source `a` the periods of `own[a]`.

    After a `latent` lag a case takes one of the shapes, and exposes others by `shapes`. On a
    network those are an edge's chances without control, and `areas` are its infectivity itself.
    """

    tables: Ints
    own: Ints
    latent: Floats  # [table, lag]
    chances: Floats  # [table, shape]
    shapes: Floats  # [table, shape, lag]
    areas: Floats
    spans: Ints  # [table, shape, first or end]: the lags at which it differs from the one before
    is_nested: Bools  # by table: whether each shape is the start of the next
    stages: Floats  # [table, onset or removal, shape]: in steps after the latent lag
    kernels: Floats  # [table, lag]: the mean of the shapes, counted from the infection
    stage_laws: Floats  # [table, onset or removal, lag]: the same for the stages
    outlasts: Floats  # [table, lag]: the chance of a removal after so long from the latent lag
    variances: Floats  # by table, of the factor on a case's infectivity
    # A network's edges step by step: each one's `[table, shape, lag]` infectivity, and their share.
    edge_areas: Floats
    edge_shares: Floats


class Outcomes(NamedTuple):
    """Outcome `k` starts with the event `2k`, and ends with the next."""

    parents: Ints
    roots: Ints
    chances: Floats  # [outcome, source], given the parent
    given_root: Floats  # the same, given the root
    steps: Floats  # [event, lag]: the law of the time since the event before
    laws: Floats  # [event, lag]: since the infection


class Timeline(NamedTuple):
    """By step: the control that has fixed times, and the time in which imports come."""

    factors: Floats  # [step, setting]
    free: Floats
    importing: Floats


@remembered
def generation_time(model: Epidemic) -> float:
    """The time in which the cases can change much: the shortest mean age at a contact, or less."""
    layout = layout_of(model)
    mixing, highest, ages = layout.mixing, float(model.highest_factors.max()), []
    for channel, source in enumerate(mixing.sources):
        age = _mean_age(
            layout.courses[source], layout.delays[channel], mixing.rates[channel] * highest
        )
        ages.append(age)
    weights = mixing.means.sum(axis=(0, 2)) * (mixing.rates > 0 if mixing.is_network else 1)
    if (network := model.network) is not None:
        weights = weights * network.ends[mixing.sources]
        if weights.sum() > 0 and min(ages) < math.inf:
            ages, weights = [weights.sum() / (weights @ (1 / np.array(ages)))], np.ones(1)
    means = model.peak_means if network is None else network.means(highest)
    age = min(np.array(ages)[weights > 0], default=min(ages))
    return float(age if age < math.inf else 1.0) / math.sqrt(max(spectral_radius(means) / 2.5, 1))


def _mean_age(course: Course, delay: Duration | None, rate: float) -> float:
    """Roughly. An edge fires sooner, the higher its `rate`."""
    if delay is not None:
        return delay.expectation
    if isinstance(course, Stages):
        period = course.infectious
        wait, span = course.latent.expectation, period.expectation
        span *= (1 + min(period.relative_variance, 1)) / 2
    else:
        assert not isinstance(course, Generations)
        heights, wait = course.chances @ course.rates, float(course.spans[0].min())
        span = float(np.trapezoid(heights * course.ages, course.ages)) - wait
        rate /= 2 * span
    return wait + (1 / (1 / span + rate) if rate else span)


def _periods(law: Duration, order: int, least: float) -> Measure:
    """`order` periods for each doubling. The short ones, which hardly matter, become one."""
    values, weights = likely_values(law, least / 100)
    short = values < law.expectation / order**2 / 2
    if values.size == 1 or not short.any():
        return (values, weights) if values.size == 1 else condensed(values, weights, order)
    nodes, masses = condensed(values[~short], weights[~short], order)
    first = np.average(values[short], weights=weights[short])
    return np.r_[first, nodes], np.r_[weights[short].sum(), masses]


def _padded(rows: Sequence[Any], length: int | None = None) -> Any:
    """Arrays as one, with zeros after the shorter. The last axis may have a given `length`."""
    shape = np.max([np.shape(row) for row in rows], axis=0)
    table = np.zeros((len(rows), *shape[:-1], length or shape[-1]), np.asarray(rows[0]).dtype)
    for target, row in zip(table, rows, strict=True):
        target[tuple(map(slice, np.shape(row)))] = row
    return table


def _cut(weights: Floats, least: float) -> Floats:
    """What lies past all but the share `least` moves to the last lag."""
    tails = np.cumsum(weights[::-1])[::-1]
    last = max(int(np.count_nonzero(tails > least * tails[0])), 1) - 1
    return np.asarray(np.r_[weights[:last], tails[last]])


class Grid:
    """`density` steps to a generation. Laws are cut where only the share `least` is left."""

    def __init__(self, model: Epidemic, density: float, order: int, least: float = 1e-6) -> None:
        self.model, self.layout, self.order, self.least = model, layout_of(model), order, least
        self.step = generation_time(model) / density
        if constant := _constant_delay(self.layout.delays):
            # Cases then come in bursts, which must not spread from step to step.
            self.step = constant / math.ceil(constant / self.step - 1e-9)

    def _lags(self, longest: float) -> Lags:
        count = math.ceil(min(longest / self.step, _MOST_LAGS)) + 6
        return Lags(self.step, count, order=2, lumped=True)

    def _weights(self, law: Duration) -> Floats:
        return _cut(self._lags(float(law.isf(self.least))).of_law(law), self.least)

    @property
    def loses_tails(self) -> bool:
        """Whether some period is cut sooner than `least` asks."""
        return self.courses.kernels.shape[1] > _MOST_LAGS and not self.is_endless

    @property
    def is_endless(self) -> bool:
        stages = [course for course in self.layout.courses if isinstance(course, Stages)]
        return any(course.infectious.expectation == math.inf for course in stages)

    @cached_property
    def courses(self) -> Courses:
        layout, mixing = self.layout, self.layout.mixing
        keys = [
            (
                layout.courses[source]
                if delay is None
                else (delay, layout.courses[source].factor_variance),
                rate,
            )
            for source, delay, rate in zip(mixing.sources, layout.delays, mixing.rates, strict=True)
        ]
        first: dict[object, int] = {}
        places = [first.setdefault(key, channel) for channel, key in enumerate(keys)]
        distinct, tables = np.unique(places, return_inverse=True)
        found, numbers = [], 0
        for channel in distinct:
            found.append(self._table(int(channel)))
            if (numbers := numbers + found[-1]["shapes"].size) > _MOST_NUMBERS:
                raise NoAnswer(TOO_MUCH)
        own = tables[np.unique(mixing.sources, return_index=True)[1]]
        columns = {name: [each[name] for each in found] for name in found[0]}
        lags = max(each[n].shape[-1] for each in found for n in ("kernels", "stage_laws"))
        arrays = {
            name: _padded(rows, lags if name in ("kernels", "stage_laws") else None)
            if np.ndim(rows[0])
            else np.array(rows)
            for name, rows in columns.items()
        }
        return Courses(tables, own, **arrays)

    def _table(self, channel: int) -> dict[str, Any]:
        layout, step = self.layout, self.step
        source, rate = layout.mixing.sources[channel], layout.mixing.rates[channel]
        course, delay = layout.courses[source], layout.delays[channel]
        each = Shapes.of(course, partial(_periods, order=self.order, least=self.least))
        is_endless = not np.isfinite(each.ends).all()
        longest = float(each.ends.max() if delay is None else delay.isf(self.least))
        if is_endless:
            longest = 20 / max(rate, 1e-100) + last_change(self.model)
        lags = self._lags(longest)
        latent = self._weights(course.latent if isinstance(course, Stages) else Constant(value=0))
        units = dataclasses.replace(each, area=1.0) if layout.mixing.is_network else each
        areas = shapes = lags.by_shape(units, Channel(np.zeros(0, bool), np.zeros(0), delay))
        edge_areas, edge_shares = areas, np.outer(each.chances, np.ones(areas.shape[1]))
        if is_endless:
            areas = shapes = areas[:, : lags.count - 6].copy()
        if layout.mixing.is_network:
            shapes = np.diff(-np.expm1(-rate * areas.cumsum(axis=1)), prepend=0)
        if each.nested:
            edge_areas = np.r_[step / 2, np.full(areas.shape[1] - 1, step)][None]
            edge_shares = (each.chances @ areas) / edge_areas
        differs = np.diff(shapes, axis=0, prepend=0) != 0 if each.nested else shapes != 0
        last = (differs.shape[1] - differs[:, ::-1].argmax(axis=1)) * differs.any(axis=1)
        stages = np.array([each.onsets, each.ends])
        laws = [lags.weights((ages, each.chances * (ages < math.inf))) for ages in stages]
        removal = laws[1]
        if isinstance(course, Stages) and not is_endless:
            removal = self._weights(course.infectious)
        trials = layout.trials[source]
        variance = course.factor_variance
        if trials is not None and not layout.mixing.is_network:
            variance = max(excess_variance(trials), 0)
        return {
            "latent": latent,
            "chances": each.chances,
            "shapes": shapes,
            "areas": areas,
            "spans": np.column_stack([differs.argmax(axis=1), last]),
            "is_nested": each.nested,
            "stages": stages / step,
            "kernels": _cut(np.convolve(latent, each.chances @ shapes), self.least),
            "stage_laws": _padded([_cut(np.convolve(latent, law), self.least) for law in laws]),
            "outlasts": np.r_[np.cumsum(removal[:0:-1])[::-1], 0],
            "variances": variance,
            "edge_areas": edge_areas,
            "edge_shares": edge_shares,
        }

    @cached_property
    def outcomes(self) -> Outcomes:
        tree, sources = self.model.outcome_tree, len(self.layout.courses)
        steps, laws = [np.ones(1)], [np.ones(1)]
        roots: list[int] = []
        given = np.ones((len(tree), sources))
        for k, branch in enumerate(tree):
            is_root = branch.parent == NO_PARENT
            roots.append(k if is_root else roots[branch.parent])
            given[k] = 1 if is_root else given[branch.parent] * branch.chances
            steps += [self._weights(branch.delay), self._weights(branch.stay or Constant(value=0))]
            laws.append(np.convolve(laws[0 if is_root else 2 * branch.parent + 1], steps[-2]))
            laws.append(np.convolve(laws[-1], steps[-1]))
        return Outcomes(
            np.array([branch.parent for branch in tree], np.int64),
            np.array(roots, np.int64),
            np.array([each.chances * np.ones(sources) for each in tree]).reshape(-1, sources),
            given,
            _padded(steps)[1:].copy(),
            _padded([_cut(law, self.least) for law in laws])[1:].copy(),
        )

    @property
    def memory(self) -> int:
        """The most steps after an infection at which it has any effect."""
        courses, laws = self.courses, self.outcomes.steps
        own = max(courses.latent.shape[1] + courses.shapes.shape[2], courses.kernels.shape[1])
        own = max(own, courses.latent.shape[1] + courses.outlasts.shape[1])
        return int(max(own, laws.shape[1] * (len(laws) // 2 + 1) if len(laws) else 0)) + 3

    def timeline(self, steps: int) -> Timeline:
        model, schedule = self.model, self.model.schedule
        edges = (self.step * (np.arange(steps + 1) - 0.5)).clip(0)
        importing = np.diff(
            edges.clip(model.imports_from, max(model.imports_until, model.imports_from))
        )
        if model.generation:
            periods = schedule.period_at(self.step * np.arange(steps))
            return Timeline(schedule.factors[periods], 1 - schedule.isolation[periods], importing)
        free = 1 - schedule.in_steps(schedule.isolation, edges)
        return Timeline(schedule.in_steps(schedule.factors, edges), free, importing)


def last_change(model: Epidemic) -> float:
    """The last time at which control changes by the calendar."""
    return float(max(model.schedule.starts[-1], model.vaccine.end))


def _constant_delay(delays: list[Duration | None]) -> float | None:
    values = {delay.value if isinstance(delay, Constant) else None for delay in delays}
    return values.pop() if len(values) == 1 else None
