"""Each transition that the user wrote, as all the events that its indices stand for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epifate.arrays import Ints
from epifate.deferred import sparse
from epifate.errors import InputError
from epifate.laws.spec import at
from epifate.models.compartmental.expressions import Expression
from epifate.models.compartmental.keys import Transition
from epifate.models.strata.axes import require_few
from epifate.models.strata.language import Entry, free_indices
from epifate.models.strata.lowering import Lowering
from epifate.models.strata.support import Combinations, combinations, count_of
from epifate.models.strata.system import Sparse, System


@dataclass(frozen=True, eq=False)
class Events:
    """`sides` hold the positions and the multiples of what each event takes, and then gives."""

    rate: Expression
    instances: Combinations
    sides: tuple[tuple[tuple[Ints, int], ...], ...]

    @classmethod
    def of(cls, transition: Transition, lowering: Lowering) -> "Events":
        language = lowering.language
        sides = [
            [(at("change", language.entry, text), count) for text, count in side.items()]
            for side in transition.sides
        ]
        indices = tuple({k: None for side in sides for each, _ in side for k in free_indices(each)})
        rate = at("rate", language.read, "", indices, transition.rate)
        instances = at("rate", combinations, lowering.axes, [rate], indices)
        found = cls._at(rate, instances, sides, lowering)
        if not indices or transition.new_infection or {*sides[0]} == {*sides[1]}:
            return found
        # A move from a place to itself does nothing.
        acts = np.diff(found.changes(lowering.compartments).indptr) > 0
        return cls._at(rate, {k: v[acts] for k, v in instances.items()}, sides, lowering)

    @classmethod
    def _at(
        cls,
        rate: Expression,
        instances: Combinations,
        sides: list[list[tuple[Entry, int]]],
        lowering: Lowering,
    ) -> "Events":
        placed = (
            tuple((lowering.positions(each, instances), n) for each, n in side) for side in sides
        )
        return cls(rate, instances, tuple(placed))

    @property
    def count(self) -> int:
        return count_of(self.instances)

    def side(self, k: int, compartments: int) -> Sparse:
        found = sparse.csr_array((self.count, compartments), dtype=np.int64)
        for places, multiple in self.sides[k]:
            entries = np.full(self.count, multiple), places, np.arange(self.count + 1)
            found = found + sparse.csr_array(entries, shape=found.shape)
        return found

    def changes(self, compartments: int) -> Sparse:
        return self.side(1, compartments) - self.side(0, compartments)


def events_of(transitions: Sequence[Transition], lowering: Lowering) -> tuple[Events, ...]:
    found: list[Events] = []
    for j, transition in enumerate(transitions):
        found.append(at(j, Events.of, transition, lowering))
        at(j, require_few, sum(each.count for each in found), "transitions in all")
    if not any(each.count for each in found):
        raise InputError("found none with a rate that can be above 0, wanted at least one")
    return tuple(found)


def system_of(events: Sequence[Events], lowering: Lowering) -> System:
    rates = [
        at(j, at, "rate", lowering.family, each.rate, each.instances)
        for j, each in enumerate(events)
    ]
    needs, gives = (
        sparse.vstack([each.side(k, lowering.compartments) for each in events], format="csr")
        for k in (0, 1)
    )
    return System(tuple(lowering.sums), tuple(rates), needs, gives - needs)
