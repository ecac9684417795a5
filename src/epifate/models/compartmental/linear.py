"""The disease-free state, and the branching process of the infected near it."""

from dataclasses import dataclass

import numpy as np

from epifate.arrays import Bools, Floats, Ints
from epifate.errors import NoAnswer, quoted
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import remembered
from epifate.models.compartmental.balance import Balance
from epifate.models.compartmental.flow import flow_of
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import require_infected, require_steady_rates
from epifate.models.structures.mixing import reachability

# Derivatives are taken this far above 0, so that a corner such as `max(I, 0)` shows its right side.
_TRACE = 1e-150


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
            if not (model.size and model.start[source] == model.people):
                found[int(i)] = source
    return found


def before_infection(model: Compartmental) -> Floats:
    """The starting state, with the introductions back where they came from."""
    state = np.where(model.is_infected, 0.0, model.start)
    for i, source in origins(model).items():
        state[source] += model.start[i]
    return state


@remembered
def disease_free(model: Compartmental) -> Floats:
    """Where `before_infection` settles. A compartment that no rate uses keeps its first count."""
    require_infected(model)
    require_steady_rates(model)
    balance = Balance(model, before_infection(model), without_infection=True)
    _require_no_imports(model, balance.start)
    if balance.holds(balance.start):
        return balance.start
    for state, _ in balance.path():
        # Only a balance that the solution has come close to is the one that it is heading for.
        found = balance.near(state)
        close = found is not None and np.abs(found - state).max() <= 0.01 * (1 + found.max())
        if found is not None and close and balance.is_stable(found):
            _require_no_imports(model, found)
            return found
    raise NoAnswer(
        "Without infection the population never settles: it grows or cycles. So the model has no "
        "disease-free state. `simulate` and `linear_noise` follow it."
    )


def _require_no_imports(model: Compartmental, state: Floats) -> None:
    rates = flow_of(model).rates(state)
    if (bad := np.flatnonzero(~(np.isfinite(rates) & (rates >= 0)))).size:
        raise model.bad_rate(bad[0], rates[bad[0]], state)
    if (j := np.flatnonzero((rates > 0) & model.changes[:, model.is_infected].any(axis=1))).size:
        if (model.changes[j[0], model.is_infected] < 0).any():
            raise model.bad_rate(j[0], rates[j[0]], state)
        raise NoAnswer(
            f"{quoted(model.transitions[j[0]].change)} goes on when nobody is infected, so no "
            "state stays free of the disease. `endemic` and `simulate` allow for such imports."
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


def linearised_at(model: Compartmental, state: Floats) -> Linearised:
    """The branching process of a few infected, among the uninfected of `state`."""
    flow, infected = flow_of(model), model.is_infected
    slopes = flow.slopes(np.where(infected, _TRACE, state))[:, infected].T
    acts = model.changes[:, infected].any(axis=1) | (flow.rates(state * ~infected) == 0)
    # A pair's rate, as in `I * (I - 1)`, slopes down at 0, and is 0 for a lone individual.
    rates = np.where(acts & ~(slopes < _TRACE**0.5), slopes, 0.0)
    changes, caveat = model.changes[:, infected], None
    moves = changes.any(axis=1)
    for row, i in zip(rates, np.flatnonzero(infected), strict=True):
        lone = flow.rates(np.where(infected, np.arange(len(state)) == i, state))
        gaps = np.abs(lone - row)[moves]
        with np.errstate(all="ignore"):
            gap = gaps.max(initial=0) / max(lone[moves].sum(), row[moves].sum(), 1e-300)
        if not gap <= 0.1:
            change = model.transitions[np.flatnonzero(moves)[np.nan_to_num(gaps).argmax()]].change
            caveat = (
                f"The rate of {quoted(change)} is not in proportion to {quoted(model.labels[i])} "
                "even for one individual, as a branching process assumes. `simulate` is exact."
            )
            if not gap <= 0.45:
                raise NoAnswer(caveat)
    return Linearised(rates, changes, model.is_new_infection, caveat)


@remembered
def linearised(model: Compartmental) -> Linearised:
    return linearised_at(model, disease_free(model))


def pools(model: Compartmental) -> Bools:
    """`[transition, compartment]`: the uninfected compartments that new infections draw on."""
    return (model.changes < 0) & model.is_new_infection[:, None] & ~model.is_infected


def exposed(model: Compartmental) -> float:
    """The people whom an outbreak could infect, or `inf` if it cannot grow.

    With rates that use `t`, or with imports, it is taken that it can.
    """
    require_infected(model)
    if not model.is_new_infection.any():
        raise NoAnswer("No transition has `new_infection = true`, so cases are not counted.")
    state = before_infection(model)
    imports = flow_of(model).rates(state)[model.is_new_infection].any()
    if not (model.depends_on_time or imports):
        first = model.start[model.is_infected]
        if linearised(model).grows_from(first):
            state = disease_free(model)
        # Vaccination may come to stop an infection that still grows at the start.
        elif not linearised_at(model, state).grows_from(first):
            return np.inf
    people = state[pools(model).any(axis=0)].sum() or model.people
    return max(float(people) - model.introduced, 1.0)
