"""The times of infection within a household, exactly, where they make a small Markov chain."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from epifate.deferred import sparse
from epifate.models.course import Stages
from epifate.theory.households.homes import LATER, Homes

MOST_STATES = 4_000
# The unvaccinated and the shielded susceptibles, and then the cases in each stage.
State = tuple[int, ...]


def discounted_cases(homes: Homes) -> Callable[[float], float] | None:
    """`s → E Σ exp(-s T)` over the infections at home, with `T` counted from the first onset.

    It is None unless both periods are sums of exponential stages, and the states are few.
    """
    course, largest = homes.course, homes.households.largest
    if not isinstance(course, Stages) or course.profile or course.factor_variance:
        return None
    latent, infectious = course.latent.stages, course.infectious.stages
    if latent is None or not infectious or homes.rate == math.inf:
        return None
    classes = latent + infectious + 1 + (homes.risk < 1)
    if math.comb(largest - 1 + classes, classes) > MOST_STATES:
        return None
    paces = [latent / (course.latent.expectation or 1)] * latent
    paces += [infectious / course.infectious.expectation] * infectious
    force = homes.rate / course.infectious.expectation

    def moves(state: State) -> Iterator[tuple[State, float, int]]:
        """The next state, its rate, and whether it is an infection. The isolated have no stage."""
        for stage, pace in enumerate(paces, 2):
            yield _moved(state, stage, stage + 1), pace * state[stage], 0
        for kind, risk in enumerate((1.0, homes.risk)):
            rate = force * risk * state[kind] * sum(state[2 + latent :])
            yield _moved(state, kind, 2), rate * homes.free, 1
            yield _moved(state, kind, len(state)), rate * homes.isolation, 1

    first: dict[State, float] = {}
    stages = tuple(int(stage == latent) for stage in range(len(paces)))
    for plain, exposed in np.argwhere(homes.starts[LATER]).tolist():
        state = (*((plain, exposed) if homes.risk < 1 else (plain + exposed, 0)), *stages)
        first[state] = first.get(state, 0.0) + homes.starts[LATER, plain, exposed] * homes.free
    return _solver(first, moves)


def _moved(state: State, source: int, target: int) -> State:
    return tuple(count - (k == source) + (k == target) for k, count in enumerate(state))


def _solver(
    first: dict[State, float], moves: Callable[[State], Iterator[tuple[State, float, int]]]
) -> Callable[[float], float]:
    """A state's value `v` solves `(s + its rates) v = Σ rate × (infection + v of the next)`."""
    from scipy.sparse.linalg import spsolve

    states = [state for state in first if any(state[:2])]
    if not states:
        return lambda _: 0.0
    places, entries, gains = {state: k for k, state in enumerate(states)}, [], []
    for row, state in enumerate(states):
        gains.append(0.0)
        for after, rate, infects in (move for move in moves(state) if move[1] > 0):
            gains[-1] += rate * infects
            entries.append((row, row, rate))
            if any(after[:2]) and any(after[2:]):
                if after not in places:
                    places[after] = len(states)
                    states.append(after)
                entries.append((row, places[after], -rate))
    rows, columns, rates = zip(*entries, strict=True)
    matrix = sparse.csc_array((rates, (rows, columns)), (len(states),) * 2)
    weights, same = (
        np.array([first.get(each, 0.0) for each in states]),
        sparse.identity(len(states)),
    )
    return lambda s: float(weights @ spsolve((matrix + s * same).tocsc(), np.array(gains)))
