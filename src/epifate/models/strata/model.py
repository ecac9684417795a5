"""A compartmental model with strata."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainSerializer

from epifate.arrays import Bools, Floats, Ints
from epifate.errors import InputError, NoAnswer, quoted
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import at
from epifate.models.calendar import Clock
from epifate.models.compartmental.calculus import folded
from epifate.models.compartmental.changes import parse_change, same_change
from epifate.models.compartmental.expressions import Expression, Number
from epifate.models.compartmental.keys import LARGEST_COUNT
from epifate.models.compartmental.model import (
    MOST_COMPARTMENTS,
    MOST_TRANSITIONS,
    Compartmental,
    rate_refusal,
)
from epifate.models.compartmental.parameters import Parameters
from epifate.models.model import Model
from epifate.models.observation import Observation
from epifate.models.overrides import dotted, numbers_in, opened, parts_of
from epifate.models.strata.axes import Axes, running, split
from epifate.models.strata.by_label import MOST_NAMED, ByLabel
from epifate.models.strata.events import Events, events_of, system_of
from epifate.models.strata.keys import texts_in, with_tables_read
from epifate.models.strata.language import Entry, Language, free_indices, indices_in_use
from epifate.models.strata.lowering import Lowering
from epifate.models.strata.reading import Reading
from epifate.models.strata.support import count_of
from epifate.models.strata.system import System
from epifate.models.strata.written_out import MOST_TERMS, Writer, compartment_name

MOST_COUNTS = 2_000_000
# The strata whose rates are looked at for the times at which they change.
_MOST_CLOCKS = 200

_BRACKETS = re.compile(r"\s*\[[^\[\]]*\]")
_Values = Annotated[dict[str, Any], PlainSerializer(opened)]


class Stratified(Compartmental):
    """What `Compartmental(strata=...)` gives.

    Arrays by compartment run through each kind, such as `S`, with its last index fastest. `system`
    has the rates in sparse form, at any size. `rates`, `changes` and the like are those of the
    model written out, and raise `NoAnswer` past the limits of such a model.
    """

    parameters: _Values = Field(default={})
    compartments: _Values

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        keys = Model._prepared(keys)
        return with_tables_read(keys, Clock.among(keys))

    def _check(self) -> None:
        _ = self.outline
        for name in self.axes.labels.keys() & self.language.indices.keys():
            raise InputError("found a name that a compartment or a parameter has", ("strata", name))
        if (count := self.lowering.compartments) > MOST_COUNTS:
            raise InputError(
                f"found {count:,} over all the strata, wanted at most {MOST_COUNTS:,}",
                "compartments",
            )
        _ = self.start, self.system
        self._check_size()
        if self.observed:
            at("observed", self.observed.check_against, self.variables, math.inf)
        Model._check(self)

    @property
    def structure(self) -> str:
        return "strata"

    @frozen_property
    def axes(self) -> Axes:
        return Axes.of(self.strata or {})

    @frozen_property
    def kinds(self) -> dict[str, tuple[str, ...]]:
        return dict(map(split, self.compartments))

    @frozen_property
    def outline(self) -> Compartmental:
        """The model without its indices and rates: which kinds there are, and how they join."""
        transitions = [
            each.replace(change=_BRACKETS.sub("", each.change), rate=1) for each in self.transitions
        ]
        return Compartmental(
            infected=self.infected,
            hosts=self.hosts,
            parameters={split(key)[0]: 1 for key in self.parameters},
            compartments=dict.fromkeys(self.kinds, 0),
            transitions=transitions,
        )

    @frozen_property
    def skeleton(self) -> Compartmental:
        """The outline with the totals as its counts, and rates that are 0 where these all are."""

        def can_fire(empty: Bools) -> Bools:
            live = self.system.can_fire(empty[self.kind_of])
            return np.bincount(self.source_of, live, len(self.transitions)) > 0

        outline, kinds = self.outline, np.array(list(self.kinds))
        needed = ~np.array([can_fire(kinds == kind) for kind in kinds]).T
        ever, without_infection = can_fire(kinds == ""), can_fire(outline.is_infected)
        transitions = []
        for j, transition in enumerate(outline.transitions):
            factors = [str(int(ever[j])), *kinds[needed[j]][:50].tolist()]
            factors += [] if without_infection[j] else [f"({' + '.join(self.infected or '0')})"]
            transitions.append(transition.replace(rate=" * ".join(factors)))
        totals = np.bincount(self.kind_of, self.start).clip(max=LARGEST_COUNT)
        return outline.replace(transitions=transitions).started_at(totals)

    @frozen_property
    def language(self) -> Language:
        used = indices_in_use(texts_in(self._keys()), self.axes)
        parameters = {}
        for key, value in self.parameters.items():
            name, indices = split(key)
            if not indices and isinstance(value, ByLabel):
                indices = running(value.strata)
            elif not indices and isinstance(value, str) and "[" in value:
                indices = used.get(name, ())
            parameters[name] = indices, value
        return Language(self.axes, self.kinds, parameters)

    @frozen_property
    def lowering(self) -> Lowering:
        return Lowering(self.language)

    @frozen_property
    def events(self) -> tuple[Events, ...]:
        return at("transitions", events_of, self.transitions, self.lowering)

    @frozen_property
    def system(self) -> System:
        return at("transitions", system_of, self.events, self.lowering)

    # The layout.

    @frozen_property
    def labels(self) -> tuple[str, ...]:
        return tuple(
            compartment_name(kind, title)
            for kind, indices in self.kinds.items()
            for title in map(", ".join, self.axes.combined(indices))
        )

    @frozen_property
    def kind_of(self) -> Ints:
        return np.arange(len(self.kinds)).repeat([self.axes.size(x) for x in self.kinds.values()])

    @frozen_property
    def source_of(self) -> Ints:
        """By transition: the number of the one that the user wrote."""
        return np.arange(len(self.events)).repeat([each.count for each in self.events])

    @frozen_property
    def place_strata(self) -> tuple[str, ...]:
        carriers = self.outline.is_infected & self.outline.is_host
        kinds = [each for each, ill in zip(self.kinds.values(), carriers, strict=True) if ill]
        shared = [name for name in kinds[0] if all(name in each for each in kinds)] if kinds else []
        return tuple(name for name in shared if name in self.axes.labels)

    @property
    def result_names(self) -> list[str]:
        return ["infected", *self.kinds, *self.stratum_labels]

    def places_by(self, strata: Sequence[str]) -> Ints:
        """By compartment: its place in an array over these strata, or -1 if it lacks one."""
        return np.concatenate(
            [
                self.axes.flat(strata, strata, self.axes.every(indices), self.axes.size(indices))
                if set(strata) <= set(indices)
                else np.full(self.axes.size(indices), -1)
                for indices in self.kinds.values()
            ]
        )

    def total_by(self, stratum: str, counts: Floats | Ints) -> Floats:
        """By label of one stratum, the sum of something by compartment."""
        places = self.places_by([stratum]) + 1
        return np.bincount(places, counts, self.axes.size([stratum]) + 1)[1:].astype(float)

    def people_by(self, stratum: str) -> Floats:
        """By label: the `size`, where that has the stratum, or else the hosts at the start."""
        indices = self.language.indices.get(self.size or "", ())
        if stratum not in indices or self._sizes is None:
            return self.total_by(stratum, self.start * self.is_host)
        return np.bincount(self.axes.every(indices)[stratum], self._sizes).astype(float)

    @frozen_property
    def place_of(self) -> Ints:
        """By compartment: its place, or -1."""
        return self.places_by(self.place_strata) if self.places else np.full(self.start.size, -1)

    @frozen_property
    def entered(self) -> Ints:
        """By transition: the compartment of hosts that its case enters, or -1 if it is no case."""
        carriers = np.flatnonzero(self.is_infected & self.is_host)
        gains = (self.system.changes[:, carriers] > 0).tocoo()
        found = np.full(self.source_of.size, -1)
        found[gains.row] = carriers[gains.col]
        return np.where(self.is_case, found, -1)

    def by_stratum(self, counts: Any, axis: int) -> dict[str, tuple[tuple[str, ...], Any]]:
        values = np.moveaxis(counts, axis, -1)
        sizes = [1] * bool(self.infected) + [self.axes.size(x) for x in self.kinds.values()]
        kinds = {"infected": ()} | self.kinds if self.infected else self.kinds
        parts = np.split(values, np.cumsum(sizes)[:-1], axis=-1)
        return {
            name: (indices, part.reshape(*part.shape[:-1], *self.axes.shape(indices)))
            for (name, indices), part in zip(kinds.items(), parts, strict=True)
        }

    @frozen_property
    def stratum_labels(self) -> dict[str, list[Any]]:
        indices = {index: None for each in self.kinds.values() for index in each}
        given = [(self.strata or {})[name] for name in self.axes.strata_of(indices)]
        return {
            index: list(range(1, each + 1) if isinstance(each, int) else each)
            for index, each in zip(indices, given, strict=True)
        }

    # What each compartment and transition is.

    @frozen_property
    def is_infected(self) -> Bools:
        return self.outline.is_infected[self.kind_of]

    @frozen_property
    def is_host(self) -> Bools:
        return self.outline.is_host[self.kind_of]

    @frozen_property
    def populations(self) -> Bools:
        return self.outline.populations[:, self.kind_of]

    @frozen_property
    def is_new_infection(self) -> Bools:
        return self.outline.is_new_infection[self.source_of]

    @frozen_property
    def is_case(self) -> Bools:
        return self.outline.is_case[self.source_of]

    @frozen_property
    def depends_on_time(self) -> bool:
        return any(family.is_timed for family in self.system.families)

    @frozen_property
    def timed_rates(self) -> tuple[Expression, ...]:
        """Each rate and term that uses `t`, once for each set of the constants in it."""
        found = []
        for family in filter(lambda each: each.is_timed and each.size, self.system.families):
            rows = [np.broadcast_to(each, family.size) for each in family.constants.values()]
            cases = (
                np.unique(np.reshape(rows, (len(rows), family.size)), axis=1)
                if rows
                else np.zeros((0, 1))
            )
            for case in cases.T[:: math.ceil(cases.shape[1] / _MOST_CLOCKS)]:
                values = dict(zip(family.constants, case.tolist(), strict=True))
                found.append(folded(family.expression, values))
        return tuple(found)

    @frozen_property
    def unrounded_start(self) -> Floats:
        return np.concatenate(
            [at("compartments", at, key, self._counts, key) for key in self.compartments]
        )

    def _start_tree(self, key: str) -> Expression:
        tree = self.language.read(*split(key), self.compartments[key])
        if self.language.varies(tree):
            raise InputError(
                "found a count or the time, which change during a run, wanted numbers and constant "
                "parameters"
            )
        return tree

    def _counts(self, key: str) -> Floats:
        every = self.axes.every(indices := split(key)[1])
        counts = self.lowering.constants(self._start_tree(key), every)
        counts = np.broadcast_to(counts, self.axes.size(indices))
        is_bad = (counts < -1e-9) | (counts > LARGEST_COUNT)
        if isinstance(table := self.compartments[key], ByLabel):
            is_bad[table.places] |= table.numbers % 1 > 0
        if (bad := np.flatnonzero(is_bad)).size:
            where = f" for {self.lowering.title(every, bad[0])}" * bool(indices)
            raise InputError(
                f"found {counts[bad[0]]:g}{where}, wanted a count from 0 to {LARGEST_COUNT:.0e}"
            )
        return np.maximum(counts, 0.0)

    # Numbers by name.

    @frozen_property
    def values(self) -> dict[str, float]:
        """The constants, and the entries of the tables under keys such as `N.north`."""
        tables = [(split(key)[0], each) for key, each in self.parameters.items()]
        return self.lowering.values | {
            dotted([name, *labels]): value
            for name, table in tables
            if isinstance(table, ByLabel) and table.has_names
            for labels, value in table.entries()
        }

    @frozen_property
    def numbers(self) -> dict[str, float]:
        found: dict[str, float] = {f"parameters.{name}": x for name, x in self.values.items()}
        if self.start.size <= MOST_NAMED * len(self.kinds):
            keys = (f"compartments.{name}" for name in self.start_names)
            found |= dict(zip(keys, self.start.tolist(), strict=True))
        return found | dict(numbers_in(self.reports, ("reports",)))

    @frozen_property
    def start_names(self) -> tuple[str, ...]:
        return tuple(
            dotted([kind, *labels])
            for kind, indices in self.kinds.items()
            for labels in self.axes.combined(indices)
        )

    def with_values(self, values: Mapping[str, float]) -> Self:
        sections = {"parameters": dict(self.parameters), "compartments": dict(self.compartments)}
        others: dict[str, float] = {}
        for name, value in values.items():
            section, kind, *labels = parts_of(key := self.key_of(name))
            if section not in sections:
                others[key] = value
                continue
            entry: Any = float(round(value) if section == "compartments" else value)
            own = next(each for each in sections[section] if split(each)[0] == kind)
            if labels:
                strata = self.axes.strata_of(self.language.indices[kind])
                change = reduce(lambda inner, label: {label: inner}, labels[::-1], entry)
                entry = Reading(self.axes, kind, strata, float).changed(
                    sections[section][own], change
                )
            sections[section][own] = entry
        changed = self.replace(**sections, uncertain=None)
        return Model.with_values(changed, others) if others else changed

    @frozen_property
    def size_value(self) -> float | None:
        if self.size is None or self.size in self.lowering.values:
            return self.lowering.values.get(self.size or "")
        return None if self._sizes is None else float(self._sizes.sum())

    @frozen_property
    def _sizes(self) -> Floats | None:
        """The values of a `size` that differs between strata."""
        indices = self.language.indices.get(self.size or "")
        if not indices or self.size in self.kinds:
            return None
        tree = self.language.read("", indices, f"{self.size}[{', '.join(indices)}]")
        if self.language.varies(tree):
            return None
        sizes = self.lowering.constants(tree, self.axes.every(indices))
        return np.broadcast_to(sizes, self.axes.size(indices))

    @frozen_property
    def people(self) -> int:
        """A `size` that is one number may be that of each stratum, and is then no total."""
        counted = int(self.start[self.is_host | (~self.is_infected & (not self.hosts))].sum())
        if self.size_value is None or (
            self.size in self.lowering.values and counted > 1.5 * self.size_value
        ):
            return counted
        return round(self.size_value)

    def at_size(self, size: float) -> Self:
        factor = size / self.people
        for key, value in self.parameters.items():
            if split(key)[0] == self.size and isinstance(value, ByLabel) and not value.written:
                return self.with_parameters({key: replace(value, numbers=value.numbers * factor)})
            if split(key)[0] == self.size and isinstance(value, float | str):
                return self.with_parameters({key: f"{factor!r} * ({value})"})
        return super().at_size(size)

    def started_at(self, counts: Any) -> Self:
        kinds = np.split(np.maximum(np.rint(counts), 0), list(self.lowering.offsets.values())[1:])
        start = {
            key: each.reshape(self.axes.shape(indices)) if indices else float(each[0])
            for key, indices, each in zip(
                self.compartments, self.kinds.values(), kinds, strict=True
            )
        }
        return self.replace(compartments=start, observed=None)

    # Reports.

    def counted(self, name: str) -> Floats:
        if name == "infected" or split(name)[0] not in self.kinds:
            return super().counted(name) if name == "infected" else self.outline.counted(name)
        weights = np.zeros(len(self.variables))
        weights[bool(self.infected) + self._positions(name)] = 1
        return weights

    def _positions(self, text: str) -> Ints:
        """The compartments that `I`, `I[north]` or `I[age, north]` stands for."""
        name, written = split(text)
        entry = self.language.entry(text) if written else Entry(name, self.kinds[name])
        return self.lowering.positions(entry, self.axes.every(list(free_indices(entry))))

    def tally(self, event: str) -> tuple[Floats, Floats]:
        """An event without indices counts in all the strata, and one with labels in those."""
        none, chosen = np.zeros(len(self.variables)), self.is_case.copy()
        if event.partition("[")[0] == "infection" and chosen.any():
            if written := split(event)[1]:
                entry = Entry("", self.axes.indices("infection", written, self.place_strata))
                every = self.axes.every(list(free_indices(entry)))
                places = self.axes.flat(self.place_strata, entry.indices, every, count_of(every))
                chosen &= np.isin(self.place_of[self.entered], places)
            return none, chosen.astype(float)
        kinds = [each.change for each in self.outline.transitions]
        chosen = same_change(_BRACKETS.sub("", event), kinds)[self.source_of]
        sides = self.system.needs, self.system.needs + self.system.changes
        for side, terms in zip(sides, parse_change(event), strict=True):
            for text in filter(lambda text: "[" in text, terms):
                chosen &= np.diff(side[:, self._positions(text)].indptr) > 0
        if not chosen.any():
            raise InputError(
                f"no transition is {quoted(event)}: its rate is 0 between those labels"
            )
        return none, chosen.astype(float)

    def most_counted(self, observation: Observation) -> float:
        return super().most_counted(observation) if self.can_be_written_out else math.inf

    def _read(self, text: float | str) -> Expression:
        return self._writer.written(self.language.read("", (), text))

    def change_of(self, j: int) -> str:
        events = self.events[self.source_of[j]]
        k = j - self.system.firsts[self.source_of[j]]
        return " -> ".join(
            " + ".join(f"{n} " * (n > 1) + self.labels[places[k]] for places, n in side)
            for side in events.sides
        ).strip()

    def rates_at(self, state: Any, time: Any = 0.0) -> Floats:
        counts = np.asarray(state, dtype=float)
        if counts.ndim == 1 and np.ndim(time) == 0:
            return self.system.rates_at(counts, time)
        return super().rates_at(counts, time)

    def bad_rate(
        self, j: int, rate: float, state: Sequence[float] | Any, time: float = 0.0
    ) -> InputError:
        needs = self.system.needs[[j]]
        near = self.system.used(np.arange(self.source_of.size) == j)
        shown = dict.fromkeys([*needs.indices, *np.flatnonzero(near)[:8]])
        lacking = [i for i, need in zip(needs.indices, needs.data, strict=True) if state[i] < need]
        counts = {self.labels[i]: state[i] for i in shown}
        error = rate_refusal(
            self.change_of(j), rate, counts, time, [self.labels[i] for i in lacking]
        )
        return error.under("transitions", int(self.source_of[j]), "rate")

    # The model written out.

    @property
    def can_be_written_out(self) -> bool:
        terms = sum(each.weights.nnz for each in self.system.sums)
        return (
            self.start.size <= MOST_COMPARTMENTS
            and self.source_of.size <= MOST_TRANSITIONS
            and terms <= MOST_TERMS / 4
        )

    def require_small(self) -> None:
        if not self.can_be_written_out:
            raise NoAnswer(
                f"This needs the model written out, which holds at most {MOST_COMPARTMENTS} "
                f"compartments, {MOST_TRANSITIONS:,} transitions and {MOST_TERMS // 4:,} terms of "
                f"sums. This one has {self.start.size:,} compartments and {self.source_of.size:,} "
                "transitions."
            )

    @frozen_property
    def _writer(self) -> Writer:
        return Writer(self.language, self.values)

    @frozen_property
    def scope(self) -> Parameters:
        self.require_small()
        definitions: dict[str, Expression] = {
            name: Number(x) for name, x in self.values.items() if name not in self.lowering.values
        }
        definitions |= {k: self._writer.written(v) for k, v in self.language.definitions.items()}
        return Parameters(dict.fromkeys([*self.values, *self.labels]), definitions, self.values, {})

    @frozen_property
    def start_formulas(self) -> tuple[Expression, ...]:
        self.require_small()
        return tuple(
            formula
            for key, indices in zip(self.compartments, self.kinds.values(), strict=True)
            for formula in self._writer.each(self._start_tree(key), self.axes.every(indices))
        )

    @frozen_property
    def rates(self) -> tuple[Expression, ...]:
        self.require_small()
        return tuple(
            x for each in self.events for x in self._writer.each(each.rate, each.instances)
        )

    def _side(self, side: int) -> Ints:
        self.require_small()
        return np.asarray((self.system.needs + side * self.system.changes).toarray(), np.int64)
