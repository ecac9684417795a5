"""The generating function of a branching process in continuous time, event by event."""

import numpy as np

from epifate.arrays import Floats, Numbers
from epifate.errors import NoAnswer
from epifate.models.compartmental.linear import Linearised
from epifate.theory.branching.series import log1p


class Lineages:
    """In each event one individual gives way to those who `stay` its case, and to new cases.

    With `h` the chance that something marked descends from an individual of each compartment, and
    `u` the same for a new case, `excess` is `Σ rate × (1 - Π(1 - h)^stay Π(1 - u)^born - h)`.
    With `u = h` it is the slope of the backward equation, and at 0 it defines a case's offspring.
    """

    def __init__(self, linear: Linearised) -> None:
        sources, transitions = np.nonzero(linear.rates * linear.changes.any(axis=1))
        self.people = len(linear.rates)
        born = linear.births[transitions]
        stay = linear.changes[transitions] - born + np.eye(self.people, dtype=int)[sources]
        if stay.min(initial=0) < 0:
            raise NoAnswer(
                "An event that one infected individual sets off removes others, so the infected "
                "do not form a branching process. `simulate` follows the model as it is."
            )
        left = np.hstack([stay, born])
        slots = max(int((left > 0).sum(axis=1).max(initial=1)), 1)
        self._places = np.argsort(-left, axis=1, kind="stable")[:, :slots]
        self._powers = np.take_along_axis(left, self._places, axis=1)
        self._rates = np.zeros((sources.size, self.people))
        self._rates[np.arange(sources.size), sources] = linear.rates[sources, transitions]
        self._totals = self._rates.sum(axis=0)
        self._events = sources, transitions
        self._owners = np.eye(self.people)[sources]

    def excess(self, h: Numbers, u: Numbers) -> Numbers:
        return np.asarray(self._after_each_event(h, u) @ self._rates - self._totals * h)

    def excess_under(self, rates: Floats, h: Numbers) -> Numbers:
        """`excess(h, h)` under other `rates[..., i, j]`, which are 0 wherever its own are."""
        sources, transitions = self._events
        gains = self._after_each_event(h, h) - h[..., sources]
        return np.asarray((gains * rates[..., sources, transitions]) @ self._owners)

    def _after_each_event(self, h: Numbers, u: Numbers) -> Numbers:
        each = self._marked(np.concatenate([h, u], axis=-1)[..., self._places])
        marked = each[..., 0]
        for slot in range(1, each.shape[-1]):
            marked = marked + each[..., slot] * (1 - marked)
        return marked

    def slopes(self, h: Numbers, u: Numbers) -> tuple[Numbers, Numbers]:
        """`[..., i, k]`: the derivatives of `excess[i]` in `h[k]` and in `u[k]`."""
        spared = 1 - np.concatenate([h, u], axis=-1)[..., self._places]
        factors, events = spared**self._powers, np.arange(len(self._places))
        slopes = np.zeros((*h.shape[:-1], events.size, 2 * self.people), spared.dtype)
        for slot, (places, powers) in enumerate(zip(self._places.T, self._powers.T, strict=True)):
            others = np.delete(factors, slot, axis=-1).prod(axis=-1)
            own = powers * spared[..., slot] ** np.maximum(powers - 1, 0)
            slopes[..., events, places] += own * others
        both = self._rates.T @ slopes
        return both[..., : self.people] - np.diag(self._totals), both[..., self.people :]

    def of_a_case(self, u: Numbers) -> Numbers:
        """The root `h` of `excess`. Newton's method falls to it from 1, as `excess` is concave."""
        u = u + 0.0
        h, last = np.ones_like(u), np.inf
        with np.errstate(all="ignore"):
            for _ in range(100):
                step = _solved(self.slopes(h, u)[0], self.excess(h, u))
                h = h - step
                change = np.nanmax(np.abs(step) / np.maximum(np.abs(h), 1e-290), initial=0)
                if change < 1e-13 or last <= change < 1e-6 or np.abs(step).max(initial=0) < 1e-40:
                    break
                last = change
            if np.iscomplexobj(u):
                return h
            # Past the point where the sum diverges, a root may exist and is not the sum.
            finite = (_solved(self.slopes(h, u)[0], -np.ones_like(h)) > 0).all(axis=-1)
            finite &= (np.abs(step) <= 1e-6 * (1 + np.abs(h))).all(axis=-1)
        return np.where(finite[..., None], np.where(np.abs(h) < 1e-40, 0, np.minimum(h, 1)), np.nan)

    def _marked(self, chances: Numbers) -> Numbers:
        """`1 - (1 - chances)^powers`."""
        if self._powers.max(initial=0) <= 1:
            return np.asarray(chances * self._powers)
        with np.errstate(all="ignore"):
            small = -np.expm1(self._powers * log1p(-chances))
        large = 1 - (1 - chances) ** self._powers
        return np.asarray(np.where(np.abs(chances) < 0.5, small, large))


def _solved(matrices: Numbers, vectors: Numbers) -> Numbers:
    try:
        return np.asarray(np.linalg.solve(matrices, vectors[..., None])[..., 0])
    except np.linalg.LinAlgError:
        return np.full_like(vectors, np.nan)
