"""Takeoff where a few cases shrink and many grow, as when treatment runs out."""

import numpy as np
from scipy import special

from epifate.models.compartmental.flow import flow_of
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.start import healthy_start, is_at_rest
from epifate.models.compartmental.traits import switches_on_counts

_MOST_CASES = 10**6


def chance_of_crossing(model: Compartmental, threshold: float) -> float | None:
    """The gambler's ruin for the number infected, up to where growth is sure.

    It is None unless that number goes up and down by one, at rates that depend on it alone.
    """
    infected, moves = model.is_infected, model.changes[:, model.is_infected]
    if infected.sum() > 1 or np.abs(moves).max() > 1 or not is_at_rest(model):
        return None
    if (switches_on_counts(model) & ~infected).any():
        return None
    counts = np.arange(1.0, min(threshold, _MOST_CASES))
    rates = flow_of(model).rates(np.where(infected[:, None], counts, healthy_start(model)[:, None]))
    up, down = (rates[moves.ravel() == sign].sum(axis=0) for sign in (1, -1))
    if not (up.size > model.seeds and up.min() > 0 and down.min() > 0):
        return None
    odds = np.r_[0.0, np.cumsum(np.log(down / up))]
    if odds[-1] > odds.max() - 15:
        return None
    return float(np.exp(special.logsumexp(odds[: model.seeds]) - special.logsumexp(odds)))
