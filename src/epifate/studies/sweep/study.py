"""A sweep from start to end: check every point, answer each, and keep what is finished."""

import os
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np

from epifate import progress
from epifate.deferred import pd, xr
from epifate.errors import InputError, NoAnswer
from epifate.files.pieces import NUMBERS, Arrays, resumed, seed_in
from epifate.files.results import check_labels, write_dataset, write_table
from epifate.laws.spec import at, listed, whole
from epifate.models.model import Model, require_model
from epifate.models.provenance import PYTHON_OBJECT, provenance
from epifate.questions.table import named
from epifate.simulation.engines.engine import new_stop_flag
from epifate.simulation.running.executors import results_of, task_seconds, thread_count
from epifate.simulation.running.experiment import checked_seed, checked_until, require_within_limits
from epifate.studies.sweep.answers import Inquiry
from epifate.studies.sweep.points import (
    Points,
    drawn_axis,
    grid_axes,
    labels_of,
    stored_name,
    table_axis,
)

MOST_RUNS_A_POINT = 10**7
DEFAULT_QUESTIONS = ("p_major", "attack_rate")

_MOST_KEPT_MODELS = 20_000
_QUICK_THEORY_SECONDS, _SLOW_THEORY_SECONDS = 5e-4, 0.1


def sweep(
    model: Model,
    vary: Mapping[str, Any] | None = None,
    *,
    table: Any = None,
    uncertain: Mapping[str, Any] | None = None,
    draws: int = 100,
    questions: Sequence[str] | None = None,
    runs: int = 1000,
    seed: int | None = None,
    until: float | None = None,
    workers: int | None = None,
    client: Any = None,
    folder: str | os.PathLike[str] | None = None,
) -> "xr.Dataset":
    """Answer `questions` by theory and by `runs` runs, over variations of `model`.

    Keys are dotted, as in `"disease.r0"`. Each key of `vary` is a dimension with the values
    given. A `table` (a path or a DataFrame, a column for each key) is the dimension `row`, and
    the laws in `uncertain` are drawn `draws` times along `draw`. Every point is checked first.

    The result has `theory`, `simulated`, its 95% interval `low` to `high`, and a `note` that
    says why a number is missing or doubtful, over those dimensions and `question`.

    With a `folder`, finished points are kept there and the same call goes on from them. The
    folder then gets `sweep.nc` and `sweep.csv`.
    """
    home = None if folder is None else Path(folder)
    seed = checked_seed(seed_in(home / "pieces") if home and seed is None else seed)
    axes = grid_axes(vary)
    axes += [] if table is None else [table_axis(table)]
    axes += [drawn_axis(uncertain, draws, seed)] if uncertain else []
    runs = at("runs", whole, runs, 0, MOST_RUNS_A_POINT)
    checked_until(until)
    points = Points(require_model(model), axes)
    inquiry = Inquiry(points, _names(questions, points), runs, seed, until)
    if home and home.exists() and not home.is_dir():
        raise InputError("found a file, wanted a folder", source=str(home))
    threads = thread_count(workers, client)
    seconds, threads = _check(inquiry, threads, client is None)
    attributes = _attributes(inquiry)
    if home is None:
        with closing(_answered(inquiry, 0, seconds, threads, client)) as parts:
            return _dataset(inquiry, parts, attributes)
    varied = [{key: labels_of(values) for key, values in axis.columns.items()} for axis in axes]
    check_labels(x for axis in varied for key, labels in axis.items() for x in (key, *labels))
    home.mkdir(parents=True, exist_ok=True)
    identity = attributes | {"varied keys": varied, "questions": inquiry.names}
    with resumed(home / "pieces", identity) as pieces:
        with closing(_answered(inquiry, pieces.done, seconds, threads, client)) as parts:
            for part in parts:
                pieces.add(part)
        result = _dataset(inquiry, pieces, attributes)
        write_dataset(home / "sweep.nc", result)
        write_table(home / "sweep.csv", tidy(result), attributes)
    return result


def tidy(result: "xr.Dataset") -> "pd.DataFrame":
    """A row for each point and question."""
    table = result.to_dataframe(dim_order=result["theory"].dims).reset_index()
    last = ["question", *NUMBERS, "note", "point_seed"]
    return table[[name for name in table if name not in last] + [n for n in last if n in table]]


def _names(questions: Sequence[str] | None, points: Points) -> tuple[str, ...]:
    """A key that has parts, such as one for each group, stands for all of them."""
    given = [questions] if isinstance(questions, str) else questions
    models = points.base, points.model(0)
    asked = DEFAULT_QUESTIONS if given is None else given
    found = at("questions", listed, asked, lambda name: named(name, *models))
    return tuple(dict.fromkeys(question.name for parts in found for question in parts))


def _check(inquiry: Inquiry, threads: int, local: bool) -> tuple[list[float], int]:
    """Build every model. Return the rough cost of each, and how many threads fit in memory."""
    quick = all(question.runs == "sizes" for question in inquiry.questions)
    theory = _QUICK_THEORY_SECONDS if quick else _SLOW_THEORY_SECONDS
    seconds = [theory] * len(inquiry.points)
    examples = {}
    with progress.task("Checking", len(seconds)) as advance:
        for point in range(len(seconds)):
            model = inquiry.points.model(point)
            if local and point < _MOST_KEPT_MODELS:
                inquiry.checked[point] = model
            # A point that cannot be run is recorded as such when its turn comes.
            with suppress(InputError, NoAnswer):
                if inquiry.needs:
                    experiment = inquiry.experiment(model, point)
                    seconds[point] += experiment.runs * experiment.run_seconds
                    threads = min(threads, experiment.most_threads) if local else threads
                    examples[type(experiment.engine)] = experiment
            advance(1)
    if local:
        require_within_limits(sum(seconds))
        for experiment in examples.values():
            with suppress(InputError, NoAnswer):
                experiment.compile()
    return seconds, threads


def _answered(
    inquiry: Inquiry, first: int, seconds: list[float], threads: int, client: Any
) -> Generator[Arrays, None, None]:
    left = range(first, len(seconds))
    parts: Generator[Arrays, None, None]
    own_runs = "fates" in inquiry.needs or "cases_averted" in inquiry.names
    if client is None and (not inquiry.needs or own_runs or len(left) < 4 * threads):
        # Theory holds the interpreter's lock, and a few points are best shared out by their runs.
        # So are runs that a question makes for itself, which hear Ctrl-C only on this thread.
        parts = (
            inquiry.answers(task, lambda runs: runs.gathered(threads), new_stop_flag(), threads)
            for task in _tasks(left, seconds, task_seconds(1, None))
        )
    else:
        tasks = _tasks(left, seconds, task_seconds(threads, client))
        parts = results_of(Inquiry.on_one_thread, inquiry, tasks, threads, client)
    with progress.task("Sweeping", sum(seconds[first:])) as advance, closing(parts):
        for part in parts:
            advance(sum(seconds[first : first + len(part["numbers"])]))
            first += len(part["numbers"])
            yield part


def _tasks(points: range, seconds: list[float], budget: float) -> Iterable[range]:
    start, spent = points.start, 0.0
    for point in points:
        spent += seconds[point]
        if spent >= budget or point == points[-1]:
            yield range(start, point + 1)
            start, spent = point + 1, 0.0


def _attributes(inquiry: Inquiry) -> dict[str, Any]:
    attributes: dict[str, Any] = provenance(inquiry.points.base, inquiry.seed)
    for axis in inquiry.points.axes:
        if any(PYTHON_OBJECT in str(labels_of(v).tolist()) for v in axis.columns.values()):
            attributes["reloadable"] = 0
    runs = inquiry.runs if inquiry.needs else 0
    return attributes | {"runs": runs, "until": checked_until(inquiry.until)}


def _dataset(inquiry: Inquiry, parts: Iterable[Arrays], attributes: dict[str, Any]) -> "xr.Dataset":
    points, numbers = inquiry.points, []
    notes: list[str] = []
    distinct: dict[str, str] = {}
    for part in parts:
        numbers.append(part["numbers"])
        notes += [distinct.setdefault(note, note) for note in part["notes"].ravel().tolist()]
    names = [axis.name for axis in points.axes]
    dimensions, shape = [*names, "question"], (*points.shape, len(inquiry.names))
    by_kind = np.moveaxis(np.concatenate(numbers).reshape(*shape, len(NUMBERS)), -1, 0)
    variables = {name: (dimensions, each) for name, each in zip(NUMBERS, by_kind, strict=True)}
    variables["note"] = dimensions, np.array(notes, object).reshape(shape)
    if inquiry.needs:
        seeds = [inquiry.seed_at(point) for point in range(len(points))]
        variables["point_seed"] = names, np.reshape(seeds, points.shape)
    coordinates = {
        stored_name(key): (axis.name, labels_of(values))
        for axis in points.axes
        for key, values in axis.columns.items()
    }
    coordinates["question"] = "question", np.array(inquiry.names, object)
    return xr.Dataset(variables, coordinates, attributes)
