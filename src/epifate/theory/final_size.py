"""The normal law of the size of a major outbreak."""

import math

from epifate.caveats import caveat
from epifate.deferred import pd
from epifate.models.model import Model
from epifate.theory.distributions import Distribution, Normal
from epifate.theory.doubt import over_doubt
from epifate.theory.dynamics.calendar import SEVERAL_POPULATIONS
from epifate.theory.labels import table
from epifate.theory.limits import warn_if_poor, warn_of
from epifate.theory.structures import branching, own_calendar, require_no_imports, solvers

# With a smaller variance, the number who escape is a small count, and closer to Poisson.
LEAST_VARIANCE = 10


@over_doubt("major")
def final_size(model: Model) -> Distribution:
    """The law of the number ever infected, given a major outbreak, in a large population.

    With uniform mixing it is normal with mean `Nz` and variance
    `Nz(1 - z)(1 + c²(1 - z)R²) / (1 - (1 - z)R)²`, where `z` is the attack rate and `c` the
    coefficient of variation of a case's total infectivity. Introductions after the first shift
    both. It warns where the limit is poor; `final_size_pmf` is exact. Where infection can go on,
    it is the size of the first wave.
    """
    if not model.cases_are_people:
        caveat(SEVERAL_POPULATIONS)
    if (calendar := own_calendar(model)) is not None:
        return calendar.size()
    structure = branching(model)
    means, covariance = solvers(model).size_limit(structure)
    variance = max(float(covariance.sum()), 0.0)
    if not warn_if_poor(model, not structure.counts_introductions) and variance < LEAST_VARIANCE:
        warn_of("hardly anyone at risk escapes, and so small a count is not normal")
    most = model.people if model.always_ends else model.people + model.introduced
    mean = min(float(means.sum()), most) if model.always_ends else float(means.sum())
    return Normal(mean, math.sqrt(variance), (0, most if mean <= most else math.inf))


def final_size_covariance(model: Model) -> "pd.DataFrame":
    """The covariance between the groups' numbers of cases, in the limit of `final_size`."""
    require_no_imports(model)
    structure = branching(model)
    covariance = solvers(model).size_limit(structure)[1]
    warn_if_poor(model, not structure.counts_introductions)
    return table(covariance, structure.groups, structure.groups, ("group", "group2"))
