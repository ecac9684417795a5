"""The backward equation of a sparse branching process in continuous time."""

import numpy as np

from epifate.arrays import Bools, Floats, Ints
from epifate.deferred import sparse
from epifate.errors import NoAnswer
from epifate.models.strata.linear import SparseLinearised
from epifate.models.strata.perron import diagonal, solver

_NEARLY_1 = 1 - 1e-15


class SparseLineages:
    """In each event one individual gives way to those who are `left`.

    With `places`, by type, whoever is left in another place is lost.
    """

    def __init__(self, linear: SparseLinearised, places: Ints | None = None) -> None:
        events, types = linear.rates.tocoo(), linear.rates.shape[0]
        each = np.arange(events.nnz)
        owners = sparse.csr_array((np.ones(each.size), (each, events.row)), (each.size, types))
        left = (linear.changes[events.col] + owners).tocoo()
        if left.data.min(initial=0) < 0:
            raise NoAnswer(
                "An event that one infected individual sets off removes others, so the infected "
                "do not form a branching process. `simulate` follows the model as it is."
            )
        if places is not None:
            left.data *= places[events.row[left.row]] == places[left.col]
        self.left = left.tocsr()
        self.left.eliminate_zeros()
        self.rates = (owners.T @ diagonal(events.data)).tocsr()
        self.totals = self.rates.sum(axis=1)

    def slope(self, marked: Floats) -> Floats:
        """Of the chance `marked[type, ...]` that something marked descends from one individual."""
        after = -np.expm1(self.left @ np.log1p(-marked.clip(0, _NEARLY_1)))
        return np.asarray(self.rates @ after - (self.totals * marked.T).T)

    def survival(self, marked: Bools | None = None) -> Floats:
        """By type, the chance of descendants for ever, or of one of a `marked` type.

        Newton's method falls to it from 1, as the slope is concave.
        """
        free = self.totals > 0 if marked is None else (self.totals > 0) & ~marked
        chances = np.where(free, _NEARLY_1, 0.0 if marked is None else marked * _NEARLY_1)
        for _ in range(80 * free.any()):
            spared = np.exp(self.left @ np.log1p(-chances))
            gains = self.rates @ diagonal(spared) @ self.left @ diagonal(1 / (1 - chances))
            step = solver((diagonal(self.totals) - gains)[free][:, free])(self.slope(chances)[free])
            if not np.isfinite(step).all():
                # Only at the threshold is the matrix singular, and the chances are then near 0.
                if chances[free].min() < 1e-6:
                    break
                raise NoAnswer("The chance of dying out cannot be solved for. `simulate` gives it.")
            chances[free] = (chances[free] + step).clip(0, _NEARLY_1)
            if np.abs(step).max() < 1e-13:
                break
        return np.where(chances < 1e-11, 0.0, chances)
