"""All that a fit of a model holds beside its draws, and its place in a NetCDF file."""

import json
import os
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import xarray as xr

from epifate.errors import InputError, blaming, quoted
from epifate.files.results import FIT, check_labels, model_of, open_results, write_dataset
from epifate.inference.estimation.target import Way
from epifate.inference.filters.family import Family
from epifate.inference.filters.series import Series
from epifate.models.calendar import as_date
from epifate.models.provenance import is_reloadable, provenance


@dataclass(frozen=True)
class Record:
    """`names` are the user's own for the family's keys. `estimates` hold a value and two ends."""

    family: Family
    way: Way
    names: list[str]
    estimates: dict[str, list[float]]
    level: float
    log_likelihood: float
    error: float
    is_posterior: bool
    converged: bool
    convergence: str
    unidentified: list[list[str]]
    notes: list[str]
    seed: int


def check_fit_path(path: Path) -> None:
    if path.suffix.lower() != ".nc":
        raise InputError(f"found {quoted(path.name)}, wanted a name ending in .nc", "path")


def write_record(path: str | os.PathLike[str], record: Record, draws: xr.Dataset) -> None:
    model, series = record.family.model, record.family.series
    check_fit_path(Path(path))
    check_labels(model.reports)
    if not is_reloadable(model):
        raise InputError("part of this model is a Python object, which a file cannot hold", "model")
    plain = {each.name: getattr(record, each.name) for each in fields(record)[2:]}
    plain |= {"keys": record.family.keys, "way": record.way._asdict()}
    plain["series"] = {"opening": series.opening, "lines": series.lines, "notes": series.notes}
    plain["series"]["origin"] = series.origin and series.origin.isoformat()
    counts = {o.label: ("time", series.counts[:, k]) for k, o in enumerate(model.observations)}
    groups = {
        "/": xr.Dataset(attrs=provenance(model, record.seed) | {FIT: json.dumps(plain)}),
        "posterior": draws,
        "observed_data": xr.Dataset(counts, {"time": series.times}),
    }
    write_dataset(Path(path), xr.DataTree.from_dict(groups))


def read_record(path: str | os.PathLike[str]) -> tuple[Record, xr.Dataset]:
    with open_results(path) as draws, blaming(file=path):
        if FIT not in draws.attrs:
            raise InputError("holds no fit. `epifate fit model --save` writes one")
        model = model_of(draws)
        try:
            plain = json.loads(draws.attrs[FIT])
            data = xr.load_dataset(path, engine="h5netcdf", group="observed_data")
            counts = np.column_stack([data[each.label] for each in model.observations])
            read = plain.pop("series")
            read["origin"] = read["origin"] and as_date(read["origin"])
            series = Series(np.array(data["time"]), counts, unit=model.time_unit, **read)
            family, way = Family(model, series, tuple(plain.pop("keys"))), Way(**plain.pop("way"))
            return Record(family, way, **plain), draws.load().drop_attrs()
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise InputError(f"is not a whole fit ({str(error)[:200]})") from None
