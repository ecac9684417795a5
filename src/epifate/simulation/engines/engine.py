"""What every engine implements: prepare once for a model, then fill batches of runs.

`Request` and `Batch` are named tuples of numbers and arrays, so a kernel takes them as they are.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numba
import numpy as np
from numba.extending import overload

from epifate.arrays import Bools, Floats, Ints
from epifate.jit import inlined

# The columns of `Batch.by_household_size`.
CASES, CAUGHT_AT_HOME, HOMES_HIT = range(3)


class Request(NamedTuple):
    """What is asked of each run. Row `k` of a batch is run `first + k`, and has that stream.

    `times` do not fall, and none is past `until`, which may be `inf`. `levels` are numbers ever
    infected and do not fall either. Neither may change the run. `stop` goes to `stopped`.
    """

    seed: int
    first: int
    times: Floats
    until: float
    levels: Ints
    stop: Ints


class Batch(NamedTuple):
    """The results of consecutive runs. It starts as zeros, but for NaN in `reached` and `arrival`.

    The state at a time includes the events at that very time. A run that would go on past
    `until` is `censored`: its sizes are those at `until`, which is also its `duration`.
    """

    final_size: Ints  # [run]
    duration: Floats  # [run]
    censored: Bools  # [run]
    final_size_by_group: Ints  # [run, group]
    final_size_vaccinated: Ints  # [run]
    reached: Floats  # [run, level]: when the number ever infected first reached the level
    counts: Ints  # [run, variable, time], in the order of `model.variables`
    infected_by_group: Ints  # [run, time, group]
    outcomes: Floats  # [run, outcome, total, peak or time over the capacity]
    triggers: Floats  # [run, trigger, its first start or the number of them]
    in_force: Ints  # [run, time, trigger]
    restricted: Floats  # [run]: the time in which only triggers restricted contacts
    arrival: Floats  # [run, place]: when a host there was first infected, or came infected
    by_household_size: Ints  # [run, size less 1, column]
    # Engines leave these two alone.
    reported: Ints  # [run, report, time]
    drawn: Floats  # [run, key]: the uncertain numbers, and then the least size that is major

    @classmethod
    def empty(
        cls,
        runs: int,
        request: Request,
        variables: int,
        groups: int,
        reports: int = 0,
        drawn: int = 0,
        outcomes: int = 0,
        triggers: int = 0,
        places: int = 0,
        largest_household: int = 0,
    ) -> "Batch":
        """`groups` is 0 where the user named none, and engines then skip the arrays by group.

        With strata, the groups are the `places`.
        """
        return cls(
            final_size=np.zeros(runs, np.int64),
            duration=np.zeros(runs),
            censored=np.zeros(runs, np.bool_),
            final_size_by_group=np.zeros((runs, groups), np.int64),
            final_size_vaccinated=np.zeros(runs, np.int64),
            reached=np.full((runs, request.levels.size), np.nan),
            counts=np.zeros((runs, variables, request.times.size), np.int64),
            infected_by_group=np.zeros((runs, request.times.size, groups), np.int64),
            outcomes=np.zeros((runs, outcomes, 3)),
            triggers=np.zeros((runs, triggers, 2)),
            in_force=np.zeros((runs, request.times.size, triggers), np.int64),
            restricted=np.zeros(runs),
            arrival=np.full((runs, places), np.nan),
            by_household_size=np.zeros((runs, largest_household, 3), np.int64),
            reported=np.zeros((runs, reports, request.times.size), np.int64),
            drawn=np.zeros((runs, drawn)),
        )

    def with_times(self, request: Request, variables: int) -> "Batch":
        """The same arrays by run, and new ones over the times of `request`."""
        widths = self.infected_by_group.shape[2], 0, 0, 0, self.in_force.shape[2]
        new = Batch.empty(len(self.counts), request, variables, *widths)
        return self._replace(
            counts=new.counts, infected_by_group=new.infected_by_group, in_force=new.in_force
        )

    def rows(self, start: int, end: int) -> "Batch":
        """A view of some of the runs."""
        return Batch._make(array[start:end] for array in self)


class Engine(ABC):
    """A model made ready to simulate. Building one is cheap, and refuses nothing for its size."""

    name: ClassVar[str]
    # The time from one generation to the next, if runs go by generations.
    step: float | None = None

    @abstractmethod
    def cost(self, until: float) -> float:
        """Rough CPU seconds for one major outbreak, reckoned from the model alone."""

    def check(self, until: float) -> None:  # noqa: B027
        """Raise `InputError` if one run is past a limit of memory or work, or cannot end."""

    def memory(self, until: float) -> float:
        """Rough bytes that one thread needs beside its batch. It limits the number of threads."""
        return 0.0

    @abstractmethod
    def fill(self, batch: Batch, request: Request) -> None:
        """Simulate a run into each row. Threads call this at once, so scratch space is local.

        Soon after `stopped(request.stop)` turns true it returns, and the batch is thrown away.
        """


def new_stop_flag() -> Ints:
    """A flag that any thread raises with `flag[0] = 1`."""
    return np.zeros(1, np.int64)


def _fresh_load(flag: Ints) -> int:
    return int(flag[0])


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def _atomic_load(_: Any, flag: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        return builder.load_atomic(
            array.data, "monotonic", 8, typ=context.get_value_type(flag.dtype)
        )

    return numba.int64(flag), generate


overload(_fresh_load)(lambda flag: lambda flag: _atomic_load(flag))


@inlined
def stopped(flag: Ints) -> bool:
    """Whether to give up. The compiler would lift a plain `flag[0]` out of the loop around it."""
    return _fresh_load(flag) != 0
