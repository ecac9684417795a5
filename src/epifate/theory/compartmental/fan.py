"""The limit of large counts on the calendar, once for each of some quantiles of the early delay."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from epifate.arrays import Floats, Ints
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.compartmental.clock import last_change, longest_cycle, smooth_spans
from epifate.models.compartmental.flow import END_OF_TIME, flow_of, on_the_calendar, require_sound
from epifate.models.compartmental.keys import LARGEST_COUNT
from epifate.models.compartmental.linear import origins
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import burns_out, may_return, switches_on_counts
from epifate.models.major import major_threshold
from epifate.theory.compartmental.prelude import Prelude, prelude_of
from epifate.theory.dynamics.inversion import shift_law

MOST_COMPARTMENTS = 60
# Where the limit has fewer infected than this, all but so many of the real outbreaks are over.
FADED = 1e-4
# An outbreak that is less likely than this to outlive its first cases is not followed.
LEAST_CHANCE = 1e-4
# A decline has stalled when it is this share of its steepest.
STALLED = 0.02
# The solver slows down for each path that meets a switch.
_PATHS, _PATHS_IF_WIDE, _PATHS_IF_SWITCHED, _LAST_SCORE = 49, 193, 25, 3.6
_MOST_STEPS, _STEPS_A_JUMP = 15_000, 60


@remembered
def delay_of(model: Compartmental) -> Prelude | None:
    """The start from few cases, if the model has one that can lead to a major outbreak."""
    if (
        not (model.counts_cases and (model.seeds or may_return(model)))
        or major_threshold(model) == math.inf
    ):
        return None
    found = prelude_of(model)
    return found if found.handover and found.survival >= LEAST_CHANCE else None


def tallies(model: Compartmental) -> tuple[Floats, Floats]:
    """`[transition, tally]` and the first values: the cases, then those of each population."""
    members = model.populations & model.is_infected
    entering = (model.changes > 0) @ members.T * model.is_new_infection[:, None]
    first = np.r_[model.introduced, members @ model.start]
    return np.column_stack([model.is_case, entering]).astype(float), first.astype(float)


class Fan:
    """`states[point, path, entry]` at `times[point]`: the compartments, and then the `tallies`.

    Path `k` is that of the outbreaks whose `W` has the normal score `scores[k]`. Each odd point is
    the middle of a step of the solver. Without `until`, it goes on until every path has `faded`,
    passed its first wave, or settled.
    """

    def __init__(self, model: Compartmental, until: float = math.inf) -> None:
        if len(model.labels) > MOST_COMPARTMENTS:
            raise NoAnswer(
                f"Theory follows up to {MOST_COMPARTMENTS} compartments from the model's own "
                "start. `simulate` takes more."
            )
        self.model, self.flow, self.size = model, flow_of(model), len(model.labels)
        counted, first = tallies(model)
        self.changes, self.start = np.hstack([model.changes, counted]), np.r_[model.start, first]
        self.infected = np.pad(model.is_infected, (0, first.size))
        self.ill = self.infected & np.pad(model.is_host, (0, first.size))
        self.delay = delay_of(model)
        self.scores, self.factors = self._factors()
        # When each path's infection was gone for good, or `inf`.
        self.faded = np.full(self.scores.size, np.inf)
        self._living = np.ones((self.scores.size, self.start.size))
        self.infects = model.changes[:, model.is_infected].any(axis=1)
        self.has_imports = may_return(model)
        calendar = until if until < math.inf else last_change(model) + longest_cycle(model)
        self._most_steps = _MOST_STEPS + _STEPS_A_JUMP * len(smooth_spans(model, 0, calendar))
        times, states = [0.0], [np.tile(self.start, (self.scores.size, 1))]
        require_sound(model, self.start[: self.size], 0.0)
        for time, state in self._points(until):
            times.append(time)
            states.append(state)
        self.times, self.states = np.array(times), np.array(states).clip(0)

    def _factors(self) -> tuple[Floats, Floats]:
        if self.delay is None:
            return np.zeros(1), np.ones(1)
        law = shift_law(self.delay)
        is_wide = np.ptp(law.ppf([0.05, 0.95])) > 12
        paths = _PATHS_IF_SWITCHED if switches_on_counts(self.model).any() else _PATHS
        scores = np.linspace(-_LAST_SCORE, _LAST_SCORE, _PATHS_IF_WIDE if is_wide else paths)
        return scores, np.exp(-law.ppf(special.ndtr(-scores)))

    def rates(self, states: Floats, time: Any, factors: Any) -> Floats:
        """`[transition, ...]` at `states[..., entry]`. While cases are few, imports go with `W`."""
        rates = self._plain_rates(states, time)
        if self.has_imports and self.delay:
            imports, early = self.imports(states, time), self.early(time, factors)
            # Beside the imports, the rates of 1e-100 cases would be lost to rounding.
            boost = np.maximum(1e-4 / (states @ self.infected).clip(1e-300), 1)
            boosted = self._plain_rates(
                np.where(self.infected, states * boost[..., None], states), time
            )
            own = (boosted[self.infects] - imports) / boost
            rates[self.infects] = own + imports * (1 - early) + imports * early * factors
        return rates

    def _plain_rates(self, states: Floats, time: Any) -> Floats:
        counts = states[..., : self.size]
        return self.flow.rates(counts.T if counts.ndim <= 2 else np.moveaxis(counts, -1, 0), time)

    def imports(self, states: Floats, time: Any) -> Floats:
        """The rates that the transitions which infect would have with nobody infected."""
        return self._plain_rates(states * ~self.infected, time)[self.infects]

    def early(self, time: Any, factors: Any) -> Floats:
        """1 while the cases on a path are few, and 0 once they are many."""
        delay = self.delay
        assert delay
        logs = np.interp(time, delay.times, delay.log_highest) + np.log(factors)
        few = special.expit(8 * (math.log(delay.many) - logs))
        return np.asarray(few * (delay.trough <= time) * (time < delay.handover))

    def _points(self, until: float) -> Iterator[tuple[float, Floats]]:
        state, trough = np.tile(self.start, (self.scores.size, 1)), 0.0
        if self.delay and self.delay.trough < until:
            for solver in self._solving(
                state, 0, trough := self.delay.trough, np.ones_like(self.factors)
            ):
                yield from (last := self._halves(solver))
                state = last[-1][1]
            state = state + np.outer(self.factors - 1, self.scaling(state[0]))
            yield from [(trough, state)] * 2
        watch = _Watch(self, state)
        for k, solver in enumerate(
            self._solving(state, trough, min(until, END_OF_TIME), self.factors)
        ):
            yield from (last := self._halves(solver))
            time, state = last[-1]
            if k % 32 == 31:
                require_sound(self.model, state[len(state) // 2, : self.size], time * (1 - 1e-12))
            if state.max() > LARGEST_COUNT and until == math.inf:
                return
            if state.max() > LARGEST_COUNT or k >= self._most_steps:
                raise NoAnswer(
                    f"The limit cannot be followed past time {time:.6g}: counts explode there, or "
                    "change too often. `simulate` may say which."
                )
            if watch.is_done(time, state, self._living) and until == math.inf:
                return

    def scaling(self, state: Floats) -> Floats:
        """The change in a state for each further time that its infected were there."""
        change, model = state * self.infected, self.model
        for i, source in origins(model).items():
            change[source] -= state[i]
        change[self.size :] = (
            np.vstack([model.is_host, model.populations]) @ (change * self.infected)[: self.size]
        )
        return change

    def _solving(self, state: Floats, start: float, end: float, factors: Floats) -> Iterator[Any]:
        shape, living = state.shape, self._living

        def slope(time: float, packed: Floats) -> Floats:
            states = packed.reshape(shape) * living
            rates = self.rates(states[0] if len(states) == 1 else states, time, factors.squeeze())
            return np.asarray(((rates.T @ self.changes) * living).ravel())

        least = np.minimum(factors, 1) * np.clip(
            state[:, self.infected].sum(axis=1) / factors, 1e-3, 1
        )
        tolerances = np.where(self.infected, 1e-8 * least[:, None], 1e-7).ravel()
        span = (start, end)
        return on_the_calendar(
            self.model, slope, state.ravel(), span, tolerances, 1e-8, block=shape[1]
        )

    def _halves(self, solver: Any) -> list[tuple[float, Floats]]:
        middle, shape = (solver.t_old + solver.t) / 2, self._living.shape
        states = solver.dense_output()(middle), solver.y
        return [
            (t, y.reshape(shape) * self._living)
            for t, y in zip((middle, solver.t), states, strict=True)
        ]

    def at(self, times: Any, paths: Ints) -> Floats:
        """`[..., entry]`: the states of these paths at these times, by a parabola in each step."""
        ends = self.times[::2]
        times = np.minimum(times, ends[-1])
        step = np.clip(np.searchsorted(ends, times, "right") - 1, 0, max(ends.size - 2, 0))
        if ends.size == 1:
            return np.asarray(self.states[step, paths])
        x = ((times - ends[step]) / np.maximum(ends[step + 1] - ends[step], 1e-300))[..., None]
        first, middle, last = (self.states[2 * step + k, paths] for k in range(3))
        found = first * (1 - x) * (1 - 2 * x) + middle * 4 * x * (1 - x) + last * x * (2 * x - 1)
        return np.asarray(found.clip(0))

    @cached_property
    def incidence(self) -> Floats:
        """`[point, path]`: new cases a time unit, just before any jump in the rates."""
        times = self.times[:, None] * (1 - 1e-11)
        return np.concatenate(
            [
                self.rates(self.states[rows], times[rows], self.factors)[self.model.is_case].sum(
                    axis=0
                )
                for rows in np.array_split(np.arange(times.size), 1 + times.size // 500)
            ]
        )


class _Watch:
    """It ends the infection on paths where that has faded, and tells when all are done."""

    def __init__(self, fan: Fan, state: Floats) -> None:
        self.fan, model = fan, fan.model
        self.earliest = fan.delay.handover if fan.delay else 0.0
        self.must_fade = burns_out(model) and not may_return(model)
        self.calm = last_change(model)
        cycles = math.inf if self.must_fade else 12 * (longest_cycle(model) or math.inf)
        self.latest = self.earliest + self.calm + cycles
        self.time, self.ill = 0.0, state @ fan.ill
        self.peak, self.steepest = self.ill.copy(), np.zeros(len(state))
        self.stalled = np.zeros(len(state), bool)
        self.mark: tuple[float, Floats] = (0.0, state)
        self.first = 1e-3 / max(
            np.abs(
                np.nan_to_num(
                    fan.flow.jacobian(np.maximum(state[0, : fan.size], 1)), posinf=0, neginf=0
                )
            ).max(),
            1e-300,
        )

    def is_done(self, time: float, state: Floats, living: Floats) -> bool:
        fan, ill = self.fan, state @ self.fan.ill
        self.peak = np.maximum(self.peak, ill)
        with np.errstate(all="ignore"):
            decline = np.nan_to_num(np.log(self.ill / ill) / (time - self.time), posinf=0, neginf=0)
        self.time, self.ill, self.steepest = time, ill, np.maximum(self.steepest, decline)
        if fan.model.infected:
            self._end_the_faded(time, state, decline < 0, living)
        if time >= max(self.calm, self.earliest) and not self.must_fade:
            self.stalled |= (ill < self.peak / 2) & (decline < STALLED * self.steepest)
        over = self.stalled | (fan.faded < math.inf)
        return bool(over.all() or time > self.latest or self._has_settled(time, state, over))

    def _end_the_faded(self, time: float, state: Floats, rising: Any, living: Floats) -> None:
        fan = self.fan
        left = (state @ fan.infected) / np.clip(self.peak, 1e-300, 1)
        if not (low := left < FADED).any():
            return
        # Until the handover, a path may pass through any trough, since `W` has its chance in it.
        if fan.delay and time < self.earliest:
            low &= self.peak > fan.delay.many
        if may_return(fan.model):
            arrivals = fan.imports(np.maximum(state, 1), time).sum(axis=0)
            low &= (arrivals == 0) & (time > self.calm) & (not longest_cycle(fan.model))
        fan.faded[low] = np.minimum(fan.faded[low], time)
        # The solver would stumble over each path's end, so they are ended several at a time.
        over = (fan.faded < math.inf) & living.all(axis=1)
        if ((left[over] < 1e-3 * FADED) | rising[over]).any():
            living[np.ix_(over, fan.infected)] = 0

    def _has_settled(self, time: float, state: Floats, over: Any) -> bool:
        """Whether the infected have stayed as they were while the time doubled."""
        if time < 2 * self.mark[0] or time < max(self.calm, self.earliest, self.first):
            return False
        (marked, before), self.mark = self.mark, (time, state)
        watched = np.ix_(~over, self.fan.infected)
        still = np.abs(state - before)[watched] <= 1e-5 * state[watched]
        return bool(marked > 1e4 * self.first and still.all())
