"""The labels of one stratum as places: each by itself, and the infection between them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epifate.arrays import Bools, Floats, Ints
from epifate.caveats import attempt
from epifate.deferred import sparse
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.compartmental.start import exposed as exposed_written_out
from epifate.models.strata.linear import (
    healthy_start,
    is_at_rest,
    linearised_at,
    linearised_start,
    settled_without_infection,
    starting_growth,
)
from epifate.models.strata.model import Stratified
from epifate.models.strata.perron import within
from epifate.models.strata.system import Sparse
from epifate.models.strata.traits import susceptible

_MOST_EIGEN_WORK = 3e9


@dataclass(frozen=True, eq=False)
class Places:
    """Infected compartments are the types, in their order. Each place has equally many."""

    model: Stratified
    stratum: str

    @property
    def count(self) -> int:
        return len(self.model.axes.labels[self.stratum])

    @cached_property
    def of_compartment(self) -> Ints:
        """-1 for one that the places share."""
        return self.model.places_by([self.stratum])

    @cached_property
    def of_type(self) -> Ints:
        return self.of_compartment[self.model.is_infected]

    @cached_property
    def adding(self) -> Sparse:
        """`[place, type]`: 1 where the type is in the place."""
        types = np.flatnonzero(self.of_type >= 0)
        entries = np.ones(types.size), (self.of_type[types], types)
        return sparse.csr_array(entries, shape=(self.count, self.of_type.size))

    @cached_property
    def pools(self) -> Floats:
        """The people whom an outbreak could infect in each place."""
        model = self.model
        drawn = susceptible(model) if susceptible(model).any() else model.is_host
        return self.model.total_by(self.stratum, healthy_start(model) * drawn)

    @cached_property
    def seeds(self) -> Floats:
        return self.model.total_by(self.stratum, self.model.start * self.model.is_infected)

    @cached_property
    def local(self) -> Sparse:
        """The generator of the infected, with all that passes between places left out."""
        return within(linearised_start(self.model).generator, self.of_type)

    @cached_property
    def crossing(self) -> Sparse:
        """`[type, type]`: the rest of the generator."""
        found = linearised_start(self.model).generator - self.local
        found.eliminate_zeros()
        return found

    @cached_property
    def alone(self) -> tuple[Floats, Floats, Floats]:
        """Each place's own growth rate, and by type the stable mix and the reproductive value.

        Within a place the mix sums to 1, and so does its product with the values.
        """
        types = np.argsort(self.of_type, kind="stable")[(self.of_type < 0).sum() :]
        types = types.reshape(self.count, -1)
        if self.count * types.shape[1] ** 3 > _MOST_EIGEN_WORK:
            raise NoAnswer(f"Each {self.stratum} has too many infected compartments for theory.")
        ranks, entries = np.zeros(self.of_type.size, int), self.local.tocoo()
        ranks[types] = np.arange(types.shape[1])
        blocks = np.zeros((self.count + 1, *types.shape[1:] * 2))
        kept = self.of_type[entries.row] >= 0
        rows, columns = entries.row[kept], entries.col[kept]
        blocks[self.of_type[rows], ranks[rows], ranks[columns]] = entries.data[kept]
        rates, mix = _leading(blocks[:-1].transpose(0, 2, 1))
        values = _leading(blocks[:-1])[1]
        values /= (mix * values).sum(axis=1, keepdims=True).clip(1e-300)
        by_type = np.zeros((2, self.of_type.size))
        by_type[:, types] = mix, values
        return rates, by_type[0], by_type[1]

    @property
    def is_self_sustaining(self) -> Bools:
        return self.alone[0] > 1e-10 * float(np.abs(self.local.diagonal()).max())

    @cached_property
    def share_leaving(self) -> float:
        """Of the infection that a typical place gains, the share that comes from other places."""
        mix = self.alone[1] * np.r_[self.pools, 0][self.of_type]
        gains = mix @ linearised_start(self.model).transmission.sum(axis=1)
        return float(mix @ self.crossing.sum(axis=1) / max(gains, 1e-300))


def _leading(blocks: Floats) -> tuple[Floats, Floats]:
    """The leading eigenvalue of each block, and its right eigenvector as shares."""
    values, vectors = np.linalg.eig(blocks)
    each, best = np.arange(len(blocks)), values.real.argmax(axis=1)
    shares = np.abs(vectors[each, :, best])
    return values.real[each, best], shares / shares.sum(axis=1, keepdims=True)


@remembered
def ways_to_place(model: Stratified) -> list[Places]:
    """One for each stratum that the infected hosts have, if it has several labels."""
    return [Places(model, name) for name in model.place_strata if model.axes.size([name]) > 1]


@remembered
def exposed(model: Stratified) -> float:
    """The people whom an outbreak could infect, as the rule for a major one counts them.

    Where it starts in a small place that can sustain it, one that sweeps that place is major.
    """
    own = [attempt(_sustaining_start, places).value or 0.0 for places in ways_to_place(model)]
    # Where a place sustains it alone, the growth of the whole need not be solved for.
    grows = any(own) or (attempt(starting_growth, model).value or 0.0) > 0
    pool = exposed_written_out(model) if model.is_small and not grows else _in_all(model, grows)
    return min([pool, *(each for each in own if 0 < 0.15 * each < pool ** (2 / 3))])


def _sustaining_start(places: Places) -> float:
    """The people in the places where it starts, and which can sustain it."""
    return float(places.pools[places.is_self_sustaining & (places.seeds > 0)].sum())


def _in_all(model: Stratified, grows: bool) -> float:
    if not model.is_new_infection.any():
        raise NoAnswer("No transition has `new_infection = true`, so cases are not counted.")
    state, sources = healthy_start(model), model.start[model.is_infected] > 0
    # Rates that change, or that theory cannot take, are assumed to let infection grow.
    if not (grows or model.depends_on_time) and attempt(starting_growth, model).value is not None:
        later = None if is_at_rest(model) else attempt(settled_without_infection, model).value
        if is_at_rest(model) or (
            later is not None and linearised_at(model, later).growth_from(sources) <= 0
        ):
            return math.inf
        state = state if later is None else later
    return max(float(state[susceptible(model)].sum() or model.people) - model.introduced, 1.0)
