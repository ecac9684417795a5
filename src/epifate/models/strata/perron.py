"""Linear systems and leading eigenvalues of large sparse matrices."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.deferred import sparse
from epifate.errors import NoAnswer
from epifate.models.strata.system import Sparse

# The work of a factorisation, about the sum of the squared widths of the rows' bands.
_MOST_FACTOR_WORK = 2e10


def diagonal(values: Any) -> Sparse:
    size = len(values)
    return sparse.csr_array((np.array(values, float), np.arange(size), np.arange(size + 1)))


def solver(matrix: Sparse) -> Callable[[Floats], Floats]:
    """By factors where they stay sparse, as along a line or over a map, and else by iteration.

    The two suit opposite cases: where long links fill the factors, they make iteration quick.
    """
    from scipy.sparse import csgraph, linalg

    matrix = sparse.csr_matrix(matrix)
    links = (abs(matrix) + abs(matrix.T) + sparse.identity(matrix.shape[0])).tocsr()
    order = csgraph.reverse_cuthill_mckee(links, symmetric_mode=True)
    links = links[order][:, order]
    widths = np.arange(order.size) - np.minimum.reduceat(links.indices, links.indptr[:-1])
    if (widths.astype(float) ** 2).sum() <= _MOST_FACTOR_WORK:
        try:
            return linalg.splu(matrix.tocsc()).solve  # type: ignore[no-any-return]
        except RuntimeError:
            return lambda known: np.full(known.size, np.nan)
    scale = diagonal(1 / np.where(matrix.diagonal() != 0, matrix.diagonal(), 1))

    def iterate(known: Floats) -> Floats:
        found, failed = linalg.lgmres(matrix, known, M=scale, rtol=1e-12, maxiter=100)
        return np.asarray(found * (np.nan if failed else 1))

    return iterate


def reached_from(matrix: Sparse, sources: Bools) -> Bools:
    """The sources, and all that the positive entries `[from, to]` lead to from them."""
    from scipy.sparse import csgraph

    if not sources.any():
        return sources
    links = sparse.csr_matrix(matrix > 0)
    steps = csgraph.dijkstra(links, indices=np.flatnonzero(sources), unweighted=True, min_only=True)
    return np.asarray(steps < np.inf)


def spectral_radius(gains: Sparse, leaving: Sparse) -> float:
    """That of `leaving⁻¹ gains`, with no negative entry in `gains`, and `leaving` an M-matrix."""
    from scipy.sparse import csgraph, linalg

    # Links that lie on no cycle change no eigenvalue, and would slow the search.
    parts = csgraph.connected_components(abs(gains) + abs(leaving), connection="strong")[1]
    gains, leaving = within(gains, parts), within(leaving, parts)
    solve, size = solver(leaving), parts.size
    lifetimes = solve(np.ones(size))
    if not (lifetimes > 0).all():
        raise NoAnswer(
            "Even without new infections, an infected compartment never empties, so a case has no "
            "finite number of offspring. Add a way out of it. `simulate` runs the model as it is."
        )
    offspring = solve(gains @ np.ones(size))
    if np.ptp(offspring) <= 1e-13 * (bound := float(offspring.max())):
        return bound
    if size > 20:
        with suppress(linalg.ArpackError):
            operator = linalg.LinearOperator(gains.shape, lambda x: solve(gains @ x), dtype=float)
            found = linalg.eigs(operator, 1, which="LR", v0=np.ones(size), maxiter=15, tol=1e-13)
            return max(float(found[0][0].real), 0.0)
    return _by_bisection(gains, leaving, bound)


def _by_bisection(gains: Sparse, leaving: Sparse, bound: float) -> float:
    """For a long chain of places, whose leading eigenvalues lie too close together for Arnoldi.

    A number is above the radius just when `number × leaving - gains` has a positive inverse. Each
    such solution also bounds the radius more tightly, as in Noda's iteration.
    """
    low, high, trial = 0.0, bound * (1 + 1e-9), bound * (1 + 1e-9)
    known = np.ones(gains.shape[0])
    for _ in range(100):
        solved = solver(trial * leaving - gains)(known)
        if not (solved > 0).all():
            low = trial
        else:
            image = (known + gains @ solved) / trial
            ratios = trial - known / image
            low, high = max(low, ratios.min()), min(high, ratios.max())
            known = np.maximum(image / image.max(), 1e-100)
            # The last step of the upper bound says how far it may still have to go.
            if (lower := high - 0.5 * (trial - high) - 2e-12 * high) > (low + high) / 2:
                trial = lower if trial - high < 1e-4 * high else high * (1 + 1e-13)
                continue
        if high - low <= 1e-11 * high:
            break
        trial = (low + high) / 2
    return float(high)


def leading_rate(generator: Sparse) -> float:
    """The largest eigenvalue of a matrix that is nowhere negative off its diagonal."""
    shift, identity = (
        2 * float(np.abs(generator.diagonal()).max()),
        diagonal(np.ones(generator.shape[0])),
    )
    rate = spectral_radius(generator + shift * identity, identity) - shift
    return rate if abs(rate) > 1e-10 * shift else 0.0


def within(matrix: Sparse, parts: Any) -> Sparse:
    """Only the entries whose row and column are in the same part."""
    entries = matrix.tocoo()
    kept = parts[entries.row] == parts[entries.col]
    found = entries.data[kept], (entries.row[kept], entries.col[kept])
    return sparse.csr_array(found, shape=matrix.shape)
