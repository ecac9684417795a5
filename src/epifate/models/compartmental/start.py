"""What a model's own start is like, and whether an outbreak can grow from it."""

import math
from dataclasses import replace

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.caveats import attempt
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.compartmental.balance import Balance
from epifate.models.compartmental.clock import last_change, longest_cycle, smooth_spans
from epifate.models.compartmental.flow import flow_of
from epifate.models.compartmental.linear import (
    Linearised,
    before_infection,
    early_rates,
    imports_at,
    linearised_at,
    pools,
    settled_without_infection,
)
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import may_return, relevant, require_infected, uses
from epifate.models.structures.mixing import reachability

# A rate for each infected may stray by this share, beyond what they use up, and count as constant.
_PROPORTIONAL = 0.02
_MOST_ENTRIES = 2e7


def has_few_cases(model: Compartmental) -> bool:
    """Whether the first cases are too few to meet one another's contacts, as in the limit."""
    is_endless = model.size is None and not uses(model)[:, ~model.is_infected].any()
    return is_endless or model.introduced**2 <= model.people


@remembered
def is_at_rest(model: Compartmental) -> bool:
    """Whether nothing that bears on infection would change without it: no rate, and no count."""
    if model.depends_on_time or may_return(model):
        return False
    state, changes = before_infection(model), model.changes[:, relevant(model)]
    imports_at(model, state)
    rates = flow_of(model).rates(state)
    if (np.abs(rates @ changes) <= 1e-10 * (rates @ np.abs(changes))).all():
        return True
    # The counts were rounded, and the first cases may have been added to everyone else.
    settled = attempt(settled_without_infection, model).value
    gaps = np.abs(state - settled)[relevant(model)] if settled is not None else np.inf
    return bool(np.max(gaps) <= 1 + model.introduced * has_few_cases(model))


@remembered
def healthy_start(model: Compartmental) -> Floats:
    """The uninfected whom the first cases meet."""
    require_infected(model)
    state = before_infection(model)
    imports_at(model, state)
    settled = attempt(settled_without_infection, model).value if is_at_rest(model) else None
    return state if settled is None else np.where(relevant(model), settled, state)


@remembered
def linearised_start(model: Compartmental) -> Linearised:
    return linearised_at(model, healthy_start(model))


@remembered
def among_the_first_cases(model: Compartmental) -> Linearised:
    """`linearised_start`, with the rates that each of the first cases really has among the rest.

    They differ where those are a share of everyone, or are past a limit such as that of treatment.
    """
    linear, counts = linearised_start(model), model.start[model.is_infected]
    if has_few_cases(model) and counts.max() < linear_up_to(model):
        return linear
    flow, start, healthy = flow_of(model), model.start.astype(float), healthy_start(model)
    caused = np.maximum(flow.rates(start) - flow.rates(start * ~model.is_infected), 0)
    caused *= linear.changes.any(axis=1)
    # A transition that only larger counts switch on falls to the compartments that it rises with.
    unseen = (counts @ linear.rates == 0) & (caused > 0)
    rates = np.where(unseen, flow.slopes(start, only_infected=True).T > 0, linear.rates)
    drawn, expected = pools(model), counts @ rates
    left = np.where(drawn @ healthy > 0, drawn @ start / np.maximum(drawn @ healthy, 1e-300), 1)
    return replace(
        linear, rates=rates * np.where(expected > 0, caused / expected.clip(1e-300), left)
    )


def _raised(model: Compartmental, state: Floats, levels: Floats) -> Floats:
    """`[compartment, level]`: `state`, with each empty compartment filled to each level."""
    return np.where((state == 0)[:, None], levels, state[:, None])


@remembered
def linear_up_to(model: Compartmental) -> float:
    """The least count at which a rate of the infected is no longer in proportion to them.

    It looks as far as three times the size of a major outbreak, and is `inf` if there is none.
    """
    flow, healthy, infected = flow_of(model), healthy_start(model), model.is_infected
    pool = max(min([model.people, *filter(None, model.populations @ healthy)]), 1)
    top = max(min(3 * pool ** (2 / 3), pool / 4), *model.start[infected], 2)
    levels = np.unique(np.rint(np.geomspace(2, top, 40)))
    others = _raised(model, healthy, levels) * ~infected[:, None]
    moves = model.changes[:, infected].any(axis=1)
    slack = _PROPORTIONAL + levels * (1 + (healthy[~infected] == 0).sum()) / pool
    bent, without = np.zeros(levels.size, bool), flow.rates(others)
    for i, row in zip(np.flatnonzero(infected), linearised_start(model).rates, strict=True):
        state = others.copy()
        state[i] = levels
        gaps = np.abs((flow.rates(state) - without) / levels - row[:, None])[moves]
        bent |= ~(gaps.max(axis=0, initial=0) <= slack * row[moves].sum())
    return float(levels[bent].min(initial=math.inf))


def sample_times(model: Compartmental) -> Floats:
    """Times that show every value of the rates: a grid, and one between each two jumps."""
    if not model.depends_on_time:
        return np.zeros(1)
    end = 1.5 * last_change(model) + longest_cycle(model) or 1.0
    marks = np.array(smooth_spans(model, 0, end))
    later = end * np.geomspace(2, 1e4, 12)
    return np.unique(np.r_[np.linspace(0, end, 49), (marks[1:] + marks[:-1]) / 2, later])


@remembered
def infectious(model: Compartmental) -> Bools:
    """By compartment: the hosts who infect others, directly or by what they shed."""
    times, infected = sample_times(model), model.is_infected
    states = np.maximum(healthy_start(model), 1)[:, None] + 0 * times
    spreads = model.is_new_infection | (model.changes[:, infected & ~model.is_host] > 0).any(axis=1)
    found = np.zeros(infected.size, bool)
    found[infected] = early_rates(model, states, times)[..., spreads].any(axis=(0, 2))
    found &= model.is_host
    return found if found.any() else infected & model.is_host


def _can_grow(model: Compartmental, state: Floats) -> bool:
    """Whether infection grows among these uninfected at any time, from any number of cases."""
    flow, infected, times = flow_of(model), model.is_infected, sample_times(model)
    changes, most = flow.changes[:, infected], max(model.people, *model.start[infected], 1)
    levels = np.r_[1e-150, np.geomspace(1, most, 24)]
    sources = model.start[infected] > 0
    if may_return(model) or not sources.any():
        sources |= (changes[model.is_new_infection] > 0).any(axis=0)
    few = np.where(infected[:, None], levels, state[:, None])
    states = np.hstack([few, _raised(model, state, levels)])
    for chunk in np.array_split(
        times, math.ceil(times.size * 50 * flow.changes.size / _MOST_ENTRIES)
    ):
        if not chunk.size:
            continue
        slopes = flow.slopes(states[..., None] + 0 * chunk, chunk, only_infected=True)
        # Those who only swell a total in a divisor, or fill a pool, start no growth.
        slopes = np.nan_to_num(np.maximum(slopes, 0), posinf=1e150).reshape(*changes.shape, -1)
        drawn = _left_in_pools(model, state, states).repeat(chunk.size, axis=1)
        generators = np.einsum("jis,js,jk->sik", slopes, drawn, changes, optimize=True)
        inside = reachability((generators > 0).any(axis=0))[sources].any(axis=0)
        generators = generators[:, inside][:, :, inside]
        growth = np.linalg.eigvals(generators).real.max(axis=1, initial=0)
        if (growth > 1e-13 * slopes.max(axis=(0, 1))).any():
            return True
    return False


def _left_in_pools(model: Compartmental, state: Floats, states: Floats) -> Floats:
    """`[transition, state]`: a factor for those who were added, as they came out of the pools."""
    drawn = pools(model) & (state > 0)
    added = (states - state[:, None])[pools(model).any(axis=0) & (state == 0)].sum(axis=0)
    held = (drawn @ state)[:, None]
    return np.where(held > 0, np.maximum(held - added, 0) / held.clip(1e-300), 1.0)


def exposed(model: Compartmental) -> float:
    """The people whom an outbreak from the model's own start could infect, or `inf` if none grows.

    It may grow only later, as immunity wanes or control ends, or only from many cases.
    """
    require_infected(model)
    if not model.is_new_infection.any():
        raise NoAnswer("No transition has `new_infection = true`, so cases are not counted.")
    state = healthy_start(model)
    if not (_can_grow(model, state) or _grows_on_the_way(model)):
        settled = state if is_at_rest(model) else attempt(settled_without_infection, model).value
        # Where the uninfected have no last state, it is taken that infection can come to grow.
        if settled is not None and settled is not state and _can_grow(model, settled):
            state = settled
        elif settled is not None and not (model.depends_on_time and _renews(model)):
            return math.inf
    people = state[pools(model)[model.is_case].any(axis=0)].sum() or model.people
    return max(float(people) - model.introduced, 1.0)


def _grows_on_the_way(model: Compartmental) -> bool:
    """Whether many first cases can grow once they have changed the rest, as by recovering to S."""
    refills = (model.changes[:, pools(model).any(axis=0)] > 0).any()
    if not refills or has_few_cases(model):
        return False
    for state, _ in Balance(model, model.start.astype(float)).path():
        if state[model.is_infected].sum() < 1:
            break
        if _can_grow(model, state * ~model.is_infected):
            return True
    return False


def _renews(model: Compartmental) -> bool:
    """Whether a rate that depends on time can add to the susceptibles."""
    times, healthy = sample_times(model), np.maximum(healthy_start(model), 1)
    rates = flow_of(model).rates(healthy[:, None] + 0 * times, times)
    adds = (model.changes[:, pools(model).any(axis=0)] > 0).any(axis=1)
    return bool((np.ptp(rates, axis=1) > 0)[adds].any())
