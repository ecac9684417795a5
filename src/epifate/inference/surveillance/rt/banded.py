"""Linear Gaussian models in which each equation ties together only unknowns that are near in time.

Equation `i` says that `(design @ x)[i]` is `targets[i]`, with an error of variance `variances[i]`.
Priors and data are equations alike. The precision is then a band, and the work is linear in time.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from epifate.arrays import Floats, Ints
from epifate.jit import kernel


@dataclass(frozen=True)
class Equations:
    design: Any  # sparse, by rows, with sorted columns
    targets: Floats

    @cached_property
    def _parts(self) -> tuple[Ints, Ints, int]:
        starts, columns = (
            np.asarray(a, np.int64) for a in (self.design.indptr, self.design.indices)
        )
        filled = np.flatnonzero(np.diff(starts))
        return (
            starts,
            columns,
            int(np.max(columns[starts[filled + 1] - 1] - columns[starts[filled]])),
        )

    def given(self, variances: Floats) -> "Solution":
        starts, columns, reach = self._parts
        band, pull = np.zeros((self.design.shape[1], reach + 1)), np.zeros(self.design.shape[1])
        _accumulate(starts, columns, self.design.data, 1 / variances, self.targets, band, pull)
        band[:, 0] *= 1 + 1e-13  # Rounding must not make the precision indefinite.
        root = linalg.cholesky_banded(band.T, overwrite_ab=True, lower=True, check_finite=False)
        mean = linalg.cho_solve_banded((root, True), pull, check_finite=False)
        misfit = np.sum((self.design @ mean - self.targets) ** 2 / variances + np.log(variances))
        return Solution(mean, root, float(-misfit / 2 - np.log(root[0]).sum()))


@dataclass(frozen=True)
class Solution:
    """The posterior of the unknowns, and the log likelihood of the variances up to a constant."""

    mean: Floats
    root: Floats  # the lower Cholesky factor of the precision, as LAPACK stores a band
    log_likelihood: float

    def whitened(self, columns: Floats) -> Floats:
        """`B` such that `Bᵀ B` is the covariance of `columnsᵀ x`."""
        if not columns.size:
            return columns  # SciPy's wrapper writes out of bounds with no columns.
        return np.asarray(linalg.lapack.dtbtrs(self.root, columns, uplo="L")[0])

    def coloured(self, noise: Floats) -> Floats:
        """Deviations from the mean, one a column, from standard normal `noise`."""
        return np.asarray(linalg.lapack.dtbtrs(self.root, noise, uplo="L", trans="T")[0])


@kernel
def _accumulate(
    starts: Ints,
    columns: Ints,
    values: Floats,
    weights: Floats,
    targets: Floats,
    band: Floats,
    pull: Floats,
) -> None:
    for row in range(len(weights)):
        for first in range(starts[row], starts[row + 1]):
            column, weighted = columns[first], weights[row] * values[first]
            pull[column] += weighted * targets[row]
            for second in range(first, starts[row + 1]):
                band[column, columns[second] - column] += weighted * values[second]
