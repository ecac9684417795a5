"""The filter's state for each candidate of the settings: at the first count, and at the last."""

import math
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.inference.surveillance.forecast import settings as priors
from epifate.inference.surveillance.forecast.course import Course, past_course
from epifate.inference.surveillance.forecast.evidence import Evidence
from epifate.inference.surveillance.forecast.filtering import (
    BASE,
    DEVIATION,
    DUE,
    RING,
    TREND,
    run_filters,
)
from epifate.inference.surveillance.forecast.settings import Settings
from epifate.tables.spans import WEEK

# Cases before the first count, relative to those just after it: the mean and sd of the logarithm.
EARLIER = (-0.7, 1.0)


class Filtered(NamedTuple):
    """Gaussian states, one for each candidate. Their infections run from oldest to newest."""

    log_likelihood: Floats
    means: Floats
    covariances: Floats

    def states(self, chosen: Ints, lags: int, random: np.random.Generator) -> Floats:
        """A draw from each chosen candidate, with its cases no longer in logarithms."""
        states = random.standard_normal((len(chosen), self.means.shape[1]))
        cases = slice(DUE, RING + lags)
        for candidate in np.unique(chosen):
            mean, covariance = self.means[candidate].copy(), self.covariances[candidate]
            # Chance in small numbers was matched in mean and variance, not in median.
            mean[cases] -= np.minimum(covariance.diagonal(), np.logaddexp(0, -mean))[cases] / 2
            mine = chosen == candidate
            states[mine] = mean + states[mine] @ _root(covariance).T
        states[:, cases] = np.exp(np.minimum(states[:, cases], 40))
        return states


def filtered(evidence: Evidence, settings: Settings, versions: Floats | None = None) -> Filtered:
    """`versions[candidate, step]` replace the counts."""
    renewal, course = evidence.renewal, past_course(evidence, settings)
    means, covariances = _start(evidence, settings, course)
    log_likelihood = np.zeros(len(means))
    noises = [
        settings.imports * evidence.ticks_of_imports,
        (1 + settings.clumping) * renewal.clustering - 1,
        settings.noise,
        (priors.WEEKDAY_DRIFT * settings.weekday) ** 2 / WEEK,
    ]
    newest = run_filters(
        np.array(evidence.counts if versions is None else versions, float, ndmin=2, order="C"),
        np.array(evidence.held),
        renewal.weights,
        renewal.ticks,
        renewal.generations,
        evidence.reporting,
        priors.OUTLIER,
        np.ascontiguousarray(np.stack(course, axis=2)),
        np.column_stack(noises),
        means,
        covariances,
        log_likelihood,
    )
    order = np.arange(means.shape[1])
    order[RING : RING + renewal.lags] = RING + np.roll(np.arange(renewal.lags), -1 - newest)
    log_likelihood[~np.isfinite(log_likelihood)] = -np.inf
    return Filtered(log_likelihood, means[:, order], covariances[:, order[:, None], order])


def _start(evidence: Evidence, settings: Settings, course: Course) -> tuple[Floats, Floats]:
    """The state at the first count. Earlier infections are guessed from the first generation."""
    renewal, first = evidence.renewal, evidence.first
    ring = slice(RING, RING + renewal.lags)
    size = ring.stop + WEEK * evidence.weekdays
    means = np.zeros((len(settings.drift), size))
    variances = np.zeros_like(means)
    lasting = (settings.steady > 0) | (evidence.susceptible is not None)
    means[:, BASE], spread = np.where(lasting[:, None], priors.START, priors.BASELINE).T
    variances[:, BASE] = spread**2
    means[:, DEVIATION] = priors.START[0] - means[:, BASE]
    stationary = np.minimum(settings.drift**2 / (2 * settings.reversion), 1)
    variances[:, DEVIATION] = np.where(lasting, stationary, priors.START[1] ** 2)
    variances[:, TREND] = settings.bend**2

    per_tick = 1 / (evidence.reporting * renewal.ticks)
    soon = np.nansum(evidence.counts[1 : (steps := math.ceil(1 / renewal.generations))])
    early = min(first, (first + soon) / min(steps, len(evidence.counts)))
    age = np.arange(renewal.lags)[::-1]
    counted = renewal.ticks * evidence.first_span
    earlier = age >= counted
    means[:, ring] = np.log(per_tick * np.where(earlier, early * math.exp(EARLIER[0]), first))
    # Looking back, infections fall at the rate at which they now grow.
    slope = -(age - (counted - 1) / 2) * renewal.generations / renewal.ticks
    means[:, ring] += slope * (priors.START[0] + course.lift[:, :1])
    loading = np.eye(size)
    loading[ring, BASE] = loading[ring, DEVIATION] = slope
    covariances = (loading * variances[:, None, :]) @ loading.T
    error = settings.noise**2 + np.log1p((1 - evidence.reporting) / first)
    covariances[:, ring, ring] += error[:, None, None] + EARLIER[1] ** 2 * np.outer(
        earlier, earlier
    )
    if evidence.weekdays:
        pattern = settings.weekday[:, None, None] ** 2
        covariances[:, -WEEK:, -WEEK:] = pattern * (np.eye(WEEK) - 1 / WEEK)
        covariances[:, ring, ring] += pattern
    return means, covariances


def _root(covariance: Floats) -> Floats:
    """`A` with `A Aᵀ = covariance`, which is singular, and by rounding may be a little worse."""
    try:
        return np.asarray(np.linalg.cholesky(covariance + 1e-10 * np.eye(len(covariance))), float)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))
