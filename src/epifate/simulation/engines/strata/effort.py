"""How much work and memory a run with strata takes, reckoned from the model alone."""

import math

import numpy as np

from epifate.models.strata.model import Stratified
from epifate.models.compartmental.traits import burns_out

# The nanoseconds of one single event of a small model, in which limits of work are given.
EVENT_WORK = 15.0


def likely_seconds(model: Stratified, until: float) -> float:
    events = 2.0 * model.people * bool(model.infected)
    if until < math.inf and not (model.infected and burns_out(model)):
        events += until * float(np.nansum(np.abs(model.rates_at(model.start))))
    return 2e-6 + 5e-8 * events


def run_bytes(model: Stratified) -> float:
    return 160.0 * (model.start.size + sum(2 * each.size for each in model.system.families))
