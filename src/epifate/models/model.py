"""What every kind of model has."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self, TypeVar

from pydantic import StrictStr

from epifate.errors import InputError, NoAnswer, quoted
from epifate.laws.spec import Spec
from epifate.models.observed import Observed

T = TypeVar("T")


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
    observed: Observed | None = None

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
        """Whether interventions start or end after time 0."""
        return False

    def in_period(self, period: int) -> Self:
        """The model with the control of one period of its schedule in force for all time."""
        return self

    def uncontrolled(self) -> Self:
        """The model without vaccination and interventions: itself, if it has none."""
        return self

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


def require_kind(model: Model, kind: type[Kind], refusal: str) -> Kind:
    """The guard of a question that only one kind of model has."""
    if not isinstance(model := require_model(model), kind):
        raise NoAnswer(refusal)
    return model


def by_structure(table: Mapping[str, T], model: Model) -> T:
    """The entry for the model's structure. One that `table` lacks is never taken for another."""
    if require_model(model).structure not in table:
        raise NoAnswer(f"This does not cover the structure {quoted(model.structure)}.")
    return table[model.structure]
