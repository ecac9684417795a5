"""The disease-free state, and the branching process of the infected near it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epifate.arrays import Bools, Floats, Ints
from epifate.caveats import attempt
from epifate.errors import NoAnswer, quoted
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import remembered
from epifate.models.compartmental.balance import Balance
from epifate.models.compartmental.flow import flow_of
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import require_infected, require_steady_rates
from epifate.models.structures.mixing import reachability

# Derivatives are taken this far above 0, so that a corner such as `max(I, 0)` shows its right side.
TRACE = 1e-150


@remembered
def origins(model: Compartmental) -> dict[int, int]:
    """For each infected compartment, the uninfected one that its people come from, if any.

    Among several it is the largest. One that already holds all `size` people has lost nobody.
    """
    changes, infected = model.changes, model.is_infected
    becomes = (changes < 0).T.astype(float) @ (changes > 0).astype(float)
    chains = reachability(becomes * infected[:, None] * infected)
    found = {}
    for i in np.flatnonzero(infected):
        feeds = becomes[:, chains[:, i]].any(axis=1) & ~infected
        direct = (becomes[:, i] > 0) & ~infected
        sources = np.flatnonzero(direct if direct.any() else feeds)
        if sources.size:
            source = int(sources[model.start[sources].argmax()])
            held = model.start[model.kind_of == model.kind_of[source]].sum()
            if not (model.size and held == model.people):
                found[int(i)] = source
    return found


def before_infection(model: Compartmental) -> Floats:
    """The starting state, with the introductions back where they came from."""
    state = np.where(model.is_infected, 0.0, model.start)
    for i, source in origins(model).items():
        state[source] += model.start[i]
    return state


@remembered
def settled_without_infection(model: Compartmental) -> Floats:
    """Where `before_infection` settles under the rates of time 0, with no imports.

    A compartment that no rate uses keeps its first count.
    """
    require_infected(model)
    balance = Balance(model, before_infection(model), without_infection=True)
    imports_at(model, balance.start)
    if balance.holds(balance.start):
        return balance.start
    for state, _ in balance.path():
        # Only a balance that the solution has come close to is the one that it is heading for.
        found = balance.near(state)
        close = found is not None and np.abs(found - state).max() <= 0.01 * (1 + found.max())
        if found is not None and close and balance.is_stable(found):
            return found
    raise NoAnswer(
        "Without infection the population never settles: it grows or cycles. So the model has no "
        "disease-free state. `trajectory` and `simulate` follow it."
    )


@remembered
def disease_free(model: Compartmental) -> Floats:
    """`settled_without_infection`, for a model that can stay in that state."""
    require_infected(model)
    require_steady_rates(model)
    _require_no_imports(model, before_infection(model))
    _require_no_imports(model, state := settled_without_infection(model))
    return state


def imports_at(model: Compartmental, state: Floats) -> Bools:
    """By transition: whether it infects at time 0 in this `state`, which has nobody infected."""
    rates = flow_of(model).rates(state)
    drains = (rates > 0) & (model.changes[:, model.is_infected] < 0).any(axis=1)
    if (bad := np.flatnonzero(~(np.isfinite(rates) & (rates >= 0)) | drains)).size:
        raise model.bad_rate(bad[0], rates[bad[0]], state)
    return np.asarray((rates > 0) & model.changes[:, model.is_infected].any(axis=1))


def _require_no_imports(model: Compartmental, state: Floats) -> None:
    if (imports := imports_at(model, state)).any():
        raise NoAnswer(
            f"{quoted(model.change_of(int(imports.argmax())))} goes on when nobody is "
            "infected, so no state stays free of the disease. `trajectory`, `endemic` and "
            "`simulate` allow for such imports."
        )


@dataclass(frozen=True, eq=False)
class Linearised:
    """One individual of infected compartment `i` sets off transition `j` at `rates[i, j]`.

    `changes` are those of the infected compartments. Rows are sources, as in a generator, so
    `transmission` and `transfer` are the transposes of the usual `T` and `Σ`.
    """

    rates: Floats
    changes: Ints
    flagged: Bools
    caveat: str | None = None

    @frozen_property
    def births(self) -> Ints:
        """`[transition, compartment]`: the gains that count as new infections."""
        return np.maximum(self.changes, 0) * self.flagged[:, None]

    @frozen_property
    def transmission(self) -> Floats:
        return self.rates @ self.births

    @frozen_property
    def transfer(self) -> Floats:
        return self.rates @ (self.changes - self.births)

    @frozen_property
    def generator(self) -> Floats:
        return self.rates @ self.changes

    def reached_from(self, counts: Ints) -> Bools:
        return np.asarray(reachability(self.generator)[counts > 0].any(axis=0))

    def grows_from(self, counts: Ints) -> bool:
        """Whether infection can grow among the compartments that `counts` lead to."""
        inside = self.reached_from(counts)
        values = np.linalg.eigvals(self.generator[np.ix_(inside, inside)])
        return bool(values.real.max(initial=0) > 1e-13 * self.rates.max())


def early_rates(model: Compartmental, state: Floats, time: Any = 0.0) -> Floats:
    """`[..., i, j]`: `Linearised.rates`, among the uninfected of `state[compartment, ...]`."""
    traced = state.copy()
    traced[model.is_infected] = TRACE
    slopes = flow_of(model).slopes(traced, time, only_infected=True)
    slopes = np.moveaxis(slopes, (0, 1), (-1, -2))
    # A pair's rate, as in `I * (I - 1)`, slopes down at 0, and is 0 for a lone individual.
    return np.where(slopes < TRACE**0.5, 0.0, slopes)


def linearised_at(model: Compartmental, state: Floats, time: float = 0.0) -> Linearised:
    """The branching process of a few infected, among the uninfected of `state`."""
    flow, infected = flow_of(model), model.is_infected
    without = flow.rates(state * ~infected, time)
    acts = model.changes[:, infected].any(axis=1) | (without == 0)
    rates = np.where(acts, early_rates(model, state, time), 0.0)
    changes, caveat = model.changes[:, infected], None
    moves = changes.any(axis=1)
    for row, i in zip(rates, np.flatnonzero(infected), strict=True):
        lone = flow.rates(np.where(infected, np.arange(len(state)) == i, state), time) - without
        gaps = np.abs(lone - row)[moves]
        with np.errstate(all="ignore"):
            gap = gaps.max(initial=0) / max(lone[moves].sum(), row[moves].sum(), 1e-300)
        if not gap <= 0.1:
            change = model.change_of(np.flatnonzero(moves)[np.nan_to_num(gaps).argmax()])
            caveat = (
                f"The rate of {quoted(change)} is not in proportion to {quoted(model.labels[i])} "
                "even for one individual, as a branching process assumes. `simulate` is exact."
            )
            if not gap <= 0.45:
                raise NoAnswer(caveat)
    return Linearised(rates, changes, model.is_new_infection, caveat)


@remembered
def reference_state(model: Compartmental) -> tuple[Floats, str | None]:
    """Where R0 is taken, and what to say if that is not simply the disease-free state."""
    require_infected(model)
    start, drawn = before_infection(model), pools(model).any(axis=0)
    state, lack = attempt(settled_without_infection, model).value, None
    if state is None:
        lack = "Without infection the population never settles"
    elif state[drawn].sum() < 1e-6 * start[drawn].sum():
        lack = "The disease-free state has no susceptibles left"
    notes = [f"{lack}, so this is taken at the starting counts."] * bool(lack)
    notes += ["A rate depends on `t`, and this is for the rates at time 0."] * model.depends_on_time
    return start if state is None or lack else state, " ".join(notes) or None


@remembered
def linearised(model: Compartmental) -> Linearised:
    return linearised_at(model, reference_state(model)[0])


def pools(model: Compartmental) -> Bools:
    """`[transition, compartment]`: the uninfected compartments that new infections draw on."""
    return (model.changes < 0) & model.is_new_infection[:, None] & ~model.is_infected
