"""The runs that a chart draws: those that it is given, or as many as a report would make."""

from typing import TYPE_CHECKING, Any

import numpy as np

from epifate.arrays import Ints
from epifate.errors import InputError
from epifate.models.model import Model, require_model
from epifate.studies.evidence import Budget, gather

if TYPE_CHECKING:
    import xarray as xr


def sizes_of(model: Model, sizes: Any) -> Ints:
    require_model(model)
    if sizes is None:
        sizes = gather(model, Budget(timed_seconds=0)).sizes
    return np.asarray(getattr(sizes, "final_size", sizes), np.int64)


def runs_of(model: Model, runs: "xr.Dataset | None") -> "xr.Dataset":
    require_model(model)
    if runs is None:
        return gather(model, Budget(size_seconds=0)).timed
    if "time" not in getattr(runs, "dims", ()):
        raise InputError(
            "found no counts over time, wanted the result of `simulate` with `times`", "runs"
        )
    return runs
