"""Likely places, by importance sampling from mixtures of normal laws that adapt to the surface."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints

# Proposals are wider than what they were fitted to, and some are far wider.
_WIDER, _FAR_WIDER, _FAR_SHARE = 1.15, 2.2, 0.12
_MOST_PARTS = 4
# For one call, and for all of them, past which each call draws only two more.
_MOST_BATCHES, _MOST_IN_ALL = 12, 24


class Mixture(NamedTuple):
    shares: Floats
    means: Floats
    roots: Floats  # the Cholesky factor of each covariance

    @classmethod
    def around(cls, shares: Floats, means: Floats, covariances: Floats) -> "Mixture":
        roots = np.linalg.cholesky(covariances)
        return cls(
            np.outer([1 - _FAR_SHARE, _FAR_SHARE], shares).ravel(),
            np.vstack([means, means]),
            np.vstack([_WIDER * roots, _FAR_WIDER * roots]),
        )

    @classmethod
    def fitted(cls, places: Floats, weights: Floats) -> "Mixture":
        """By EM, from slices along the longest axis, with as many parts as the sample can bear."""
        size, effective = places.shape[1], 1 / (weights @ weights)
        whole = _covariance(places, weights)
        count = int(np.clip(effective // (12 * size + 12), 1, _MOST_PARTS))
        order = np.argsort(places @ np.linalg.eigh(whole)[1][:, -1], kind="stable")
        belongs = np.zeros((count, len(places)))
        belongs[(np.cumsum(weights[order]) * count).astype(int).clip(max=count - 1), order] = 1
        for _ in range(1 if count == 1 else 6):
            own = belongs * weights + 1e-12 * weights
            shares = own.sum(axis=1)
            own /= shares[:, None]
            # A part of few points borrows from the whole.
            borrowed = (size / (size + shares * effective))[:, None, None]
            covariances = np.array([_covariance(places, each) for each in own])
            covariances = (1 - borrowed) * covariances + borrowed * whole
            logs = cls(shares, own @ places, np.linalg.cholesky(covariances))._by_part(places)
            belongs = np.exp(logs - np.logaddexp.reduce(logs))
        return cls.around(shares / shares.sum(), own @ places, covariances)

    def _by_part(self, places: Floats) -> Floats:
        scores = (places - self.means[:, None]) @ np.linalg.inv(self.roots).transpose(0, 2, 1)
        scales = np.log(self.shares) - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)
        return np.asarray(scales[:, None] - (scores * scores).sum(axis=2) / 2)

    def log_density(self, places: Floats) -> Floats:
        """But for a constant."""
        return np.asarray(np.logaddexp.reduce(self._by_part(places)))

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        parts = random.choice(len(self.shares), count, p=self.shares)
        scores = random.standard_normal((count, self.means.shape[1], 1))
        return np.asarray(self.means[parts] + (self.roots[parts] @ scores)[..., 0])


def _covariance(places: Floats, weights: Floats) -> Floats:
    offsets = places - weights @ places
    covariance = offsets.T * weights @ offsets
    return np.asarray(covariance + np.diag(1e-9 * covariance.diagonal() + 1e-18))


@dataclass
class Cloud:
    """Every place that was drawn, with the guide there. Weights follow the surface as it changes.

    Each is weighed against all the proposals together (Cornuet, Marin, Mira and Robert 2012).
    """

    guide: Callable[[Floats], float]
    box: Floats
    proposal: Mixture
    random: np.random.Generator
    places: Floats = field(init=False)
    guides: Floats = field(init=False)
    logs: Floats = field(init=False)
    _proposals: list[Mixture] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.places, (self.guides, self.logs) = np.zeros((0, self.box.shape[1])), np.zeros((2, 0))

    def fill(self, surface: Callable[[Floats, Floats], Floats], wanted: float) -> None:
        """Draw until they are worth so many independent places under `surface(places, guides)`."""
        for _ in range(int(np.clip(_MOST_IN_ALL - len(self._proposals), 2, _MOST_BATCHES))):
            if self._proposals:
                self._weigh(surface)
                if self.worth >= wanted:
                    return
            drawn = self.proposal.draw(self.random, 50 * len(self.box.T) + 40)
            drawn = drawn[((drawn >= self.box[0]) & (drawn <= self.box[1])).all(axis=1)]
            guides = np.array([self.guide(z) for z in drawn])
            self.places = np.vstack([self.places, drawn[guides > -math.inf]])
            self.guides = np.r_[self.guides, guides[guides > -math.inf]]
            self._proposals.append(self.proposal)
        self._weigh(surface)

    def _weigh(self, surface: Callable[[Floats, Floats], Floats]) -> None:
        densities = [each.log_density(self.places) for each in self._proposals]
        self._heights = surface(self.places, self.guides)
        self.logs = self._heights - np.logaddexp.reduce(densities)
        # While a few places hold all the weight, flatter weights say better where to look next.
        least, power = 4 * self.places.shape[1] + 6, 1.0
        if np.isfinite(self.logs).sum() > least:
            while _worth(weights := _normalised(power * self.logs)) < least:
                power *= 0.7
            self.proposal = Mixture.fitted(self.places, weights)

    @property
    def weights(self) -> Floats:
        return _normalised(self.logs)

    @property
    def worth(self) -> float:
        """The effective sample size."""
        return _worth(self.weights) if np.isfinite(self.logs).any() else 0.0

    @property
    def spread(self) -> Floats:
        parts = self.proposal
        within = np.tensordot(parts.shares, parts.roots @ parts.roots.transpose(0, 2, 1), 1)
        return np.asarray(within + _covariance(parts.means, parts.shares)) / 1.7

    def likely(self, count: int) -> Ints:
        """So many of its places, each as often as its weight asks, in no order."""
        marks = (np.arange(count) + self.random.random()) / count
        picked = np.searchsorted(np.cumsum(self.weights), marks).clip(max=len(self.places) - 1)
        return np.asarray(self.random.permutation(picked))

    def widely(self, count: int) -> Ints:
        """So many different places, from a surface half as steep, to reach the intervals' ends."""
        keys = self.logs - self._heights / 2 + self.random.gumbel(size=self.logs.size)
        return np.argsort(-np.nan_to_num(keys, nan=-np.inf), kind="stable")[:count]


def _normalised(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def _worth(weights: Floats) -> float:
    return float(1 / (weights @ weights))
