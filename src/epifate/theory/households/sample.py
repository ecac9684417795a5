"""Weighted outbreaks within households of every kind, whose means stand for integrals over them."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.theory.households.contact_ages import ContactAges
from epifate.theory.households.homes import Homes, members
from epifate.theory.households.passage import MOST_POINTS, Cases, Rules, points

# The most households of a sample, and the most pairs of members in them.
_HOUSEHOLDS, _PAIRS = 2**17, 2**22
_FEWEST, _BLOCKS = 64, 8
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Sample:
    """By household: its weight, its first member's risk, and its block, an even sample in itself.

    The means of the `matched` values `[which, household]` have been made exact.
    """

    rules: Rules
    weights: Floats
    risks: Floats
    blocks: Ints
    found: Floats
    cases: Cases
    matched: Floats

    @classmethod
    def of(cls, homes: Homes, law: Floats, is_stretched: bool = False) -> Self:
        """Outbreaks from one case, whose housemates have the `law[unvaccinated, exposed]`.

        A `law[is vaccinated, unvaccinated, exposed]` is that of a person, and its paths run back.
        """
        rules = Rules(
            homes.course, homes.rate, homes.risk, homes.isolation, homes.quarantine,
            law.ndim == 3, is_stretched,
        )  # fmt: skip
        law, (plain, exposed) = law.reshape(-1, *law.shape[-2:]), members(law).astype(np.int64)
        by_kind, is_leaky = np.zeros((2 * len(plain), 2, exposed.shape[1])), int(homes.risk < 1)
        for own, part in enumerate(law):
            np.add.at(by_kind, (plain + exposed, own * is_leaky, exposed * is_leaky), part)
        plan = _plan(by_kind.sum(axis=(1, 2)))
        parts = [points(rules, others + 1, count) for others, count in plan.items()]
        weights = np.concatenate(
            [by_kind[k][*p.kinds.T] * p.weights for k, p in zip(plan, parts, strict=True)]
        )
        offsets = np.cumsum([0, *plan.values()])
        moved = [
            p.cases._replace(homes=p.cases.homes + k) for p, k in zip(parts, offsets, strict=False)
        ]
        found = np.full((weights.size, max(p.found.shape[1] for p in parts)), math.inf)
        for part, offset in zip(parts, offsets, strict=False):
            found[offset : offset + len(part.found), : part.found.shape[1]] = part.found
        return cls(
            rules,
            weights * (law.sum() / weights.sum()),
            np.where(np.concatenate([part.kinds[:, 0] for part in parts]), homes.risk, 1.0),
            np.concatenate([np.arange(count) * _BLOCKS // count for count in plan.values()]),
            found,
            Cases._make(map(np.concatenate, zip(*moved, strict=True))),
            np.zeros((0, weights.size)),
        )

    def sums(self, by_case: Floats | Ints) -> Floats:
        """By household."""
        return np.asarray(np.bincount(self.cases.homes, by_case, self.weights.size), float)

    def matching(self, values: list[Floats], sums: list[float]) -> Self:
        """The nearest weights, in entropy, under which the `values` have these weighted `sums`.

        Known means take much of the error out of the others. Where the sample is too small to give
        them, the weights go only a part of the way.
        """
        total = self.weights.sum()
        weights, gaps = self.weights / total, np.array(values) - np.array(sums)[:, None] / total
        spread = np.sqrt((gaps - (gaps @ weights)[:, None]) ** 2 @ weights)
        # A value that hardly varies in the sample gives no hold on its mean.
        varies = spread > np.maximum(1e-10 * (np.abs(values) @ weights), np.abs(gaps @ weights))
        gaps = gaps[varies] / spread[varies, None]
        for _ in range(8 * varies.any()):
            mean = gaps @ weights
            if np.abs(mean).max() < 1e-13:
                break
            covariance = (gaps * weights) @ gaps.T - np.outer(mean, mean)
            tilt = -np.linalg.lstsq(covariance, mean, 1e-10)[0] @ gaps
            weights = weights * np.exp(tilt.clip(-0.5, 0.5))
            weights /= weights.sum()
        return replace(self, weights=weights * total, matched=gaps)

    def error(self, values: Floats) -> float:
        """The standard error of their weighted sum, by the blocks. It errs on the high side."""
        known, root = np.vstack([np.ones(values.size), self.matched]), np.sqrt(self.weights)
        fitted = np.linalg.lstsq((known * root).T, values * root, 1e-8)[0] @ known
        by_block = np.bincount(self.blocks, self.weights * (values - fitted), _BLOCKS)
        return float(by_block.std(ddof=1) * math.sqrt(_BLOCKS))

    def thinned(self, order: Ints, importance: Floats, count: int) -> Self:
        """About `count` households, spread evenly along an order, and more where they matter."""
        shares = (self.weights * importance)[order]
        picks = np.floor(np.cumsum(shares) * (count / shares.sum()) + 0.5)
        weights = np.zeros(shares.size)
        weights[order] = np.diff(picks, prepend=0) / importance[order]
        kept = weights > 0
        cases = Cases._make(column[kept[self.cases.homes]] for column in self.cases)
        return type(self)(
            self.rules,
            weights[kept] * (self.weights.sum() / weights.sum()),
            self.risks[kept],
            self.blocks[kept],
            self.found[kept],
            cases._replace(homes=(np.cumsum(kept) - 1)[cases.homes]),
            self.matched[:0, kept],
        )

    def contacts(self, nodes: int) -> tuple[Floats, Floats]:
        """`[case, node]`: even times of a case's contacts outside, and the infectivity at each."""
        cases, each = self.cases, np.arange(nodes)
        # The offsets make the mean over cases right, and mirrored pairs leave each a small error.
        offsets = ((np.arange(cases.homes.size) + 0.5) * _GOLDEN % 1)[:, None]
        shares = (each + np.where(each % 2, 1 - offsets, offsets)) / nodes
        ages = ContactAges(self.rules.course).age(cases.shapes[:, None], shares)
        times, masses = cases.starts[:, None] + ages, cases.totals[:, None] / nodes + 0 * shares
        if quarantine := self.rules.quarantine:
            is_home = np.zeros(times.shape, bool)
            for column in self.found.T:
                rows = np.flatnonzero(column[cases.homes] < math.inf)
                since = times[rows] * (1 + 1e-13) - column[cases.homes[rows], None]
                is_home[rows] |= (since >= 0) & (since < quarantine.lasts)
            masses = masses * np.where(is_home, quarantine.transmission, 1.0)
        return times, masses


def _plan(shares: Floats) -> dict[int, int]:
    """By the number of housemates, how many points. Larger outbreaks vary more, and cost more."""
    others = np.flatnonzero(shares > 1e-9 * shares.sum())
    wanted = shares[others] * (others + 0.3)
    wanted *= min(_HOUSEHOLDS / wanted.sum(), _PAIRS / (wanted @ (others + 1) ** 2))
    counts = (2 ** np.rint(np.log2(wanted))).clip(_FEWEST, MOST_POINTS)
    counts = np.maximum(counts, 2 ** np.ceil(np.log2(2 * others + 2)))
    return dict(zip(others.tolist(), counts.astype(int).tolist(), strict=True))


def gathered(times: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """A measure on fewer times, each the mean of those within a part in 500 of it."""
    kept = masses > 0
    times, masses = times[kept], masses[kept]
    if not times.any():
        return np.zeros(1), np.array([masses.sum()])
    bins = (500 * np.log1p(times * (20 * masses.sum() / (times @ masses)))).astype(np.int64)
    sums, moments = np.bincount(bins, masses), np.bincount(bins, masses * times)
    return moments[sums > 0] / sums[sums > 0], np.asarray(sums[sums > 0], float)
