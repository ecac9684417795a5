"""The cases of one run, as arrays and as the table that users see."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from epifate.arrays import Bools, Floats, Ints


class Cases(NamedTuple):
    """One entry a case, in order of infection. Onset and removal are NaN where there are none."""

    time: Floats
    infector: Ints  # an earlier entry, or -1 for an introduction
    onset: Floats
    removal: Floats
    group: Ints
    vaccinated: Bools
    isolated: Bools
    ghost: Bools
    extra: Mapping[str, Any] = MappingProxyType({})  # further columns, by name
