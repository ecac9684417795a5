"""What the form of a model with strata settles, at any size."""

import numpy as np

from epifate.arrays import Bools
from epifate.laws.spec import remembered
from epifate.models.compartmental import traits
from epifate.models.compartmental.model import Compartmental
from epifate.models.strata.model import Stratified


@remembered
def skeleton(model: Stratified) -> Compartmental:
    """The outline with the totals as its counts, and rates that are 0 where the model's all are."""

    def can_fire(empty: Bools) -> Bools:
        live = model.system.can_fire(empty[model.kind_of])
        return np.bincount(model.source_of, live, len(model.transitions)) > 0

    outline, kinds = model.outline, np.array(list(model.kinds))
    needed = ~np.array([can_fire(kinds == kind) for kind in kinds]).T
    ever, without_infection = can_fire(kinds == ""), can_fire(outline.is_infected)
    transitions = []
    for j, transition in enumerate(outline.transitions):
        factors = [str(int(ever[j])), *kinds[needed[j]][:50].tolist()]
        factors += [] if without_infection[j] else [f"({' + '.join(model.infected or '0')})"]
        transitions.append(transition.replace(rate=" * ".join(factors)))
    totals = np.bincount(model.kind_of, model.start).clip(max=1e15)
    return outline.replace(transitions=transitions).started_at(totals)


def may_return(model: Stratified) -> bool:
    """Whether infection may come from outside, as far as the form of the rates can tell."""
    return traits.may_return(skeleton(model))


def burns_out(model: Stratified) -> bool:
    """Whether only so many infections can ever happen."""
    return traits.burns_out(skeleton(model))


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
