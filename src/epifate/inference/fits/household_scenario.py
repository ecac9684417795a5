"""The scenario whose major outbreak is the one that a household study saw."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from epifate.arrays import Floats
from epifate.errors import InputError, NoAnswer
from epifate.inference.fits.fit import Fit, even_scores, significant
from epifate.inference.fits.household_law import infected_pmf
from epifate.models.disease import Disease
from epifate.models.epidemic import Epidemic
from epifate.models.structures.population import Population
from epifate.models.uncertain import Uncertain

_NAMES = ("community_escape", "household_escape")
_NEAREST = 1e-9


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class HouseholdFit(Fit):
    """`studied` has the study's households by size. `correlation` is that of the two estimates."""

    studied: dict[int, int]
    correlation: float

    def scenario(
        self,
        size: int | None = None,
        generation_time: object = None,
        uncertain: bool = False,
        households: Any = None,
    ) -> Epidemic:
        """An epidemic among households whose major outbreak has both fitted chances of escape.

        Its `households` are a table or a census file, or else the study's own. `size` scales them
        to so many people. Cases are equally infectious, as in the fit, and the `generation_time`
        only sets the pace. With `uncertain`, it has joint draws under `[uncertain]`.
        """
        if size is None and households is None:
            raise InputError("a scenario needs the number of people, or their households", "size")
        timing = self._timing(generation_time)
        table = self.studied if households is None else households
        population = Population(households=table, size=size)
        best = self.estimates["estimate"]
        if best["community_escape"] == 0:
            raise NoAnswer("The best estimate lies at a limit, which no scenario can hold.")
        stated = self._keys(population, *(np.array([best[name]]) for name in _NAMES))
        drawn = self._keys(population, *self._escapes()) if uncertain else {}
        draws = {f"disease.{key}": values for key, values in drawn.items()}
        return Epidemic(
            name=self.description,
            disease=Disease(**{key: values[0] for key, values in stated.items()}, **timing),
            population=population,
            uncertain=Uncertain(draws=draws) if uncertain else None,
        )

    def _keys(
        self, population: Population, outside: Floats, home: Floats
    ) -> dict[str, list[float]]:
        """A person escapes the community with the chance `exp(-community × attack rate)`."""
        sizes, counts = population.household_counts
        cases = infected_pmf(int(sizes[-1]), outside, home)[:, sizes] @ np.arange(sizes[-1] + 1)
        community = -np.log(outside) / (cases @ counts / population.people)
        values = {"household_transmission": 1 - home, "community": community}
        return {key: list(map(significant, each)) for key, each in values.items()}

    def _escapes(self) -> list[Floats]:
        """Each is normal on either side of its estimate: in log odds, unless it reaches 0 or 1."""
        first, second = even_scores(self.level).T
        scores = first, self.correlation * first + math.sqrt(1 - self.correlation**2) * second
        draws = []
        for name, score in zip(_NAMES, scores, strict=True):
            points = self.estimates.loc[name].to_numpy(float)
            is_inside = points.min() > 0 and points.max() < 1
            best, low, high = special.logit(points) if is_inside else points
            values = best + score * np.where(score < 0, best - low, high - best)
            draws.append(special.expit(values) if is_inside else values.clip(0, 1))
        return [draws[0].clip(_NEAREST, 1 - _NEAREST), draws[1]]
