"""An outbreak in a closed population, in which nobody is infected twice."""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import PlainValidator

from epifate.arrays import Floats, Ints
from epifate.errors import InputError, NoAnswer
from epifate.laws.spec import at, whole
from epifate.models.control import (
    LARGEST_TRANSMISSION,
    MOST_INTERVENTIONS,
    Intervention,
    Schedule,
    Vaccination,
    Vaccine,
)
from epifate.models.course import Stages
from epifate.models.disease import Disease
from epifate.models.mixing import Mixing
from epifate.models.model import Model
from epifate.models.network import Network
from epifate.models.per_group import in_order, one_or_labelled, require_known
from epifate.models.population import Population


class Epidemic(Model):
    """A `disease` brought into a `population` at time 0 by `introductions` unvaccinated cases.

    A bare number of introductions is picked uniformly; a table places them by group.
    """

    kind: ClassVar[str] = "epidemic"

    introductions: Annotated[
        int | dict[str, int], PlainValidator(partial(one_or_labelled, whole))
    ] = 1
    disease: Disease
    population: Population
    vaccination: Vaccination | None = None
    interventions: tuple[Intervention, ...] = ()

    def _check(self) -> None:
        self._check_labels()
        self._check_introductions()
        self._check_control()
        if self.network is None:
            self._check_mixing()
        if self.observed:
            at("observed", self.observed.check_against, self.variables, self.size)

    @property
    def size(self) -> int:
        """Everyone, the introductions too."""
        return self.population.people

    @property
    def people(self) -> int:
        return self.size

    @property
    def variables(self) -> tuple[str, ...]:
        if self.disease.generation_time is not None:
            return ("infected", "susceptible")
        return ("infected", "susceptible", "latent", "infectious", "removed")

    @property
    def introduced(self) -> int:
        """The number of introductions."""
        counts = self.introductions
        return sum(counts.values()) if isinstance(counts, Mapping) else counts

    @cached_property
    def placed_introductions(self) -> Ints | None:
        """The introductions in each group, or None where chance places them."""
        if isinstance(self.introductions, Mapping) or len(self.population.labels) == 1:
            return in_order(self.introductions, self.population.labels, 0).astype(np.int64)
        return None

    @property
    def mean_introductions(self) -> Floats:
        """The mean number of introductions in each group."""
        if self.placed_introductions is None:
            return self.population.sizes / self.size * self.introduced
        return self.placed_introductions.astype(float)

    @cached_property
    def mixing(self) -> Mixing:
        """Who infects whom in groups. A network has no such matrix, and raises `NoAnswer`."""
        if self.population.is_network:
            raise NoAnswer(
                "This needs people who mix uniformly or in groups, and this model has a network. "
                "`simulate` runs it."
            )
        return Mixing.of(self.disease, self.population)

    @cached_property
    def network(self) -> Network | None:
        return Network.of(self.disease, self.population) if self.population.is_network else None

    @cached_property
    def vaccine(self) -> Vaccine:
        return Vaccine.of(self.vaccination, self.population.labels)

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule.of(self.interventions)

    def _check_labels(self) -> None:
        labels = self.population.group_labels
        require_known(self.introductions, labels, "introductions")
        require_known(self.disease.by_group, labels, "disease", "by_group")
        require_known(self.disease.by_pair, labels, "disease", "by_pair")
        for source, delays in self.disease.by_pair.items():
            require_known(delays, labels, "disease", "by_pair", source)
        if self.vaccination:
            require_known(self.vaccination.coverage, labels, "vaccination", "coverage")
            require_known(self.vaccination.efficacy, labels, "vaccination", "efficacy")

    def _check_introductions(self) -> None:
        if not 1 <= self.introduced <= self.size:
            raise InputError(
                f"found {self.introduced:,}, wanted from 1 to the {self.size:,} people there are",
                "introductions",
            )
        if isinstance(self.introductions, Mapping):
            for label, size in (self.population.groups or {}).items():
                if self.introductions.get(label, 0) > size:
                    raise InputError(
                        f"found {self.introductions[label]:,}, wanted at most the {size:,} "
                        "people of that group",
                        ("introductions", label),
                    )

    def _check_control(self) -> None:
        if len(self.interventions) > MOST_INTERVENTIONS:
            raise InputError(
                f"found {len(self.interventions):,}, wanted at most {MOST_INTERVENTIONS:,}",
                "interventions",
            )
        highest = self.schedule.transmission.max()
        if not highest <= LARGEST_TRANSMISSION:
            raise InputError(
                f"found overlaps that multiply transmission by {highest:g}, "
                f"wanted at most {LARGEST_TRANSMISSION:g}",
                "interventions",
            )
        if self.disease.offspring and highest > 1:
            raise InputError(
                f"found transmission multiplied by {highest:g}, wanted at most 1: a given "
                "`offspring` law can lose contacts but not gain them. Use `r0` and `dispersion`",
                "interventions",
            )

    def _check_mixing(self) -> None:
        if self.disease.edge_rate is not None:
            raise InputError(
                "found without a network. Give the population `degrees` or `edges`, or use `r0`",
                ("disease", "edge_rate"),
            )
        at("disease", self.disease.course)
        if self.disease.offspring and len(self.population.labels) > 1:
            raise InputError(
                "found beside groups, whose contact matrix gives each group its own mean. "
                "Use `r0` and `dispersion`",
                ("disease", "offspring"),
            )
        for course in self.mixing.courses:
            if isinstance(course, Stages) and course.infectious.expectation == math.inf:
                raise InputError(
                    "found inf, wanted a finite time: an endless period needs a network",
                    ("disease", "infectious"),
                )
