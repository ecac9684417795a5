"""How long an infection that has settled stays, by the master equation and by a formula."""

import math

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.caveats import attempt
from epifate.deferred import pd
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.compartmental.flow import flow_of
from epifate.models.compartmental.linear import disease_free, linearised
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import burns_out, relevant, require_infected
from epifate.models.model import Model
from epifate.theory.compartmental.equilibria import (
    Equilibrium,
    equilibrium,
    require_compartmental,
)
from epifate.theory.compartmental.lattice import TOO_MANY_STATES, Chain, chain_in, decay

# The box is wide enough when widening it changes the answer by less than this share.
TRUNCATION_ERROR = 1e-5
# The first box, in standard deviations, and the share of the limit on states that is quick.
_FIRST_WIDTH, _QUICK_SHARE = 6.0, 0.32


def exact_time(model: Model) -> float:
    return 1 / settled_law(able_to_stay(model))[0]


def quasi_stationary(model: Model) -> "pd.Series":
    """The chance of each state, given that infection has lasted long and is still there.

    It is indexed by the counts of the compartments that bear on infection.
    """
    model = able_to_stay(model)
    _, states, law = settled_law(model)
    labels = np.array(model.labels)[relevant(model)].tolist()
    index = pd.MultiIndex.from_arrays(states.T, names=labels)
    index = index if len(labels) > 1 else index.get_level_values(0)
    return pd.Series(law, index, name="probability", copy=True).sort_index()


def able_to_stay(model: Model) -> Compartmental:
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
    if (found := attempt(equilibrium, model).value) and found.wanders:
        raise NoAnswer(
            "Births only match deaths on average, so the size of the population drifts, and has no "
            'settled law. `method="simulated"` gives the time at about the present size.'
        )
    return attempt(_quick_law, model).value or _widened_law(model, 1.0)


@remembered
def _quick_law(model: Compartmental) -> tuple[float, Ints, Floats]:
    # Later boxes hold several times as many states as the first.
    _chain(model, _FIRST_WIDTH, _QUICK_SHARE / 4)
    return _widened_law(model, _QUICK_SHARE)


def _widened_law(model: Compartmental, share: float) -> tuple[float, Ints, Floats]:
    width, last, moved = _FIRST_WIDTH, math.nan, math.nan
    while True:
        chain = _chain(model, width, share)
        rate, law = decay(chain)
        # Each widening gains more than the one before, so what is left is below this.
        move = abs(rate / last - 1)
        left = move * move / (moved - move) if 5 * move < moved else move
        if not chain.cut or left < TRUNCATION_ERROR:
            return rate, chain.states, law
        width, last, moved = 1.3 * width, rate, move


def exact_time_is_quick(model: Model) -> bool:
    """Whether `exact_time` takes only some seconds, or declines for a reason other than size."""
    if (lasting := attempt(able_to_stay, model).value) is None:
        return True
    if (found := attempt(equilibrium, lasting).value) and found.wanders:
        return True
    return not (attempt(_quick_law, lasting).reason or "").startswith(TOO_MANY_STATES)


def _chain(model: Compartmental, width: float, share: float) -> Chain:
    centre, spread = _extent(model)
    reach = width * spread + width
    return chain_in(model, (centre - reach) * ~model.is_infected, centre + reach, centre, share)


def _extent(model: Compartmental) -> tuple[Floats, Floats]:
    """Where the quasi-stationary law lies, and roughly how wide it is."""
    try:
        found = equilibrium(model)
    except NoAnswer:
        if linearised(model).grows_from(np.ones(len(model.infected_labels), np.int64)):
            raise
        return disease_free(model), np.sqrt(disease_free(model) + 4)
    variances = np.nan_to_num(found.covariance.diagonal()) if found.stable else 4 * found.state
    # Next to the threshold the linear noise diverges, and the counts do not.
    return found.state, np.sqrt(np.minimum(variances, found.state.sum() ** 2) + 1)


def infected_moments(model: Compartmental, found: Equilibrium) -> tuple[float, float]:
    """The endemic mean and sd of the number of hosts who are infected."""
    if not found.stable:
        raise NoAnswer(
            "The endemic equilibrium does not attract, so the counts are not normal about it. "
            "`simulate` follows them."
        )
    infected = model.is_infected & model.is_host
    variance = found.covariance[np.ix_(infected, infected)].sum()
    return float(found.state[infected].sum()), math.sqrt(variance)


def gaussian_time(model: Model) -> float:
    from scipy.special import log_ndtr

    model = able_to_stay(model)
    if len(model.infected_labels) > 1:
        raise NoAnswer(
            "The Gaussian approximation needs a single infected compartment. The exact and the "
            "simulated method take several."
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
