"""The exact law of the final size of a closed model, from the jumps of its master equation."""

import math

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.deferred import optimize, sparse
from epifate.errors import NoAnswer
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import (
    burns_out,
    can_fire,
    may_return,
    relevant,
    require_infected,
    require_steady_rates,
)
from epifate.theory.exact.uniform import PendingPmf

MOST_STATES = 6_000_000
_SECONDS_A_MOVE = 1.5e-6


def master_equation(model: Compartmental) -> PendingPmf:
    """A state is the counts that bear on infection, and the cases so far. Time plays no part."""
    require_infected(model)
    require_steady_rates(model)
    if not burns_out(model) or may_return(model):
        raise NoAnswer(
            "Susceptibles are replaced, or infection comes from outside, so no size is final. "
            "`final_size` gives that of the first wave."
        )
    inside = relevant(model)
    if inside.sum() > 62:
        raise NoAnswer("So many compartments have too many states for the master equation.")
    acting = np.flatnonzero(model.changes[:, inside].any(axis=1) & can_fire(model))
    moves = np.column_stack([model.changes[:, inside], model.is_case])[acting]
    start = np.r_[model.start[inside], model.introduced]
    tops = _greatest_counts(moves, start)
    states = _states_at_most(moves, start, tops)
    fits = states <= MOST_STATES and np.log2(tops + 1).sum() < 62
    seconds = 0.02 + _SECONDS_A_MOVE * states * acting.size if fits else math.inf
    return PendingPmf(seconds, lambda: _pmf(model, acting, moves, start, tops.astype(np.int64)))


def _greatest_counts(moves: Ints, start: Ints) -> Floats:
    tops = [optimize.linprog(-column, -moves.T, start) for column in moves.T]
    if any(top.status for top in tops):
        raise NoAnswer(
            "A count that bears on infection has no upper limit, so the master equation has no "
            "end of states. `sample_final_size` draws from the law."
        )
    return np.asarray(np.floor(start - np.array([top.fun for top in tops]) + 1e-6))


def _states_at_most(moves: Ints, start: Ints, tops: Floats) -> float:
    """About how many states there are: the share of random points in a box that are possible."""
    from scipy.linalg import qr

    rank = np.linalg.matrix_rank(moves)
    # The narrowest counts that fix all the others.
    free = qr(moves / (tops + 1), pivoting=True)[2][:rank]
    points = np.random.default_rng(0).random((50_000, rank)) * (tops[free] + 1) - 0.5
    events = (points - start[free]) @ np.linalg.pinv(moves[:, free])
    counts = start + events @ moves
    possible = ((counts >= -0.5) & (counts <= tops + 0.5)).all(axis=1)
    if rank == len(moves):
        possible &= (events >= -0.5).all(axis=1)
    return float(np.prod(tops[free] + 1) * (possible.sum() + 1) / possible.size)


def _pmf(model: Compartmental, acting: Ints, moves: Ints, start: Ints, tops: Ints) -> Floats:
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import splu

    states, jumps = _jump_chain(model, acting, moves, start, tops)
    # In the order of its strong components the chain is triangular, or nearly, and fills in little.
    order = np.argsort(connected_components(jumps, connection="strong")[1], kind="stable")
    system = (sparse.eye_array(len(states)) - jumps)[order][:, order].T.tocsc()
    try:
        visits = splu(system, "NATURAL", 0.0).solve((order == 0).astype(float))
    except RuntimeError:
        visits = np.zeros(len(states))
    ended, cases = np.diff(jumps.indptr)[order] == 0, states[order, -1]
    pmf = np.bincount(cases[ended], visits[ended], max(model.people, cases.max()) + 1)
    if not abs(pmf.sum() - 1) < 1e-8:
        raise NoAnswer("From some states infection never ends. `simulate` with `until` runs it.")
    return np.asarray(pmf.clip(0))


def _jump_chain(
    model: Compartmental, acting: Ints, moves: Ints, start: Ints, tops: Ints
) -> tuple[Ints, "sparse.csr_array"]:
    """The states that can be reached, with the start first, and the chance of each jump."""
    inside, strides = relevant(model), np.r_[1, np.cumprod(tops + 1)[:-1]]
    numbers, frontier, done = {int(start @ strides): 0}, start[None, :], 0
    found, edges = [], []
    while len(frontier):
        found.append(frontier)
        counts = np.tile(model.start, (len(frontier), 1))
        counts[:, inside] = frontier[:, :-1]
        rates = model.rates_at(counts.T)[acting]
        lacking = (counts < model.needs[acting, None])[..., inside].any(axis=2) & (rates > 0)
        if (bad := np.argwhere(~np.isfinite(rates) | (rates < 0) | lacking)).size:
            raise model.bad_rate(acting[bad[0, 0]], rates[*bad[0]], counts[bad[0, 1]])
        events, sources = np.nonzero((rates > 0) & counts[:, model.is_infected].any(axis=1))
        after, known = frontier[sources] + moves[events], len(numbers)
        keys = (after @ strides).tolist()
        targets = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
        edges.append((rates[events, sources] / rates.sum(axis=0)[sources], done + sources, targets))
        done, (distinct, firsts) = done + len(frontier), np.unique(targets, return_index=True)
        frontier = after[firsts[distinct >= known]]
        if len(numbers) > 2 * MOST_STATES:
            raise NoAnswer(
                "The master equation has too many states. `sample_final_size` draws from the law."
            )
    chances, sources, targets = map(np.concatenate, zip(*edges, strict=True))
    return np.vstack(found), sparse.csr_array((chances, (sources, targets)), shape=(done, done))
