"""What the limit and the exact law say to the questions that are no public call of their own."""

import math
from typing import cast

import numpy as np

from epifate.arrays import Floats
from epifate.caveats import attempt
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.epidemic import Epidemic
from epifate.models.major import major_threshold
from epifate.models.model import Model
from epifate.questions.landmarks import landmarks
from epifate.theory import timing
from epifate.theory.attack import (
    attack_by_stratum,
    attack_rate,
    attack_rate_by_group,
    cases_by_vaccination,
)
from epifate.theory.branching.series import power
from epifate.theory.distributions import Distribution, Lattice
from epifate.theory.exact_size import exact_size_seconds, final_size_pmf
from epifate.theory.final_size import final_size
from epifate.theory.growth import growth_rate
from epifate.theory.household_questions import has_households
from epifate.theory.offspring import offspring_pmf
from epifate.theory.outbreak_size import (
    minor_outbreak_mean,
    outbreak_length_pmf,
    outbreak_size_pmf,
    variance_if_minor,
)
from epifate.theory.structures import epidemic_calendar, own_calendar, reduced, require_no_imports
from epifate.theory.takeoff import p_major

# The rough CPU seconds that the exact law of the final size may take unasked.
EXACT_SECONDS = 4.0


def threshold_of(model: Model) -> float:
    """The least size of a major outbreak: `inf` where none is, or the model has no rule."""
    return attempt(major_threshold, model).value or math.inf


def observed_size(model: Model) -> int:
    if model.observed is None or model.observed.final_size is None:
        raise NoAnswer("The scenario has no observed `final_size`.")
    return model.observed.final_size


def offspring_sd(model: Model) -> float:
    """That of the mean offspring of the introductions, from the pgf's slopes at 1 and below it."""
    structure, step = reduced(model), 1e-7
    mean, less = structure.lone_forward(0.0)[1], structure.lone_forward(step)[1]
    return math.sqrt(max((mean - less) / step + mean - mean**2, 0) / max(model.introduced, 1))


def p_no_spread(model: Model) -> float:
    counted = None if has_households(model) else reduced(model).counted
    if (counted is None or counted.all()) and not model.imports_until:
        return float(outbreak_length_pmf(model, 1)[1])
    # A mosquito or the water may be infected, and still no other host.
    return float(outbreak_size_pmf(model, model.introduced)[-1])


def few_offspring(model: Model) -> float:
    require_no_imports(model)
    return float(power(offspring_pmf(model, 2), model.introduced, 3).sum())


def few_generations(model: Model) -> float:
    return float(outbreak_length_pmf(model, 3).sum())


def few_cases(model: Model) -> float:
    return float(outbreak_size_pmf(model, model.introduced + 5).sum())


def _two_humps(model: Model) -> tuple[float, float, float]:
    """The chance of a major outbreak, and the mean size of a minor and of a major one."""
    chance = p_major(model)
    minor = minor_outbreak_mean(model) if chance < 1 else 0.0
    if minor == math.inf:
        raise NoAnswer("At the threshold, the mean size grows without bound with the population.")
    try:
        return chance, minor, final_size(model).mean() if chance else 0.0
    except NoAnswer:
        return chance, minor, attack_rate(model) * model.people


def early_growth(model: Model) -> float:
    """Under the control of time 0, if the outbreak has the time to show that rate."""
    if not model.is_timed:
        return growth_rate(model)
    rate, epidemic = growth_rate(model.in_period(0)), cast(Epidemic, model)
    changes = [
        *epidemic.schedule.starts[1:],
        *[max(epidemic.vaccine.start, 0)] * epidemic.vaccine.is_campaign,
    ]
    if abs(rate) * min(changes, default=math.inf) < 2:
        raise NoAnswer("The control changes before the cases have settled into a rate of growth.")
    return rate


def mean_size(model: Model) -> float:
    if model.is_timed:
        return epidemic_calendar(model).mean_size()
    chance, minor, major = _two_humps(model)
    return (1 - chance) * minor + chance * major


def minor_sd(model: Model) -> float:
    return math.sqrt(variance_if_minor(reduced(model)))


def size_sd(model: Model) -> float:
    chance, minor, major = _two_humps(model)
    within = minor_sd(model) ** 2 if chance < 1 else 0.0
    return math.sqrt((1 - chance) * (within + chance * (major - minor) ** 2))


def averted(model: Model) -> float:
    return mean_size(model.uncontrolled()) - mean_size(model)


def averted_sd(model: Model) -> float:
    return math.hypot(size_sd(model.uncontrolled()), size_sd(model))


def at_most_observed(model: Model) -> float:
    seen, chance = observed_size(model), p_major(model)
    if chance and seen >= threshold_of(model):
        return 1 - chance + chance * float(final_size(model).cdf(seen + 0.5))
    if seen > 5000:
        raise NoAnswer("The branching limit is not summed over so many sizes.")
    return float(outbreak_size_pmf(model, seen).sum())


def attack_rate_in(model: Model, group: str) -> float:
    return float(attack_rate_by_group(model)[group])


def attack_rate_if(model: Model, kind: str) -> float:
    if own_calendar(model) is not None:
        cases, people = (
            each[:, int(kind == "vaccinated")].sum() for each in cases_by_vaccination(model)
        )
        if not people:
            raise NoAnswer("There are no such people.")
        return float(cases / people)
    strata, rates = attack_by_stratum(model)
    weights = strata.shares * (strata.vaccinated == (kind == "vaccinated"))
    if not weights.any():
        raise NoAnswer("There are no such people.")
    return float(np.average(rates, weights=weights))


def time_to_reach(model: Model) -> Distribution:
    return timing.time_to_reach(model, landmarks(model).early)


def bulk_time(model: Model) -> float:
    first, last = (timing.time_to_reach(model, x).mean() for x in landmarks(model).bulk or (1, 1))
    return last - first


@remembered
def exact_law(model: Model) -> Floats | None:
    """`final_size_pmf`, where it takes no more than a few seconds."""
    return final_size_pmf(model) if exact_size_seconds(model) <= EXACT_SECONDS else None


def exact_sizes(model: Model, major: bool | None = None) -> Lattice:
    """The exact law of the final size: of every outbreak, or given whether it is major."""
    if (pmf := exact_law(model)) is None:
        raise NoAnswer("The exact law is out of reach for this model.")
    sizes = np.flatnonzero(pmf)
    if major is not None:
        sizes = sizes[(sizes >= threshold_of(model)) == major]
    if not pmf[sizes].sum() > 1e-18:
        raise NoAnswer("An outbreak of this kind has no chance worth the name.")
    return Lattice(sizes.astype(float), pmf[sizes])


def exact_p_major(model: Model) -> float:
    law = exact_sizes(model)
    return min(float(law.masses[law.points >= threshold_of(model)].sum()), 1.0)


def exact_p_no_spread(model: Model) -> float:
    return float(exact_sizes(model).cdf(model.introduced))


def exact_attack_rate(model: Model) -> float:
    return exact_sizes(model, major=True).mean() / model.people


def exact_averted(model: Model) -> float:
    return -exact_sizes(model).mean() + exact_sizes(model.uncontrolled()).mean()


def exact_at_most_observed(model: Model) -> float:
    return float(exact_sizes(model).cdf(observed_size(model)))


def most_infectious(model: Model) -> Distribution | float:
    peak = timing.peak_prevalence(model)
    return peak.people if peak.height is None else peak.height
