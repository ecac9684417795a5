"""Fit the terms to the reports: negative binomial counts, by Laplace's approximation.

The sd of each term and the overdispersion are learnt along the way, by the updates of Fellner and
Schall: a sum of squares over its effective degrees of freedom.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse

from epifate.arrays import Floats
from epifate.inference.surveillance.nowcast.terms import Term

MOST_ROUNDS, SETTLED = 30, 0.01
# A term's typical sd counts as so many observations of it.
PRIOR_FREEDOM = 2.0
TYPICAL_DISPERSION = 0.05


@dataclass(frozen=True)
class Fitted:
    """A count of mean `m` has the variance `m + dispersion × m²`."""

    design: Any
    offset: Floats
    mode: Floats
    root: Floats  # the lower Cholesky factor of the precision
    dispersion: float

    @property
    def means(self) -> Floats:
        """Each cell's, at the mode."""
        return np.asarray(np.exp(self.design @ self.mode + self.offset))

    def log_means(self, cells: Any, draws: int, random: np.random.Generator) -> Floats:
        """`[draw, cell]`."""
        noise = random.standard_normal((len(self.mode), draws))
        away = linalg.solve_triangular(self.root, noise, lower=True, trans="T")
        return np.asarray((self.design[cells] @ (self.mode[:, None] + away)).T + self.offset[cells])


def fitted(terms: list[Term], offset: Floats, sums: Any, counts: Floats, start: Floats) -> Fitted:
    """`counts` are those of `sums @ cells`, and `start` is a first guess at the cells."""
    design = sparse.hstack([term.design for term in terms], "csr")
    edges = np.cumsum([0, *(term.design.shape[1] for term in terms)])
    blocks = [slice(*ends) for ends in pairwise(edges)]
    penalties = [term.contrasts.T @ term.contrasts for term in terms]
    fixed = [0 if term.fixed is None else term.fixed.T @ term.fixed for term in terms]
    variances = np.array([term.typical**2 for term in terms])
    dispersion, mode, log_cells = TYPICAL_DISPERSION, np.zeros(edges[-1]), np.log(start)
    for turn in range(MOST_ROUNDS):
        prior = linalg.block_diag(
            *(p / v + f for p, v, f in zip(penalties, variances, fixed, strict=True))
        )
        cells = np.exp(log_cells)
        means = sums @ cells
        shares = sparse.diags_array(1 / means) @ sums @ sparse.diags_array(cells)
        slopes, weights = shares @ design, means / (1 + dispersion * means)
        precision = (slopes.T @ sparse.diags_array(weights) @ slopes).toarray() + prior
        root = linalg.cholesky(precision, lower=True, check_finite=False)
        working = shares @ (log_cells - offset) + (counts - means) / means
        target = linalg.cho_solve((root, True), slopes.T @ (weights * working), check_finite=False)
        change = design @ target + offset - log_cells
        stride = min(1.0, 1.5 / np.abs(shares @ change).max(initial=1e-9)) if turn else 1.0
        mode = mode + stride * (target - mode)
        log_cells = np.clip(design @ mode + offset, -40, 40)

        covariance = np.tril(linalg.lapack.dpotri(root, lower=1)[0])
        covariance += np.tril(covariance, -1).T
        before = np.r_[variances, dispersion]
        for place, (term, block, penalty) in enumerate(zip(terms, blocks, penalties, strict=True)):
            freedom = (
                len(term.contrasts) - np.sum(covariance[block, block] * penalty) / variances[place]
            )
            squares = mode[block] @ penalty @ mode[block] + PRIOR_FREEDOM * term.typical**2
            variances[place] = min(squares / (max(freedom, 0) + PRIOR_FREEDOM), term.most**2)
        used = len(mode) - np.sum(covariance * prior)
        dispersion = _dispersion(counts, sums @ np.exp(log_cells), max(1 - used / len(counts), 0.1))
        moved = np.abs(np.log(np.r_[variances, dispersion] / before)).max()
        if max(moved / 5, np.abs(shares @ change).max()) < SETTLED:
            break
    return Fitted(design, offset, mode, root, dispersion)


def _dispersion(counts: Floats, means: Floats, unexplained: float) -> float:
    """The root of Pearson's equation, in which a cell weighs as much as it can tell."""

    def excess(log_dispersion: float) -> float:
        dispersion = np.exp(log_dispersion)
        extra = dispersion * means / (1 + dispersion * means)
        squares = (counts - means) ** 2 / (means * (1 + dispersion * means))
        prior = np.log(TYPICAL_DISPERSION) - log_dispersion
        return float(extra @ (np.minimum(squares / unexplained, 25) - 1) + prior)

    low, high = np.log([1e-4, 10.0])
    if excess(low) * excess(high) > 0:
        return float(np.exp(low if excess(low) < 0 else high))
    return float(np.exp(optimize.brentq(excess, low, high, xtol=1e-3)))
