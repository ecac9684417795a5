"""From the families and the sums of a model to the graph on which its runs go."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epifate.arrays import Bools, Floats, Ints
from epifate.deferred import sparse
from epifate.models.compartmental.expressions import TIME, Call, Expression, Name, names
from epifate.models.strata.model import Stratified
from epifate.models.strata.system import Family, Sparse, WeightedSum
from epifate.simulation.engines.leaping.native import Library, library
from epifate.simulation.engines.leaping.tables import Rows
from epifate.simulation.engines.strata import tables
from epifate.simulation.engines.strata.bundles import Bundles, bundles_of
from epifate.simulation.engines.strata.formulas import Formula, module_text
from epifate.simulation.engines.strata.tables import (
    CLOCK,
    COUNT,
    MEMBER,
    RATE,
    SUM,
    TERM,
    Graph,
    Readout,
)

# A row of a sum with more entries than this keeps near only those with this share of it.
_LONG_ROW, _NEAR_SHARE = 12, 1 / 12
# A term that is far in more rows than this reaches them through wider bounds of its own.
_LONG_COLUMN = 24


@dataclass(frozen=True, eq=False)
class _Nodes:
    """Some nodes that are already in the graph, and whether their values may be negative."""

    numbers: Ints
    is_signed: bool


@dataclass(frozen=True, eq=False)
class _Layer:
    """Consecutive nodes of one kind. Node `k` has `lengths[k]` of the `inputs`."""

    kind: int
    lengths: Ints
    inputs: Ints
    weights: Floats
    formula: Formula | None = None
    tier: int = tables.NEAR


def graph_of(model: Stratified) -> tuple[Graph, Library]:
    """The graph, and the code that it calls."""
    builder = _Builder(model)
    layers, bundles, first_rate = builder.layers, builder.bundles, builder.first_rate
    code = library(module_text([each.formula for each in layers if each.formula]))
    firsts = np.cumsum([0, *(each.lengths.size for each in layers)])
    size, counts = int(firsts[-1]), model.start.size
    links, constants = np.zeros(size + 1, tables.LINK), [np.zeros(0)]
    for layer, own in zip(layers, np.split(links[:-1], firsts[1:-1]), strict=True):
        own["kind"], own["tier"] = layer.kind, layer.tier
        if layer.formula:
            values = layer.formula.constants
            step = values.shape[1] * (len(values) > 1)
            own["function"] = code.address(layer.formula.name)
            own["constants"] = sum(map(len, constants)) + step * np.arange(own.size)
            constants.append(values.ravel())
    links["inputs"][1:] = np.concatenate([each.lengths for each in layers]).cumsum()
    inputs = np.concatenate([each.inputs for each in layers])
    weights = np.concatenate([each.weights for each in layers])

    members, first_bundle = first_rate + bundles.members, size - bundles.lengths.size
    links["kind"][members], links["members"][first_bundle + 1 :] = MEMBER, bundles.lengths.cumsum()
    is_bounded = links["kind"][first_rate:size] == RATE
    # Complex entries keep an event's change and its need in one pattern.
    wanted = 1j * model.system.needs
    by_rate = sparse.vstack([model.system.changes + wanted, wanted[bundles.leaders]], format="csr")

    # A rate is also bounded afresh when a count that its event needs runs out.
    needs = by_rate.multiply(is_bounded[:, None]).imag.tocoo()
    needs.eliminate_zeros()
    users = np.r_[np.arange(size).repeat(np.diff(links["inputs"])), first_rate + needs.row]
    entries = np.r_[weights, np.ones(needs.nnz)], (np.r_[inputs, needs.col], users)
    used = sparse.csr_array(entries, shape=(size, size))
    links["users"] = used.indptr

    links["floor"][:counts] = 1
    np.maximum.at(links["floor"], needs.col, needs.data.astype(np.uint32))
    links["place"][:counts] = np.where(model.is_infected & model.is_host, model.place_of, -1)
    links["is_infected"][:counts] = model.is_infected
    links["is_case"][first_rate:first_bundle] = model.is_case
    moves = _moves(by_rate, is_bounded, links)
    first_leaf, level = 0, tables.BRANCHES
    while level < size - first_rate:
        first_leaf, level = first_leaf + level, level * tables.BRANCHES
    edges = inputs.astype(np.uint32), weights, used.indices.astype(np.uint32), used.data
    events = moves, members.astype(np.uint32), bundles.shares
    return Graph(links, *edges, *events, np.concatenate(constants), first_rate, first_leaf), code


def readout_of(model: Stratified, first_rate: int) -> Readout:
    """With the offsets of a start at which nobody is infected."""
    counts, cases = model.start.size, np.flatnonzero(model.is_case)
    shown = [cases] * bool(model.infected)
    tallies = [np.flatnonzero(each.transitions) for each in model.observations]
    tallies = [
        x for x, each in zip(tallies, model.observations, strict=True) if each.transitions.size
    ]
    entered = model.place_of[model.entered[cases]]
    order = np.argsort(entered, kind="stable")[np.sum(entered < 0) :]
    lengths: list[Any] = [
        [each.size for each in shown],
        np.ones(counts),
        [each.size for each in tallies],
        np.bincount(entered[order], minlength=model.places),
    ]
    columns = np.concatenate(
        [
            *(first_rate + each for each in shown),
            np.arange(counts),
            *(first_rate + each for each in [*tallies, cases[order]]),
        ]
    )
    starts = np.r_[0, np.concatenate(lengths).cumsum()]
    rows = Rows(starts.astype(np.uint64), columns.astype(np.uint64), np.ones(columns.size))
    return Readout(rows, np.zeros(starts.size - 1), starts.size - 1 - model.places)


def _moves(by_rate: Sparse, is_bounded: Bools, links: tables.Records) -> tables.Records:
    """Those under the counts, and then those under the rates. It writes where each start."""
    by_count, first_rate = by_rate.multiply(is_bounded[:, None]).T.tocsr(), -1 - is_bounded.size
    by_count.eliminate_zeros()
    both = np.r_[by_count.data, by_rate.data]
    moves = np.zeros(both.size, tables.MOVE)
    moves["node"] = np.r_[links.size + first_rate + by_count.indices, by_rate.indices]
    moves["change"], moves["need"] = both.real, both.imag
    links["moves"] = by_count.nnz
    links["moves"][: by_count.indptr.size] = by_count.indptr
    links["moves"][first_rate:] = by_count.nnz + by_rate.indptr
    return moves


class _Builder:
    def __init__(self, model: Stratified) -> None:
        self.layers: list[_Layer] = []
        self.size = 0
        none = np.zeros(0, np.int64)
        self._add(_Layer(COUNT, np.zeros(model.start.size, np.int64), none, np.zeros(0)))
        self._sums: list[_Nodes] = []
        self._clocks: dict[object, _Nodes] = {}
        # A place's whole population stands for what each of its counts may come to.
        places = model.place_of + 1
        self._scales = np.where(places, np.bincount(places, model.start)[places], model.start) + 1.0
        self._totals: list[Floats] = []
        for each in model.system.sums:
            self._sums.append(self._summed(each))
        # All clocks go in first, so that the rates are the last nodes, in their own order.
        rates = [(family, *self._inputs(family)) for family in model.system.rates]
        self.first_rate = self.size
        for family, tree, inputs in rates:
            self._formula(RATE, tree, inputs, family.constants, family.size)
        # Seldom is more than a small share of a place infected.
        sizes = np.where(places, self._scales, max(model.people, model.start.max()))
        sizes = sizes * np.where(model.is_infected, 0.01, 1.0)
        layers = range(len(self.layers) - len(rates), len(self.layers))
        found = [
            self._bundled(k, [places for places, _ in events.sides[0]], sizes, first)
            for k, events, first in zip(layers, model.events, model.system.firsts, strict=False)
        ]
        self.bundles = Bundles(*map(np.concatenate, zip(*found, strict=True)))

    def _bundled(self, k: int, sources: list[Ints], sizes: Floats, first: int) -> Bundles:
        """Take from the rates of layer `k` the inputs of those that go into bundles."""
        layer = self.layers[k]
        assert layer.formula
        inputs = layer.inputs.reshape(layer.lengths.size, layer.lengths.max(initial=0))
        bundles = bundles_of(sources, inputs, layer.formula.constants, sizes)
        if bundles.members.size:
            lengths, leaders = layer.lengths.copy(), bundles.leaders
            lengths[bundles.members] = 0
            kept, own = np.delete(inputs, bundles.members, 0).ravel(), inputs[leaders].ravel()
            self.layers[k] = _Layer(RATE, lengths, kept, np.ones(kept.size), layer.formula)
            constants = layer.formula.constants[leaders % len(layer.formula.constants)]
            constants[:, -1] = bundles.factors
            formula = replace(layer.formula, constants=constants)
            self._add(_Layer(RATE, layer.lengths[leaders], own, np.ones(own.size), formula))
        return bundles._replace(members=first + bundles.members)

    def _add(self, layer: _Layer) -> Ints:
        self.layers.append(layer)
        self.size += layer.lengths.size
        return np.arange(self.size - layer.lengths.size, self.size)

    def _formula(
        self,
        kind: int,
        tree: Expression,
        inputs: Mapping[str, _Nodes],
        constants: Mapping[str, Floats],
        size: int,
    ) -> _Nodes:
        signs = {name: each.is_signed for name, each in inputs.items()}
        formula = Formula.of(f"family{len(self.layers)}", tree, signs, constants)
        edges = np.array([each.numbers for each in inputs.values()], np.int64).T.ravel()
        layer = _Layer(kind, np.full(size, len(inputs)), edges, np.ones(edges.size), formula)
        return _Nodes(self._add(layer), formula.is_signed)

    def _inputs(self, family: Family) -> tuple[Expression, dict[str, _Nodes]]:
        """The expression with a clock for each part that depends on the time alone."""
        inputs = {name: _Nodes(places, False) for name, places in family.counts.items()}
        for name, (k, rows) in family.sums.items():
            inputs[name] = _Nodes(self._sums[k].numbers[rows], self._sums[k].is_signed)
        moving, clocks = set(inputs), dict[Expression, Name]()

        def hoisted(tree: Expression) -> Expression:
            if TIME not in (used := names(tree)):
                return tree
            if isinstance(tree, Call) and (used & moving or _has_constant_factor(tree)):
                return tree.on(*map(hoisted, tree.arguments))
            if tree not in clocks:
                clocks[tree] = Name(f"clock{len(clocks)}")
                inputs[clocks[tree].name] = self._clock(tree, family)
            return clocks[tree]

        return hoisted(family.expression), inputs

    def _clock(self, tree: Expression, family: Family) -> _Nodes:
        """One node for each set of the constants in `tree`."""
        constants = {name: family.constants[name] for name in sorted(names(tree) - {TIME})}
        varying = [name for name, values in constants.items() if values.ndim]
        picks = np.zeros(family.size, np.int64)
        if varying:
            cases, picks = np.unique([constants[x] for x in varying], axis=1, return_inverse=True)
            constants |= dict(zip(varying, cases, strict=True))
        key = tree, *(each.tobytes() for each in constants.values())
        if key not in self._clocks:
            size = cases.shape[1] if varying else 1
            self._clocks[key] = self._formula(CLOCK, tree, {}, constants, size)
        return _Nodes(self._clocks[key].numbers[picks.ravel()], self._clocks[key].is_signed)

    def _summed(self, total: WeightedSum) -> _Nodes:
        """Each row is its near entries plus one node for its far ones, if it has many of those."""
        family, weights = total.terms, total.weights
        tree, inputs = self._inputs(family)
        if isinstance(tree, Name) and tree.name in inputs:
            terms = inputs[tree.name]
        else:
            terms = self._formula(TERM, tree, inputs, family.constants, family.size)
        sizes = family.values(family.expression, family.inputs(self._scales, self._totals, 0.0))
        sizes = np.where(np.isfinite(sizes) & (sizes != 0), np.abs(sizes), 1.0)
        self._totals.append(abs(weights) @ sizes)
        rows = np.arange(weights.shape[0]).repeat(np.diff(weights.indptr))
        is_far = _far_entries(weights, rows, sizes, self._totals[-1])

        columns, sources = weights.indices[is_far], terms.numbers.copy()
        busy = np.flatnonzero(np.bincount(columns, minlength=family.size) > _LONG_COLUMN)
        ones = np.ones(busy.size)
        sources[busy] = self._rows(np.arange(busy.size), sources[busy], ones, tables.RELAYED)
        far_rows, own = np.unique(rows[is_far], return_inverse=True)
        far = self._rows(own, sources[columns], weights.data[is_far], tables.FAR)
        entries = (
            np.r_[rows[~is_far], far_rows],
            np.r_[terms.numbers[weights.indices[~is_far]], far],
            np.r_[weights.data[~is_far], np.ones(far.size)],
        )
        is_signed = terms.is_signed or bool((weights.data < 0).any())
        return _Nodes(self._rows(*entries, tables.NEAR, weights.shape[0]), is_signed)

    def _rows(self, rows: Ints, inputs: Any, weights: Floats, tier: int, size: int = 0) -> Ints:
        order, lengths = np.argsort(rows, kind="stable"), np.bincount(rows, minlength=size)
        return self._add(_Layer(SUM, lengths, inputs[order], weights[order], tier=tier))


def _has_constant_factor(tree: Call) -> bool:
    return tree.operation in ("*", "/") and any(TIME not in names(x) for x in tree.arguments)


def _far_entries(weights: Sparse, rows: Ints, sizes: Floats, totals: Floats) -> Bools:
    is_small = np.abs(weights.data) * sizes[weights.indices] < _NEAR_SHARE * totals[rows]
    return np.asarray(is_small & (np.diff(weights.indptr) > _LONG_ROW)[rows])
