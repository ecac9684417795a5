"""Refusals of an `Epidemic` whose parts, each sound alone, do not go together."""

import math
from typing import Any

from epifate.errors import InputError
from epifate.laws.spec import at
from epifate.models.control import LARGEST_TRANSMISSION, MOST_INTERVENTIONS, MOST_TRIGGERS
from epifate.models.course import Stages
from epifate.models.per_group import require_known

_HOUSEHOLD_NAMES = frozenset(
    {"household_size", "final_size_by_household_size", "households_infected", "infected_at_home"}
)


def check_labels(model: Any) -> None:
    labels = model.population.group_labels
    require_known(model.introductions, labels, "introductions")
    require_known(model.disease.by_group, labels, "disease", "by_group")
    require_known(model.disease.by_pair, labels, "disease", "by_pair")
    for source, delays in model.disease.by_pair.items():
        require_known(delays, labels, "disease", "by_pair", source)
    if model.vaccination:
        require_known(model.vaccination.coverage, labels, "vaccination", "coverage")
        require_known(model.vaccination.efficacy, labels, "vaccination", "efficacy")
    if model.importation:
        require_known(model.importation.rate, labels, "importation", "rate")


def check_control(model: Any) -> None:
    for count, most, kind in (
        (len(model.interventions), MOST_INTERVENTIONS, ""),
        (len(model.triggered), MOST_TRIGGERS, " that wait for a count"),
    ):
        if count > most:
            raise InputError(f"found {count:,}{kind}, wanted at most {most:,}", "interventions")
    changes = model.event_changes
    signs = (changes > 0).any(axis=0).astype(int) - (changes < 0).any(axis=0)
    trends = dict(zip(model.variables, signs, strict=True))
    for index, each in enumerate(model.interventions):
        at("interventions", at, index, each.check_against, model.population.named_settings, trends)
    highest = model.highest_factors.max()
    if not highest <= LARGEST_TRANSMISSION:
        raise InputError(
            f"found overlaps that multiply transmission by {highest:g}, "
            f"wanted at most {LARGEST_TRANSMISSION:g}",
            "interventions",
        )
    if model.disease.offspring and highest > 1:
        raise InputError(
            f"found transmission multiplied by {highest:g}, wanted at most 1: a given "
            "`offspring` law can lose contacts but not gain them. Use `r0` and `dispersion`",
            "interventions",
        )


def check_household_names(model: Any) -> None:
    for key in ("outcomes", "reports"):
        for name in sorted(_HOUSEHOLD_NAMES & set(getattr(model, key))):
            raise InputError("found a name that runs among households use. Rename it", (key, name))


def check_without_households(model: Any) -> None:
    given = {
        ("disease", "household_transmission"): model.disease.household_transmission is not None,
        ("disease", "community"): model.disease.community is not None,
        ("vaccination", "allocation"): model.dose_allocation != "random",
        ("quarantine",): model.quarantine is not None,
    }
    for place, is_given in given.items():
        if is_given:
            raise InputError(
                "found without households, and it goes only with them. Give the population "
                "`households`, such as { 1 = 300, 2 = 350, 3 = 150 }",
                place,
            )


def check_mixing(model: Any) -> None:
    disease, population = model.disease, model.population
    if disease.edge_rate is not None:
        raise InputError(
            "found without a network. Give the population `degrees` or `edges`, or use `r0`",
            ("disease", "edge_rate"),
        )
    at("disease", disease.course)
    if disease.offspring and (len(population.labels) > 1 or population.settings):
        kind = "settings" if population.settings else "groups"
        raise InputError(
            f"found beside {kind}, whose contacts set each case's own mean. "
            "Use `r0` and `dispersion`",
            ("disease", "offspring"),
        )
    for course in model.mixing.courses:
        if isinstance(course, Stages) and course.infectious.expectation == math.inf:
            raise InputError(
                "found inf, wanted a finite time: an endless period needs a network",
                ("disease", "infectious"),
            )
