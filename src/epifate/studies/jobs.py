"""Runs that stream to a file, and that go on after an interruption."""

import glob
import os
import shutil
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from epifate import progress
from epifate.errors import InputError
from epifate.files.pieces import Arrays, Pieces, pieces_folder, resumed, seed_in
from epifate.files.results import RunsHeader, check_labels, check_results_path, write_runs
from epifate.models.model import Model
from epifate.simulation.ensemble import attributes_of, coordinates_of, variables_of
from epifate.simulation.running.experiment import MOST_RESULT_BYTES, Experiment


def simulate_to_file(
    model: Model,
    path: str | os.PathLike[str],
    runs: int = 1000,
    seed: int | None = None,
    times: ArrayLike | None = None,
    until: float | None = None,
    workers: int | None = None,
    fractions: ArrayLike | None = None,
    client: Any = None,
) -> int:
    """Write what `simulate` returns to a `.nc` or `.csv` file, and return the seed.

    Memory does not grow with `runs`. Finished runs wait in the folder `<path>.pieces` until the
    file is whole, and the same call goes on from them: without a seed, under the one they have.
    """
    target = Path(path)
    check_results_path(target)
    folder = pieces_folder(target)
    seed = seed_in(folder) if seed is None else seed
    experiment = Experiment.of(model, runs, seed, times, until, fractions)
    check_labels(experiment.groups)
    if experiment.run_bytes > MOST_RESULT_BYTES / 16:
        raise InputError("found more counts in one run than fit in memory. Ask for fewer", "times")
    variables = variables_of(experiment, experiment.empty(1))
    shapes = {name: dimensions for name, (dimensions, _) in variables.items()}
    labels, attributes = coordinates_of(experiment), attributes_of(experiment)
    header = RunsHeader(experiment.runs, shapes, labels, attributes)
    identity = {**header.attributes, "runs": header.runs}
    identity |= {"times": experiment.times, "fractions": experiment.fractions}
    identity["groups"] = experiment.groups
    others = labels.keys() - {"time", "fraction", "group"}
    identity |= {"dimensions": shapes, "labels": {name: labels[name] for name in sorted(others)}}
    run_bytes = sum(array.nbytes for _, array in variables.values())
    with resumed(folder, identity) as pieces:
        for leftover in target.resolve().parent.glob(f".{glob.escape(target.name[:100])}.*.part"):
            leftover.unlink()
        try:
            _require_room(target, (2 * experiment.runs - pieces.done) * run_bytes)
            with closing(experiment.batches(workers, client, pieces.done)) as batches:
                for batch in batches:
                    found = variables_of(experiment, batch)
                    pieces.add({name: array for name, (_, array) in found.items()})
        except InputError:
            pieces.flush()
            if not pieces.done:
                pieces.discard()
            raise
        write_runs(target, header, _announced(pieces, experiment.runs))
        pieces.discard()
    return experiment.seed


def _require_room(target: Path, needed: float) -> None:
    free = shutil.disk_usage(target.resolve().parent).free
    if needed > free:
        raise InputError(
            f"found {free / 2**20:,.0f} MB free on its disk, wanted {needed / 2**20:,.0f} for the "
            "pieces and the file. Make room, or ask for fewer runs or times",
            source=str(target),
        )


def _announced(pieces: Pieces, runs: int) -> Iterator[Arrays]:
    with progress.task("Writing", runs) as advance:
        for piece in pieces:
            yield piece
            advance(len(piece["duration"]))
