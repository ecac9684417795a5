"""What the counts say about the settings and the present state, as weighted candidates."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import signal

from epifate.arrays import Floats, Ints
from epifate.inference.surveillance.forecast import settings as priors
from epifate.inference.surveillance.forecast.filtering import (
    BASE,
    DEVIATION,
    RING,
    TREND,
    WEEKDAYS,
    run_filters,
)
from epifate.inference.surveillance.forecast.settings import Settings, from_scores, motion
from epifate.inference.surveillance.renewal import Renewal

# Candidates in each round of importance sampling. The first round comes from the priors.
ROUNDS = (128, 96, 96)
# A round's proposal is fitted to at least this many effective candidates.
FEWEST_EFFECTIVE = 12


@dataclass(frozen=True)
class FittedCounts:
    """The counts that are fitted, from a first one above zero, and what is known beside them."""

    counts: Floats
    susceptible: Floats | None  # the share of people, during each step
    renewal: Renewal
    reporting: float
    weekdays: bool

    @property
    def ticks_of_imports(self) -> float:
        """Infections from outside in a tick, for each one reported in a generation."""
        return self.renewal.generations / self.renewal.ticks / self.reporting

    @cached_property
    def waves_per_infection(self) -> float:
        """One over the infections of the largest wave so far. With a size, depletion does this."""
        if self.susceptible is not None:
            return 0.0
        keep = math.exp(-self.renewal.generations / priors.WAVE_MEMORY)
        wave = signal.lfilter([1], [1, -keep], np.nan_to_num(self.counts)).max()
        return float(self.reporting / (wave + priors.SMALLEST_WAVE))


@dataclass(frozen=True)
class Posterior:
    """Gaussian states, one for each candidate. Their infections run from oldest to newest."""

    settings: Settings
    weights: Floats
    means: Floats
    covariances: Floats

    def draw(self, draws: int, random: np.random.Generator) -> tuple[Ints, Floats]:
        """The candidate behind each draw, and its state with infections no longer in logs."""
        chosen = random.choice(len(self.weights), draws, p=self.weights)
        states = random.standard_normal((draws, self.means.shape[1]))
        for candidate in np.unique(chosen):
            mean, covariance = self.means[candidate].copy(), self.covariances[candidate]
            # Chance in small numbers was matched in mean and variance, not in median.
            mean[RING:] -= np.minimum(covariance.diagonal(), np.logaddexp(0, -mean))[RING:] / 2
            mine = chosen == candidate
            states[mine] = mean + states[mine] @ _root(covariance).T
        states[:, RING:] = np.exp(np.minimum(states[:, RING:], 40))
        return chosen, states


def posterior(evidence: FittedCounts) -> Posterior:
    """Adaptive importance sampling of the settings, each weighed by its filter's likelihood.

    Each round draws from a normal law fitted to the rounds before it, and all candidates are
    weighed against the mixture of all the rounds' laws. The candidates come from a fixed stream,
    so the fit does not depend on the forecast's seed.
    """
    random = np.random.default_rng(0)
    fields = priors.SCORES
    centre, spread = np.zeros(fields), np.ones(fields)
    proposals, rounds = [], []
    for candidates in ROUNDS:
        proposals.append((candidates, centre, spread))
        half = random.standard_normal((candidates // 2, fields))
        scores = centre + spread * np.concatenate([half, -half])
        rounds.append((scores, *_filtered(evidence, from_scores(scores))))
        scores, log_likelihood = (np.concatenate([r[part] for r in rounds]) for part in (0, 1))
        mixture = [math.log(n) + _log_normal(scores, *law) for n, *law in proposals]
        log_weights = _log_normal(scores, 0, 1) - np.logaddexp.reduce(mixture)
        log_weights += priors.TRUST * log_likelihood
        weights = _tempered(log_weights, FEWEST_EFFECTIVE)
        centre = weights @ scores
        spread = np.sqrt(weights @ (scores - centre) ** 2 + 0.03)
    states = (np.concatenate([r[part] for r in rounds]) for part in (2, 3))
    return Posterior(from_scores(scores), weights, *states)


def _filtered(evidence: FittedCounts, settings: Settings) -> tuple[Floats, Floats, Floats]:
    """Each candidate's log likelihood, and its last mean and covariance."""
    renewal, counts = evidence.renewal, evidence.counts
    means, covariances = _start(evidence, settings)
    log_likelihood, fitted = np.zeros(len(means)), np.zeros((len(means), len(counts)))
    fitted[:, 0] = counts[0] / evidence.reporting
    noises = [
        settings.imports * evidence.ticks_of_imports,
        (1 + settings.clumping) * renewal.clustering - 1,
        settings.noise,
        settings.batching,
        settings.burnout * evidence.waves_per_infection,
        settings.outliers,
    ]
    newest = run_filters(
        counts,
        np.ones(len(counts)) if evidence.susceptible is None else evidence.susceptible,
        renewal.weights,
        renewal.ticks,
        renewal.generations,
        evidence.reporting,
        priors.OUTLIER,
        np.column_stack(motion(settings, renewal.generations)),
        np.column_stack(noises),
        means,
        covariances,
        log_likelihood,
        fitted,
    )
    order = np.r_[:RING, RING + np.roll(np.arange(renewal.lags), -1 - newest)]
    log_likelihood[~np.isfinite(log_likelihood)] = -np.inf
    return log_likelihood, means[:, order], covariances[:, order[:, None], order]


def _start(evidence: FittedCounts, settings: Settings) -> tuple[Floats, Floats]:
    """The state at the first count. Earlier infections are guessed from the first generation."""
    renewal, counts = evidence.renewal, evidence.counts
    size = RING + renewal.lags
    means = np.zeros((len(settings.drift), size))
    variances = np.zeros_like(means)
    if evidence.susceptible is None:
        means[:, BASE], variances[:, BASE] = priors.BASELINE[0], priors.BASELINE[1] ** 2
        means[:, DEVIATION], variances[:, DEVIATION] = priors.START[0], priors.START[1] ** 2
    else:
        means[:, BASE] = priors.BASELINE_WITH_SIZE[0]
        variances[:, BASE] = priors.BASELINE_WITH_SIZE[1] ** 2
        variances[:, DEVIATION] = np.minimum(settings.drift**2 / (2 * settings.reversion), 1)
    variances[:, TREND] = settings.bend**2

    per_tick = 1 / (evidence.reporting * renewal.ticks)
    early = np.nanmin([counts[0], np.nanmean(counts[: math.ceil(1 / renewal.generations)])])
    age = np.arange(renewal.lags)[::-1]
    earlier = age >= renewal.ticks
    before = np.log(early * per_tick * np.minimum(settings.history, 1))
    means[:, RING:] = np.where(earlier, before[:, None], math.log(counts[0] * per_tick))
    # Looking back, infections fall at the rate at which they now grow.
    slope = -(age - (renewal.ticks - 1) / 2) * renewal.generations / renewal.ticks
    depleted = 0 if evidence.susceptible is None else math.log(evidence.susceptible[0])
    means[:, RING:] += slope * (means[:, [BASE]] + means[:, [DEVIATION]] + depleted)
    loading = np.eye(size)
    loading[RING:, BASE] = loading[RING:, DEVIATION] = slope
    covariances = (loading * variances[:, None, :]) @ loading.T
    first = settings.noise**2 + np.log1p((1 - evidence.reporting + settings.batching) / counts[0])
    covariances[:, RING:, RING:] += first[:, None, None] + 0.5 * np.outer(earlier, earlier)
    if evidence.weekdays:
        pattern = settings.weekday[:, None, None] ** 2
        covariances[:, WEEKDAYS:RING, WEEKDAYS:RING] = pattern * (np.eye(7) - 1 / 7)
        covariances[:, RING:, RING:] += pattern
    return means, covariances


def _log_normal(scores: Floats, centre: Floats | float, spread: Floats | float) -> Floats:
    return np.asarray(np.sum(-(((scores - centre) / spread) ** 2) / 2 - np.log(spread), axis=1))


def _tempered(log_weights: Floats, effective: float) -> Floats:
    """The weights, flattened by a power just enough that several candidates share them."""
    for power in 0.85 ** np.arange(200):
        weights = np.exp(power * (log_weights - log_weights.max()))
        weights /= weights.sum()
        if 1 / (weights @ weights) >= effective:
            break
    return np.asarray(weights)


def _root(covariance: Floats) -> Floats:
    """`A` with `A Aᵀ = covariance`, which is singular, and by rounding may be a little worse."""
    try:
        return np.asarray(np.linalg.cholesky(covariance + 1e-10 * np.eye(len(covariance))), float)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))
