"""An outbreak in a closed population, in which nobody is infected twice."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, ClassVar, Self, cast

import numpy as np
from pydantic import BeforeValidator

from epifate.arrays import Floats, Ints
from epifate.errors import InputError, NoAnswer
from epifate.laws.families import Constant
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import at, whole
from epifate.models.control import (
    LARGEST_TRANSMISSION,
    MOST_INTERVENTIONS,
    Intervention,
    Schedule,
    Vaccination,
    Vaccine,
)
from epifate.models.course import Generations, Stages
from epifate.models.disease import Disease
from epifate.models.model import Model
from epifate.models.per_group import in_order, one_or_labelled, require_known
from epifate.models.structures.mixing import Mixing
from epifate.models.structures.network import Network
from epifate.models.structures.population import Population


class Epidemic(Model):
    """A `disease` brought into a `population` at time 0 by `introductions` unvaccinated cases.

    A bare number of introductions is picked uniformly; a table places them by group.
    """

    kind: ClassVar[str] = "epidemic"

    introductions: Annotated[
        int | dict[str, int], BeforeValidator(partial(one_or_labelled, whole))
    ] = 1
    disease: Disease
    population: Population
    vaccination: Vaccination | None = None
    interventions: tuple[Intervention, ...] = ()

    def _check(self) -> None:
        self._check_labels()
        self._check_introductions()
        self._check_control()
        # Building the network checks it. A structure that is neither is refused by `mixing`.
        if self.network is None:
            self._check_mixing()
        if self.observed:
            at("observed", self.observed.check_against, self.variables, self.people)
        super()._check()

    @property
    def people(self) -> int:
        return self.population.people

    @property
    def size(self) -> int:
        """`people`, under the name of the scenario's key."""
        return self.people

    @property
    def structure(self) -> str:
        return self.population.structure

    @property
    def group_sizes(self) -> Mapping[str, int]:
        return self.population.groups or {}

    @property
    def stated_r0(self) -> float | None:
        return self.disease.r0

    @frozen_property
    def generation(self) -> float | None:
        if self.disease.generation_time is None:
            return None
        laws = {law for c in self.mixing.courses for law in cast(Generations, c).delays}
        return law.value if len(laws) == 1 and isinstance(law := laws.pop(), Constant) else None

    @property
    def is_vaccinated(self) -> bool:
        return self.vaccination is not None

    @property
    def is_timed(self) -> bool:
        return self.schedule.timed

    def in_period(self, period: int) -> Self:
        if not self.is_timed:
            return self
        factor, share = self.schedule.transmission[period], self.schedule.isolation[period]
        return self.replace(interventions=[Intervention(transmission=factor, isolation=share)])

    def uncontrolled(self) -> Self:
        if not (self.vaccination or self.interventions):
            return self
        return self.certain_of(["vaccination", "interventions"]).replace(
            vaccination=None, interventions=()
        )

    def _earlier_by(self, time: float) -> dict[str, Any]:
        return {"interventions": [each.earlier_by(time) for each in self.interventions]}

    def with_coverage(self, coverage: float) -> Self:
        """The same coverage in every group, of the model's vaccine or else of a perfect one."""
        vaccine = self.vaccination or Vaccination(coverage=0)
        return self.replace(vaccination=vaccine.replace(coverage=coverage))

    def resized(self, factor: float) -> Self:
        return self.replace(population=self.population.resized(factor), observed=None)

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

    @frozen_property
    def placed_introductions(self) -> Ints | None:
        """The introductions in each group, or None where chance places them."""
        if isinstance(self.introductions, Mapping) or len(self.population.labels) == 1:
            return in_order(self.introductions, self.population.labels, 0).astype(np.int64)
        return None

    @property
    def mean_introductions(self) -> Floats:
        """The mean number of introductions in each group."""
        if self.placed_introductions is None:
            return self.population.sizes / self.people * self.introduced
        return self.placed_introductions.astype(float)

    @frozen_property
    def mixing(self) -> Mixing:
        """Who infects whom in groups. A network has no such matrix, and raises `NoAnswer`."""
        if self.structure != "mixing":
            raise NoAnswer(
                "This needs people who mix uniformly or in groups, and this model has a "
                f"{self.structure}. `simulate` runs it."
            )
        return Mixing.of(self.disease, self.population)

    @frozen_property
    def network(self) -> Network | None:
        return Network.of(self.disease, self.population) if self.structure == "network" else None

    @frozen_property
    def vaccine(self) -> Vaccine:
        return Vaccine.of(self.vaccination, self.population.labels)

    @frozen_property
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
        if not 1 <= self.introduced <= self.people:
            raise InputError(
                f"found {self.introduced:,}, wanted from 1 to the {self.people:,} people there are",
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
