"""Models with strata."""

import tomllib

import numpy as np
from scipy import sparse

import epifate as ef
from epifate.files.scenario import build
from epifate.models.overrides import overridden

TWO_TOWNS = """
kind = "compartmental"
infected = ["I"]

[strata]
town = ["north", "south"]

[parameters]
beta = 0.4
gamma = 0.2
N = { north = 5000, south = 800 }
C = [[1, 0.01], [0.05, 1]]

[compartments]
"S[town]" = "N[town]"
"I[town]" = { north = 5 }
"R[town]" = 0

[[transitions]]
change = "S[town] -> I[town]"
rate = "beta * S[town] * sum(C[town, town2] * I[town2] / N[town2])"
new_infection = true

[[transitions]]
change = "I[town] -> R[town]"
rate = "gamma * I[town]"
"""


def two_towns(changes=None):
    return build(overridden(tomllib.loads(TWO_TOWNS), changes or {}))


def towns(coupling, people, first, beta=0.4, gamma=0.2):
    """SIR in as many towns as `coupling` has rows, with `first` cases in the first."""
    return ef.Compartmental(
        infected=["I"],
        strata={"town": coupling.shape[0]},
        parameters={"beta": beta, "gamma": gamma, "N": people, "C": coupling}
        | {"first": {1: first, "default": 0}},
        compartments={"S[town]": "N[town] - first[town]", "I[town]": "first[town]", "R[town]": 0},
        transitions=[
            {
                "change": "S[town] -> I[town]",
                "rate": "beta[town] * S[town] * sum(C[town, town2] * I[town2] / N[town2])",
                "new_infection": True,
            },
            {"change": "I[town] -> R[town]", "rate": "gamma * I[town]"},
        ],
    )


def ring(count, share):
    """Each town has `share` of its contacts with each of its two neighbours."""
    each = np.arange(count)
    step = sparse.csr_array((np.ones(count), (each, (each + 1) % count)))
    return (1 - 2 * share) * sparse.identity(count) + share * (step + step.T)
