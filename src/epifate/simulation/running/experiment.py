"""A checked request for runs, cut into batches that any worker can fill."""

import math
import numbers
import secrets
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epifate import progress
from epifate.arrays import Floats, Ints
from epifate.errors import InputError, quoted
from epifate.laws.spec import at, increasing, listed, number, whole
from epifate.models.calendar import Clock
from epifate.models.major import least_major
from epifate.models.model import Model, model_of_run, require_model
from epifate.simulation.engines.choice import engine_for, final_size_engine, full_engine
from epifate.simulation.engines.effort import MOST_RUN_BYTES
from epifate.simulation.engines.engine import Batch, Engine, Request, new_stop_flag
from epifate.simulation.engines.reporting import fill_with_reports
from epifate.simulation.running.executors import results_of, task_seconds, thread_count

MOST_RUNS = 10**10
MOST_RESULT_BYTES = 4 * 2**30
# Of one core, on one machine. A cluster has no such limit.
MOST_DAYS = 100

_BATCH_BYTES = 2**20

_compiled: set[tuple[type[Engine], bool]] = set()


def checked_seed(seed: object) -> int:
    """`seed` itself, or a fresh one for None."""
    if seed is None:
        return secrets.randbits(32)
    if (
        isinstance(seed, bool)
        or not isinstance(seed, numbers.Integral)
        or not 0 <= int(seed) < 2**63
    ):
        raise InputError(f"found {quoted(seed)}, wanted a whole number from 0 to 2^63 - 1", "seed")
    return int(seed)


def checked_until(until: object) -> float:
    if until is None:
        return math.inf
    return at("until", number, until, "a time, 0 or more", lambda time: time >= 0)


def setup_seconds(model: Model) -> float:
    """What each run costs before it starts: under doubt, it builds a model of its own."""
    return 0.0 if model.uncertain is None else 1.5e-3 + 1e-4 * len(model.numbers)


def require_within_limits(seconds: float, memory: float = 0) -> None:
    """Refuse a whole request that is past the limit of work, or whose result is too large."""
    if memory > MOST_RESULT_BYTES:
        raise InputError(
            f"found a result of {memory / 2**30:,.1f} GB, wanted at most "
            f"{MOST_RESULT_BYTES // 2**30} in memory. Ask for fewer runs or times, or stream "
            "them to a file with `simulate_to_file`",
            "runs",
        )
    if seconds > MOST_DAYS * 86_400:
        raise InputError(
            f"found about {seconds / 86_400:,.0f} days of work for one core, wanted at most "
            f"{MOST_DAYS}. Ask for fewer runs, or use a cluster",
            "runs",
        )


@dataclass(frozen=True, eq=False)
class Experiment:
    """With `sizes_only`, the engine may be one whose times only count generations.

    With a `pairing`, it is one on which the runs of several plans share their luck.
    """

    model: Model
    runs: int
    seed: int
    times: Floats
    until: float
    fractions: Floats
    sizes_only: bool = False
    pairing: str | None = None

    @classmethod
    def of(
        cls,
        model: Model,
        runs: int,
        seed: int | None,
        times: ArrayLike | None = None,
        until: float | None = None,
        fractions: ArrayLike | None = None,
        sizes_only: bool = False,
    ) -> "Experiment":
        closed, clock = not require_model(model).needs_an_end, model.clock
        moments = np.array(() if times is None else at("times", _times, clock, times), float)
        until = at("until", clock.time_of, until)
        shares = np.array(() if fractions is None else at("fractions", _shares, fractions))
        end = float(moments[-1]) if until is None and moments.size and not closed else until
        if moments.size and moments[-1] > checked_until(end):
            raise InputError(f"found {moments[-1]:g}, wanted none past `until`, {end:g}", "times")
        if shares.size and "infected" not in model.variables:
            raise InputError("found for a model that lists no `infected` compartments", "fractions")
        count = at("runs", whole, runs, 1, MOST_RUNS)
        experiment = cls(
            model, count, checked_seed(seed), moments, checked_until(end), shares, sizes_only
        )
        experiment.engine.check(experiment.until)
        return experiment

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def engine(self) -> Engine:
        """Under doubt, each run has its own, and this one stands for their cost."""
        if self.pairing:
            return engine_for(self.model.central, self.pairing, self.until)
        return (final_size_engine if self.sizes_only else full_engine)(
            self.model.central, self.until
        )

    @property
    def groups(self) -> tuple[str, ...]:
        return tuple(self.model.group_sizes)

    @cached_property
    def household_sizes(self) -> list[int]:
        """Those that occur. Under doubt, a run may have any of its table's."""
        population = getattr(self.model, "population", None)
        if not (population and population.households):
            return []
        occurring = population.household_counts[0].tolist()
        return list(population.households if self.model.uncertain else occurring)

    @cached_property
    def levels(self) -> Ints:
        """The numbers ever infected that the fractions stand for, in rising order."""
        people = self.model.people
        # 0.07 × 100 is a rounding above 7.
        return np.asarray(np.ceil(np.sort(self.fractions) * people * (1 - 1e-15)), np.int64)

    @cached_property
    def run_bytes(self) -> int:
        return sum(array.nbytes for array in self.empty(1))

    @cached_property
    def run_seconds(self) -> float:
        return self.engine.cost(self.until) + 1e-9 * self.run_bytes + setup_seconds(self.model)

    @property
    def most_threads(self) -> int:
        """How many runs fit in the limit of memory at once."""
        return max(1, int(MOST_RUN_BYTES // max(self.engine.memory(self.until), 1)))

    def request(self, first: int, stop: Ints) -> Request:
        return Request(self.seed, first, self.times, self.until, self.levels, stop)

    def empty(self, runs: int) -> Batch:
        model, request = self.model, self.request(0, new_stop_flag())
        drawn = len(model.uncertain.names) + 1 if model.uncertain else 0
        widths = len(model.variables), len(self.groups) or model.places, len(model.reports), drawn
        plans = len(model.outcome_tree), len(model.triggered)
        largest = max(self.household_sizes, default=0)
        return Batch.empty(runs, request, *widths, *plans, model.places, largest)

    def batch(self, runs: range, stop: Ints) -> Batch:
        """Simulate some of the runs, on this thread."""
        batch = self.empty(len(runs))
        if self.model.uncertain is None:
            self._fill(batch, runs.start, stop)
            return batch
        for row, run in enumerate(runs):
            model, batch.drawn[row, :-1] = model_of_run(self.model, self.seed, run)
            batch.drawn[row, -1] = least_major(model) or math.inf
            own = replace(self, model=model)
            own.engine.check(self.until)
            own._fill(batch.rows(row, row + 1), run, stop)
            if stop[0]:
                break
        return batch

    def _fill(self, batch: Batch, first: int, stop: Ints) -> None:
        if batch.reported.size and not self.sizes_only:
            fill_with_reports(self.engine, self.model, batch, self.request(first, stop))
        else:
            self.engine.fill(batch, self.request(first, stop))
        batch.restricted[:] += self.model.time_restricted(batch.duration, self.until)

    def compile(self) -> None:
        """Compile on this thread. The main one, unlike a worker, can be interrupted meanwhile."""
        kind = type(self.engine), getattr(self.engine, "has_ledger", bool(self.model.triggered))
        if kind not in _compiled:
            self.batch(range(1), np.ones_like(new_stop_flag()))
            _compiled.add(kind)

    def batches(
        self, workers: int | None, client: Any, first: int = 0
    ) -> Generator[Batch, None, None]:
        """The runs from `first` on, in order, with a bounded number in memory at once."""
        threads = thread_count(workers, client)
        if client is None:
            require_within_limits((self.runs - first) * self.run_seconds)
            threads = min(threads, self.most_threads)
            self.compile()
        tasks = self._tasks(first, task_seconds(threads, client), threads)
        with (
            progress.task("Simulating", self.runs - first) as advance,
            closing(results_of(Experiment.batch, self, tasks, threads, client)) as batches,
        ):
            for batch in batches:
                advance(batch.duration.size)
                yield batch

    def gathered(self, workers: int | None, client: Any = None) -> Batch:
        """All the runs, in memory."""
        require_within_limits(0, self.runs * self.run_bytes)
        everything, done = self.empty(self.runs), 0
        with closing(self.batches(workers, client)) as batches:
            for batch in batches:
                for target, part in zip(everything, batch, strict=True):
                    target[done : done + len(part)] = part
                done += batch.duration.size
        return everything

    def _tasks(self, first: int, seconds: float, threads: int) -> Iterator[range]:
        """Tasks shrink toward the end, so that the workers finish together."""
        most = min(seconds / self.run_seconds, _BATCH_BYTES * max(1, 8 * seconds) / self.run_bytes)
        while first < self.runs:
            even = (self.runs - first) / (2 * threads - 1)
            count = max(1, int(min(most, max(even, most / 25))))
            yield range(first, min(first + count, self.runs))
            first += count


def _bare(values: Any) -> Any:
    """A coordinate of an earlier result as an array."""
    return values.to_numpy() if hasattr(values, "to_numpy") else values


def _times(clock: Clock, times: object) -> tuple[float, ...]:
    return increasing(clock.times_of(times))


def _shares(values: object) -> tuple[float, ...]:
    return listed(_bare(values), _share)


def _share(value: object) -> float:
    return number(value, "a share above 0 and at most 1", lambda share: 0 < share <= 1)
