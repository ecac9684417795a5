"""A compartmental model with strata."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, Self

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.errors import InputError, NoAnswer, quoted
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import at
from epifate.models.calendar import Clock
from epifate.models.compartmental.changes import parse_change, same_change
from epifate.models.compartmental.expressions import Expression, Number
from epifate.models.compartmental.model import (
    MOST_COMPARTMENTS,
    MOST_TRANSITIONS,
    rate_refusal,
)
from epifate.models.compartmental.parameters import Parameters
from epifate.models.model import Model
from epifate.models.observation import Observation
from epifate.models.overrides import dotted, numbers_in, parts_of
from epifate.models.strata.axes import split
from epifate.models.strata.by_label import MOST_NAMED, ByLabel
from epifate.models.strata.keys import with_tables_read
from epifate.models.strata.language import Entry, free_indices
from epifate.models.strata.layout import BRACKETS, LaidOut
from epifate.models.strata.reading import Reading
from epifate.models.strata.support import count_of
from epifate.models.strata.written_out import MOST_TERMS, Writer

MOST_COUNTS = 2_000_000
_MOST_IF_SMALL, _MOST_IF_SHORT = 100, 1_200


class Stratified(LaidOut):
    """What `Compartmental(strata=...)` gives.

    `system` has the rates in sparse form, at any size. `rates`, `changes` and the like are those of
    the model written out, and raise `NoAnswer` past the limits of such a model.
    """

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
        if not self._size_indices:
            return self.lowering.values.get(self.size or "")
        return None if self._sizes is None else float(self._sizes.sum())

    @property
    def _size_indices(self) -> tuple[str, ...]:
        name = self.size or ""
        return self.language.indices.get(name) or self._in_use.get(name, ())

    @frozen_property
    def _sizes(self) -> Floats | None:
        """The values of a `size` that differs between strata."""
        if not (indices := self._size_indices) or self.size in self.kinds:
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
        if self.size_value is None or (not self._size_indices and counted > 1.5 * self.size_value):
            return counted
        return round(self.size_value)

    def people_by(self, stratum: str) -> Floats:
        """By label: the `size`, where that has the stratum, or else the hosts at the start."""
        indices = self._size_indices
        if stratum not in indices or self._sizes is None:
            return self.total_by(stratum, self.start * self.is_host)
        return np.bincount(self.axes.every(indices)[stratum], self._sizes).astype(float)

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
        chosen = same_change(BRACKETS.sub("", event), kinds)[self.source_of]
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
    def terms(self) -> int:
        """Those of all its sums."""
        return sum(each.weights.nnz for each in self.system.sums)

    @property
    def has_short_rates(self) -> bool:
        """Whether the derivatives of the rates written out are quick to take."""
        return self.terms <= _MOST_IF_SHORT and self.can_be_written_out

    @property
    def can_be_written_out(self) -> bool:
        return (
            self.start.size <= MOST_COMPARTMENTS
            and self.source_of.size <= MOST_TRANSITIONS
            and self.terms <= MOST_TERMS / 4
        )

    @property
    def is_small(self) -> bool:
        """Whether dense matrices are quick for it, so that theory takes it as written out."""
        return self.start.size <= _MOST_IF_SMALL and self.has_short_rates

    def require_written_out(self) -> None:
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
        self.require_written_out()
        definitions: dict[str, Expression] = {
            name: Number(x) for name, x in self.values.items() if name not in self.lowering.values
        }
        definitions |= {k: self._writer.written(v) for k, v in self.language.definitions.items()}
        return Parameters(dict.fromkeys([*self.values, *self.labels]), definitions, self.values, {})

    @frozen_property
    def start_formulas(self) -> tuple[Expression, ...]:
        self.require_written_out()
        return tuple(
            formula
            for key, indices in zip(self.compartments, self.kinds.values(), strict=True)
            for formula in self._writer.each(self._start_tree(key), self.axes.every(indices))
        )

    @frozen_property
    def rates(self) -> tuple[Expression, ...]:
        self.require_written_out()
        return tuple(
            x for each in self.events for x in self._writer.each(each.rate, each.instances)
        )

    def _side(self, side: int) -> Ints:
        self.require_written_out()
        return np.asarray((self.system.needs + side * self.system.changes).toarray(), np.int64)
