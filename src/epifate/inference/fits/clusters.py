"""R0 and dispersion from the sizes of clusters, which are whole chains of transmission."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from epifate.arrays import Bools, Floats, Ints
from epifate.errors import InputError, NoAnswer
from epifate.inference.arguments import alongside, checked_level, share_above_zero, whole_numbers
from epifate.inference.fits.fit import Fit, estimates
from epifate.inference.fits.profile import (
    DISPERSION,
    REPRODUCTION,
    ParameterEstimate,
    fit_pair,
)
from epifate.inference.negative_binomial import log_pmf
from epifate.laws.spec import at, whole

FEWEST_CLUSTERS = 3
# Missed cases and open ends need sums over true sizes: at most so many, and so many terms.
MOST_TRUE_SIZES, MOST_TERMS = 100_000, 20_000_000
# Below this, one minus a sum has lost its digits, and a tail is summed directly.
SMALL_TAIL = 1e-9
RIDGE_END = 0.01
TINY = 1e-300


def fit_clusters(
    sizes: Any,
    primaries: Any = 1,
    min_size: int = 1,
    detection: float = 1.0,
    ongoing: Any = False,
    *,
    level: float = 0.95,
) -> Fit:
    """Fit `r0` and `dispersion` to `sizes`, one entry for each cluster, primary cases included.

    From `m` primary cases, `P(size = j) = (m/j) P(X₁ + ... + Xⱼ = j - m)`, with negative binomial
    offspring `X`. Each case is seen with the chance `detection`, and a cluster is collected if at
    least `min_size` of its cases are. An `ongoing` cluster has at least its size, and may never
    end. `primaries` and `ongoing` are one value for all, or one for each cluster.

    Outbreaks that took off must be there as ongoing: without them, R0 above 1 cannot be seen.
    """
    level = checked_level(level)
    detection = share_above_zero(detection, "detection")
    min_size = at("min_size", whole, min_size, 1)
    sizes = whole_numbers(sizes, "sizes", least=1)
    primaries = alongside(whole_numbers(primaries, "primaries", least=1), sizes, "primaries")
    ongoing = alongside(whole_numbers(ongoing, "ongoing", most=1), sizes, "ongoing") > 0
    _require_informative(sizes, primaries, ongoing, min_size, detection)
    groups = [
        _Group.of(sizes[primaries == m], ongoing[primaries == m], int(m), min_size, detection)
        for m in np.unique(primaries)
    ]

    def surface(log_r: Floats, log_k: Floats) -> Floats:
        r, k = np.exp(log_r)[..., None], np.exp(log_k)[..., None]
        return np.asarray(sum(group.log_likelihood(r, k) for group in groups))

    start = math.log(max(1 - detection * primaries.sum() / sizes.sum(), 0.05))
    r0, dispersion, best, top = fit_pair(surface, (REPRODUCTION, DISPERSION), start, level)
    if dispersion.low == 0:
        # With a least size, R0 and k can fall to 0 together, and k meets its scale's end first.
        r0 = ParameterEstimate(*(0.0 if value < RIDGE_END else value for value in r0))

    def compare() -> pd.DataFrame:
        shown = np.unique(
            np.geomspace(min_size, min(sizes.max(), 2000 * detection + 1), 40).round()
        )
        shown = shown[shown >= min_size].astype(np.int64) if shown.max() >= min_size else sizes[:1]
        expected = np.zeros(len(shown))
        for m, count in zip(*np.unique(primaries, return_counts=True), strict=True):
            tails = _Group.of(shown, np.ones(len(shown), bool), int(m), min_size, detection)
            expected += count * np.exp(tails.log_chances(*np.exp(best)[:, None]))
        observed = len(sizes) - np.searchsorted(np.sort(sizes), shown)
        index = pd.Index(shown, name="size at least")
        return pd.DataFrame({"observed": observed, "expected": expected}, index)

    return Fit(
        "clusters",
        f"Fit to the sizes of {len(sizes):,} clusters",
        estimates(r0=r0, dispersion=dispersion),
        level,
        top,
        _notes(ongoing, min_size, detection),
        compare,
    )


def log_size_pmf(size: Ints, primaries: int, r: Floats, k: Floats) -> Floats:
    """`log P(size)`: the offspring of `size` cases together are negative binomial too."""
    return np.asarray(np.log(primaries / size) + log_pmf(size - primaries, size * r, size * k))


@dataclass(frozen=True)
class _Group:
    """The clusters with one number of primary cases: distinct ended sizes, then ongoing ones."""

    primaries: int
    ended: Ints
    repeats: Ints
    true_sizes: Ints
    seen: Floats | None  # [true size, ended size]: the chance of seeing just so many
    fewer: Floats  # [true size, bound]: of seeing fewer than an ongoing size or, last, `min_size`

    @classmethod
    def of(
        cls, sizes: Ints, ongoing: Bools, primaries: int, min_size: int, detection: float
    ) -> "_Group":
        ended, ended_repeats = np.unique(sizes[~ongoing], return_counts=True)
        growing, growing_repeats = np.unique(sizes[ongoing], return_counts=True)
        bounds = np.r_[growing, min_size]
        largest = int(bounds.max()) if detection == 1 else max(int(sizes.max()), min_size)
        # Past this true size, seeing no more than `largest` has a chance below about 1e-16.
        reach = math.ceil((largest + 9 * math.sqrt(largest) + 40) / detection)
        if detection == 1 and largest <= primaries:
            reach = 1
        if reach > MOST_TRUE_SIZES or reach * (len(ended) + len(bounds)) > MOST_TERMS:
            raise NoAnswer(
                f"A cluster of {largest:,} cases seen may hold {reach:,}, too many to sum over. "
                "Mark the largest clusters as ongoing at a smaller size."
            )
        true = primaries + np.arange(reach)
        seen = stats.binom.pmf(ended, true[:, None], detection) if detection < 1 else None
        fewer = stats.binom.cdf(bounds - 1, true[:, None], detection)
        return cls(primaries, ended, np.r_[ended_repeats, growing_repeats], true, seen, fewer)

    def log_chances(self, r: Floats, k: Floats) -> Floats:
        """Of each distinct cluster, given that it was collected."""
        if len(self.true_sizes) == 1 and len(self.ended) == len(self.repeats):
            return log_size_pmf(self.ended, self.primaries, r, k)
        pmf = np.exp(log_size_pmf(self.true_sizes, self.primaries, r, k))
        if self.seen is None:
            ended = log_size_pmf(self.ended, self.primaries, r, k)
        else:
            ended = np.log(pmf @ self.seen + TINY)
        tails = 1 - pmf @ self.fewer
        if (tails < SMALL_TAIL).any():
            tails = np.where(tails < SMALL_TAIL, pmf @ (1 - self.fewer), tails)
        chances = np.concatenate([ended, np.log(tails[..., :-1] + TINY)], axis=-1)
        # Where even being collected underflows, the ratio means nothing.
        collected = np.where(tails[..., -1:] > 1e-200, tails[..., -1:], 1.0)
        return np.asarray(chances - np.log(collected))

    def log_likelihood(self, r: Floats, k: Floats) -> Floats:
        return self.log_chances(r, k) @ self.repeats


def _require_informative(
    sizes: Ints, primaries: Ints, ongoing: Bools, min_size: int, detection: float
) -> None:
    least = np.maximum(primaries if detection == 1 else np.ones_like(primaries), min_size)
    if (sizes < least).any():
        place = int(np.argmax(sizes < least))
        reason = "`min_size`" if sizes[place] < min_size else "its primary cases"
        raise InputError(
            f"found {sizes[place]}, wanted at least {reason}, {least[place]}", ("sizes", place)
        )
    if len(sizes) < FEWEST_CLUSTERS:
        raise InputError(f"found {len(sizes)}, wanted at least {FEWEST_CLUSTERS} clusters", "sizes")
    if (sizes == least).all():
        raise InputError(
            "found every cluster as small as it could be, wanted one that shows transmission",
            "sizes",
        )
    if ongoing.all():
        raise InputError("found every cluster ongoing, wanted some that have ended", "ongoing")


def _notes(ongoing: Bools, min_size: int, detection: float) -> list[str]:
    notes = [
        "Clusters are taken as independent chains with negative binomial offspring, too small to "
        "run out of susceptibles. R0 includes whatever control and immunity there was."
    ]
    if min_size > 1:
        notes.append(f"Only clusters of {min_size} or more cases were collected.")
    if detection < 1:
        notes.append(f"Each case is seen with a chance of {100 * detection:g}%.")
    if ongoing.any():
        notes.append(f"For {ongoing.sum():,} of them, still growing, the size is a lower bound.")
    else:
        notes.append("All have ended. If any that took off were left out, R0 is too low.")
    return notes
