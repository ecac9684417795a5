"""What the engines that keep a calendar of events have in common."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.models.epidemic import Epidemic
from epifate.simulation.engines.calendar import BYTES_PER_EVENT, new_calendar
from epifate.simulation.engines.cases import new_records
from epifate.simulation.engines.effort import MOST_RUN_BYTES, require_affordable, require_an_end
from epifate.simulation.engines.engine import Batch, Engine, Request
from epifate.simulation.engines.ledger import Ledger, needs_ledger
from epifate.simulation.engines.tally import accumulate, erase

# Takes a batch, a request, a calendar and records. Returns how many rows it filled before the
# calendar overflowed, and the number of cases in its last run.
Kernel = Callable[[Batch, Request, Ints, Floats], tuple[int, int]]

# Memory that is never touched costs nothing, so a calendar starts large enough for most runs.
_LARGEST_FIRST_CALENDAR = 2**24


class ScheduledEngine(Engine):
    """An engine that takes infections one at a time, and so can list them."""

    model: Epidemic
    # Whether control is applied as contacts come, even if the model does not need that.
    is_responsive = False
    # How many columns it adds at the end of a case's record.
    own_columns = 0
    remedy = "Lower its size, or give `until`. `sample_final_size` needs less"

    @abstractmethod
    def likely_cases(self, until: float) -> float:
        """Roughly the cases by `until` in a major outbreak."""

    @abstractmethod
    def waiting(self, until: float) -> float:
        """Roughly the most events that wait at once."""

    @abstractmethod
    def kernel(self, capacity: int) -> tuple[Kernel, Ledger | None]:
        """The compiled loop with scratch space for one thread and so many events, and its
        ledger.
        """

    @cached_property
    def has_ledger(self) -> bool:
        return self.is_responsive or needs_ledger(self.model)

    def memory(self, until: float) -> float:
        return self.waiting(until) * BYTES_PER_EVENT

    def check(self, until: float) -> None:
        require_an_end(self.model, until)
        require_affordable(self.cost(until), self.memory(until), self.remedy)

    def fill(self, batch: Batch, request: Request) -> None:
        self._run(batch, request, new_records())
        outcomes = sum(len(each.variables) for each in self.model.outcome_tree)
        accumulate(batch, int(self.model.not_immune.sum()), outcomes)

    def cases(self, request: Request, most: int) -> Floats:
        """The records of one run, which ends early at `most` cases."""
        outcomes, triggers = len(self.model.outcomes), len(self.model.triggered)
        batch = Batch.empty(1, request, 0, 0, outcomes=outcomes, triggers=triggers)
        records = new_records(most, outcomes + self.own_columns)
        return records[: self._run(batch, request, records)]

    def _run(self, batch: Batch, request: Request, records: Floats) -> int:
        capacity = int(np.clip(2 * self.waiting(request.until), 256, _LARGEST_FIRST_CALENDAR))
        while True:
            kernel, ledger = self.kernel(capacity)
            filled, cases = kernel(batch, request, new_calendar(capacity), records)
            if ledger is not None:
                ledger.board.require_settled(self.model)
            if filled == batch.duration.size:
                return cases
            erase(batch, filled)
            batch = batch.rows(filled, batch.duration.size)
            request = request._replace(first=request.first + filled)
            require_affordable(0, (capacity + 1) * BYTES_PER_EVENT, self.remedy)
            capacity = min(4 * capacity, int(MOST_RUN_BYTES / BYTES_PER_EVENT))
