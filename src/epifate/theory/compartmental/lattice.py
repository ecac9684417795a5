"""The master equation on the states with infection, cut to a box."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.deferred import sparse
from epifate.errors import NoAnswer
from epifate.models.compartmental.expressions import evaluate
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import can_fire, relevant

# By the number of counts that vary freely. Elimination fills in more in higher dimensions.
MOST_STATES = {1: 2_000_000, 2: 1_000_000, 3: 80_000}
MOST_STATES_OTHERWISE = 20_000
TOO_MANY_STATES = "The exact answer needs at least"


@dataclass(frozen=True, eq=False)
class Chain:
    """`moves[a, b]` is the rate from state `a` to `b`, and `exits[a]` that at which infection ends.

    `states` hold the relevant compartments, and state 0 is the one nearest the centre. A move out
    of the box is left out, and `cut` says whether there was any.
    """

    states: Ints
    moves: Any
    exits: Floats
    cut: bool


def chain_in(
    model: Compartmental, low: Floats, high: Floats, centre: Floats, share: float = 1.0
) -> Chain:
    """The states between `low` and `high` that can be reached from the one nearest `centre`.

    A count that a conserved total ties to the others has no limits of its own. It declines past
    that `share` of the limit on states.
    """
    from scipy.sparse.csgraph import breadth_first_order

    inside = relevant(model)
    acting = np.flatnonzero(model.changes[:, inside].any(axis=1) & can_fire(model))
    infected, changes = model.is_infected[inside], model.changes[acting][:, inside]
    low, high = np.floor(np.maximum(low[inside], 0)), np.ceil(high[inside])
    # The infected come first, so that they are among the free counts.
    order = np.argsort(~infected, kind="stable")
    basis = _echelon(changes[:, order])
    pivots = order[[np.flatnonzero(row)[0] for row in basis]]
    free = np.isin(np.arange(order.size), pivots)
    low, high = np.where(free, low, 0), np.where(free, high, np.inf)
    states = _lattice(model.start[inside][order], basis, low[order], high[order], share)
    states = states[:, order.argsort()]
    states = states[states[:, infected].any(axis=1)]
    if not states.size:
        raise NoAnswer("The totals that the model conserves leave no room for infection.")
    shape = (high - low + 1)[pivots].astype(np.int64)
    strides = np.zeros(len(low), np.int64)
    strides[pivots] = np.r_[np.cumprod(shape[:0:-1])[::-1], 1]
    keys = (states - states[0]) @ strides

    counts = dict(zip(np.array(model.labels)[inside], states.T.astype(float), strict=True))
    rates = np.array([evaluate(model.rates[j], model.values | counts) + 0 * keys for j in acting])
    bad, escapes = ~np.isfinite(rates) | (rates < 0), np.zeros(len(states), bool)
    exits, edges = np.zeros(len(states)), []
    for k, (rate, change) in enumerate(zip(rates, changes, strict=True)):
        bad[k] |= (rate > 0) & (states < model.needs[acting[k], inside]).any(axis=1)
        after, fires = states + change, (rate > 0) & ~bad[k]
        ends, within = (
            ~after[:, infected].any(axis=1),
            ((low <= after) & (after <= high)).all(axis=1),
        )
        exits += np.where(fires & ends, rate, 0)
        escapes |= fires & ~ends & ~within
        sources = np.flatnonzero(fires & ~ends & within)
        edges.append(
            (rate[sources], sources, np.searchsorted(keys, keys[sources] + change @ strides))
        )
    values, rows, columns = (np.concatenate(part) for part in zip(*edges, strict=True))
    moves = sparse.csr_array((values, (rows, columns)), shape=(len(states),) * 2)

    first = np.abs(states - centre[inside]).sum(axis=1).argmin()
    kept = breadth_first_order(moves, first, return_predecessors=False)
    if (found := np.argwhere(bad[:, kept].T)).size:
        state, k = kept[found[0, 0]], found[0, 1]
        counts_there = model.start.copy()
        counts_there[inside] = states[state]
        raise model.bad_rate(acting[k], rates[k, state], counts_there)
    kept = np.r_[first, np.sort(kept[1:])]
    return Chain(states[kept], moves[kept][:, kept], exits[kept], bool(escapes[kept].any()))


def _lattice(start: Ints, basis: list[Ints], low: Floats, high: Floats, share: float) -> Ints:
    """All of `start` plus whole multiples of the rows of `basis` in the box, in order.

    So conserved totals, and counts that move in twos, waste no states.
    """
    pivots = [int(np.flatnonzero(row)[0]) for row in basis]
    most, states = MOST_STATES.get(len(basis), MOST_STATES_OTHERWISE), start[None, :]
    for row, following in zip(basis, [*pivots[1:], len(start)], strict=True):
        # No later row moves these columns, so their limits apply now.
        settled = np.flatnonzero(row[:following])
        ends = [(end[settled] - states[:, settled]) / row[settled] for end in (low, high)]
        first = np.ceil(np.minimum(*ends).max(axis=1))
        counts = np.maximum(np.floor(np.maximum(*ends).min(axis=1)) - first + 1, 0)
        if counts.sum() > share * most:
            raise NoAnswer(
                f"{TOO_MANY_STATES} {counts.sum():,.0f} states, and the limit is "
                f"{most:,} for a model of {len(basis)} dimensions. `extinction_time` with "
                '`method="simulated"` estimates it at any size.'
            )
        counts = counts.astype(np.int64)
        multiples = np.arange(counts.sum()) + np.repeat(first - counts.cumsum() + counts, counts)
        states = np.repeat(states, counts, axis=0) + multiples.astype(np.int64)[:, None] * row
    return states[((low <= states) & (states <= high)).all(axis=1)]


def _echelon(changes: Ints) -> list[Ints]:
    """Rows with the same whole combinations, each starting later than the last, and above 0."""
    rows, basis = list(changes), []
    for column in range(changes.shape[1]):
        while len(live := sorted((r for r in rows if r[column]), key=lambda r: abs(r[column]))) > 1:
            rows = [r if r is live[0] else r - r[column] // live[0][column] * live[0] for r in rows]
        if live:
            basis.append(live[0] * np.sign(live[0][column]))
            rows = [row for row in rows if not row[column]]
    return basis


def decay(chain: Chain) -> tuple[float, Floats]:
    """The rate `θ` and the law `q` with `qQ = -θq`, by inverse iteration.

    Elimination loses `θ` in its last pivot, a difference of rates that may be 1e41 times larger.
    So state 0 is kept out of it, and its pivot is found as the rate at which trips from there end
    the infection, which is a sum of positive terms.
    """
    from scipy.sparse.linalg import splu

    moves, exits = chain.moves, chain.exits
    if len(exits) == 1:
        return float(exits[0]), np.ones(1)
    leaving = sparse.diags_array(moves.sum(axis=1) + exits) - moves
    try:
        factors = splu(
            leaving[1:, 1:].T.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        raise NoAnswer(
            "From some states infection can never end, so it has no mean time."
        ) from None
    trips = np.r_[1.0, factors.solve(moves[[0], 1:].toarray().ravel())]
    pivot, returns = trips @ exits, moves[1:, [0]].toarray().ravel()
    if not pivot > 1e-290 * trips.sum() * moves.max():
        raise NoAnswer(
            "The mean time to extinction is past 1e290 time units, if infection can end at all."
        )
    law, rate = trips / trips.sum(), np.inf
    for _ in range(2000):
        stay = np.r_[0.0, factors.solve(law[1:])]
        stay = pivot * stay + (law[0] + stay[1:] @ returns) * trips
        if not abs(stay @ exits / pivot - 1) < 1e-6:
            break
        last, before = rate, law
        rate, law = pivot / stay.sum(), stay / stay.sum()
        if abs(rate - last) <= 1e-12 * rate and np.abs(law - before).sum() < 1e-10:
            return float(rate), np.maximum(law, 0)
    raise NoAnswer(
        "Infection does not settle into one quasi-stationary law, or lingers in several places. "
        "`simulate` gives its times to extinction."
    )
