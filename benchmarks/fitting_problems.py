"""Four fitting problems with known answers. Their data are in a folder that the caller names."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

import epifate as ef

EYAM = pd.DataFrame(
    {
        "time": [0.5, 1, 1.5, 2, 2.5, 3, 4],
        "S": [235, 201, 153, 121, 110, 97, 83],
        "I": [14, 22, 29, 20, 8, 8, 0],
    }
)


class Problem(NamedTuple):
    """`known` is the log likelihood at the model's `values`, and `top` its maximum, at `best`."""

    model: ef.Compartmental
    data: pd.DataFrame
    values: dict
    known: float
    best: dict
    top: float


def sir(infection, recovery, start, reports, **keys):
    transitions = [
        {"change": "S -> I", "rate": infection, "new_infection": True},
        {"change": "I -> R", "rate": recovery},
    ]
    compartments = dict(zip("SIR", [*start, 0], strict=True))
    return ef.Compartmental(
        infected=["I"], compartments=compartments, transitions=transitions, reports=reports, **keys
    )


def eyam():
    values, exact = {"beta": 0.02, "gamma": 3}, {n: {"of": n, "law": "exact"} for n in "SI"}
    model = sir("beta * S * I", "gamma * I", [254, 7], exact, parameters=values, time_unit="month")
    best = {"beta": 0.0196017, "gamma": 3.203835}
    return Problem(model, EYAM, values, -40.882762419, best, -40.517992)


def school(data):
    values, reports = {"beta": 1.8, "gamma": 0.5}, {"in_bed": {"of": "I", "law": "poisson"}}
    keys = {"parameters": values, "start_date": "1978-01-21"}
    model = sir("beta * S * I / 763", "gamma * I", [762, 1], reports, **keys)
    return Problem(model, data, values, -60.873296, {"beta": 1.84519, "gamma": 0.47929}, -60.303088)


def consett(data):
    values = {"beta": 3.788, "rho": 0.05785, "eta": 0.5885}
    reports = {"cases": {"events": "I -> R", "share": "rho", "dispersion": 10}}
    keys = {"parameters": values, "time_unit": "week"}
    model = sir("beta * S * I / 38000", "2 * I", ["38000 * eta", 1], reports, **keys)
    return Problem(model, data, values, -117.80, {"beta": 2.9, "rho": 0.045, "eta": 0.85}, -104.77)


def million(data, size=10**6):
    values = {"beta": 0.5, "gamma": 0.25, "rho": 0.8}
    model = ef.Compartmental(
        infected=["E", "I"],
        parameters=values | {"N": size},
        compartments={"S": "0.999 * N", "E": "N / 2000", "I": "N / 2000", "R": 0},
        transitions=[
            {"change": "S -> E", "rate": "beta * S * I / N", "new_infection": True},
            {"change": "E -> I", "rate": "E / 3"},
            {"change": "I -> R", "rate": "gamma * I"},
        ],
        reports={"reports": {"events": "E -> I", "law": "binomial", "share": "rho"}},
    )
    best = {"beta": 0.49403, "gamma": 0.24547, "rho": 0.79705}
    return Problem(model, data, values, -546.25, best, -546.09)


def problems(folder):
    def read(name):
        return pd.read_csv(next(Path(folder).rglob(f"{name}.csv")))

    return {
        "eyam": eyam(),
        "school": school(read("flu_boarding_school_1978")),
        "consett": consett(read("consett_1948")),
        "million": million(read("seir_million")),
    }
