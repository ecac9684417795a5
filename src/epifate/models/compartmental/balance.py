"""States at which every compartment gains as fast as it loses.

Conserved totals make the Jacobian singular. So all steps stay in the span of the transitions'
changes, in which it is not, and within the totals that only the drift conserves, as where each
death is matched by a birth. A compartment that no rate uses, such as a tally of deaths, need not
balance, and is left out.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.errors import NoAnswer
from epifate.models.compartmental.clock import last_change, longest_cycle
from epifate.models.compartmental.flow import END_OF_TIME, flow_of, require_bounded, steps
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import can_fire, uses

_MOST_STEPS = 20_000


class Balance:
    """The search from `start`, with the infected held at 0 if it is `without_infection`."""

    def __init__(
        self, model: Compartmental, start: Floats, without_infection: bool = False
    ) -> None:
        self.flow, self.start = flow_of(model), start
        self.free = uses(model).any(axis=0) & ~(model.is_infected & without_infection)
        # With the infected held at 0, their transitions are off, and more totals are conserved.
        acting = can_fire(model, model.infected_labels if without_infection else ())
        acting &= ~(without_infection & model.changes[:, model.is_infected].any(axis=1))
        self.changes = self.flow.changes * self.free * acting[:, None]
        _, sizes, directions = np.linalg.svd(self.changes[:, self.free])
        rank = int((sizes > 1e-9).sum())
        basis = np.zeros((len(directions), len(start)))
        basis[:, self.free] = directions
        self.span, self.wandering = self._split_by_drift(model, basis[:rank])
        self.totals = np.vstack([basis[rank:], self.wandering])

    def _split_by_drift(self, model: Compartmental, span: Floats) -> tuple[Floats, Floats]:
        """The directions in which the drift moves the counts, and those where only noise does."""
        generator, count = np.random.default_rng(0), 2 * len(span) + 12
        # Counts of one size show every transition, and counts of many sizes every side of a switch.
        scales = np.geomspace(1, 10 * max(self.start.sum(), 10), count)
        states = self.free[:, None] * scales * generator.uniform(0.3, 1, (self.free.size, count))
        states = np.hstack([states, states * generator.random(states.shape) ** 6])
        last = 2 * max(last_change(model), longest_cycle(model))
        rates = self.flow.rates(states, generator.uniform(0, last, 2 * count))
        rates = rates * self.changes.any(axis=1)[:, None]
        gross = np.abs(rates).sum(axis=0)
        usable = np.isfinite(gross) & (gross > 0)
        if not 0 < len(span) < usable.sum():
            return span, span[:0]
        drifts = (rates[:, usable] / gross[usable]).T @ self.changes
        _, sizes, directions = np.linalg.svd(drifts @ span.T, full_matrices=False)
        moves = sizes > 1e-13
        return (
            (span, span[:0])
            if moves.all()
            else (directions[moves] @ span, directions[~moves] @ span)
        )

    def jacobian(self, state: Floats) -> Floats:
        """The Jacobian within the span."""
        slopes = np.where(self.free, self.flow.slopes(state), 0.0)
        return np.asarray(self.span @ self.changes.T @ slopes @ self.span.T)

    def within_totals(self, state: Floats) -> Floats:
        """`[direction, compartment]`: the part of a push that fades, in terms of the span.

        The rest moves a total that only the drift conserves, and with it the balance itself.
        """
        if not self.wandering.size:
            return self.span
        slopes = np.where(self.free, self.flow.slopes(state), 0.0)
        pull = self.span @ self.changes.T @ slopes @ self.wandering.T
        return np.asarray(
            self.span + np.linalg.lstsq(self.jacobian(state), pull)[0] @ self.wandering
        )

    def is_stable(self, state: Floats) -> bool:
        """Whether no small push grows. One that neither grows nor fades is allowed."""
        if not np.isfinite(jacobian := self.jacobian(state)).all():
            return False
        values = np.linalg.eigvals(jacobian)
        return bool(values.real.max(initial=-1) <= 1e-12 * np.abs(values).max(initial=0))

    def holds(self, state: Floats) -> bool:
        rates = self.flow.rates(state)
        if not (np.isfinite(rates).all() and state.min() >= 0):
            return False
        gross = np.abs(rates) @ np.abs(self.changes)
        kept = np.abs(self.totals @ (state - self.start)) <= 1e-9 * (1 + self.start.sum())
        return bool((np.abs(rates @ self.changes) <= 1e-10 * gross).all() and kept.all())

    def path(self) -> Iterator[tuple[Floats, Floats]]:
        """The solution and its mean so far, each time that the time has doubled."""
        flow, area, due = self.flow, np.zeros(len(self.start)), 0.0

        def drift(_: float, counts: Floats) -> Floats:
            return np.asarray(flow.rates(counts) @ self.changes)

        solving = steps(drift, self.start, (0, END_OF_TIME), 1e-10, 1e-7, deep=flow.infected)
        with suppress(NoAnswer):
            for solver in itertools.islice(solving, _MOST_STEPS):
                require_bounded(solver.y, solver.t)
                area += solver.y * solver.step_size
                if solver.t >= due:
                    due = 2 * solver.t
                    yield np.maximum(solver.y, 0), np.maximum(area / solver.t, 0)

    def near(self, guess: Floats) -> Floats | None:
        """The balance that Newton's method finds from `guess`. Counts may be 0 there."""
        state = guess
        for _ in range(12):
            drift, jacobian = self.flow.rates(state) @ self.changes, self.jacobian(state)
            if not (np.isfinite(drift).all() and np.isfinite(jacobian).all()):
                return None
            step = np.linalg.lstsq(jacobian, self.span @ drift)[0] @ self.span
            state = state - step
            if np.abs(step).max() <= 1e-13 * np.abs(state).max():
                break
        state = np.where(np.abs(state) < 1e-13 * guess.max(), 0.0, state)
        return state if self.holds(state) else None

    def inside(self, guess: Floats) -> Floats | None:
        """A balance in which no count that is above 0 in `guess` is 0.

        It solves `log(gain / loss) = 0` in the logarithms of the counts. For mass action that is
        close to linear, so it converges from far off, and cannot slide to a state without cases.
        """
        moving = self.free & (guess > 0) & self.changes.any(axis=0)
        gains, losses = (np.maximum(sign * self.changes[:, moving], 0).T for sign in (1, -1))
        state, scale = guess.copy(), 1 + self.start.sum()
        for _ in range(40):
            rates = self.flow.rates(state)
            with np.errstate(all="ignore"):
                slopes = self.flow.slopes(state)[:, moving] * state[moving]
                gain, loss = gains @ rates, losses @ rates
                excess = np.r_[np.log(gain / loss), self.totals @ (state - self.start) / scale]
                balances = gains @ slopes / gain[:, None] - losses @ slopes / loss[:, None]
                jacobian = np.vstack([balances, self.totals[:, moving] * state[moving] / scale])
            if not (moving.any() and np.isfinite(excess).all() and np.isfinite(jacobian).all()):
                return None
            step = np.linalg.lstsq(jacobian, excess)[0]
            longest = np.abs(step).max()
            state[moving] *= np.exp(-step / max(longest / 3, 1))
            if longest < 1e-12:
                break
        return state if longest < 1e-6 and self.holds(state) else None

    def reported(self, state: Floats) -> Floats:
        """`state`, with NaN for a compartment that was left out and whose count is not known."""
        return np.where(~self.free & self._tallies(state), np.nan, state)

    def _tallies(self, state: Floats) -> Bools:
        acted = (self.flow.rates(state) != 0) | (self.flow.rates(self.start) != 0)
        return np.asarray(self.flow.changes[acted].any(axis=0))
