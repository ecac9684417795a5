"""Stored results: NetCDF for xarray and CSV for pandas, each with the record of how it was made."""

import io
import itertools
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from epifate.deferred import pd, xr
from epifate.errors import InputError, quoted
from epifate.files.output import replacing, require_writable
from epifate.files.pieces import Arrays, pieces_folder
from epifate.files.scenario import build, parse
from epifate.files.unfinished import read_pieces
from epifate.models.model import Model
from epifate.models.provenance import FORMAT

SUFFIXES = (".nc", ".csv")

# A CSV has no attributes, and plain readers take no comments. So its last column holds the record
# as JSON in the first row. The other rows hold text too, or pandas would warn of mixed types.
RECORD, DITTO = "provenance", "as above"

# The attribute of a stored fit that holds, as JSON, all of it but its draws and its data.
FIT = "fit"

_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True)
class RunsHeader:
    """All of a set of runs but its numbers. Each variable's first dimension is `run`."""

    runs: int
    dimensions: Mapping[str, tuple[str, ...]]
    coordinates: Mapping[str, Any]
    attributes: Mapping[str, Any]


def check_results_path(path: Path) -> None:
    """Call this before the work."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(
            f"found {quoted(path.name)}, wanted a name ending in .nc or .csv", "output"
        )
    require_writable(path)


def check_labels(labels: Iterable[Any]) -> None:
    """Call this before the work, too. Text in a NetCDF file ends at its first null character."""
    for label in labels:
        if "\0" in str(label):
            raise InputError(f"found the label {quoted(label)}, wanted none with a null character")


def write_runs(path: Path, header: RunsHeader, pieces: Iterable[Arrays]) -> None:
    """Write consecutive runs, with one piece in memory at a time."""
    with replacing(path) as scratch:
        (_write_csv if path.suffix.lower() == ".csv" else _write_netcdf)(scratch, header, pieces)


def write_dataset(path: Path, dataset: "xr.Dataset | xr.DataTree") -> None:
    with replacing(path) as scratch, _sink(scratch) as sink:
        dataset.to_netcdf(sink, engine="h5netcdf")


def write_table(path: Path, table: "pd.DataFrame", attributes: Mapping[str, Any]) -> None:
    from epifate.tables.export import write_csv

    with replacing(path) as scratch:
        write_csv(_with_record(table, {"attributes": attributes}), scratch)


def open_results(path: str | os.PathLike[str]) -> "xr.Dataset":
    """The Dataset in a stored result: runs from NetCDF or CSV, a sweep, or the draws of a fit.

    NetCDF is read only as far as it is used, so it may be larger than memory. The folder of an
    unfinished job gives what the job has finished, with a warning.
    """
    source = Path(path)
    source = source / "sweep.nc" if (source / "sweep.nc").is_file() else source
    try:
        if source.is_dir():
            dataset = read_pieces(source)
        elif not source.exists() and pieces_folder(source).is_dir():
            raise InputError(f"is unfinished. For its runs so far, open {pieces_folder(source)}")
        elif source.suffix.lower() == ".csv":
            dataset = _read_csv(source)
        else:
            dataset = xr.open_dataset(source, engine="h5netcdf", decode_timedelta=False)
            if FIT in dataset.attrs:
                dataset.close()
                attributes = dataset.attrs
                dataset = xr.open_dataset(source, engine="h5netcdf", group="posterior")
                dataset.attrs = attributes
    except InputError as error:
        raise error.in_file(path) from None
    except (OSError, ValueError, LookupError, TypeError) as error:
        reason = os.strerror(error.errno) if getattr(error, "errno", None) else error  # type: ignore[union-attr,arg-type]
        raise InputError(
            f"is not a readable result ({str(reason)[:200]}). `epifate simulate` writes one",
            source=str(path),
        ) from None
    dataset.attrs = {
        k: v.item() if isinstance(v, np.generic) else v for k, v in dataset.attrs.items()
    }
    found = dataset.attrs.get("format")
    if not isinstance(found, int) or not 1 <= found <= FORMAT:
        dataset.close()
        raise InputError(
            f"found the format {quoted(found)}, wanted at most {FORMAT}: it is from a later "
            "release of epifate, or from another program",
            source=str(path),
        )
    return dataset


def model_of(result: Any) -> Model:
    """The model that made a Dataset or a line list, from its `scenario` attribute."""
    text = getattr(result, "attrs", {}).get("scenario")
    if not isinstance(text, str):
        raise InputError("found no `scenario` attribute, wanted a result of epifate", "result")
    return build(parse(text))


class _Sink(io.FileIO):
    """A file that keeps its first failure to itself: HDF5 crashes the process on a full disk."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while left and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextmanager
def _sink(path: Path) -> Iterator[_Sink]:
    with _Sink(path, "w+") as sink:
        try:
            yield sink
        finally:
            if sink.failure:
                raise sink.failure from None


def _write_netcdf(path: Path, header: RunsHeader, pieces: Iterable[Arrays]) -> None:
    import h5netcdf
    import h5py

    with _sink(path) as sink, h5netcdf.File(sink, "w") as file:
        file.attrs.update(header.attributes)
        file.dimensions = {"run": header.runs} | {k: len(v) for k, v in header.coordinates.items()}
        for name, labels in header.coordinates.items():
            kind = {str: h5py.string_dtype(), int: np.int64}.get(type(labels[0]), float)
            file.create_variable(name, (name,), kind)[:] = np.array(labels, kind)
        done = 0
        for piece in pieces:
            if sink.failure:
                break
            for name, array in piece.items():
                # NetCDF has no booleans. This attribute is how xarray marks them.
                stored = array.view(np.int8) if array.dtype == bool else array
                if not done:
                    variable = file.create_variable(name, header.dimensions[name], stored.dtype)
                    variable.attrs.update({"dtype": "bool"} if array.dtype == bool else {})
                file.variables[name][done : done + len(array)] = stored
            done += len(array)


def _write_csv(path: Path, header: RunsHeader, pieces: Iterable[Arrays]) -> None:
    """A row for each run and time. Groups, strata and fractions go across, as `name[label]`."""
    from epifate.tables.export import write_csv

    times = header.coordinates.get("time")
    repeats = 1 if times is None else len(times)
    step, done = max(1, _ROWS_AT_ONCE // repeats), 0
    with path.open("w", encoding="utf-8", newline="") as file:
        for piece in pieces:
            total = len(next(iter(piece.values())))
            for start in range(0, total, step):
                runs = min(step, total - start)
                columns = {"run": np.repeat(np.arange(done, done + runs), repeats)}
                if times is not None:
                    columns["time"] = np.tile(times, runs)
                for name, dimensions in header.dimensions.items():
                    values = piece[name][start : start + runs]
                    values = values if "time" in dimensions else np.repeat(values, repeats, 0)
                    across = values.reshape(runs * repeats, -1).T
                    columns |= zip(_titles(name, header), across, strict=True)
                record = None if done else vars(header)
                write_csv(_with_record(pd.DataFrame(columns), record), file, header=not done)
                done += runs


def _titles(name: str, header: RunsHeader) -> list[str]:
    axes = [header.coordinates[x] for x in header.dimensions[name] if x not in ("run", "time")]
    combinations = (", ".join(map(str, each)) for each in itertools.product(*axes))
    return [f"{name}[{labels}]" for labels in combinations] if axes else [name]


def _with_record(table: "pd.DataFrame", record: Mapping[str, Any] | None) -> "pd.DataFrame":
    cells = [DITTO] * len(table)
    if record is not None:
        cells[0] = json.dumps(record, default=lambda array: array.tolist())
    table = table.copy(deep=False)
    table.insert(table.shape[1], RECORD, cells, allow_duplicates=True)
    return table


def _read_csv(path: Path) -> "xr.Dataset":
    record = json.loads(pd.read_csv(path, nrows=1, dtype=str).iloc[0, -1])
    if "runs" not in record:
        raise InputError("holds a table and not runs. `pandas.read_csv` opens it")
    header = RunsHeader(**record)
    # Before 3.1, pandas drops a float's last digit unless told not to.
    older = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    table = pd.read_csv(path, **({"float_precision": "round_trip"} if older else {}))
    sizes = {"run": header.runs} | {name: len(v) for name, v in header.coordinates.items()}
    repeats = sizes.get("time", 1)
    if len(table) != header.runs * repeats:
        raise InputError(f"found {len(table):,} rows, wanted all {header.runs * repeats:,}")
    variables, column = {}, 1 + ("time" in sizes)
    for name, dimensions in header.dimensions.items():
        width = math.prod(sizes[each] for each in dimensions if each not in ("run", "time"))
        rows = slice(None, None, 1 if "time" in dimensions else repeats)
        values = table.iloc[rows, column : column + width].to_numpy()
        variables[name] = tuple(dimensions), values.reshape([sizes[each] for each in dimensions])
        column += width
    return xr.Dataset(variables, dict(header.coordinates), dict(header.attributes))
