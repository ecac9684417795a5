"""What every kind of model has."""

import datetime
import math
from abc import abstractmethod
from collections.abc import Collection, Iterable, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, PlainValidator, StrictStr

from epifate.arrays import Floats
from epifate.errors import InputError, NoAnswer, quoted, suggestion
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import Spec, at
from epifate.models.calendar import Clock, as_date, date_at
from epifate.models.control import Intervention
from epifate.models.observation import Formula, Observation, Report, observations_of
from epifate.models.observed import Observed, on_the_clock
from epifate.models.outcomes import Branch
from epifate.models.overrides import dotted, numbers_in, opened, overridden, parts_of
from epifate.models.uncertain import Uncertain, refusal_at

T = TypeVar("T")

# Each kind of event, by the variables whose sum rises by one with it.
_EVENTS = {"infection": ["infected"], "onset": ["infectious", "removed"], "removal": ["removed"]}
_CHANGES = (
    {"infected": 1, "susceptible": -1, "latent": 1},
    {"latent": -1, "infectious": 1},
    {"infectious": -1, "removed": 1},
)


class Model(Spec):
    """A whole scenario. `kind` is its key of that name in a file.

    Other code asks a model what it has, and never what class it is. The defaults are those of a
    model with no groups and no control.
    """

    kind: ClassVar[str]
    # Whether every run ends by itself, as nobody enters and nobody is infected twice.
    always_ends: ClassVar[bool] = True

    name: StrictStr | None = None
    time_unit: Literal["day", "week", "month", "year"] = "day"
    start_date: Annotated[datetime.date, PlainValidator(as_date, datetime.date)] | None = None
    observed: Observed | None = None
    reports: dict[StrictStr, Report] = Field(default={})
    uncertain: Uncertain | None = None

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        if "extends" in keys:
            raise InputError(
                "goes only in a scenario file. In Python, `model.replace(...)` starts from a model",
                "extends",
            )
        if isinstance(seen := keys.get("observed"), Mapping):
            keys["observed"] = at("observed", on_the_clock, seen, Clock.among(keys))
        return keys

    def _check(self) -> None:
        """Subclasses call this last, once their own keys are sound."""
        _ = self.observations
        if self.uncertain:
            at("uncertain", self.uncertain.check_against, self.key_of, self.with_values)

    @property
    @abstractmethod
    def variables(self) -> tuple[str, ...]:
        """The counts that `simulate` gives over time."""

    @property
    @abstractmethod
    def people(self) -> int:
        """The size of the population, of which answers give shares."""

    @property
    @abstractmethod
    def introduced(self) -> int:
        """The number infected at time 0."""

    @abstractmethod
    def resized(self, factor: float) -> Self:
        """The model with `factor` times the people, and the same large-population limit."""

    @property
    def clock(self) -> Clock:
        return Clock(self.start_date, self.time_unit)

    @property
    def structure(self) -> str:
        """Who meets whom: the key on which theory and simulation each dispatch."""
        return self.kind

    @property
    def limit(self) -> "Model":
        """The model that stands for this one as the population grows."""
        return self

    @property
    def group_sizes(self) -> Mapping[str, int]:
        """The groups that the user named."""
        return {}

    @property
    def stated_r0(self) -> float | None:
        return None

    @property
    def generation(self) -> float | None:
        """The time from one infection to the next, if it is always the same."""
        return None

    @property
    def counts_cases(self) -> bool:
        """Whether it says which events are new infections, so that an outbreak has a size."""
        return True

    @property
    def cases_are_people(self) -> bool:
        """False where the cases are a sum over populations, which may be people and mosquitoes."""
        return True

    @property
    def is_vaccinated(self) -> bool:
        return False

    @property
    def is_timed(self) -> bool:
        """Whether control changes after time 0: by the calendar, a trigger or a campaign."""
        return False

    @property
    def triggered(self) -> dict[int, Intervention]:
        """The interventions that wait for a count, by their places among all."""
        return {}

    @property
    def outcome_tree(self) -> tuple[Branch, ...]:
        return ()

    @property
    def imports_until(self) -> float:
        """When `importation` ends: 0 if there is none, and `inf` if it never does."""
        return 0.0

    @property
    def needs_an_end(self) -> bool:
        """Whether runs stop at the last time asked for, as they need not end by themselves."""
        return not self.always_ends or self.imports_until == math.inf

    def in_period(self, period: int) -> Self:
        """The model with the control of one period of its schedule in force for all time."""
        return self

    def time_restricted(self, durations: Floats, until: float) -> Floats | float:
        """How long interventions with fixed times cut contacts, in runs that last so long.

        One with an end counts in full, up to `until`, and one without while the run lasts.
        """
        return 0.0

    def with_outcomes(self, names: Iterable[str] = ()) -> Self:
        """The model with only these outcomes, and those on which they or a trigger rest."""
        return self

    def all_susceptible(self) -> Self:
        """`uncontrolled`, and with nobody immune."""
        return self.uncontrolled()

    def uncontrolled(self) -> Self:
        """The model without vaccination and interventions: itself, if it has none."""
        return self

    def introduced_at(self, time: float) -> Self:
        """The model whose time 0 is this one's `time`. All else keeps its place on the calendar."""
        date = self.start_date and date_at(self.start_date, time, self.time_unit)
        return self.replace(start_date=date, observed=None, **self._earlier_by(time))

    def _earlier_by(self, time: float) -> dict[str, Any]:
        """The keys that say when things happen, on a clock that starts at `time`."""
        return {}

    @frozen_property
    def observations(self) -> tuple[Observation, ...]:
        """Each of the `reports`, with its names looked up."""
        return at("reports", observations_of, self.reports, self)

    @property
    def outline(self) -> "Model":
        """A model whose variables are this one's totals over its strata."""
        return self

    @property
    def result_names(self) -> Collection[str]:
        """What its counts and their axes are called in a result."""
        return self.variables

    @property
    def stratum_labels(self) -> Mapping[str, list[Any]]:
        """The labels along each axis that strata add to a result."""
        return {}

    @property
    def place_strata(self) -> tuple[str, ...]:
        """The strata that all infected hosts have. A place is one combination of their labels."""
        return ()

    @property
    def places(self) -> int:
        labels = self.stratum_labels
        return (
            math.prod(len(labels[name]) for name in self.place_strata) if self.place_strata else 0
        )

    def by_stratum(self, counts: Any, axis: int) -> dict[str, tuple[tuple[str, ...], Any]]:
        """The `variables` along that axis of `counts`, each with its strata as last axes."""
        parts = np.moveaxis(counts, axis, 0)
        return {name: ((), part) for name, part in zip(self.variables, parts, strict=True)}

    def counted(self, name: str) -> Floats:
        """Weights on the variables, whose sum is the count of that name."""
        if name not in self.variables:
            known = self.variables[:5000]
            raise InputError(
                f"{quoted(name)} is not a variable of this model. {suggestion(name, known)}"
            )
        return np.asarray(np.arange(len(self.variables)) == self.variables.index(name), float)

    def tally(self, event: str) -> tuple[Floats, Floats]:
        """Weights on the variables and on the transitions, whose sum counts such events."""
        events = _EVENTS | {each.name: [each.name] for each in self.outcome_tree}
        known = [name for name, parts in events.items() if set(parts) <= set(self.variables)]
        if event not in known:
            raise InputError(f"unknown event {quoted(event)}. {suggestion(event, known)}")
        return np.isin(self.variables, events[event]).astype(float), np.zeros(0)

    @property
    def event_changes(self) -> Floats:
        """`[event, variable]`: an infection, onset and removal, and each outcome's start and
        end.
        """
        changes = [*_CHANGES]
        for branch in self.outcome_tree:
            changes += [dict.fromkeys(branch.variables, 1), {branch.occupancy: -1}]
        events = np.array([[each.get(name, 0) for name in self.variables] for each in changes])
        if "latent" not in self.variables:
            events[0], events[1] = events[0] + events[1], 0
        return events.astype(float)

    def most_counted(self, observation: Observation) -> float:
        """A bound on the count behind a report, and where runs end on the sum of its events too."""
        return float(self.people * observation.variables.sum())

    def formula(self, text: float | str) -> Formula:
        """A report's share or dispersion, in terms of `values` and the time."""
        if isinstance(text, str):
            raise InputError(
                f"found {quoted(text)}, wanted a number: only a compartmental model has "
                "parameters. A fit names this one by its dotted key"
            )
        return Formula(lambda *_: text)

    @property
    def values(self) -> dict[str, float]:
        """The value of each constant parameter."""
        return {}

    @frozen_property
    def numbers(self) -> dict[str, float]:
        """Every number in the scenario by its dotted key. Those that must be whole are `int`s."""
        sections = [key for key in type(self).model_fields if key not in ("observed", "uncertain")]
        return {k: v for key in sections for k, v in numbers_in(getattr(self, key), (key,))}

    def key_of(self, name: object) -> str:
        """The dotted key of a number, which may go by its bare name as a parameter does."""
        key = dotted(parts_of(name))
        for spelling in (key, f"parameters.{key}", f"compartments.{key}", f"{key}.mean"):
            if spelling in self.numbers:
                return spelling
        short = [k.removeprefix("parameters.").removeprefix("compartments.") for k in self.numbers]
        ending = [each for each in short if each.casefold().endswith(f".{key}".casefold())]
        hint = f"Did you mean {quoted(ending[0])}?" if ending else suggestion(name, short)
        raise InputError(f"{quoted(name)} is not a constant number of this scenario. {hint}")

    def with_values(self, values: Mapping[str, float]) -> Self:
        """The model with these numbers, rounded where they must be whole, and with no doubt."""
        changes = {self.key_of(name): float(value) for name, value in values.items()}
        changes = {k: round(v) if type(self.numbers[k]) is int else v for k, v in changes.items()}
        sections = {name: getattr(self, name) for name in {parts_of(key)[0] for key in changes}}
        return self.replace(**overridden(opened(sections), changes), uncertain=None)

    def at_case(self, values: Floats) -> Self:
        """The model with these values of its uncertain numbers, in their order."""
        case = dict(zip(self.uncertain.names if self.uncertain else (), values, strict=True))
        try:
            return self.with_values(case)
        except InputError as error:
            raise refusal_at(case, error).under("uncertain") from None

    def cases(self, count: int) -> list[Self]:
        """At most about so many equally likely models without doubt, which cover it evenly."""
        if self.uncertain and ("cases", count) not in self._memory:
            self._memory["cases", count] = list(map(self.at_case, self.uncertain.spread(count)))
        return list(self._memory["cases", count]) if self.uncertain else [self]

    def certain_of(self, keys: Iterable[str]) -> Self:
        """The model without doubt about these keys, or about any number under them."""
        if self.uncertain is None:
            return self
        fixed = [parts_of(key) for key in keys]
        places = {name: parts_of(self.key_of(name)) for name in self.uncertain.names}
        gone = {name for name, place in places.items() if any(place[: len(p)] == p for p in fixed)}
        return self.replace(uncertain=self.uncertain.without(gone)) if gone else self

    @property
    def central(self) -> Self:
        """The model with each uncertain number at its median."""
        return self if self.uncertain is None else self._central

    @frozen_property
    def _central(self) -> Self:
        return self.with_values(self.uncertain.medians if self.uncertain else {})

    def as_scenario(self) -> Any:
        return {"kind": self.kind, **self.given()}


Kind = TypeVar("Kind", bound=Model)


def require_model(value: object) -> Model:
    """Refuse what is not a model, such as the path of one."""
    if not isinstance(value, Model):
        raise InputError(
            f"found {quoted(value)}, wanted an Epidemic, ReedFrost or Compartmental. "
            "`epifate.load(path)` reads one from a scenario file",
            "model",
        )
    return value


def require_certain(model: Model) -> Model:
    """The guard of all that would otherwise take the stated values, and drop the doubt."""
    if require_model(model).uncertain is not None:
        raise NoAnswer(
            "This has no answer over the doubt in `[uncertain]`. Ask it of one set of values, "
            "such as `model.central`, which has each at its median."
        )
    return model


def model_of_run(model: Kind, seed: int, run: int) -> tuple[Kind, list[float]]:
    """The model with the values that one run draws from its doubt, and those values."""
    if model.uncertain is None:
        return model, []
    values = model.uncertain.of_run(seed, run, model.key_of)
    whole = [type(model.numbers[model.key_of(name)]) is int for name in model.uncertain.names]
    return model.at_case(values), np.where(whole, values.round(), values).tolist()


def require_kind(model: Model, kind: type[Kind], refusal: str) -> Kind:
    """The guard of a question that only one kind of model has."""
    if not isinstance(model := require_certain(model), kind):
        raise NoAnswer(refusal)
    return model


def by_structure(table: Mapping[str, T], model: Model) -> T:
    """The entry for the model's structure. One that `table` lacks is never taken for another."""
    if require_certain(model).structure not in table:
        raise NoAnswer(f"This does not cover the structure {quoted(model.structure)}.")
    return table[model.structure]
