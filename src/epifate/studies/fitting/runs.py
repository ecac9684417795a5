"""The runs that follow from a fit, shared out among its draws."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from epifate.arrays import Floats, Ints
from epifate.caveats import attempt
from epifate.errors import NoAnswer
from epifate.inference.filters.family import Family
from epifate.simulation.running.pool import Pool, seed_of
from epifate.studies.fitting import paths
from epifate.studies.fitting.check import scores
from epifate.studies.fitting.paths import Job, Task
from epifate.studies.fitting.record import Record

# Each set of values takes a pass of the filter, so a projection's runs share at most so many.
_MOST_VALUES, _SECONDS_A_PASS = 200, 0.05
_SETS, _MOST_TRIED = 400, 4000
BANDS = (0.05, 0.5, 0.95)

T = TypeVar("T")
# It gives None where the filter finds no way through the data.
Work = Callable[[Any, Task, Ints], T | None]


@dataclass(frozen=True, eq=False)
class Runs:
    """`values[draw, key]` are the joint draws."""

    record: Record
    values: Floats
    pool: Pool

    def projected(self, times: Floats, runs: int, seed: int) -> tuple[Ints, Floats]:
        """The reports and then the variables by `[run, time, output]`, and each run's values."""
        family = self.record.family
        longer = Family(family.model, family.series.extended(times), family.keys)
        tasks = self._tasks(runs, self._affordable(_MOST_VALUES), seed)
        found = self._through(paths.given_the_data, Job(longer, self.record.way, times.size), tasks)
        counts = np.vstack([made[1] for made, _ in found]).round().astype(np.int64)
        return counts, np.vstack([np.tile(task.values, (task.runs, 1)) for _, task in found])

    def continued(self, work: Work[T], job: Any, runs: int, seed: int) -> list[T]:
        """What `work` makes of each draw, with these runs shared out among the draws."""
        tasks = self._tasks(runs, self._affordable(_MOST_VALUES), seed)
        return [made for made, _ in self._through(work, job, tasks)]

    @cached_property
    def unseen_bands(self) -> xr.Dataset | None:
        """The 5, 50 and 95% points of `unseen`, unless the filter loses its way in the data."""
        return attempt(lambda: self.unseen.quantile(BANDS, "draw")).value

    @cached_property
    def unseen(self) -> xr.Dataset:
        """Each variable by `[draw, time]`, given the data up to each row."""
        record = self.record
        tasks = self._tasks(_SETS, self._affordable(40), seed_of(record.seed, 10))
        seen = np.hstack(
            [
                found[0]
                for found, _ in self._through(
                    paths.given_the_data, Job(record.family, record.way), tasks
                )
            ]
        )
        counts = {
            name: (("draw", "time"), seen[..., k].T)
            for k, name in enumerate(record.family.variables)
        }
        return xr.Dataset(counts, record.family.series.labels(record.family.series.times))

    @cached_property
    def simulated(self) -> tuple[Floats, Floats, int]:
        """Data sets from the fit and their scores, and the runs that it took to find them.

        Data are had only of an outbreak that happened, so runs far smaller than it are left out.
        """
        record, model = self.record, self.record.family.model
        width, least = len(model.reports), -math.inf
        if model.counts_cases:
            unseen = self.unseen_bands
            cases = model.introduced + 5 if unseen is None else float(unseen["infected"][1, -1])
            least = model.introduced + (cases - model.introduced) / 5
        reports: list[Floats] = []
        own: list[Floats] = []
        tried = 0
        while sum(map(len, own)) < _SETS * 0.75 and tried < _MOST_TRIED:
            tasks, job = (
                self._tasks(_SETS, 20, seed_of(record.seed, 11, tried)),
                Job(record.family, record.way),
            )
            for outputs, forecasts in self.pool.each(paths.from_the_start, job, tasks, "Checking"):
                is_alike = outputs[:, -1, width] >= least
                reports.append(outputs[is_alike, :, :width])
                own.append(scores(reports[-1], forecasts[is_alike]))
            tried += _SETS
        return np.vstack(reports), np.vstack(own), tried

    def _affordable(self, passes: int) -> int:
        """So many passes of the filter, or as few as a quarter of them where it is slow."""
        return round(passes * min(max(_SECONDS_A_PASS / self.record.way.seconds, 0.25), 1))

    def _tasks(self, runs: int, most: int, seed: int) -> list[Task]:
        count = min(runs, most)
        rows = np.random.default_rng(seed).permutation(len(self.values))[:count]
        sizes = np.diff(np.arange(count + 1) * runs // count).tolist()
        return [
            Task(self.values[row].tolist(), sizes[k], seed_of(seed, k))
            for k, row in enumerate(rows)
        ]

    def _through(self, work: Work[T], job: Any, tasks: list[Task]) -> list[tuple[T, Task]]:
        """A draw at which the filter loses every particle gives its runs to one that kept some."""
        found = self.pool.each(work, job, tasks, "Filtering")
        kept = [(made, task) for made, task in zip(found, tasks, strict=True) if made]
        if len(kept) < len(tasks) / 2:
            raise NoAnswer(
                "At most of the draws, the filter finds no way through the data, so there is "
                "no state to go on from."
            )
        lost = [task for made, task in zip(found, tasks, strict=True) if not made]
        again = [
            task._replace(values=other.values, seed=task.seed + 1)
            for task, (_, other) in zip(lost, kept, strict=False)
        ]
        return kept + (self._through(work, job, again) if again else [])
