"""A compartmental model as a branching structure. Its types are the infected compartments."""

import math
from functools import cached_property

import numpy as np

from epifate.arrays import Bools, Floats, Numbers
from epifate.caveats import caveat
from epifate.errors import NoAnswer, quoted
from epifate.laws.spec import remembered
from epifate.models.compartmental.clock import period
from epifate.models.compartmental.linear import (
    Linearised,
    before_infection,
    linearised,
    pools,
    reference_state,
)
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.start import (
    among_the_first_cases,
    has_few_cases,
    healthy_start,
    is_at_rest,
    linear_up_to,
    linearised_start,
)
from epifate.models.compartmental.traits import may_return, relevant, require_steady_rates
from epifate.models.major import ROUNDING
from epifate.models.structures.mixing import reachability, spectral_radius
from epifate.theory.branching.base import Branching, Introductions, Strata
from epifate.theory.branching.series import log1p
from epifate.theory.branching.solutions import drivers, radius, require_major
from epifate.theory.compartmental.lineages import Lineages
from epifate.theory.compartmental.periodic import periodic_r0
from epifate.theory.compartmental.wave import Wave, is_smooth, require_a_share, require_closed


def require_flagged(model: Compartmental) -> None:
    if not model.is_new_infection.any():
        raise NoAnswer(
            "No transition has `new_infection = true`, so the model does not say what a case "
            "is. Flag the transitions that infect."
        )


class CompartmentalBranching(Branching):
    """A case is an individual with all that unflagged transitions make of it.

    So `mean_matrix(s)` is the transpose of `T (s - Σ)⁻¹`. By default the rates are those of the
    model's own start.
    """

    counts_introductions = True
    counted: Bools

    def __init__(self, model: Compartmental, linear: Linearised | None = None) -> None:
        self.model, self.linear, self.people = (
            model,
            linear or linearised_start(model),
            model.people,
        )
        self.types = self.groups = model.infected_labels
        placed = model.start[model.is_infected]
        anywhere = Introductions(0, np.full(placed.size, 1 / placed.size), placed)
        self.introductions = Introductions.at(placed) if placed.any() else anywhere
        self.caveat = self.linear.caveat
        self.counted = model.is_host[model.is_infected]
        require_flagged(model)
        self._paths = reachability(self.linear.transfer)
        blocks = (np.ix_(members, members) for members in self._paths & self._paths.T)
        self._decays = np.array(
            [np.linalg.eigvals(self.linear.transfer[b]).real.max() for b in blocks]
        )
        lasting = self._decays >= -ROUNDING * np.abs(np.diag(self.linear.transfer))
        if lasting.any():
            raise NoAnswer(
                f"Even without new infections, {quoted(self.types[lasting.argmax()])} never "
                "empties, so a case has no finite number of offspring. Add a way out of it, or "
                "flag the transition by which it multiplies. `simulate` runs the model as it is."
            )

    def mean_matrix(self, s: float = 0.0) -> Floats:
        linear, finite = self.linear, self._decays < s
        means = np.zeros(linear.transfer.shape)
        leaving = s * np.eye(finite.sum()) - linear.transfer[np.ix_(finite, finite)]
        means[finite] = np.linalg.solve(leaving, linear.transmission[finite])
        means = np.where(self.abscissas < s, np.maximum(means, 0), np.inf)
        return np.where(self._leads_to_births, means, 0.0)

    @cached_property
    def _leads_to_births(self) -> Floats:
        return np.asarray(self._paths @ (self.linear.transmission > 0))

    @cached_property
    def abscissas(self) -> Floats:
        slowest = np.full(self._paths.shape, -np.inf)
        for k in np.argsort(self._decays):
            slowest[np.ix_(self._paths[:, k], self._leads_to_births[k])] = self._decays[k]
        barren = np.where(self._paths, self._decays, -np.inf).max(axis=1, keepdims=True)
        return np.where(self._leads_to_births, slowest, barren)

    @cached_property
    def lineages(self) -> Lineages:
        return Lineages(self.linear)

    def log_pgf(self, u: Numbers) -> Numbers:
        with np.errstate(divide="ignore"):
            return log1p(-self.lineages.of_a_case(u))

    def jacobian(self, u: Floats) -> Floats:
        if not u.any():
            return self.means
        own, born = self.lineages.slopes(self.lineages.of_a_case(u), u)
        return np.where(self._leads_to_births, np.linalg.solve(-own, born), 0.0)

    @cached_property
    def start_caveat(self) -> str | None:
        model = self.model
        if may_return(model):
            raise NoAnswer(
                "Infection also comes from outside, so the first cases are not all that an "
                "outbreak comes from. `trajectory` and `simulate` count the imports."
            )
        if not is_at_rest(model):
            change = "a rate depends on `t`" if model.depends_on_time else "the uninfected change"
            return f"This is for the rates of time 0, though {change}. `simulate` follows that."
        if (level := linear_up_to(model)) < math.inf:
            if level < 100 + 2 * model.seeds or not drivers(self):
                return (
                    f"This is for the rates among a few cases, which no longer hold at "
                    f"{level:,.0f}. `simulate` is exact."
                )
        elif not has_few_cases(model):
            return (
                f"The {model.introduced:,} first cases are too many for a branching process, as "
                "they meet the same people. `simulate` is exact."
            )
        return None

    def at_the_start(self) -> Branching:
        linear = among_the_first_cases(self.model)
        return self if linear is self.linear else CompartmentalBranching(self.model, linear)

    def disease_free(self) -> Branching:
        caveat(reference_state(self.model)[1])
        return classical(self.model)

    def seasonal_r0(self) -> float | None:
        return None if period(self.model) is None else periodic_r0(self.model)

    def for_one_case(self) -> Branching:
        model, inside = self.model, relevant(self.model)
        require_steady_rates(model)
        start, settled = before_infection(model)[inside], reference_state(model)[0][inside]
        if np.abs(start - settled).sum() > 0.01 * settled.sum() + 1:
            caveat(
                "This is for one case brought into the disease-free state, and the model starts "
                "away from that state. `disease_free_state` gives it, and `p_major` is for the "
                "model's own start."
            )
        elif may_return(model) or model.start[model.is_infected].max() >= linear_up_to(model):
            caveat(
                "This is for one case brought into the disease-free state, with no others. "
                "`p_major` is for the model's own start."
            )
        return self.disease_free()

    def attack(self) -> tuple[Strata, Floats]:
        require_closed(self.model)
        model, count = self.model, len(self.types)
        cases = self.wave.cases if drivers(self) else np.zeros(count)
        require_a_share(model, float(cases @ self.counted))
        people = ((self.linear.births > 0).T @ pools(model)) @ healthy_start(model)
        people = np.where(people > 0, people, self.people)
        each = np.arange(count)
        strata = Strata(
            people * self.counted / self.people, np.ones(count), each, each, np.zeros(count, bool)
        )
        return strata, cases / people

    def size_limit(self) -> tuple[Floats, Floats]:
        require_closed(self.model)
        if not is_smooth(self.model):
            raise NoAnswer(
                "A rate switches with a count, or bends among few cases, so the size is not that "
                "of the smooth limit. `final_size` follows the outbreak from its start."
            )
        wave = self.wave if self.model.seeds <= 1 else self.seeded_wave
        return wave.cases * self.counted, wave.covariance * self.counted * self.counted[:, None]

    @cached_property
    def wave(self) -> Wave:
        """The major outbreak from a vanishing start."""
        return Wave.from_a_trace(self._with_one_wave())

    @cached_property
    def seeded_wave(self) -> Wave:
        """The same, with the introductions after the first counted as a share of everyone."""
        return Wave.from_introductions(self._with_one_wave())

    def _with_one_wave(self) -> Compartmental:
        require_closed(self.model)
        require_major(self)
        if len(drivers(self)) > 1:
            raise NoAnswer(
                "Separate sets of compartments can each sustain an outbreak, so there is no single "
                "wave to follow. `simulate` shows them all."
            )
        return self.model

    def vaccinated(self, coverage: float) -> float:
        """The reproduction number with that share of the disease-free susceptibles made immune."""
        require_steady_rates(self.model)
        drawn, linear = pools(self.model), self.linear
        if not coverage:
            return radius(self)
        if np.unique(self.model.kind_of[drawn.any(axis=0)]).size != 1:
            raise NoAnswer(
                "New infections do not draw on one compartment of susceptibles, so the model does "
                "not say whom a vaccine would protect. Give it a parameter for that, and vary it."
            )
        rates = linear.rates * np.where(drawn.any(axis=1), max(1 - coverage, 1e-15), 1)
        leaving = -rates @ (linear.changes - linear.births)
        return spectral_radius(np.linalg.solve(leaving, rates @ linear.births).astype(float))


@remembered
def classical(model: Compartmental) -> CompartmentalBranching:
    """The structure at the disease-free state, or where else R0 is taken."""
    return CompartmentalBranching(model, linearised(model))
