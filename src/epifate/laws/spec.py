"""The base of every description that a user writes: frozen, validated, with readable errors."""

import itertools
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property, wraps
from typing import Annotated, Any, ClassVar, Self, TypeVar, cast

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    ValidationError,
    model_serializer,
)

from epifate.caveats import attempt
from epifate.errors import InputError, quoted, suggestion
from epifate.laws.frozen import frozen

MOST_PEOPLE = 10**11
LONGEST_LIST = 100_000

T = TypeVar("T")
Described = TypeVar("Described", bound="Spec")


def number(
    value: object, wanted: str = "a number", holds: Callable[[float], bool] = math.isfinite
) -> float:
    """`value` as a float, if it is a number for which `holds` is true."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            if holds(float(value)):
                return float(value)
        except OverflowError:
            pass
    raise InputError(f"found {quoted(value)}, wanted {wanted}")


def positive(value: object) -> float:
    return number(value, "a finite number above 0", lambda x: 0 < x < math.inf)


def non_negative(value: object) -> float:
    return number(value, "a finite number, 0 or more", lambda x: 0 <= x < math.inf)


def share(value: object) -> float:
    return number(value, "a share from 0 to 1", lambda x: 0 <= x <= 1)


def whole(value: object, least: int = 0, most: int = MOST_PEOPLE) -> int:
    wanted = f"a whole number from {least} to {most:,}"
    return int(number(value, wanted, lambda x: least <= x <= most and x == int(x)))


def at(place: str | int, check: Callable[..., T], *arguments: Any) -> T:
    """Call `check`, and blame `place` for what it refuses."""
    try:
        return check(*arguments)
    except InputError as error:
        raise error.under(place) from None


def listed(value: object, check: Callable[[object], T]) -> tuple[T, ...]:
    """`value` as a tuple of at least one entry, each passed through `check`."""
    sized = isinstance(value, Collection) and getattr(value, "ndim", 1) > 0
    if not sized or isinstance(value, str | bytes | Mapping | set):
        raise InputError(f"found {quoted(value)}, wanted a list such as [1, 2, 3]")
    entries = cast(Collection[object], value)
    if not 0 < len(entries) <= LONGEST_LIST:
        raise InputError(f"found {len(entries):,} entries, wanted 1 to {LONGEST_LIST:,}")
    return tuple(at(index, check, entry) for index, entry in enumerate(entries))


def weights(value: object) -> tuple[float, ...]:
    entries = listed(value, non_negative)
    if not 0 < sum(entries) < math.inf:
        raise InputError(f"found entries that sum to {sum(entries):g}, wanted a finite sum above 0")
    return entries


def probabilities(value: object) -> tuple[float, ...]:
    entries = listed(value, share)
    if abs(math.fsum(entries) - 1) > 1e-6:
        raise InputError(f"found probabilities that sum to {math.fsum(entries):.8g}, wanted 1")
    return entries


def increasing(value: object) -> tuple[float, ...]:
    entries = listed(value, non_negative)
    if any(later <= earlier for earlier, later in itertools.pairwise(entries)):
        raise InputError(f"found {quoted(list(entries))}, wanted each above the one before")
    return entries


Positive = Annotated[float, BeforeValidator(positive)]
NonNegative = Annotated[float, BeforeValidator(non_negative)]
Share = Annotated[float, BeforeValidator(share)]
Count = Annotated[int, BeforeValidator(whole)]
Weights = Annotated[tuple[float, ...], BeforeValidator(weights)]
Probabilities = Annotated[tuple[float, ...], BeforeValidator(probabilities)]
Increasing = Annotated[tuple[float, ...], BeforeValidator(increasing)]


class Spec(BaseModel):
    """A frozen description whose keywords are the keys of a scenario file.

    A subclass checks its keys against one another in `_check`, by raising `InputError`.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )

    def __init__(self, /, **keys: Any) -> None:
        keys = self._prepared(keys)
        known = type(self).model_fields
        for key in keys:
            if key not in known:
                raise InputError(f"unknown key. {suggestion(key, known)}", quoted(key).strip("'"))
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise _explained(error) from None
        vars(self).update(frozen(vars(self)))
        self._check()

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        """The keys, after work that needs several of them at once."""
        return keys

    def _check(self) -> None:
        """Refuse keys that contradict one another."""

    def given(self) -> dict[str, Any]:
        """The keys that differ from their defaults."""
        return dict(self._given)

    @cached_property
    def _given(self) -> dict[str, Any]:
        return {
            name: getattr(self, name)
            for name, field in type(self).model_fields.items()
            if field.is_required() or getattr(self, name) != field.get_default()
        }

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed, checked afresh."""
        return type(self)(**(self.given() | changes))

    # pydantic's own copies would skip the checks, and carry kept answers over.

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        return self.replace(**(update or {}))

    def copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:  # type: ignore[override]
        return self.model_copy(update=update)

    def __deepcopy__(self, memo: object = None) -> Self:
        return self.replace()

    __copy__ = __deepcopy__

    def __setattr__(self, name: str, value: Any) -> None:
        # pydantic lets a cached property of a frozen model be set.
        if name not in type(self).model_fields:
            raise AttributeError(f"{name} follows from the model's keys, and cannot be set")
        super().__setattr__(name, value)

    def as_scenario(self) -> Any:
        """This description as a scenario file has it. Its values may be `Spec`s again."""
        return self.given()

    @cached_property
    def _memory(self) -> dict[object, Any]:
        return {}

    def _keys(self) -> dict[str, Any]:
        """The keys alone. The instance's own dictionary holds cached results too."""
        return {name: getattr(self, name) for name in type(self).model_fields}

    def _keys_as_written(self) -> dict[str, Any]:
        """`_keys`, under the names that a scenario gives them."""
        return self._keys()

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._keys() == other._keys()

    def __hash__(self) -> int:
        return hash(tuple(v for v in self._keys().values() if isinstance(v, float | int | Spec)))

    def __getstate__(self) -> dict[Any, Any]:
        return {**super().__getstate__(), "__dict__": self._keys()}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        super().__setstate__(state | {"__dict__": dict(frozen(state["__dict__"]))})

    def __repr_args__(self) -> Iterable[tuple[str | None, Any]]:
        return self.given().items()

    def __str__(self) -> str:
        return repr(self)


def _with_name(schema: dict[str, Any], law: type["Named"]) -> None:
    schema["properties"]["law"] = {"const": law.law}
    schema.setdefault("required", []).append("law")


class Named(Spec):
    """A law that a scenario writes as `{ law = name, ... }`."""

    model_config = ConfigDict(json_schema_extra=_with_name)
    law: ClassVar[str]

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in keys.items() if key != "law" or value != cls.law}

    def as_scenario(self) -> Any:
        return {"law": self.law, **self.given()}

    @model_serializer(mode="wrap")
    def _dumped(self, dump: Callable[[Any], dict[str, Any]]):  # type: ignore[no-untyped-def]
        # A return type would take the place of the law's keys in its schema.
        return {"law": self.law, **dump(self)}


def _as_written(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _as_written(entry) for key, entry in value.items()}
    return value.as_scenario() if isinstance(value, Spec) else value


# For a key that takes any law: `model_dump` gives it as a scenario has it.
AS_WRITTEN = PlainSerializer(_as_written)


def named_law(table: Mapping[Any, Any], laws: Mapping[str, type[Described]]) -> Described:
    """The law that a table such as `{ law = "gamma", mean = 5, sd = 2 }` describes."""
    keys = {str(key): entry for key, entry in table.items()}
    name = keys.pop("law", None)
    if not isinstance(name, str) or name not in laws:
        found = "this key is missing" if name is None else f"unknown law {quoted(name)}"
        raise InputError(f"{found}. {suggestion(name or '', laws)}", "law")
    return laws[name](**keys)


def remembered(function: Callable[[Described], T]) -> Callable[[Described], T]:
    """Compute `function(spec)` once for each description, and keep its caveats or refusal too."""

    @wraps(function)
    def recall(spec: Described) -> T:
        if function not in spec._memory:
            spec._memory[function] = attempt(function, spec)
        return cast(T, spec._memory[function].passed_on())

    return recall


_WANTED = {
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "dict_type": "a table of keys",
    "model_type": "a table of keys",
    "tuple_type": "a list",
}


def _explained(error: ValidationError) -> InputError:
    first = error.errors(include_url=False)[0]
    context = first.get("ctx", {})
    if isinstance(context.get("error"), InputError):
        return cast(InputError, context["error"]).under(*first["loc"])
    if first["type"] == "missing":
        return InputError("this key is missing, and has no default", first["loc"])
    wanted = _WANTED.get(first["type"]) or context.get("expected") or first["msg"].lower()
    return InputError(f"found {quoted(first['input'])}, wanted {wanted}", first["loc"])
