"""The branching process of a model with strata that is too large for dense matrices."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from epifate.arrays import Floats, Numbers
from epifate.caveats import attempt, caveat
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.compartmental.linear import pools
from epifate.models.compartmental.traits import require_steady_rates
from epifate.models.strata.linear import (
    SparseLinearised,
    before_infection,
    has_few_cases,
    is_at_rest,
    linearised_at,
    linearised_start,
    settled_without_infection,
)
from epifate.models.strata.model import Stratified
from epifate.models.strata.perron import diagonal, spectral_radius
from epifate.models.strata.traits import susceptible
from epifate.theory.branching.base import Branching, Introductions
from epifate.theory.compartmental.branching import require_flagged
from epifate.theory.strata.lineages import SparseLineages

TOO_LARGE = (
    "Theory answers this with dense matrices, and so only for fewer strata, or fewer links between "
    "them. `simulate` runs the model."
)
_MOST_DENSE = 2_000


class SparseBranching(Branching):
    """It solves for its own radius, growth and survival. All else needs dense matrices."""

    def __init__(self, model: Stratified, linear: SparseLinearised | None = None) -> None:
        self.model, self.linear = model, linear or linearised_start(model)
        require_flagged(model)
        self.types = self.groups = model.infected_labels
        self.first = model.start[model.is_infected]
        self.people, self.introductions = model.people, Introductions.at(self.first)
        self.caveat, self.counted = self.linear.caveat, model.is_host[model.is_infected]

    @property
    def own_solvers(self) -> Mapping[str, Callable[[], Any]]:
        return {
            "radius": lambda: self.vaccinated(0.0),
            "growth": lambda: self.linear.growth_from(self.first > 0),
            "survival": lambda: self.survival,
        }

    @cached_property
    def survival(self) -> Floats:
        return SparseLineages(self.linear).survival()

    def vaccinated(self, coverage: float) -> float:
        """The reproduction number with that share of the susceptibles made immune."""
        linear, drawn = self.linear, pools(self.model.skeleton)
        if coverage and drawn.any(axis=0).sum() != 1:
            raise NoAnswer(
                "New infections do not draw on one kind of susceptibles, so the model does not say "
                "whom a vaccine would protect. Give it a parameter for that, and vary it."
            )
        left = np.where(drawn.any(axis=1), max(1 - coverage, 1e-15), 1)[self.model.source_of]
        linear = SparseLinearised(linear.rates @ diagonal(left), linear.changes, linear.flagged)
        return spectral_radius(linear.transmission, linear.transmission - linear.generator)

    def log_pgf(self, u: Numbers) -> Numbers:
        """Only at the chance of survival, which is its own image."""
        if u is not vars(self).get("survival"):
            raise NoAnswer(TOO_LARGE)
        return np.asarray(np.log1p(-u))

    def mean_matrix(self, s: float = 0.0) -> Floats:
        if s or len(self.types) > _MOST_DENSE:
            raise NoAnswer(TOO_LARGE)
        gains = self.linear.transmission
        return np.linalg.solve((gains - self.linear.generator).toarray(), gains.toarray()).clip(0)

    def jacobian(self, u: Floats) -> Floats:
        raise NoAnswer(TOO_LARGE)

    @property
    def abscissas(self) -> Floats:
        raise NoAnswer(TOO_LARGE)

    def disease_free(self) -> Branching:
        return (
            self if is_at_rest(self.model) and has_few_cases(self.model) else _classical(self.model)
        )

    def for_one_case(self) -> Branching:
        require_steady_rates(self.model)
        if not is_at_rest(self.model):
            caveat(
                "This is for one case brought into the disease-free state, and the model starts "
                "away from that state."
            )
        return self.disease_free()


@remembered
def _classical(model: Stratified) -> SparseBranching:
    """The structure at the disease-free state, or where else R0 is taken."""
    start, state = before_infection(model), attempt(settled_without_infection, model).value
    if state is None or state @ susceptible(model) < 1e-6 * start @ susceptible(model):
        caveat(
            "The model has no disease-free state with susceptibles, so this is taken at the start."
        )
        state = start
    caveat("A rate depends on `t`, and this is for the rates at time 0." * model.depends_on_time)
    return SparseBranching(model, linearised_at(model, state))
