"""A posterior by Metropolis-Hastings on the real likelihood, and the checks of its chains.

Proposals do not depend on where a chain is, so all can be filtered at once, on any workers. A
particle filter is unbiased, so the chains have the exact posterior (Andrieu and Roberts 2009).
"""

import math

import numpy as np
from scipy import special

from epifate.arrays import Floats
from epifate.inference.estimation.surface import Surface
from epifate.simulation.running.pool import seed_of

CHAINS = 4
# The limits of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
HIGHEST_R_HAT, LEAST_SAMPLE = 1.01, 400
_WARM_UP, _STEPS, _MOST_ROUNDS = 25, 400, 8
_MOST_SECONDS = 600


def posterior(surface: Surface) -> Floats:
    """`[chain, draw, unknown]` on the scales. Chains grow until they pass their checks."""
    target, proposal = surface.target, surface.cloud.proposal
    random = np.random.default_rng(seed_of(surface.seed, 3))
    chains = np.zeros((CHAINS, 0, target.start.size))
    places, weights = np.tile(surface.top.place, (CHAINS, 1)), np.full(CHAINS, -math.inf)
    rounds = int(np.clip(_MOST_SECONDS / (CHAINS * _STEPS * surface.way.seconds), 1, _MOST_ROUNDS))
    for turn in range(rounds):
        steps = _STEPS + _WARM_UP * (turn == 0)
        drawn = proposal.draw(random, 20 * steps * CHAINS)
        drawn = drawn[((drawn >= target.box[0]) & (drawn <= target.box[1])).all(axis=1)]
        drawn = drawn[: min(steps, len(drawn) // CHAINS) * CHAINS]
        seed = seed_of(surface.seed, 4, turn)
        logs = target.real(drawn, surface.way, seed, surface.pool, "Sampling the posterior")[:, 0]
        logs += target.log_prior(drawn, surface.centre) - proposal.log_density(drawn)
        path = drawn.reshape(-1, CHAINS, target.start.size)
        for proposed, own in zip(path, logs.reshape(-1, CHAINS), strict=True):
            is_taken = own + random.exponential(size=CHAINS) > weights
            places[is_taken], weights[is_taken] = proposed[is_taken], own[is_taken]
            proposed[:] = places
        chains = np.hstack([chains, path[_WARM_UP * (turn == 0) :].transpose(1, 0, 2)])
        if all(have_mixed(*diagnose(each)) for each in chains.transpose(2, 0, 1)):
            break
    return chains


def have_mixed(r_hat: float, sample: float) -> bool:
    return r_hat <= HIGHEST_R_HAT and sample >= LEAST_SAMPLE


def diagnose(chains: Floats) -> tuple[float, float]:
    """The rank-normalised split R-hat, and the bulk effective sample size, of `[chain, draw]`."""
    half = chains.shape[1] // 2
    halves = np.vstack([chains[:, :half], chains[:, -half:]])
    if not np.ptp(halves):
        return 1.0, float(halves.size)
    scores, folded = _scores(halves), _scores(np.abs(halves - np.median(halves)))
    return max(_r_hat(scores), _r_hat(folded)), _sample_size(scores)


def _scores(chains: Floats) -> Floats:
    _, places, counts = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - (counts - 1) / 2)[places].reshape(chains.shape)
    return np.asarray(special.ndtri((ranks - 3 / 8) / (chains.size + 1 / 4)))


def _variances(chains: Floats) -> tuple[float, float]:
    """Within the chains, and over them all."""
    within, length = chains.var(axis=1, ddof=1).mean(), chains.shape[1]
    return within, within * (length - 1) / length + chains.mean(axis=1).var(ddof=1)


def _r_hat(chains: Floats) -> float:
    within, overall = _variances(chains)
    return math.sqrt(overall / within) if within > 1e-12 else math.inf if overall > 1e-12 else 1.0


def _sample_size(chains: Floats) -> float:
    """Geyer's sum of the autocorrelations, in pairs, while they are positive and fall."""
    (within, overall), length = _variances(chains), chains.shape[1]
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(power)[:, :length].mean(axis=0) / length
    correlations = np.r_[1, 1 - (within - covariances[1:]) / overall]
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1
    return float(chains.size / max(time, 1 / math.log10(chains.size)))
