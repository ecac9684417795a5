"""The questions that a report answers, each with its three routes: limit, exact law and runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from epifate.errors import NoAnswer
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model
from epifate.models.reed_frost import ReedFrost
from epifate.studies import measures
from epifate.studies.estimates import Estimate
from epifate.studies.evidence import Evidence, exact_law, threshold_of
from epifate.studies.landmarks import landmarks
from epifate.theory import attack, curve, reproduction, timing
from epifate.theory.distributions import Distribution, Lattice
from epifate.theory.duration import duration
from epifate.theory.final_size import final_size
from epifate.theory.growth import growth_rate
from epifate.theory.limits import warn_if_poor
from epifate.theory.offspring import superspreading_share
from epifate.theory.outbreak_size import minor_outbreak_mean, outbreak_length_pmf, outbreak_size_pmf
from epifate.theory.structure import branching, uncontrolled
from epifate.theory.takeoff import p_major

Value = float | Distribution
Route = Callable[[Model], Value]


@dataclass(frozen=True)
class Question:
    """`key` is its name in JSON, and `part` its name within that key, such as a group.

    A question that is `given_major` is about major outbreaks alone. A route that it lacks is None.
    """

    key: str
    words: str
    unit: Literal["number", "share", "people", "time", "rate"]
    theory: Route | None
    measure: Callable[[Evidence], Estimate] | None = None
    exact: Route | None = None
    given_major: bool = False
    part: str | None = None


def questions(model: Model, closed: bool = True) -> list[Question]:
    """Those that make sense for `model`. Where infection may stay, only those about the start."""
    found = [
        Question(
            "r0",
            "People that one case infects, with no control (R0)",
            "number",
            reproduction.r0,
            measures.r0,
        )
    ]
    controlled = uncontrolled(model) is not model
    found += [
        Question(
            "reproduction_number",
            "People that one case infects, with the control at the start",
            "number",
            reproduction.reproduction_number,
            measures.reproduction_number,
        ),
        Question(
            "p_major",
            "Chance of a major outbreak",
            "share",
            p_major,
            measures.p_major,
            _exact_p_major,
        ),
        Question("growth_rate", "Early growth rate", "rate", growth_rate, measures.growth_rate),
        Question(
            "critical_coverage",
            "Share to vaccinate to rule out a major outbreak",
            "share",
            reproduction.critical_coverage,
        ),
    ]
    if not closed:
        return found
    found += [
        Question(
            "superspreading_share",
            "Share of cases behind 80% of transmission",
            "share",
            superspreading_share,
        ),
        Question(
            "p_no_spread",
            "Chance that nobody else is infected",
            "share",
            _p_no_spread,
            measures.p_no_spread,
            _exact_p_no_spread,
        ),
        Question(
            "minor_outbreak_mean",
            "Cases in a minor outbreak",
            "people",
            minor_outbreak_mean,
            measures.minor_outbreak_mean,
            partial(_exact_sizes, major=False),
        ),
        Question(
            "mean_final_size",
            "Cases in all, over every outbreak",
            "people",
            expected_size,
            measures.mean_final_size,
            _exact_sizes,
        ),
        Question(
            "mean_duration", "Duration, over every outbreak", "time", None, measures.mean_duration
        ),
    ]
    if controlled:
        found.append(
            Question(
                "cases_averted",
                "Cases that the control averts, over every outbreak",
                "people",
                _averted,
                measures.cases_averted,
                _exact_averted,
            )
        )
    if model.observed and (seen := model.observed.final_size) is not None:
        found.append(
            Question(
                "observed_final_size",
                f"Chance of no more than the {seen:,} cases observed",
                "share",
                _at_most_observed,
                measures.observed_final_size,
                _exact_at_most_observed,
            )
        )
    return found + _given_major(model) + _by_part(model)


def _given_major(model: Model) -> list[Question]:
    early = landmarks(model).early
    ask = partial(Question, given_major=True)
    found = [
        ask(
            "final_size",
            "Cases in all",
            "people",
            final_size,
            measures.final_size,
            partial(_exact_sizes, major=True),
        ),
        ask(
            "attack_rate",
            "Share of everyone infected",
            "share",
            _attack_rate,
            measures.attack_rate,
            _exact_attack_rate,
        ),
        ask(
            "time_to_reach",
            f"Time until {100 * early:.3g}% have been infected",
            "time",
            partial(timing.time_to_reach, fraction=early),
            measures.time_to_reach,
        ),
        ask("peak_time", "Time when new cases peak", "time", timing.peak_time, measures.peak_time),
    ]
    if not isinstance(model, ReedFrost) and model.variables != ("infected", "susceptible"):
        found += [
            ask(
                "peak_prevalence",
                "Most people infectious at once",
                "people",
                lambda m: curve.peak_prevalence(m).people,
                measures.peak_prevalence,
            ),
            ask(
                "peak_prevalence_time",
                "Time when most are infectious",
                "time",
                lambda m: curve.peak_prevalence(m).time,
            ),
        ]
    return [*found, ask("duration", "Time until it is over", "time", duration, measures.duration)]


def _by_part(model: Model) -> list[Question]:
    if not isinstance(model, Epidemic):
        return []
    found = [
        Question(
            "attack_rate_by_group",
            f"Share infected among {group}",
            "share",
            partial(_attack_rate_in, group=group),
            partial(measures.attack_rate_in, group=group),
            None,
            True,
            group,
        )
        for group in model.population.group_labels
    ]
    for vaccinated in (True, False) if model.vaccination else ():
        kind = "vaccinated" if vaccinated else "unvaccinated"
        theory, measure = (
            partial(_attack_rate_if, vaccinated=vaccinated),
            partial(measures.attack_rate_if, vaccinated=vaccinated),
        )
        found.append(
            Question(
                "attack_rate_by_vaccination",
                f"Share infected among the {kind}",
                "share",
                theory,
                measure,
                None,
                True,
                kind,
            )
        )
    return found


def _attack_rate(model: Model) -> float:
    if rate := attack.attack_rate(model):
        warn_if_poor(model)
    return rate


def _attack_rate_in(model: Model, group: str) -> float:
    _attack_rate(model)
    return float(attack.attack_rate_by_group(model)[group])


def _attack_rate_if(model: Model, vaccinated: bool) -> float:
    _attack_rate(model)
    strata, rates = branching(model).attack()
    weights = strata.shares * (strata.vaccinated == vaccinated)
    if not weights.any():
        raise NoAnswer("There are no such people.")
    return float(np.average(rates, weights=weights))


def _p_no_spread(model: Model) -> float:
    return float(outbreak_length_pmf(model, 1)[1])


def _major_size(model: Model) -> Value:
    """The normal law where theory has it, and else its centre."""
    try:
        return final_size(model)
    except NoAnswer:
        return _attack_rate(model) * model.people


def expected_size(model: Model) -> float:
    """The mean final size in the limit, over minor and major outbreaks."""
    chance = p_major(model)
    minor = minor_outbreak_mean(model) if chance < 1 else 0.0
    if minor == math.inf:
        raise NoAnswer("At the threshold, the mean size grows without bound with the population.")
    return (1 - chance) * minor + (chance * centre(_major_size(model)) if chance else 0.0)


def centre(value: Value) -> float:
    """A number itself, or the mean of a law."""
    return value.mean() if isinstance(value, Distribution) else float(value)


def _averted(model: Model) -> float:
    return expected_size(uncontrolled(model)) - expected_size(model)


def _at_most_observed(model: Model) -> float:
    assert model.observed and model.observed.final_size is not None
    seen, chance = model.observed.final_size, p_major(model)
    if chance and seen >= threshold_of(model):
        return 1 - chance + chance * float(final_size(model).cdf(seen + 0.5))
    if seen > 5000:
        raise NoAnswer("The branching limit is not summed over so many sizes.")
    return float(outbreak_size_pmf(model, seen).sum())


def _exact_sizes(model: Model, major: bool | None = None) -> Lattice:
    """The exact law of the final size: of every outbreak, or given whether it is major."""
    if (pmf := exact_law(model)) is None:
        raise NoAnswer("The exact law is out of reach for this model.")
    sizes = np.flatnonzero(pmf)
    if major is not None:
        sizes = sizes[(sizes >= threshold_of(model)) == major]
    if not pmf[sizes].sum() > 1e-18:
        raise NoAnswer("An outbreak of this kind has no chance worth the name.")
    return Lattice(sizes.astype(float), pmf[sizes])


def _exact_p_major(model: Model) -> float:
    law = _exact_sizes(model)
    return min(float(law.masses[law.points >= threshold_of(model)].sum()), 1.0)


def _exact_p_no_spread(model: Model) -> float:
    return float(_exact_sizes(model).cdf(model.introduced))


def _exact_attack_rate(model: Model) -> float:
    return _exact_sizes(model, major=True).mean() / model.people


def _exact_averted(model: Model) -> float:
    controlled = _exact_sizes(model).mean()
    return _exact_sizes(uncontrolled(model)).mean() - controlled


def _exact_at_most_observed(model: Model) -> float:
    assert model.observed and model.observed.final_size is not None
    return float(_exact_sizes(model).cdf(model.observed.final_size))
