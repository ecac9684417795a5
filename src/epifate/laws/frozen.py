"""Tables and arrays that cannot change, so that no kept answer outlives the model it was for."""

import dataclasses
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

_PLAIN = {float, int, str, bool, type(None)}


class FrozenDict(dict[Any, Any]):
    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("A model cannot be changed. `replace` gives a copy with other values")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


def frozen(value: Any) -> Any:
    """`value`, with every table and array in it made read-only."""
    # A sweep builds a model for each point, so what is frozen already leaves at once.
    if type(value) in _PLAIN or hasattr(type(value), "model_config"):
        return value
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, dict):
        return FrozenDict({key: frozen(entry) for key, entry in value.items()})
    elif type(value) is tuple and value and type(value[0]) not in _PLAIN:
        return tuple(map(frozen, value))
    elif dataclasses.is_dataclass(value) and hasattr(value, "__dict__"):
        vars(value).update(frozen(vars(value)))
    return value


if TYPE_CHECKING:
    frozen_property = cached_property
else:

    def frozen_property(compute):
        """A `cached_property` whose value is `frozen`."""
        return cached_property(wraps(compute)(lambda self: frozen(compute(self))))
