"""A likelihood by dense matrices and SciPy's laws, which shares no code with the filters."""

import itertools

import numpy as np
import pandas as pd
from fitting_problems import sir
from scipy import linalg, stats

import epifate as ef

PEOPLE = 12
# Irregular times, two columns, and a gap in each.
SMALL_DATA = pd.DataFrame(
    {"time": [0.5, 1.25, 2, 4], "ill": [2, np.nan, 5, 1], "gone": [0, 1, np.nan, 3]}
)


def small_sir(beta=2.0, gamma=0.6):
    reports = {
        "ill": {"of": "I", "share": 0.9, "dispersion": 4},
        "gone": {"events": "I -> R", "law": "binomial", "share": "rho"},
    }
    values = {"beta": beta, "gamma": gamma, "rho": 0.7}
    return sir(f"beta * S * I / {PEOPLE}", "gamma * I", [PEOPLE - 2, 2], reports, parameters=values)


def dense_filter(beta=2.0, gamma=0.6, data=SMALL_DATA):
    """The log likelihood of `small_sir`, the law of its last state, the states, the generator."""
    states = np.array(
        [s for s in itertools.product(range(PEOPLE + 1), repeat=2) if sum(s) <= PEOPLE]
    )
    place, (s, i) = {tuple(state): k for k, state in enumerate(states)}, states.T
    generator = np.diag(-(beta * s * i / PEOPLE + gamma * i))
    for k in np.flatnonzero(i):
        generator[k, place[s[k], i[k] - 1]] = gamma * i[k]
        if s[k]:
            generator[k, place[s[k] - 1, i[k] + 1]] = beta * s[k] * i[k] / PEOPLE
    removals = ((s + i)[:, None] - (s + i)).clip(0)
    law, value, before = np.eye(len(states))[place[PEOPLE - 2, 2]], 0.0, 0.0
    for time, ill, gone in data.itertuples(index=False):
        moves, before = linalg.expm(generator * (time - before)), time
        law = law @ (moves if np.isnan(gone) else moves * stats.binom.pmf(gone, removals, 0.7))
        law *= 1 if np.isnan(ill) else stats.nbinom.pmf(ill, 4, 4 / (4 + 0.9 * i))
        value, law = value + np.log(law.sum()), law / law.sum()
    return value, law, states, generator


def outbreak(model, times, seed=1):
    """The largest of a few runs, as data."""
    runs = ef.simulate(model, 5, seed, times=times)
    return runs.isel(run=int(runs.final_size.argmax("run")))


def agree(first, second, slack=0.0):
    """Whether two likelihoods lie within their errors, but for about 1 time in 10,000."""
    errors = np.hypot(first.error, getattr(second, "error", 0))
    return abs(first.value - float(second)) <= 4 * errors + slack
