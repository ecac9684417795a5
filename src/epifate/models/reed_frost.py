"""The chain-binomial epidemic, which moves in whole generations."""

from typing import Annotated, ClassVar, Self

from pydantic import BeforeValidator

from epifate.errors import InputError
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import Count, Share, at
from epifate.models.disease import LARGEST_R0, Disease, reproduction
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model
from epifate.models.structures.population import Population


class ReedFrost(Model):
    """Each case infects each susceptible with probability `p = r0 / size`, one time unit later."""

    kind: ClassVar[str] = "reed-frost"

    introductions: Count = 1
    r0: Annotated[float, BeforeValidator(reproduction)] | None = None
    p: Share | None = None
    population: Population

    def _check(self) -> None:
        if set(self.population.given()) != {"size"}:
            raise InputError(
                "found more than `size`, which is all that Reed-Frost takes", "population"
            )
        if (self.r0 is None) == (self.p is None):
            found = "neither `r0` nor `p`" if self.p is None else "both `r0` and `p`"
            raise InputError(f"found {found}, wanted exactly one", "r0")
        if self.infection_chance > 1:
            raise InputError(f"found {self.r0:g}, wanted at most the size, {self.people:,}", "r0")
        if self.infection_chance * self.people > LARGEST_R0:
            raise InputError(f"found {self.p:g}, wanted p × size of at most {LARGEST_R0:,.0f}", "p")
        self.limit._check()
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
    def generation(self) -> float:
        return 1.0

    def resized(self, factor: float) -> Self:
        population = self.population.resized(factor)
        return self.replace(population=population, p=None, r0=self.limit.stated_r0, observed=None)

    @property
    def introduced(self) -> int:
        return self.introductions

    @property
    def variables(self) -> tuple[str, ...]:
        return ("infected", "susceptible", "infectious", "removed")

    @property
    def infection_chance(self) -> float:
        """`p`, however it was given."""
        return self.p if self.p is not None else (self.r0 or 0.0) / self.people

    @frozen_property
    def limit(self) -> Epidemic:
        """The epidemic with the same large-population limit. Their exact laws differ."""
        r0 = self.infection_chance * self.people if self.r0 is None else self.r0
        return Epidemic(
            time_unit=self.time_unit,
            introductions=self.introductions,
            disease=Disease(r0=r0, generation_time=1),
            population=self.population,
        )
