"""Runs of a compartmental model, by exact leaping over its compiled rates."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.errors import InputError, quoted
from epifate.models.compartmental.expressions import with_empty_totals
from epifate.models.compartmental.keys import LARGEST_COUNT
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import burns_out, may_return
from epifate.simulation.engines.leaping import runs
from epifate.simulation.engines.leaping.process import ResumableEngine
from epifate.simulation.engines.leaping.tables import ACTIVE, Limits, Scratch, Transitions

# The work of one run, in single events of a small model: about a minute, and about two seconds.
MOST_WORK = 4e9
MOST_WORK_WITHOUT_END = 1.5e8
# A count has exploded when it passes this, and a thousand times the size of the model.
LEAST_EXPLOSION = 1e12

_ASK_FOR_AN_END = "Give an end time, as `until` or as the last of `times`"


class CompartmentalEngine(ResumableEngine):
    model: Compartmental

    def __init__(self, model: Compartmental) -> None:
        self.model = model
        self._width = max(1.0, (len(model.rates) + len(model.labels)) / 8)

    def cost(self, until: float) -> float:
        """An outbreak that passes through everyone, and then the starting rates until the end."""
        model = self.model
        people, pace = max(model.people, 1), float(np.nansum(np.abs(model.rates_at(model.start))))
        events: float = people * len(model.rates) * bool(model.infected)
        if until < math.inf and not (model.infected and burns_out(model)):
            events += pace * until
        work = events * min(1.0, 100 / math.sqrt(people)) * (4 if model.depends_on_time else 1)
        return 1e-6 + 1.5e-8 * min(work * self._width, MOST_WORK)

    def check(self, until: float) -> None:
        require_an_end(self.model, until)

    def first_counts(self, runs: int, seed: int, first: int) -> Floats:
        return np.tile(self.state_of(self.model.start), (runs, 1))

    def state_of(self, counts: Floats | Ints) -> Floats:
        """The state of a run that starts from these counts."""
        state, infected = np.zeros(self.transitions.changes.shape[1]), self.model.is_infected
        state[: counts.size] = counts
        state[ACTIVE:] = counts[infected].sum(), counts[infected & self.model.is_host].sum()
        return state

    def limits(self, until: float) -> Limits:
        limits = limits_of(self.model, until)
        return limits._replace(work=limits.work / self._width)

    @cached_property
    def transitions(self) -> Transitions:
        model = self.model
        active = model.changes[:, model.is_infected].sum(axis=1)
        changes = np.column_stack([model.changes, active, model.is_case])
        entries = np.eye(changes.shape[1])
        readout = np.vstack([entries[-1:], entries[:ACTIVE]])[0 if model.infected else 1 :]
        return Transitions(
            labels=model.labels,
            rates=[with_empty_totals(rate, model.labels) for rate in model.rates],
            values=model.values,
            changes=changes,
            needs=model.needs,
            readout=readout,
            offsets=np.zeros(len(readout)),
            parameters={k: v for k, v in model.scope.definitions.items() if k in model.values},
            timed=model.depends_on_time,
        ).with_tallies(model)

    def failure(self, outcome: int, scratch: Scratch, until: float) -> InputError:
        state, rates = scratch.state[: len(self.model.labels)], scratch.rates
        j, rate = int(rates.argmax()), rates.max()
        if outcome == runs.BAD_RATE:
            lacking = (state < self.model.needs).any(axis=1) & (rates > 0)
            bad = np.flatnonzero(~(rates >= 0) | (rates == math.inf) | lacking)
            j, rate = (int(bad[0]), rates[bad[0]]) if bad.size else (j, math.inf)
        if outcome == runs.UNBOUNDED:
            j = int(np.argmin(np.isfinite(scratch.most - scratch.least)))
        failure = Failure(outcome, float(scratch.clock[0]), state, j, j, rate)
        return failure.error(self.model, until)


def require_an_end(model: Compartmental, until: float) -> None:
    if until == math.inf and not model.infected:
        raise InputError(
            f"found none, and with no `infected` a run has no end. {_ASK_FOR_AN_END}", "until"
        )
    if until == math.inf and may_return(model):
        raise InputError(
            f"found none, and infection can arise when nobody is infected. {_ASK_FOR_AN_END}",
            "until",
        )


def limits_of(model: Compartmental, until: float) -> Limits:
    largest = max(LEAST_EXPLOSION, 1e3 * max(model.people, int(model.start.max())))
    return Limits(
        follows_infection=bool(model.infected),
        goes_on=may_return(model),
        largest_count=float(min(largest, 2 * LARGEST_COUNT)),
        work=MOST_WORK if until < math.inf or burns_out(model) else MOST_WORK_WITHOUT_END,
    )


class Failure(NamedTuple):
    """Where a run was given up. The `transition` at fault is part of the one `written` there."""

    outcome: int
    time: float
    state: Floats
    transition: int
    written: int
    rate: float

    def error(self, model: Compartmental, until: float) -> InputError:
        outcome, time, state, j, written, rate = self
        if outcome == runs.BAD_RATE:
            return model.bad_rate(j, rate, state, time)
        if outcome == runs.UNBOUNDED:
            return InputError(
                f"found that the rate of {quoted(model.change_of(j))} is unbounded or "
                f"undefined just after t = {time:.6g}, wanted a finite rate, 0 or more",
                ("transitions", written, "rate"),
            )
        if outcome == runs.EXPLODED:
            return InputError(
                f"the model explodes: found {state.max():.3g} in "
                f"{quoted(model.labels[state.argmax()])} at t = {time:.6g}, wanted counts that "
                "stay bounded. Limit the growth, or end the run sooner with `until`",
                "transitions",
            )
        if outcome == runs.STALLED:
            return InputError(
                f"the model explodes: found millions of events and no time passing at "
                f"t = {time:.6g}, where {quoted(model.change_of(j))} has the rate "
                f"{rate:.3g}, wanted rates that the clock can follow",
                ("transitions", written, "rate"),
            )
        if until < math.inf:
            return InputError(
                f"found {until:g}, and a run used up its limit of work by t = {time:.6g}. "
                "Wanted an earlier end, or slower rates",
                "until",
            )
        state_of = "never ends" if outcome == runs.ENDLESS else f"still goes on at t = {time:.6g}"
        return InputError(f"found none, and infection {state_of}. {_ASK_FOR_AN_END}", "until")
