"""How many people an infection needs in order to stay."""

import math

import numpy as np

from epifate.arrays import Bools
from epifate.deferred import optimize
from epifate.errors import InputError, NoAnswer, quoted
from epifate.models.compartmental.keys import LARGEST_COUNT
from epifate.models.compartmental.model import Compartmental
from epifate.models.model import Model
from epifate.theory.compartmental.equilibria import equilibrium_from
from epifate.theory.compartmental.persistence import able_to_stay, infected_moments

# The critical size is where the mean number infected is this many standard deviations.
CRITICAL_RATIO = 3.0


def critical_size(model: Model) -> float:
    """The value of the `size` parameter at which the endemic number infected is 3 sd above 0.

    Below it, noise soon ends the infection. The factor 3 is a convention, so this is an order of
    magnitude. Vaccination counts as far as the model's own transitions have it.
    """
    model = able_to_stay(model)

    def moments(size: float) -> tuple[float, float]:
        # Rounding the starting counts would make steps in the totals that they conserve.
        scaled = model.at_size(size)
        start = scaled.unrounded_start * np.where(typed, size / model.people, 1)
        return infected_moments(scaled, equilibrium_from(scaled, start))

    typed = _typed_as_numbers(model)
    mean, sd = moments(model.people)

    def excess(log_size: float) -> float:
        try:
            mean, sd = moments(math.exp(log_size))
        except (NoAnswer, InputError):
            return -50.0
        return 2 * math.log(mean / sd / CRITICAL_RATIO)

    # Where rates scale with the size, mean and variance are in proportion to it, and this is it.
    top = math.log(LARGEST_COUNT / 10)
    guess = min(max(math.log(model.people * (CRITICAL_RATIO * sd / mean) ** 2), 0), top)
    if abs(found := excess(guess)) < 1e-9:
        return math.exp(guess)
    near, stride = guess, -math.copysign(min(2 * abs(found), 1), found)
    while 0 <= (far := near + stride) <= top:
        if excess(far) * found <= 0:
            return math.exp(optimize.brentq(excess, near, far, xtol=1e-9))
        near, stride = far, math.copysign(min(2 * abs(stride), 2), stride)
    raise NoAnswer(
        f"No value of {quoted(model.size)} from 1 to {LARGEST_COUNT / 10:.0e} puts the endemic "
        "number infected at 3 standard deviations. `endemic` gives both for this size."
    )


def _typed_as_numbers(model: Compartmental) -> Bools:
    """By compartment: whether its population starts the same at any size, and must be scaled."""
    follows = model.at_size(2 * model.people).unrounded_start != model.unrounded_start
    return np.asarray(model.populations[~(model.populations @ follows)].any(axis=0))
