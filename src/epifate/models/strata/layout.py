"""The compartments and the transitions of a model with strata, laid out in arrays."""

import re
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainSerializer

from epifate.arrays import Bools, Floats, Ints
from epifate.errors import InputError
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import at
from epifate.models.compartmental.calculus import folded
from epifate.models.compartmental.expressions import TIME, Expression, forcings_in, names
from epifate.models.compartmental.keys import LARGEST_COUNT
from epifate.models.compartmental.model import (
    Compartmental,
)
from epifate.models.overrides import opened
from epifate.models.strata.axes import Axes, running, split
from epifate.models.strata.by_label import ByLabel
from epifate.models.strata.events import Events, events_of, system_of
from epifate.models.strata.keys import texts_in
from epifate.models.strata.language import Language, indices_in_use
from epifate.models.strata.lowering import Lowering
from epifate.models.strata.system import System
from epifate.models.strata.written_out import compartment_name

# So many different courses in time are looked at for their jumps and seasons.
_MOST_CLOCKS = 2_000

BRACKETS = re.compile(r"\s*\[[^\[\]]*\]")
_Values = Annotated[dict[str, Any], PlainSerializer(opened)]


class LaidOut(Compartmental):
    """Arrays by compartment run through each kind, such as `S`, with its last index fastest."""

    parameters: _Values = Field(default={})
    compartments: _Values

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
            each.replace(change=BRACKETS.sub("", each.change), rate=1) for each in self.transitions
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
    def _in_use(self) -> dict[str, tuple[str, ...]]:
        return indices_in_use(texts_in(self._keys()), self.axes)

    @frozen_property
    def language(self) -> Language:
        parameters = {}
        for key, value in self.parameters.items():
            name, indices = split(key)
            if not indices and isinstance(value, ByLabel):
                indices = running(value.strata)
            elif not indices and isinstance(value, str) and "[" in value:
                indices = self._in_use.get(name, ())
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

    @property
    def stratum_labels(self) -> dict[str, list[Any]]:
        indices = {index: None for each in self.kinds.values() for index in each}
        given = [(self.strata or {})[name] for name in self.axes.strata_of(indices)]
        return {
            index: list(range(1, each + 1) if isinstance(each, int) else each)
            for index, each in zip(indices, given, strict=True)
        }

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
        """The parts of the rates that use `t`, once for each set of the constants in them."""
        found: list[Expression] = []
        for family in self.system.families:
            for part in forcings_in(family.expression, family.constants):
                used = sorted(names(part) - {TIME})
                rows = [np.broadcast_to(family.constants[name], family.size) for name in used]
                cases = np.unique([np.zeros(family.size), *rows], axis=1).T[:, 1:].tolist()
                cases = cases[:: 1 + len(cases) // _MOST_CLOCKS]
                found += [folded(part, dict(zip(used, case, strict=True))) for case in cases]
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
