"""A model and its data, at any values of some of its numbers."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from epifate.arrays import Floats
from epifate.caveats import attempt
from epifate.errors import InputError, NoAnswer
from epifate.inference.filters.cohort_grid import FINE, ROUGH, Fineness, Grid, as_epidemic
from epifate.inference.filters.cohorts import CohortSystem
from epifate.inference.filters.markov import Chain, MarkovSystem, chain_of
from epifate.inference.filters.series import Rows, Series
from epifate.inference.filters.system import System
from epifate.models.compartmental.clock import smooth_spans
from epifate.models.compartmental.expressions import Expression, evaluate, is_jump, names, parts
from epifate.models.compartmental.model import Compartmental
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model
from epifate.simulation.engines.choice import resumable_engine
from epifate.simulation.engines.compartmental import CompartmentalEngine
from epifate.simulation.engines.leaping.epidemic import LeapingEngine
from epifate.simulation.engines.leaping.stages import parameter_values, period_starts
from epifate.simulation.engines.people import MeanSeats
from epifate.simulation.engines.reporting import report_laws

# The key of the time of the introduction, on the clock of the data.
START = "start_date"

_NEVER = np.array([math.inf])


@dataclass(eq=False)
class Family:
    """`keys` are dotted, or `START`. A list of values follows their order."""

    model: Model
    series: Series
    keys: tuple[str, ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return Family, (self.model, self.series, self.keys)

    @cached_property
    def is_markov(self) -> bool:
        """A gamma period of whole shape is Markov only while no value changes its shape."""
        models = [self.followed(self.model)]
        if getattr(self.model, "vaccine", None) and cast(Epidemic, self.model).vaccine.is_campaign:
            # Its rate of doses has no bound, which the linear noise cannot follow.
            return False
        for key in self.keys:
            if key.startswith("disease.") and key != "disease.r0":
                models.append(models[0].with_values({key: self.model.numbers[key] * 0.987 + 1e-9}))
        return all(attempt(resumable_engine, model).value for model in models)

    def followed(self, model: Model) -> Model:
        """The model without the outcomes that no report counts, as no data bear on them."""
        used = np.array(model.variables)[sum(o.variables for o in model.observations) != 0]
        return model.with_outcomes(np.ravel(used).tolist()) if model.outcome_tree else model

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """Those that a system has."""
        return self.followed(self.model).variables

    def at(self, values: Sequence[float]) -> tuple[Model, float]:
        """The model on the clock of the data, and the time of its introduction."""
        changes = dict(zip(self.keys, values, strict=True))
        start = changes.pop(START, 0.0)
        return self.model.with_values(changes) if changes else self.model, start

    def system(
        self,
        values: Sequence[float] = (),
        grid: Fineness = FINE,
        *,
        rounded: bool = True,
        with_variables: bool = False,
    ) -> System:
        """Unless `rounded`, the Kalman filter starts from counts that need not be whole."""
        if self._written is not None:
            return self._written.system(values, rounded)
        if self.model.triggered:
            raise NoAnswer(
                "A likelihood needs control with fixed times. For the past, give the times at "
                "which each intervention was in force. `compare` takes plans with triggers from a "
                "fit."
            )
        whole, start = self.at(values)
        dated = self.followed(whole)
        rows = _rows(dated, self.series, start)
        model = dated.introduced_at(start) if start else dated
        epidemic = as_epidemic(model) if not self.is_markov else cast(Any, model)
        introduced = epidemic.mean_introductions.copy()
        for key, value in zip(self.keys, () if rounded else values, strict=False):
            if key == "introductions":
                introduced = epidemic.not_immune / epidemic.not_immune.sum() * value
            elif key.startswith("introductions."):
                introduced[epidemic.population.labels.index(key.partition(".")[2].strip('"'))] = (
                    value
                )
        seats = MeanSeats.of(epidemic, introduced)
        if not self.is_markov:
            cohorts = partial(CohortSystem.of, model, rows, seats=seats)
            system = cohorts(self._grid(model, grid), with_variables=with_variables)
            system.coarse = partial(cohorts, self._grid(model, ROUGH), with_variables=False)
            return system
        chain, constants = self._chain_of(epidemic)
        mean, covariance = cast(LeapingEngine, chain.engine).first_moments(seats)
        certain, switches = None if covariance.any() else mean.round(), chain.compiled.switches
        return MarkovSystem(
            rows, chain.readout, chain, constants, switches, certain, mean, covariance
        )

    def _chain_of(self, model: Epidemic) -> tuple[Chain, Floats]:
        """The family's own serves wherever only the constants of its rates have changed."""
        own = self._own_chain
        if own is None or not np.array_equal(period_starts(model)[1:], own.compiled.switches[:-1]):
            own = chain_of(model)
            return own, own.engine.rates.constants[0]
        rates, values = own.engine.rates, parameter_values(model)
        before, constants = own.engine.transitions.values, rates.constants[0].copy()
        changed = {name for name, x in values.items() if not np.array_equal(x, before[name])}
        for i, (slot, uses) in enumerate(rates.slots):
            if uses & changed:
                constants[:, i] = evaluate(slot, values)
        return own, constants

    @cached_property
    def _own_chain(self) -> Chain | None:
        is_constant = re.compile(rf"{START}|reports\..*|disease\.(r0|.*\.mean)|.*\.transmission")
        return (
            chain_of(self.followed(self.model))
            if all(map(is_constant.fullmatch, self.keys))
            else None
        )

    def _grid(self, model: Model, fineness: Fineness) -> Grid:
        """The step is that of the family's own model, so that it does not jump with the values."""
        times = self.series.times
        spanned = np.r_[self.series.opening, times] if self.series.opening > -math.inf else times
        return Grid.of(model if model.generation else self.followed(self.model), spanned, fineness)

    @cached_property
    def _written(self) -> "_Written | None":
        return None if self.model.always_ends else _Written(self)


def _rows(model: Model, series: Series, start: float, values: Any = None) -> Rows:
    times, counts = series.from_time(start)
    return Rows(times - start, counts, *report_laws(model, times, values))


class _Written:
    """A compartmental model's numbers are slots of its compiled rates, so it is seldom rebuilt."""

    def __init__(self, family: Family) -> None:
        self.family, self.model = family, cast(Compartmental, family.model)
        self.chain, scope = chain_of(self.model), self.model.scope
        self.engine = cast(CompartmentalEngine, self.chain.engine)
        self.places = [tuple(key.partition(".")[::2]) for key in family.keys]
        given = {name for section, name in self.places if section == "parameters"}
        self.derived: dict[str, Expression] = {}
        for name, tree in scope.definitions.items():
            if name in scope.values.keys() - given and names(tree) & {*given, *self.derived}:
                self.derived[name] = tree
        moving = {*given, *self.derived}
        starts = self.model.start_formulas
        self.starts = [(i, tree) for i, tree in enumerate(starts) if names(tree) & moving]
        slots = self.engine.rates.slots
        self.slots = [(i, slot) for i, (slot, uses) in enumerate(slots) if uses & moving]
        jumps = [part for rate in self.model.rates for part in parts(rate) if is_jump(part)]
        self.is_rebuilt = self.model.depends_on_time and (
            START in family.keys or any(names(jump) & moving for jump in jumps)
        )
        self.breaks = _breaks(self.model, family.series.times[-1])
        self.no_covariance = np.zeros((size := self.chain.compiled.changes.shape[1], size))

    def system(self, values: Sequence[float], rounded: bool) -> MarkovSystem:
        model, known, start = self.model, dict(self.model.values), 0.0
        given, reports = {}, {}
        for key, (section, name), value in zip(self.family.keys, self.places, values, strict=True):
            if section == "parameters":
                known[name] = value
            elif section == "compartments":
                given[model.start_names.index(name)] = value
            elif section == "reports":
                reports[key] = value
            else:
                start = value
        for name, tree in self.derived.items():
            known[name] = evaluate(tree, known)
        counts = model.unrounded_start.copy()
        for i, value in ({i: evaluate(tree, known) for i, tree in self.starts} | given).items():
            counts[i] = value
        if not counts.min() > -1e-9:
            raise InputError("found a count below 0", "compartments")
        rows = _rows(model, self.family.series, start, known | reports)
        chain, constants, breaks = self.chain, self.engine.rates.constants[0].copy(), self.breaks
        if self.is_rebuilt:
            moved = cast(Compartmental, self.family.at(values)[0].introduced_at(start))
            chain, breaks = chain_of(moved), _breaks(moved, rows.times[-1])
            constants = chain.engine.rates.constants[0]
        for i, slot in () if self.is_rebuilt else self.slots:
            constants[0, i] = evaluate(slot, known)
        whole = self.engine.state_of(counts.round())
        mean = whole if rounded else self.engine.state_of(counts)
        return MarkovSystem(
            rows, chain.readout, chain, constants, breaks, whole, mean, self.no_covariance
        )


def _breaks(model: Compartmental, last: float) -> Floats:
    if not (model.depends_on_time and last > 0):
        return _NEVER
    return np.array([*smooth_spans(model, 0.0, float(last))[1:-1], math.inf])
