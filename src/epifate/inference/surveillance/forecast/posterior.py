"""What the counts say about the settings and the present state, as weighted candidates."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from epifate.arrays import Floats
from epifate.inference.surveillance.forecast import settings as priors
from epifate.inference.surveillance.forecast.candidates import Filtered, filtered
from epifate.inference.surveillance.forecast.evidence import Evidence
from epifate.inference.surveillance.forecast.settings import Regime, Settings, from_scores, joined

# Candidates come in rounds, until there are enough effective ones.
CANDIDATES_A_ROUND, FEWEST_ROUNDS, MOST_ROUNDS, ENOUGH = 80, 3, 8, 25
# Every regime gets at least so many in the first rounds, however unlikely it looks.
FEWEST_A_REGIME = 8
# The next round's law is fitted to at least this many effective candidates.
FEWEST_TO_FIT = 6
# Each draw of a nowcast needs a filter of its own.
VERSIONS = 200


@dataclass(frozen=True)
class Posterior:
    evidence: Evidence
    settings: Settings
    weights: Floats
    filtered: Filtered

    @property
    def effective_sample_size(self) -> float:
        return float(1 / (self.weights @ self.weights))

    def draw(
        self, draws: int, versions: Floats | None, random: np.random.Generator
    ) -> tuple[Settings, Floats]:
        """Each draw's settings and state. `versions[draw, step]` are the counts of a nowcast."""
        lags = self.evidence.renewal.lags
        if versions is None:
            chosen = random.choice(len(self.weights), draws, p=self.weights)
            return self.settings.take(chosen), self.filtered.states(chosen, lags, random)
        settings = self.settings.take(
            random.choice(len(self.weights), len(versions), p=self.weights)
        )
        versions = np.where(
            np.isnan(self.evidence.counts), np.nan, versions[:, self.evidence.steps]
        )
        chosen = np.arange(draws) % len(versions)
        states = filtered(self.evidence, settings, versions).states(chosen, lags, random)
        return settings.take(chosen), states


@dataclass
class _Search:
    """The candidates of one regime. Each is weighed against the mixture of all rounds' laws."""

    regime: Regime
    laws: list[tuple[int, Floats, Floats]] = field(default_factory=list)
    scores: Floats = field(default_factory=lambda: np.empty((0, len(priors.MEDIANS))))
    parts: list[Filtered] = field(default_factory=list)
    log_weights: Floats = field(default_factory=lambda: np.empty(0))

    def extend(self, evidence: Evidence, pairs: int, random: np.random.Generator) -> None:
        centre, spread = self._next_law()
        half = random.standard_normal((pairs, len(centre)))
        scores = centre + spread * np.concatenate([half, -half])
        self.laws.append((len(scores), centre, spread))
        self.scores = np.concatenate([self.scores, scores])
        self.parts.append(filtered(evidence, from_scores(scores, self.regime)))
        mixture = [math.log(n) + _log_normal(self.scores, *law) for n, *law in self.laws]
        log_prior = math.log(self.regime.chance) + _log_normal(self.scores, 0, 1)
        log_likelihood = np.concatenate([part.log_likelihood for part in self.parts])
        self.log_weights = log_prior + priors.TRUST * log_likelihood - np.logaddexp.reduce(mixture)

    def _next_law(self) -> tuple[Floats, Floats]:
        """Near the best candidates so far, and near the prior as far as they say little."""
        if not np.isfinite(self.log_weights).sum() > FEWEST_TO_FIT:
            return np.zeros(len(priors.MEDIANS)), np.ones(len(priors.MEDIANS))
        for power in 0.8 ** np.arange(200):
            weights = special.softmax(power * self.log_weights)
            if (effective := 1 / (weights @ weights)) >= FEWEST_TO_FIT:
                break
        centre = weights @ self.scores
        variance = weights @ (self.scores - centre) ** 2
        # A departure from the prior that chance alone would give is mostly undone.
        departure = effective * (centre**2 + variance - 1 - np.log(variance + 1e-9))
        kept = departure**2 / (departure**2 + 9)
        return kept * centre, np.sqrt(kept * (1.1 * variance + 0.01) + 1 - kept)


def posterior(evidence: Evidence) -> Posterior:
    """Adaptive importance sampling of the regime and the settings, by the filters' likelihoods.

    The candidates come from a fixed stream, so the fit does not depend on the forecast's seed.
    """
    random = np.random.default_rng(0)
    searches = [_Search(regime) for regime in evidence.regimes]
    shares = np.sqrt([regime.chance for regime in evidence.regimes])
    for turn in range(1, MOST_ROUNDS + 1):
        for search, share in zip(searches, shares / shares.sum(), strict=True):
            least = FEWEST_A_REGIME * (turn < FEWEST_ROUNDS)
            if pairs := round(max(share * CANDIDATES_A_ROUND, least) / 2):
                search.extend(evidence, pairs, random)
        weights = special.softmax(np.concatenate([search.log_weights for search in searches]))
        if turn >= FEWEST_ROUNDS and 1 / (weights @ weights) >= ENOUGH:
            break
        evidences = np.array([np.logaddexp.reduce(search.log_weights) for search in searches])
        shares = special.softmax(evidences / 2)
    settings = joined([from_scores(search.scores, search.regime) for search in searches])
    parts = zip(*(part for search in searches for part in search.parts), strict=True)
    return Posterior(evidence, settings, weights, Filtered(*map(np.concatenate, parts)))


def _log_normal(scores: Floats, centre: Floats | float, spread: Floats | float) -> Floats:
    return np.asarray(np.sum(-(((scores - centre) / spread) ** 2) / 2 - np.log(spread), axis=1))
