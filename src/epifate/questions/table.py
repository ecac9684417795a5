"""The one table of questions. The report, its JSON, `sweep` and `verify` all read it."""

import math
import re
from functools import partial

from epifate.errors import InputError, quoted, suggestion
from epifate.models.model import Model
from epifate.questions import (
    counts,
    course,
    extinction,
    fates,
    households,
    measures,
    places,
    plans,
    routes,
)
from epifate.questions.horizon import wave_end
from epifate.questions.landmarks import landmarks
from epifate.questions.question import Question
from epifate.theory import attack, household_questions, reproduction, timing
from epifate.theory.compartmental.critical import critical_size
from epifate.theory.compartmental.persistence import exact_time, exact_time_is_quick, gaussian_time
from epifate.theory.duration import duration
from epifate.theory.final_size import final_size
from epifate.theory.offspring import superspreading_share
from epifate.theory.outbreak_size import minor_outbreak_mean
from epifate.theory.takeoff import p_major


def _has_infection(model: Model) -> bool:
    return "infected" in model.variables


def _has_prevalence(model: Model) -> bool:
    return model.limit.variables != ("infected", "susceptible")


_outbreak, _major = partial(Question, about="outbreak"), partial(Question, about="major")
# Times carry the noise of counts, of the order of their root.
_timing = partial(Question, about="major", runs="timed", order=1 / 2)
_counts = partial(Question, about="counts", runs="settled")
_lasting = partial(_counts, when=_has_infection)
_course = partial(Question, about="counts", runs="course")
_plan = partial(Question, about="plan", order=1 / 2)
_doses = partial(Question, about="doses", labels=households.allocations, is_mixed=False)
_fate = partial(_lasting, runs="fates")

# fmt: off
QUESTIONS = (
    Question("r0", "People that one case infects, with no control (R0)", "number",
        reproduction.r0, measures.r0, spread=routes.offspring_sd,
        subject=lambda model: measures.if_counted(model, model.all_susceptible())),
    Question("reproduction_number", "People that one case infects, as things stand at the start",
        "number", reproduction.reproduction_number, measures.reproduction_number,
        spread=routes.offspring_sd, subject=lambda m: measures.if_counted(m, m.in_period(0))),
    Question("household_reproduction_number", "Households that one infected household infects (R*)",
        "number", household_questions.household_reproduction_number,
        when=households.has_households),
    Question("p_major", "Chance of a major outbreak", "share",
        p_major, measures.p_major, routes.exact_p_major, decides="takeoff"),
    # Its stretch of steady growth moves away from both ends only slowly.
    Question("growth_rate", "Early growth rate", "rate",
        routes.early_growth, measures.growth_rate, runs="timed", order=1 / 4),
    Question("critical_coverage", "Share to vaccinate to rule out a major outbreak", "share",
        reproduction.critical_coverage),

    _outbreak("superspreading_share", "Share of cases behind 80% of transmission", "share",
        superspreading_share),
    _outbreak("p_no_spread", "Chance that nobody else is infected", "share",
        routes.p_no_spread, measures.p_no_spread, routes.exact_p_no_spread,
        when=lambda model: not model.imports_until),
    _outbreak("minor_outbreak_mean", "Cases in a minor outbreak", "people",
        minor_outbreak_mean, measures.minor_outbreak_mean,
        partial(routes.exact_sizes, major=False), spread=routes.minor_sd),
    _outbreak("mean_final_size", "Cases in all, over every outbreak", "people", routes.mean_size,
        measures.mean_final_size, routes.exact_sizes, spread=routes.size_sd, decides="size"),
    _outbreak("mean_duration", "Duration, over every outbreak", "time",
        None, measures.mean_duration, runs="timed"),
    _outbreak("cases_averted", "Cases that the control averts, over every outbreak", "people",
        routes.averted, measures.cases_averted, routes.exact_averted, spread=routes.averted_sd,
        when=lambda model: model.uncontrolled() is not model),
    _outbreak("observed_final_size", "Chance of no more cases than were observed", "share",
        routes.at_most_observed, measures.at_most_observed, routes.exact_at_most_observed,
        when=lambda model: model.observed and model.observed.final_size is not None),
    _outbreak("offspring_pmf", "Chance that the first cases infect at most 2", "share",
        routes.few_offspring, measures.few_offspring, reported=False),
    _outbreak("outbreak_length_pmf", "Chance of at most 3 generations", "share",
        routes.few_generations, measures.few_generations, reported=False),
    _outbreak("outbreak_size_pmf", "Chance of at most 5 further cases", "share", routes.few_cases,
        measures.few_cases, when=lambda model: model.introduced <= 1000, reported=False),

    _major("final_size", "Cases in all", "people",
        final_size, measures.final_size, partial(routes.exact_sizes, major=True), decides="size"),
    _major("attack_rate", "Share of everyone infected", "share",
        attack.attack_rate, measures.attack_rate, routes.exact_attack_rate, decides="size",
        spread=lambda model: final_size(model).std() / model.people),
    _timing("time_to_reach", "Time until {} have been infected", "time",
        routes.time_to_reach, measures.time_to_reach, fraction=lambda m: landmarks(m).early,
        is_mixed=False),
    _timing("peak_time", "Time when new cases peak", "time", timing.peak_time, measures.peak_time),
    _timing("peak_prevalence", "Most people infectious at once", "people",
        routes.most_infectious, measures.peak_prevalence,
        when=_has_prevalence, runs="counted"),
    # A flat top moves with the root of the noise.
    _timing("peak_prevalence_time", "Time when most are infectious", "time",
        lambda model: timing.peak_prevalence(model).time, measures.peak_prevalence_time,
        when=_has_prevalence, runs="counted", order=1 / 4),
    # The last chains settle into their rate of decline only slowly.
    _timing("duration", "Time until it is over", "time", duration, measures.duration, order=1 / 4),
    _major("share_infected_at_home", "Share of the cases infected at home", "share",
        household_questions.share_infected_at_home, households.seen_at_home,
        when=households.has_housemates, runs="timed"),
    _major("attack_rate_by_household_size", "Share infected in households of {}", "share",
        households.attack_rate_in, households.seen_attack_rate_in, labels=households.sizes),
    _major("attack_rate_by_group", "Share infected among {}", "share",
        routes.attack_rate_in, measures.attack_rate_in, labels=lambda m: list(m.group_sizes)),
    _major("attack_rate_by_vaccination", "Share infected among the {}", "share",
        routes.attack_rate_if, measures.attack_rate_if,
        when=lambda model: model.is_vaccinated and not model.vaccine.is_campaign,  # type: ignore[attr-defined]
        labels=lambda _: ("vaccinated", "unvaccinated")),
    _major("places_reached", "Share of the places that are reached", "share",
        places.share_reached, places.seen_share_reached, when=places.are_apart),
    _major("p_reached", "Chance that {} is reached", "share",
        places.p_reached, places.seen_reached, labels=places.labels, reported=False),
    _major("arrival_time", "Time when {} is reached", "time", places.arrival_time,
        places.seen_arrival_time, labels=places.labels, order=1 / 4, reported=False),
    _major("final_size_sd", "Standard deviation of the cases in all", "people",
        lambda m: final_size(m).std(), measures.final_size_sd, order=1 / 2, reported=False,
        is_mixed=False),
    _timing("peak_time_sd", "Standard deviation of the time of the peak", "time",
        lambda model: timing.peak_time(model).std(), measures.peak_time_sd, reported=False,
        is_mixed=False),
    _timing("curve", "Time from 20% to 80% of the cases", "time", routes.bulk_time,
        measures.bulk_time, when=lambda model: landmarks(model).bulk, reported=False),

    _doses("household_reproduction_number_by_allocation", "R* with the allocation {}", "number",
        households.number_if, when=households.has_doses),
    _doses("attack_rate_by_allocation", "Share infected with the allocation {}", "share",
        households.attack_rate_if, households.seen_attack_rate_if, when=households.has_doses),
    _doses("critical_coverage_by_allocation", "Share to vaccinate with the allocation {}", "share",
        households.coverage_if),

    _plan("cases_by_the_end", "Cases by the end of the runs", "people", plans.cases,
        plans.seen_cases, when=lambda model: model.imports_until == math.inf),
    _plan("p_triggered", "Chance that intervention {} is triggered", "share",
        plans.p_triggered, plans.seen_triggered, labels=plans.triggers),
    _plan("trigger_time", "Time when intervention {} first starts", "time",
        plans.trigger_time, plans.seen_trigger_time, labels=plans.triggers),
    _plan("time_restricted", "Time under restriction", "time",
        None, plans.seen_restricted, when=lambda model: model.triggered),
    _plan("outcome_total", "Cases with the outcome {}", "people",
        plans.total, partial(plans.seen_outcome, 0), labels=plans.outcomes_with("name")),
    _plan("outcome_peak", "Most at once in {}", "people",
        plans.peak, partial(plans.seen_outcome, 1), labels=plans.outcomes_with("stay")),
    _plan("p_over_capacity", "Chance of passing the capacity of {}, over every outbreak", "share",
        plans.p_over_capacity, plans.seen_over_capacity, labels=plans.outcomes_with("capacity")),
    _plan("time_over_capacity", "Time over the capacity of {}", "time", plans.time_over_capacity,
        partial(plans.seen_outcome, 2), labels=plans.outcomes_with("capacity")),

    _course("peak", "Highest count of {}", "people",
        course.peak, course.seen_peak, labels=course.counts),
    _course("last_value", "Last count of {}", "people",
        course.last, course.seen_last, labels=course.counts),
    _course("cases_by_population", "Cases in the population of {}", "people", course.cases_among,
        course.seen_cases_among, labels=course.populations),
    _course("most_infected", "Most infected at once", "people",
        course.most_infected, course.seen_most_infected, when=_has_infection),
    _course("p_still_infected", "Chance that infection is still there at the end", "share",
        None, course.seen_lasting, when=_has_infection),
    _lasting("wave_end", "Time by which the first wave is over", "time", course.end_of_wave),

    _lasting("r0_formula", "R0 as a formula", "formula", counts.r0_formula),
    _lasting("disease_free_state", "{} in the disease-free state", "people",
        counts.disease_free, labels=counts.compartments),
    _counts("linear_noise", "Mean of {} along the path", "people",
        counts.path_mean, counts.seen_path_mean, part=("mean",), labels=counts.compartments,
        spread=counts.path_sd, runs="path", decides="size", reported=False),
    _counts("linear_noise", "Standard deviation of {} along the path", "people",
        counts.path_sd, counts.seen_path_sd, part=("sd",), labels=counts.compartments,
        runs="path", order=1 / 2, reported=False),
    _counts("endemic", "Mean of {} once settled", "people", counts.settled_mean,
        counts.seen_settled_mean, part=("mean",), labels=counts.compartments,
        spread=counts.settled_sd, decides="size"),
    _counts("endemic", "Standard deviation of {} once settled", "people", counts.settled_sd,
        counts.seen_settled_sd, part=("sd",), labels=counts.compartments, order=1 / 2),
    _counts("endemic", "Whether the equilibrium is stable", "number",
        lambda model: counts.endemic_state(model).stable, part=("stable",)),
    _counts("endemic", "Time between waves", "time",
        lambda model: counts.endemic_state(model).period, part=("period",)),
    _counts("endemic", "Time in which a disturbance fades", "time",
        lambda model: counts.endemic_state(model).damping_time, part=("damping_time",)),
    _lasting("endemic", "Mean number infected once settled", "people",
        lambda model: counts.infected(model)[0], part=("infected_mean",)),
    _lasting("endemic", "Standard deviation of the number infected", "people",
        lambda model: counts.infected(model)[1], part=("infected_sd",)),
    _lasting("extinction_time", "Mean time to extinction", "time",
        exact_time, counts.seen_extinction_time, order=math.inf, is_quick=exact_time_is_quick),
    _lasting("extinction_time_simulated", "Mean time to extinction (by splitting)", "time",
        None, extinction.seen_by_splitting, runs="split", when=extinction.is_worth_splitting),
    _lasting("extinction_time_gaussian", "Mean time to extinction (Gaussian)", "time",
        gaussian_time),
    _lasting("critical_size", "Critical community size", "people", critical_size),
    _fate("p_never_takes_off", "Chance that one case never takes off", "share",
        fates.p_never_takes_off, partial(fates.share_with, fate=0), decides="takeoff"),
    _fate("p_fades_after_first_wave", "Chance that it fades after the first wave", "share",
        None, partial(fates.share_with, fate=1)),
    _fate("p_becomes_endemic", "Chance that it becomes endemic", "share",
        None, partial(fates.share_with, fate=2)),
)
# fmt: on


def questions(model: Model, until: float | None = None) -> list[Question]:
    """Those that apply to `model`. If runs stop at `until`, only a first wave may have ended."""
    closed, has_wave = until is None, until is not None and until == wave_end(model)
    applying = [each for each in QUESTIONS if each.applies(model.central, closed, has_wave)]
    applying = [each for each in applying if not (model.uncertain and each.about == "counts")]
    return [question for each in applying for question in each.asked_of(model)]


def named(name: object, *models: Model) -> list[Question]:
    """The question of that name, or all the parts that `models` have of that key."""
    found: dict[str, Question] = {}
    for question in QUESTIONS:
        asked = re.fullmatch(rf"{re.escape(question.name)}\[(.+)\]", str(name), re.DOTALL)
        if asked and question.labels:
            found[asked[0]] = question.of_label(asked[1])
        elif name in (question.key, question.name):
            labels = [label for m in models if question.labels for label in question.labels(m)]
            parts = [question.of_label(label) for label in labels]
            found |= {part.name: part for part in parts or [question]}
    if not found:
        known = dict.fromkeys(question.key for question in QUESTIONS)
        raise InputError(f"unknown question {quoted(name)}. {suggestion(name, known)}")
    return list(found.values())
