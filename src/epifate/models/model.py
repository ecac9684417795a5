"""What every kind of model has."""

from abc import abstractmethod
from typing import Any, ClassVar, Literal

from pydantic import StrictStr

from epifate.errors import InputError, quoted
from epifate.laws.spec import Spec
from epifate.models.observed import Observed


class Model(Spec):
    """A whole scenario. `kind` is its key of that name in a file."""

    kind: ClassVar[str]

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

    def as_scenario(self) -> Any:
        return {"kind": self.kind, **self.given()}


def require_model(value: object) -> Model:
    """Refuse what is not a model, such as the path of one."""
    if not isinstance(value, Model):
        raise InputError(
            f"found {quoted(value)}, wanted an Epidemic, ReedFrost or Compartmental. "
            "`epifate.load(path)` reads one from a scenario file",
            "model",
        )
    return value
