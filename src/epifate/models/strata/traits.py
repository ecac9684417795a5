"""What the form of a model with strata settles, at any size."""

import numpy as np

from epifate.arrays import Bools
from epifate.laws.spec import remembered
from epifate.models.strata.model import Stratified


@remembered
def relevant(model: Stratified) -> Bools:
    """The infected compartments, and all of each kind whose counts can come to affect them."""
    found, changes = model.is_infected, abs(model.system.changes)
    while True:
        kinds = model.kind_of[found | model.system.used(changes @ found > 0)]
        if ((wider := np.isin(model.kind_of, kinds)) == found).all():
            return wider
        found = wider


@remembered
def susceptible(model: Stratified) -> Bools:
    """By compartment: those of the uninfected that cases come from."""
    drawn = (model.system.changes[np.flatnonzero(model.is_case)] < 0).sum(axis=0)
    return np.asarray((drawn > 0) & ~model.is_infected)
