"""The log likelihood of a model's data, with its method and its error."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError, require_among
from epifate.inference.filters.evaluation import Aim, Evaluation, Likelihood
from epifate.inference.filters.family import Family
from epifate.inference.filters.methods import KALMAN, MASTER, METHODS
from epifate.inference.filters.series import Series
from epifate.laws.spec import at, whole
from epifate.models.model import Model, require_model
from epifate.simulation.running.experiment import checked_seed
from epifate.simulation.running.pool import Pool, seed_of

_CASES_OF_DOUBT = 64


def log_likelihood(
    model: Model,
    data: Any = None,
    method: str | None = None,
    particles: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
) -> Likelihood:
    """The log of the chance of `data`, with every constant, under the model and its `reports`.

    `data` is a file or a DataFrame with a time or date column and a column for each report, and is
    by default the scenario's `[observed]`. `method` is by default the master equation where states
    are few, a particle filter where counts are small, and a Kalman filter where they are large.
    Without `particles`, there are enough for an error of about 0.04.
    """
    if method is not None:
        require_among(method, METHODS, "method")
    if particles is not None:
        particles = at("particles", whole, particles, 64, 10**8)
        if method in (MASTER, KALMAN):
            raise InputError(f"found beside the method {method!r}, which has none", "particles")
    series, seed = Series.of(require_model(model), data), checked_seed(seed)
    if model.uncertain is None:
        found = Evaluation(Family(model, series), (), seed, Pool(workers), Aim()).by(
            method, particles
        )
    else:
        cases = map(model.at_case, model.uncertain.spread(_CASES_OF_DOUBT))
        aim, pool = Aim(0.2, 0.3, 0.05), Pool(workers)
        found = _over_doubt(
            Evaluation(Family(case, series), (), seed_of(seed, k), pool, aim).by(method, particles)
            for k, case in enumerate(cases)
        )
    caveat(found.impossible, DataWarning)
    if found.error > 0.5:
        caveat(f"This log likelihood is rough: its error is about {found.error:.2g}.")
    return replace(found, notes=(*found.notes, *series.notes))


def _over_doubt(cases: Iterable[Likelihood]) -> Likelihood:
    found = list(cases)
    best = max(found, key=float)
    if best.impossible:
        return best
    weights = np.exp([each.value - best.value for each in found])
    shares, errors = weights / weights.sum(), [each.error for each in found]
    # The cases are even, so the mean is far surer than that of random ones unless a few rule it.
    unevenness = np.diff(shares, 2) @ np.diff(shares, 2) / 6 if len(found) >= _CASES_OF_DOUBT else 0
    note = f"The likelihood is averaged over {len(found)} values of `[uncertain]`."
    error = math.sqrt(unevenness + ((shares * errors) ** 2).sum())
    return replace(best, value=best.value + math.log(weights.mean()), error=error, notes=(note,))
