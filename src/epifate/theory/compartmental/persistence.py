"""How long an infection that has settled stays, and how many people it needs."""

import math
from typing import Literal

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.deferred import optimize, pd
from epifate.errors import InputError, NoAnswer, quoted
from epifate.laws.spec import remembered
from epifate.models.compartmental.flow import flow_of
from epifate.models.compartmental.linear import disease_free, linearised
from epifate.models.compartmental.model import LARGEST_COUNT, Compartmental
from epifate.models.compartmental.traits import burns_out, relevant, require_infected
from epifate.models.model import Model
from epifate.theory.compartmental.equilibria import (
    Equilibrium,
    equilibrium,
    equilibrium_from,
    require_compartmental,
)
from epifate.theory.compartmental.lattice import chain_in, decay

# The box is wide enough when widening it changes the answer by less than this share.
TRUNCATION_ERROR = 1e-5
# The critical size is where the mean number infected is this many standard deviations.
CRITICAL_RATIO = 3.0


def extinction_time(model: Model, method: Literal["exact", "gaussian"] = "exact") -> float:
    """The mean time until nobody is infected, from the quasi-stationary law. It is exponential.

    `"exact"` is one over the decay rate of the master equation among the states with infection.
    It widens its box of states until the answer stands, and declines past a limit on their number.

    `"gaussian"` is `1/(removal rate × q1)`, with `q1 = φ((1 - μ)/σ) / (σ Φ((μ - 1/2)/σ))` from the
    endemic mean and sd of the one infected compartment. It gives the trend with size, and can be
    wrong by orders of magnitude, since extinction happens far out in the tail.
    """
    if method not in ("exact", "gaussian"):
        raise InputError(f'found {quoted(method)}, wanted "exact" or "gaussian"', "method")
    model = _able_to_stay(model)
    return 1 / settled_law(model)[0] if method == "exact" else _gaussian_time(model)


def quasi_stationary(model: Model) -> "pd.Series":
    """The chance of each state, given that infection has lasted long and is still there.

    It is indexed by the counts of the compartments that bear on infection.
    """
    model = _able_to_stay(model)
    _, states, law = settled_law(model)
    labels = np.array(model.labels)[relevant(model)].tolist()
    index = pd.MultiIndex.from_arrays(states.T, names=labels)
    index = index if len(labels) > 1 else index.get_level_values(0)
    return pd.Series(law, index, name="probability", copy=True).sort_index()


def _able_to_stay(model: Model) -> Compartmental:
    model = require_compartmental(model)
    require_infected(model)
    if burns_out(model):
        raise NoAnswer(
            "Susceptibles are never replaced, so infection never settles. `duration` gives the "
            "length of its one wave."
        )
    disease_free(model)
    return model


@remembered
def settled_law(model: Compartmental) -> tuple[float, Ints, Floats]:
    """The decay rate, the states, and their quasi-stationary chances."""
    centre, spread = _extent(model)
    width, last = 6.0, math.nan
    while True:
        reach = width * spread + width
        chain = chain_in(model, (centre - reach) * ~model.is_infected, centre + reach, centre)
        rate, law = decay(chain)
        if not chain.cut or abs(rate / last - 1) < TRUNCATION_ERROR:
            return rate, chain.states, law
        width, last = 1.3 * width, rate


def _extent(model: Compartmental) -> tuple[Floats, Floats]:
    """Where the quasi-stationary law lies, and roughly how wide it is."""
    try:
        found = equilibrium(model)
    except NoAnswer:
        if linearised(model).grows_from(np.ones(len(model.infected), np.int64)):
            raise
        return disease_free(model), np.sqrt(disease_free(model) + 4)
    variances = np.nan_to_num(found.covariance.diagonal()) if found.stable else 4 * found.state
    # Next to the threshold the linear noise diverges, and the counts do not.
    return found.state, np.sqrt(np.minimum(variances, found.state.sum() ** 2) + 1)


def infected_moments(model: Compartmental, found: Equilibrium) -> tuple[float, float]:
    """The endemic mean and sd of the number in all infected compartments."""
    if not found.stable:
        raise NoAnswer(
            "The endemic equilibrium does not attract, so the counts are not normal about it. "
            "`simulate` follows them."
        )
    infected = model.is_infected
    variance = found.covariance[np.ix_(infected, infected)].sum()
    return float(found.state[infected].sum()), math.sqrt(variance)


def _gaussian_time(model: Compartmental) -> float:
    from scipy.special import log_ndtr

    if len(model.infected) > 1:
        raise NoAnswer(
            "The Gaussian approximation needs a single infected compartment. The exact method and "
            "`simulate` take several."
        )
    mean, sd = infected_moments(model, equilibrium(model))
    last_case = flow_of(model).rates(np.where(model.is_infected, 1.0, equilibrium(model).state))
    removal = last_case[model.changes[:, model.is_infected].ravel() == -1].sum()
    log_chance = -(((1 - mean) / sd) ** 2) / 2 - math.log(sd * math.sqrt(math.tau))
    log_chance -= log_ndtr((mean - 0.5) / sd)
    if not (removal > 0 and log_chance + math.log(removal) > -700):
        raise NoAnswer(
            f"The mean time to extinction is past 1e300 time units, as {mean:,.0f} infected are "
            f"{mean / sd:,.0f} standard deviations from none."
            if removal > 0
            else "The last case is never removed, so infection never ends."
        )
    return math.exp(-log_chance - math.log(removal))


def critical_size(model: Model) -> float:
    """The value of the `size` parameter at which the endemic number infected is 3 sd above 0.

    Below it, noise soon ends the infection. The factor 3 is a convention, so this is an order of
    magnitude. Vaccination counts as far as the model's own transitions have it.
    """
    model = _able_to_stay(model)

    def moments(size: float) -> tuple[float, float]:
        # Rounding the starting counts would make steps in the totals that they conserve.
        scaled = model.at_size(size)
        return infected_moments(scaled, equilibrium_from(scaled, scaled.unrounded_start))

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
