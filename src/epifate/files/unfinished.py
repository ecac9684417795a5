"""The finished pieces of a job as a Dataset, whichever release wrote them."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from epifate.caveats import caveat
from epifate.deferred import xr
from epifate.errors import DataWarning, InputError
from epifate.files.pieces import NUMBERS, Pieces, manifest

_BY_RUN = {"time_to_reach": ("fraction",), "final_size_by_group": ("group",)}


def read_pieces(folder: Path) -> "xr.Dataset":
    """Runs lie along `run`, and the points of a sweep along `point`, in the order of the job."""
    folder = folder / "pieces" if (folder / "pieces").is_dir() else folder
    job, pieces = manifest(folder), list(Pieces(folder))
    if not (job and pieces):
        raise InputError("holds no finished pieces of a job. `epifate simulate` writes a result")
    # Release 0.1.0 kept only a hash of each long entry.
    lost = [key for key, value in job.items() if str(value).startswith("sha256 ")]
    job = {key: value for key, value in job.items() if key not in lost}
    arrays = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    variables, labels, (total, unit) = (_runs if "duration" in arrays else _points)(arrays, job)
    done = len(next(iter(arrays.values())))
    if done != total:
        share = f"{done:,} of its {total:,}" if total else f"{done:,}"
        caveat(f"The job in {folder} has finished {share} {unit}.", DataWarning)
    if lost:
        caveat(f"The release that began it did not keep its {' or '.join(lost)}.", DataWarning)
    return xr.Dataset(variables, labels, job)


def _runs(arrays: dict[str, Any], job: dict[str, Any]) -> tuple[Any, Any, tuple[int, str]]:
    # Pieces from before jobs recorded their dimensions have only these.
    usual = {
        name: ("run", *_BY_RUN.get(name, ("time", "group")[: array.ndim - 1]))
        for name, array in arrays.items()
    }
    dimensions = job.pop("dimensions", usual)
    variables = {name: (tuple(dimensions[name]), array) for name, array in arrays.items()}
    labels = {name: job.pop(f"{name}s", None) for name in ("time", "fraction", "group")}
    labels |= job.pop("labels", {})
    return variables, {name: v for name, v in labels.items() if v}, (job.pop("runs"), "runs")


def _points(arrays: dict[str, Any], job: dict[str, Any]) -> tuple[Any, Any, tuple[int, str]]:
    cells = [*np.moveaxis(arrays["numbers"], -1, 0), arrays["notes"].astype(object)]
    names, axes = [*NUMBERS, "note"], job.pop("varied keys", [])
    variables = {name: (("point", "question"), v) for name, v in zip(names, cells, strict=True)}
    labels = {"question": job.pop("questions")} if "questions" in job else {}
    shape = [len(next(iter(axis.values()))) for axis in axes]
    places = np.unravel_index(np.arange(len(cells[0])), shape) if axes else ()
    for axis, place in zip(axes, places, strict=True):
        labels |= {key: ("point", np.array(values)[place]) for key, values in axis.items()}
    return variables, labels, (math.prod(shape) if axes else 0, "points")
