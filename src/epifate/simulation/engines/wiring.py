"""Who is at the other end of an edge: in a given graph, or in one that is drawn as it is needed.

A configuration graph pairs all half-edges uniformly. The pairs can be revealed in any order, each
with a uniform partner among those still free, so a run pairs only the half-edges that transmit.
People are sorted by degree, and then the number of each degree says whose every half-edge is.
"""

import math
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from epifate.arrays import Floats, Ints
from epifate.jit import inlined, kernel
from epifate.models.structures.graph import Graph, Indices
from epifate.models.structures.network import Network
from epifate.simulation.engines.marks import Marks, is_marked, mark
from epifate.simulation.random.durations import last_at_most
from epifate.simulation.random.samplers import binomial
from epifate.simulation.random.streams import Stream, below

NOBODY = -1

_adjacency: WeakKeyDictionary[Graph, tuple[Indices, Indices, Floats]] = WeakKeyDictionary()


class Wiring(NamedTuple):
    """In a given graph, person `i` has the half-edges `offsets[i]:offsets[i + 1]`."""

    size: int
    degrees: Ints
    chances: Floats  # of each degree, given that a person has no lower one
    class_of_degree: Ints
    offsets: Indices  # empty for a configuration graph
    partners: Indices
    weights: Floats  # empty where all are 1

    @classmethod
    def of(cls, network: Network) -> "Wiring":
        class_of_degree = np.zeros(network.degrees[-1] + 1, np.int64)
        class_of_degree[network.degrees] = network.classes
        chances = network.shares / np.cumsum(network.shares[::-1])[::-1]
        lists = np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0)
        if graph := network.graph:
            lists = _adjacency.get(graph) or _adjacency.setdefault(graph, _lists(graph))
        return cls(network.people, network.degrees, chances, class_of_degree, *lists)


class Pairing(NamedTuple):
    """One run's configuration graph: where the people and the half-edges of each degree begin."""

    people: Ints
    half_edges: Ints
    paired: Marks

    @classmethod
    def empty(cls, network: Network) -> "Pairing":
        starts = np.zeros((2, network.degrees.size + 1), np.int64)
        return cls(starts[0], starts[1], Marks.empty(most_half_edges(network)))


def most_half_edges(network: Network) -> int:
    """A number that a drawn graph passes with a chance below `exp(-100)`, by Bernstein's bound."""
    if network.graph:
        return 0
    size, top = network.people, int(network.degrees[-1])
    squares = size * float(network.shares @ network.degrees**2.0)
    return 2 + min(
        size * top, int(size * network.mean_degree + math.sqrt(200 * squares) + 67 * top)
    )


def _lists(graph: Graph) -> tuple[Indices, Indices, Floats]:
    order = np.argsort(np.concatenate([graph.targets, graph.sources]), kind="stable")
    partners = np.concatenate([graph.sources, graph.targets])[order]
    weights = np.zeros(0) if graph.weights is None else np.tile(graph.weights, 2)[order]
    # Half the width is half the waiting for memory.
    width = np.int32 if partners.size < 2**31 else np.int64
    return np.r_[0, np.cumsum(graph.degrees)].astype(width), partners, weights


@kernel
def draw_degrees(stream: Stream, wiring: Wiring, pairing: Pairing) -> None:
    """Give everyone an independent degree."""
    left = wiring.size
    for at in range(wiring.degrees.size):
        count = binomial(stream, left, wiring.chances[at]) if left else 0
        left -= count
        pairing.people[at + 1] = pairing.people[at] + count
        pairing.half_edges[at + 1] = pairing.half_edges[at] + count * wiring.degrees[at]


@inlined
def half_edges_of(wiring: Wiring, pairing: Pairing, person: int) -> tuple[int, int]:
    """A person's first half-edge, and their degree."""
    if wiring.offsets.size:
        if person + 1 >= wiring.offsets.size:
            return 0, 0
        first = int(wiring.offsets[person])
        return first, wiring.offsets[person + 1] - first
    at = last_at_most(pairing.people, person)
    degree = wiring.degrees[at]
    return pairing.half_edges[at] + (person - pairing.people[at]) * degree, degree


@inlined
def pair(stream: Stream, wiring: Wiring, pairing: Pairing, half_edge: int) -> int:
    """Pair a free half-edge, and return the person at its other end.

    An odd total is made even by one half-edge that is nobody's.
    """
    total = pairing.half_edges[wiring.degrees.size]
    mark(pairing.paired, half_edge)
    other = below(stream, total + (total & 1))
    while is_marked(pairing.paired, other):
        other = below(stream, total + (total & 1))
    mark(pairing.paired, other)
    if other == total:
        return NOBODY
    at = last_at_most(pairing.half_edges, other)
    return int(pairing.people[at] + (other - pairing.half_edges[at]) // wiring.degrees[at])


@inlined
def fetch_early(wiring: Wiring, soon: int, later: int) -> None:
    """Start to load the edges of people who may be infected `soon`, and a little `later`.

    A large graph lies outside the processor's caches, and waiting for it would double a run.
    """
    last = wiring.offsets.size - 1
    _prefetch(wiring.offsets, later)
    start = wiring.offsets[min(soon, last)]
    _prefetch(wiring.partners, start)
    _prefetch(wiring.partners, start + 6)


def _prefetch(array: Indices, index: int) -> None:
    """A hint to the processor. The index may lie outside the array."""


def _typed_prefetch(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        word, address = ir.IntType(32), builder.gep(data, [arguments[1]])
        address = builder.bitcast(address, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        # To read, to keep in every cache, and as data.
        builder.call(hint, [address, word(0), word(3), word(1)])

    return types.void(array, types.int64), emit


_compiled_prefetch = intrinsic(_typed_prefetch)
overload(_prefetch)(lambda array, index: lambda array, index: _compiled_prefetch(array, index))
