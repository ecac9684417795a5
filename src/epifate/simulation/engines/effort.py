"""How large a run will be, reckoned roughly from the model alone, and the limits on that."""

import math
from collections.abc import Sequence

import numpy as np

from epifate.arrays import Floats
from epifate.errors import InputError
from epifate.laws.spec import remembered
from epifate.models.course import Course, Curves, Stages
from epifate.models.epidemic import Epidemic
from epifate.models.structures.mixing import spectral_radius

# Fixed numbers, so that a request is accepted or refused alike on every machine.
MOST_RUN_SECONDS = 3600.0
MOST_RUN_BYTES = 8 * 2**30


def require_affordable(seconds: float, memory: float, remedy: str) -> None:
    """Refuse a model of which one run is past the limit of work or of memory."""
    if memory > MOST_RUN_BYTES:
        found = f"needs about {memory / 2**30:,.0f} GB, wanted at most {MOST_RUN_BYTES / 2**30:.0f}"
    elif seconds > MOST_RUN_SECONDS:
        found = f"takes about {seconds / 3600:,.1f} hours, wanted at most 1"
    else:
        return
    raise InputError(f"found a model of which one run {found}. {remedy}", "population")


@remembered
def peak_reproduction(model: Epidemic) -> float:
    """The reproduction number among people who mix in groups, when control is at its weakest."""
    return spectral_radius(model.peak_means)


def require_an_end(model: Epidemic, until: float) -> None:
    if until == math.inf == model.imports_until:
        raise InputError(
            "found none, and importation never stops. Give an end time, as `until` or as the last "
            "of `times`, or give `importation` an `end`",
            "until",
        )


def imported_contacts(model: Epidemic, until: float) -> float:
    span = min(until, model.imports_until) - model.imports_from
    return float(model.import_rates.sum() * span) if span > 0 else 0.0


def first_cases(model: Epidemic, until: float) -> float:
    """The introductions and the imported cases, taken as at least one."""
    return min(max(model.introduced + imported_contacts(model, until), 1), model.people)


def likely_cases(model: Epidemic, until: float = math.inf) -> float:
    """The cases by `until` among people who mix in groups."""
    reproduction = peak_reproduction(model)
    bound = growth_bound(model.mixing.courses, reproduction, until)
    first = first_cases(model, until)
    return min(outbreak_size(model, first, reproduction), first * bound)


def outbreak_size(
    model: Epidemic, first: float, reproduction: float, offspring_variance: float = 1
) -> float:
    """The cases in a major outbreak, or in a typical one where none is major."""
    # At the threshold itself, it is the loss of susceptibles that ends an outbreak.
    loss = max(model.people ** (-1 / 3), math.sqrt(first / model.people / 2))
    # The less that offspring vary, the longer chains last. On a ring, they go all the way round.
    variance = max(min(offspring_variance, 1), 1 / model.people)
    cases = first / min(max(abs(1 - reproduction), loss * variance), 1)
    if reproduction > 1:
        cases += model.people * (1 - reproduction**-2.3) / variance
    return float(min(cases, model.people))


def growth_bound(courses: Sequence[Course], reproduction: float, until: float) -> float:
    """The mean births by `t` are at most `exp(st) / (1 - R E exp(-s age))`, for any large `s`."""
    if math.inf in (until, reproduction):
        return math.inf
    rates = np.geomspace(0.1, 30, 40) / max(until, 1e-100)
    discount = np.max([_discount(course, rates) for course in courses], axis=0)
    spare = 1 - reproduction * discount
    return float(np.min(np.exp(rates * until)[spare > 0] / spare[spare > 0], initial=math.inf))


def _discount(course: Course, rates: Floats) -> Floats:
    """`E exp(-rate × age at a contact)`, with a profile taken as flat."""
    if isinstance(course, Stages):
        period = course.infectious
        during = -np.expm1(period.log_laplace(rates)) / (rates * period.expectation)
        return np.asarray(np.exp(course.latent.log_laplace(rates)) * during)
    if isinstance(course, Curves):
        heights = np.exp(-rates[:, None] * course.ages) * (course.chances @ course.rates)
        return np.asarray(np.trapezoid(heights, course.ages))
    return np.asarray(np.exp(np.max([law.log_laplace(rates) for law in set(course.delays)], 0)))
