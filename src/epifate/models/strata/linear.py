"""The disease-free state of a model with strata, and its branching process, as sparse matrices."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.caveats import attempt
from epifate.errors import NoAnswer, quoted
from epifate.laws.spec import remembered
from epifate.models.compartmental.linear import TRACE, origins
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.start import infectious as infectious_compartments
from epifate.models.compartmental.traits import may_return, require_infected
from epifate.models.strata.model import Stratified
from epifate.models.strata.perron import diagonal, leading_rate, reached_from, solver
from epifate.models.strata.system import Sparse
from epifate.models.strata.traits import relevant


@remembered
def before_infection(model: Stratified) -> Floats:
    """The starting state, with the introductions back where they came from."""
    require_infected(model)
    state, kinds = np.where(model.is_infected, 0.0, model.start), list(model.kinds.values())
    for kind, source in origins(model.skeleton).items():
        is_source = model.kind_of == source
        has_lost_nobody = model.size and model.start[is_source].sum() == model.people
        if set(kinds[source]) <= set(kinds[kind]) and not has_lost_nobody:
            own = model.kind_of == kind
            places = model.places_by(kinds[source])[own]
            state[is_source] += np.bincount(places, model.start[own], is_source.sum())
    return state


def has_few_cases(model: Compartmental) -> bool:
    return model.introduced**2 <= model.people


def _drift_without_infection(model: Stratified, state: Floats) -> tuple[Floats, Floats]:
    """The net and the gross flow of the counts that bear on infection, with no imports."""
    system, counted = model.system, relevant(model) & ~model.is_infected
    rates = np.where(_touches_infection(model), 0, system.rates_at(state, smooth=True))
    return system.gains @ rates * counted, abs(system.gains) @ rates * counted


@remembered
def _touches_infection(model: Stratified) -> Bools:
    return np.asarray(abs(model.system.changes) @ model.is_infected > 0)


@remembered
def settled_without_infection(model: Stratified) -> Floats:
    """Where `before_infection` settles under the rates of time 0, by ever longer implicit steps."""
    system, state, step = model.system, before_infection(model), 0.0
    counted = relevant(model) & ~model.is_infected
    gains = (system.gains @ diagonal(~_touches_infection(model)))[counted]
    for _ in range(120):
        net, gross = _drift_without_infection(model, state)
        if (np.abs(net) <= 1e-11 * gross + 1e-13 * gross.max()).all():
            return state
        jacobian = (gains @ system.slopes_at(state, columns=counted))[:, counted]
        step = 4 * step or 0.01 / max(abs(jacobian).max(), (np.abs(net) / (1 + state)).max())
        moved = state.copy()
        moved[counted] += solver(diagonal(np.full(counted.sum(), 1 / step)) - jacobian)(
            net[counted]
        )
        if not moved.min() > -1e-9:
            step /= 16
        elif (
            np.abs(moved - state).max() <= 1e-11 * state.max() and step * abs(jacobian).max() > 1e6
        ):
            return moved.clip(0)
        elif (state := moved.clip(0)).max() > 1e18:
            break
    raise NoAnswer(
        "Without infection the population never settles: it grows or cycles. So the model has no "
        "disease-free state. `simulate` follows it."
    )


@remembered
def is_at_rest(model: Stratified) -> bool:
    """Whether nothing that bears on infection would change without it."""
    if model.depends_on_time or may_return(model):
        return False
    if (settled := attempt(settled_without_infection, model).value) is None:
        return False
    gaps = np.abs(settled - before_infection(model))
    # The counts were rounded, and the first cases may have been added to everyone else.
    return bool((gaps <= 1 + model.introduced * has_few_cases(model) + 1e-3 * settled).all())


@remembered
def drift(model: Stratified) -> float:
    """How fast the uninfected change without infection, as a share of themselves in a time unit.

    It is `inf` where the rates change too, or infection comes from outside.
    """
    if is_at_rest(model):
        return 0.0
    if model.depends_on_time or may_return(model):
        return math.inf
    state = before_infection(model)
    net = np.abs(_drift_without_infection(model, state)[0])
    # What is empty at the start, such as the vaccinated, fills at the cost of another count.
    return float((net / state.clip(1))[state > 0].max(initial=0))


@dataclass(frozen=True, eq=False)
class SparseLinearised:
    """`Linearised`, with sparse `rates[infected, transition]` and `changes` of the infected."""

    rates: Sparse
    changes: Sparse
    flagged: Bools
    caveat: str | None = None

    @cached_property
    def transmission(self) -> Sparse:
        return self.rates @ diagonal(self.flagged) @ self.changes.maximum(0)

    @cached_property
    def generator(self) -> Sparse:
        return self.rates @ self.changes

    def growth_from(self, sources: Bools) -> float:
        """The rate of growth among the compartments that the `sources` lead to."""
        inside = reached_from(self.generator, sources if sources.any() else ~sources)
        return leading_rate(self.generator[inside][:, inside])


def linearised_at(model: Stratified, state: Floats) -> SparseLinearised:
    """The branching process of a few infected, among the uninfected of `state`."""
    system, infected, moves = model.system, model.is_infected, _touches_infection(model)
    slopes = system.slopes_at(np.where(infected, TRACE, state), columns=infected)
    rates = (diagonal(moves) @ slopes)[:, infected].T.tocsr()
    # A pair's rate, as in `I * (I - 1)`, slopes down at 0, and is 0 for a lone individual.
    rates.data[rates.data < TRACE**0.5] = 0
    rates.eliminate_zeros()
    without, lone = (system.rates_at(np.where(infected, k, state)) for k in (0.0, 1.0))
    if (bad := np.flatnonzero(moves & ~((without >= 0) & (without < np.inf)))).size:
        raise model.bad_rate(bad[0], without[bad[0]], state)
    each, expected = (lone - without) * moves, rates.sum(axis=0)
    by_source = [
        np.bincount(model.source_of, x) for x in (abs(each - expected), np.maximum(each, expected))
    ]
    gaps, caveat = np.nan_to_num(by_source[0] / by_source[1].clip(1e-300), nan=1), None
    if gaps.max() > 0.1:
        caveat = (
            f"The rate of {quoted(model.transitions[gaps.argmax()].change)} is not in proportion "
            "to the infected even for one of them, as a branching process assumes. `simulate` is "
            "exact."
        )
        if gaps.max() > 0.45:
            raise NoAnswer(caveat)
    changes = system.changes[:, infected].astype(float)
    return SparseLinearised(rates, changes, model.is_new_infection, caveat)


@remembered
def healthy_start(model: Stratified) -> Floats:
    """The uninfected whom the first cases meet."""
    return settled_without_infection(model) if is_at_rest(model) else before_infection(model)


@remembered
def linearised_start(model: Stratified) -> SparseLinearised:
    """Many first cases have themselves left the susceptibles, and are not put back."""
    few = has_few_cases(model)
    return linearised_at(model, healthy_start(model) if few else model.start.astype(float))


@remembered
def starting_growth(model: Stratified) -> float:
    return linearised_start(model).growth_from(model.start[model.is_infected] > 0)


def starts_steadily(model: Stratified) -> bool:
    """Whether the uninfected hardly change while the first cases take off or die out."""
    return drift(model) <= 0.003 * max(starting_growth(model), 0)


def infectious(model: Stratified) -> Bools:
    """By infected compartment: the hosts who infect others, directly or by what they shed."""
    linear, is_host = linearised_start(model), model.is_host[model.is_infected]
    sheds = linear.changes.maximum(0) @ ~is_host > 0
    kinds = model.kind_of[model.is_infected]
    found = np.isin(kinds, kinds[linear.rates @ (linear.flagged | sheds) > 0]) & is_host
    return np.asarray(found if found.any() else is_host)


def infectious_kinds(model: Compartmental) -> list[str]:
    """The kinds of compartment that hold the infectious hosts, with strata or without."""
    if model.strata is None:
        return list(itertools.compress(model.labels, infectious_compartments(model)))
    kinds = model.kind_of[model.is_infected]
    spreads = attempt(infectious, model).value
    chosen = kinds[model.is_host[model.is_infected] if spreads is None else spreads]
    return [list(model.kinds)[k] for k in np.unique(chosen)]
