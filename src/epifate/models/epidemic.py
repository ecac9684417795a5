"""An outbreak in a closed population, in which nobody is infected twice."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, Self, cast

import numpy as np
from pydantic import BeforeValidator, Field, StrictStr

from epifate.arrays import Floats, Ints
from epifate.errors import InputError, NoAnswer
from epifate.laws.families import Constant
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import at
from epifate.models import epidemic_checks
from epifate.models.calendar import Clock
from epifate.models.control import Intervention, Level, Schedule
from epifate.models.course import Generations
from epifate.models.disease import Disease
from epifate.models.importation import Importation
from epifate.models.introductions import as_introductions, check_introductions, people_named
from epifate.models.model import Model
from epifate.models.observation import RESERVED_NAMES
from epifate.models.outcomes import Branch, Outcome, line_of, tree_of
from epifate.models.per_group import in_order
from epifate.models.quarantine import Quarantine
from epifate.models.structures.households import Households
from epifate.models.structures.mixing import Mixing
from epifate.models.structures.network import Network
from epifate.models.structures.population import Population
from epifate.models.triggers import Triggers
from epifate.models.vaccination import Vaccination, Vaccine

_STAGES = ("infected", "susceptible", "latent", "infectious", "removed")
_CONTROL = ("vaccination", "interventions", "quarantine")


class Epidemic(Model):
    """A `disease` brought into a `population` at time 0 by `introductions` unvaccinated cases.

    A bare number of introductions is picked uniformly among those who are not immune. A table
    places them by group, and on a given graph a list names them. With `importation` there may be
    none. With a `start_date`, any time may be given as a date, and is kept as a time.
    """

    kind: ClassVar[str] = "epidemic"

    introductions: Annotated[
        int | dict[str, int] | tuple[int | str, ...], BeforeValidator(as_introductions)
    ] = 1
    disease: Disease
    population: Population
    importation: Importation | None = None
    vaccination: Vaccination | None = None
    interventions: tuple[Intervention, ...] = ()
    quarantine: Quarantine | None = None
    outcomes: dict[StrictStr, Outcome] = Field(default={})

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        keys, clock = super()._prepared(keys), Clock.among(keys)
        for key in keys.keys() & {"importation", "vaccination", "quarantine"}:
            keys[key] = at(key, clock.timed, keys[key], key != "vaccination")
        if isinstance(given := keys.get("interventions"), list | tuple):
            keys["interventions"] = [
                at("interventions", at, k, _timed, clock, each) for k, each in enumerate(given)
            ]
        return keys

    def _check(self) -> None:
        epidemic_checks.check_labels(self)
        at("introductions", check_introductions, self)
        epidemic_checks.check_control(self)
        # Building households or a network checks them. Any other structure is refused by `mixing`.
        if self.households is None:
            epidemic_checks.check_without_households(self)
        else:
            epidemic_checks.check_household_names(self)
        if self.households is None and self.network is None:
            epidemic_checks.check_mixing(self)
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
        if self.disease.generation_time is None or self.imports_until:
            return None
        courses = [self.households.course] if self.households else self.mixing.courses
        laws = {law for c in courses for law in cast(Generations, c).delays}
        return law.value if len(laws) == 1 and isinstance(law := laws.pop(), Constant) else None

    @property
    def is_vaccinated(self) -> bool:
        return self.vaccination is not None

    @frozen_property
    def is_timed(self) -> bool:
        if self.quarantine and self.quarantine.is_timed:
            return True
        return self.schedule.timed or bool(self.triggered) or self.vaccine.is_campaign

    @property
    def is_quarantined(self) -> bool:
        """Whether a `quarantine` ever stops a contact."""
        return self.quarantine is not None and self.quarantine.acts

    @property
    def dose_allocation(self) -> str:
        return self.vaccination.allocation if self.vaccination else "random"

    @property
    def triggered(self) -> dict[int, Intervention]:
        return {k: each for k, each in enumerate(self.interventions) if each.is_triggered}

    @frozen_property
    def triggers(self) -> Triggers:
        return Triggers.of(
            [*self.triggered.values()], self.variables, self.population.setting_names
        )

    @frozen_property
    def outcome_tree(self) -> tuple[Branch, ...]:
        taken = {*RESERVED_NAMES, *_STAGES, "delay", "infection", "onset", "removal"}
        return at("outcomes", tree_of, self.outcomes, self.population.group_labels, taken)

    @property
    def longest_outcome(self) -> float:
        """Roughly the time from infection by which nearly every outcome is over."""
        starts: list[float] = []
        for each in self.outcome_tree:
            starts.append(
                float(each.delay.isf(1e-3)) + (starts[each.parent] if each.parent >= 0 else 0)
            )
        stays = [float(each.stay.isf(1e-3)) if each.stay else 0.0 for each in self.outcome_tree]
        return float(max(np.add(starts, stays), default=0.0))

    @frozen_property
    def import_rates(self) -> Floats:
        """By group, while `importation` goes on."""
        labels, sizes = self.population.labels, self.population.sizes
        return self.importation.rates(labels, sizes) if self.importation else np.zeros(sizes.size)

    @property
    def imports_from(self) -> float:
        return float(self.importation.start) if self.importation else 0.0

    @frozen_property
    def imports_until(self) -> float:
        return float(self.importation.end) if self.importation and self.import_rates.any() else 0.0

    def in_period(self, period: int) -> Self:
        """Period 0 has the doses and the triggers of time 0, and any other all doses and none."""
        if not self.is_timed:
            return self
        time, triggered = self.schedule.starts[period], list(self.triggered.values())
        active = [e for e in self.interventions if not e.is_triggered and e.start <= time < e.until]
        vaccination = self.vaccination and self.vaccination.replace(start=None, end=None)
        if period == 0:
            at_once = self.triggers.in_force_at_once(self.first_counts)
            active += [each for each, is_on in zip(triggered, at_once, strict=True) if is_on]
        if period == 0 and vaccination:
            shares = self.vaccine.at_the_start.coverage.tolist()
            by_group = dict(zip(self.population.group_labels, shares, strict=False))
            vaccination = vaccination.replace(coverage=by_group or shares[0])
        return self.certain_of(_CONTROL).replace(
            interventions=[each.effect for each in active],
            vaccination=vaccination,
            quarantine=self.quarantine and self.quarantine.as_at(time),
        )

    def uncontrolled(self) -> Self:
        if not (self.vaccination or self.interventions or self.quarantine):
            return self
        return self.certain_of(_CONTROL).replace(
            vaccination=None, interventions=(), quarantine=None
        )

    def all_susceptible(self) -> Self:
        free = self.uncontrolled().certain_of(["population.immune"])
        immune = self.population.immune_shares.any()
        return free.replace(population=self.population.replace(immune=0)) if immune else free

    def time_restricted(self, durations: Floats, until: float) -> Floats | float:
        if not self.schedule.restricted.any():
            return 0.0
        fixed = [e for e in self.interventions if not e.is_triggered and e.transmission < 1]
        last = max((each.until for each in fixed if each.until < math.inf), default=0.0)
        return self.schedule.time_restricted(np.minimum(np.maximum(durations, last), until))

    def with_outcomes(self, names: Iterable[str] = ()) -> Self:
        ends = (end for each in self.interventions for end in (each.start, each.end))
        used = {*names, *(end.variable for end in ends if isinstance(end, Level))}
        wanted = [each.name for each in self.outcome_tree if used & set(each.variables)]
        kept = {each for name in wanted for each in line_of(self.outcomes, name)}
        if len(kept) == len(self.outcomes):
            return self
        outcomes = {name: each for name, each in self.outcomes.items() if name in kept}
        gone = {v for each in self.outcome_tree if each.name not in kept for v in each.variables}
        picked = np.isin(self.variables, list(gone))
        reports = {
            o.name: self.reports[o.name] for o in self.observations if not o.variables @ picked
        }
        keys = [f'outcomes."{name}"' for name in self.outcomes.keys() - kept]
        keys += [f'reports."{name}"' for name in self.reports.keys() - reports.keys()]
        return self.certain_of(keys).replace(outcomes=outcomes, reports=reports, observed=None)

    def _earlier_by(self, time: float) -> dict[str, Any]:
        return {
            "interventions": [each.earlier_by(time) for each in self.interventions],
            "vaccination": self.vaccination and self.vaccination.earlier_by(time),
            "importation": self.importation and self.importation.earlier_by(time),
            "quarantine": self.quarantine and self.quarantine.earlier_by(time),
        }

    def with_coverage(self, coverage: float) -> Self:
        """The same coverage in every group, of the model's vaccine or else of a perfect one."""
        vaccine = self.vaccination or Vaccination(coverage=0)
        return self.replace(vaccination=vaccine.replace(coverage=coverage))

    def resized(self, factor: float) -> Self:
        return self.replace(population=self.population.resized(factor), observed=None)

    @frozen_property
    def variables(self) -> tuple[str, ...]:
        stages = _STAGES if self.disease.generation_time is None else _STAGES[:2]
        return (*stages, *(name for each in self.outcome_tree for name in each.variables))

    @property
    def first_counts(self) -> Floats:
        """The variables at time 0. Introductions count as infectious if no group has a latency."""
        counts = self.introduced * self.event_changes[0]
        if self.disease.latent is None and not any(
            h.latent for h in self.disease.by_group.values()
        ):
            counts += self.introduced * self.event_changes[1]
        counts[1] += self.not_immune.sum()
        return np.asarray(counts)

    @frozen_property
    def not_immune(self) -> Ints:
        """The people in each group who are not immune at the start."""
        return self.vaccine.not_immune(self.population.sizes)

    @property
    def introduced(self) -> int:
        """The number of introductions."""
        given = self.introductions
        if isinstance(given, tuple):
            return len(given)
        return sum(given.values()) if isinstance(given, Mapping) else given

    @frozen_property
    def named_introductions(self) -> Ints:
        """The people of a given graph whom `introductions` names, if it does."""
        return people_named(self.introductions, self.population.edges)

    @frozen_property
    def placed_introductions(self) -> Ints | None:
        """The introductions in each group, or None where chance places them."""
        if isinstance(self.introductions, Mapping):
            return in_order(self.introductions, self.population.labels, 0).astype(np.int64)
        return np.array([self.introduced], np.int64) if len(self.population.labels) == 1 else None

    @property
    def mean_introductions(self) -> Floats:
        """The mean number of introductions in each group."""
        if self.placed_introductions is None:
            return self.not_immune / max(self.not_immune.sum(), 1) * self.introduced
        return self.placed_introductions.astype(float)

    @frozen_property
    def mixing(self) -> Mixing:
        """Who infects whom in groups. A network has no such matrix, and raises `NoAnswer`."""
        if self.structure != "mixing":
            raise NoAnswer(
                "This needs people who mix uniformly or in groups, and this model has "
                f"{'a ' * (not self.population.households)}{self.structure}. `simulate` runs it."
            )
        return Mixing.of(self.disease, self.population)

    @frozen_property
    def network(self) -> Network | None:
        return Network.of(self.disease, self.population) if self.structure == "network" else None

    @frozen_property
    def households(self) -> Households | None:
        if self.structure != "households":
            return None
        control = self.vaccine, self.dose_allocation, self.schedule
        return Households.of(self.disease, self.population, *control)

    @frozen_property
    def contact_means(self) -> Floats:
        """`mixing.means`, with the interventions on single settings that are in force at time 0."""
        return self.mixing.weighted(self.schedule.by_setting[0])

    @frozen_property
    def vaccine(self) -> Vaccine:
        return Vaccine.of(self.vaccination, self.population.labels, self.population.immune_shares)

    @frozen_property
    def schedule(self) -> Schedule:
        return Schedule.of(self.interventions, self.population.setting_names)

    @frozen_property
    def highest_factors(self) -> Floats:
        """`[period, setting]`: the most that control can multiply contacts by, from then on."""
        later = np.maximum.accumulate(self.schedule.factors[::-1])[::-1]
        return np.asarray(later * self.triggers.highest)

    @frozen_property
    def peak_means(self) -> Floats:
        """A bound on the mean infections `[i, j]` by a case, when control is at its weakest.

        A case's isolation is settled at its infection, and its contacts may fall in a later period.
        """
        free = 1 - np.minimum.accumulate(self.schedule.isolation)
        factors = (self.schedule.factors * free[:, None]).max(axis=0) * self.triggers.highest
        return self.mixing.weighted(factors) * self.vaccine.at_the_start.susceptibility


def _timed(clock: Clock, given: Any) -> Any:
    """An intervention on the clock. One that began before time 0 has that much less to last."""
    keys = given.given() if isinstance(given, Intervention) else given
    timed = clock.timed(given)
    if timed is given or timed.get("start") != 0 or "lasts" not in timed:
        return timed
    early = -at("start", clock.time_of, keys["start"])
    if (whole := Intervention(**timed)).until <= early:
        raise InputError(f"found it over before `start_date`, {clock.origin}", "lasts")
    return whole.earlier_by(early) if early else whole
