"""What the form of a model settles, before anything is solved or simulated."""

from collections.abc import Iterable

import numpy as np

from epifate.arrays import Bools
from epifate.deferred import optimize
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.compartmental.calculus import ZERO, folded
from epifate.models.compartmental.expressions import is_jump, names, parts
from epifate.models.compartmental.model import Compartmental
from epifate.models.structures.mixing import reachability


@remembered
def uses(model: Compartmental) -> Bools:
    """`[transition, compartment]`: whether the rate depends on the count."""
    used = [names(folded(rate, model.values)) for rate in model.rates]
    return np.array([[label in each for label in model.labels] for each in used])


def can_fire(model: Compartmental, empty: Iterable[str] = ()) -> Bools:
    """By transition: false if the rate has a factor that is 0 while those are `empty`."""
    values = model.values | dict.fromkeys(empty, 0.0)
    return np.array([folded(rate, values) != ZERO for rate in model.rates])


@remembered
def relevant(model: Compartmental) -> Bools:
    """The infected compartments, and all whose counts can come to affect them."""
    driven_by = (model.changes != 0).T.astype(float) @ uses(model).astype(float)
    return np.asarray(reachability(driven_by)[model.is_infected].any(axis=0))


@remembered
def may_return(model: Compartmental) -> bool:
    """Whether infection may come from outside, as far as the form of the rates can tell."""
    model = model.skeleton
    infects = (model.changes[:, model.is_infected] > 0).any(axis=1)
    return bool((infects & can_fire(model, model.infected_labels)).any())


@remembered
def burns_out(model: Compartmental) -> bool:
    """Whether only so many infections can ever happen, as in a closed population with immunity.

    They can go on for ever only if some mix of transitions that includes them uses nothing up.
    """
    model = model.skeleton
    infects = model.is_new_infection
    if not infects.any():
        infects = model.changes[:, model.is_infected].sum(axis=1) > 0
    # What drains a compartment that nothing refills must stop. That settles most models at once.
    lasting, changes = can_fire(model), model.changes
    clears = model.is_infected & (changes[lasting] < 0).any(axis=0)
    while True:
        unfilled = ~(changes[lasting] > 0).any(axis=0)
        spent = (changes[:, unfilled] < 0).any(axis=1)
        # So must what needs those infected, as a mosquito's infection needs an infected host.
        if (unfilled & clears).any():
            spent |= ~can_fire(model, np.array(model.labels)[unfilled & clears].tolist())
        if not (spent & lasting).any():
            break
        lasting &= ~spent
    if not (model.infected and (infects & lasting).any()):
        return bool(model.infected)

    limits = [(0, int(possible)) for possible in lasting]
    best = optimize.linprog(
        -1.0 * infects, -model.changes.T, np.zeros(len(model.labels)), bounds=limits
    )
    return bool(best.status == 0 and best.fun > -1e-9)


@remembered
def switches_on_counts(model: Compartmental) -> Bools:
    """By compartment: whether a rate that bears on infection jumps with its count."""
    bearing = np.flatnonzero(model.changes[:, relevant(model)].any(axis=1))
    rates = (folded(model.rates[j], model.values) for j in bearing)
    jumps = {
        name for rate in rates for part in parts(rate) if is_jump(part) for name in names(part)
    }
    return np.array([label in jumps for label in model.labels])


def require_infected(model: Compartmental) -> None:
    if not model.infected:
        raise NoAnswer(
            "This question is about infection, and the model does not say who is infected. List "
            'those compartments, as in `infected = ["E", "I"]`.'
        )


def require_steady_rates(model: Compartmental) -> None:
    if model.depends_on_time:
        raise NoAnswer(
            "A rate depends on `t`, and theory answers this question only for rates that do not. "
            "`trajectory` and `simulate` follow the changes."
        )
