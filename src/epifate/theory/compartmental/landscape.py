"""Every stable state with infection that a model has, and the one that its start leads to."""

from functools import cached_property

import numpy as np

from epifate.arrays import Floats
from epifate.caveats import attempt
from epifate.models.compartmental.balance import Balance
from epifate.models.compartmental.linear import linearised
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import may_return
from epifate.models.structures.mixing import reachability

# Newton's method starts from this many guesses, and from a quarter as many for each strain alone.
_GUESSES = 28
_MOST_STRAINS = 6


def _has_infection(model: Compartmental, balance: Balance, state: Floats) -> bool:
    # At the threshold, rounding makes a balance of a billionth of everyone.
    least = 0 if may_return(model) else 1e-9 * balance.start.sum()
    return not model.infected or bool(state[model.is_infected].sum() > least)


def _has_ended(model: Compartmental, balance: Balance, state: Floats) -> bool:
    gone = bool(model.infected) and not state[model.is_infected].sum() > 1e-100
    return gone and balance.holds(np.where(model.is_infected, 0, state))


def along_the_path(model: Compartmental, balance: Balance) -> Floats | None:
    """The first stable balance with infection near the solution, or else an unstable one."""
    unstable = None
    for state, average in balance.path():
        for found in (balance.inside(average), balance.near(state)):
            if found is not None and _has_infection(model, balance, found):
                if balance.is_stable(found):
                    return found
                unstable = found if unstable is None else unstable
        if _has_ended(model, balance, state):
            break
    return unstable


class Landscape:
    """The search covers the counts that share the start's conserved totals. It can miss a state."""

    def __init__(self, model: Compartmental, balance: Balance) -> None:
        self.model, self.balance = model, balance
        self._first = along_the_path(model, balance)
        self.stable: list[Floats] = []
        for state in (self._first, *map(balance.inside, self._guesses())):
            if state is not None and self._is_new(state) and balance.is_stable(state):
                self.stable.append(state)
        self.stable.sort(key=lambda state: state[model.is_infected].sum() or state.sum())

    def _guesses(self) -> list[Floats]:
        model, start, infected = self.model, self.balance.start, self.model.is_infected
        generator, scale = np.random.default_rng(0), max(start.sum(), model.people, 1)
        varied = infected if infected.any() else ~infected
        depends = (self.balance.changes > 0).T @ (self.balance.flow.slopes(start + 1) > 0)
        # What can fill each other, with nothing else infected: one strain among several.
        reach = reachability(depends.T * np.outer(infected, infected))
        strains = [own for own in np.unique(reach[infected], axis=0) if (own != infected).any()]
        guesses = []
        for present, count in [
            (infected, _GUESSES),
            *((s, _GUESSES // 4) for s in strains[:_MOST_STRAINS]),
        ]:
            for level in np.geomspace(0.3, 3 * scale, count):
                sizes = np.where(varied, level, scale) * 10 ** generator.uniform(-1, 0, start.size)
                guess = np.where(self.balance.free & self.balance.changes.any(axis=0), sizes, start)
                guesses.append(self._without_unfed(guess * (present | ~infected)))
        return guesses

    def _without_unfed(self, guess: Floats) -> Floats:
        """`guess`, with 0 for what nothing fills, such as the immune of an absent strain."""
        changes = self.balance.changes
        for _ in guess:
            acts = self.balance.flow.rates(guess) > 0
            unfed = (guess > 0) & changes.any(axis=0) & ~(changes[acts] > 0).any(axis=0)
            if not unfed.any():
                break
            guess = guess * ~unfed
        return guess

    def _is_new(self, state: Floats) -> bool:
        known = (self._is_close(state, other, 1e-5) for other in self.stable)
        if any(known) or not _has_infection(self.model, self.balance, state):
            return False
        # Along a line of balances every point is stable, and only the start picks one.
        values = np.linalg.eigvals(np.nan_to_num(self.balance.jacobian(state)))
        return state is self._first or bool(np.abs(values).min() > 1e-10 * np.abs(values).max())

    def _is_close(self, state: Floats, other: Floats, share: float) -> bool:
        gaps, sizes = np.abs(state - other), np.maximum(state, other)
        return bool((gaps <= share * (sizes + 1e-3))[self.balance.free].all())

    @cached_property
    def reached(self) -> Floats | None:
        """The stable state that the solution from the start ends in."""
        model = self.model
        if len(self.stable) == 1 and self.stable[0] is self._first:
            linear = attempt(linearised, model).value if model.infected else None
            if (
                may_return(model)
                or linear is None
                or linear.grows_from(np.ones(len(model.infected_labels), np.int64))
            ):
                return self._first
        for state, _ in self.balance.path() if self.stable else ():
            for found in self.stable:
                if self._is_close(state, found, 1e-3):
                    return found
            if _has_ended(model, self.balance, state):
                break
        return None

    @property
    def chosen(self) -> Floats | None:
        """That which the start leads to, or else the stable one with most infected, or any."""
        return next(
            (x for x in (self.reached, *self.stable[::-1], self._first) if x is not None), None
        )
