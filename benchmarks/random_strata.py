"""Random models with strata, each beside the same one written out by plain string formatting."""

import itertools

import numpy as np
from random_models import between, pick

from epifate.files.scenario import build


def random_strata(seed):
    """A model of towns, with or without ages, and its twin if that is small enough."""
    rng = np.random.default_rng([seed, 16])
    towns = pick(rng, [2, 2, 3, 5, 8, 12, 200])
    ages = pick(rng, [0, 0, 2]) if towns < 10 else 0
    shape, index = ((towns, ages), "town, age") if ages else ((towns,), "town")
    other = "town2, age2" if ages else "town2"
    sizes = (between(rng, 200, 2e5 / towns) * np.exp(rng.normal(0, 0.7, shape)) + 30).round()
    links = _links(rng, towns)
    coupling = np.eye(towns) + between(rng, 1e-5, 0.3) * links
    contacts = rng.uniform(0.2, 1, (ages, ages)).round(2)
    gamma, moving = between(rng, 0.1, 1), pick(rng, [0, 0, between(rng, 1e-4, 0.05)])
    beta = gamma * pick(rng, [between(rng, 1.5, 6)] * 5 + [between(rng, 0.3, 1.2)])
    betas = (beta * np.exp(rng.normal(0, pick(rng, [0, 0.25]), towns))).round(4)
    first = "E" if rng.random() < 0.5 else "I"
    kinds = ["S", *dict.fromkeys([first, "I"]), "R"]
    factor = pick(
        rng, ["1"] * 4 + [f"(1 - 0.6 * step(t - {20 / gamma:.0f}))", "(1 + 0.2 * cos(t / 9))"]
    )
    total = pick(rng, ["N[{0}]"] * 2 + ["(" + " + ".join(k + "[{0}]" for k in kinds) + ")"])
    steps = [("E", "I", between(rng, 0.1, 1))] * (first == "E") + [("I", "R", gamma)]
    steps += [("R", "S", gamma / between(rng, 5, 100))] * (rng.random() < 0.2)
    seeds = np.zeros(shape)
    seeds.flat[rng.integers(seeds.size)] = pick(rng, [1, 1, 3, 20])
    start = dict.fromkeys(kinds, 0 * seeds) | {"S": sizes - seeds, "I": seeds}

    weight = "C[town, town2]" + " * A[age, age2]" * bool(ages)
    force = f"sum({weight} * I[{other}] / {total.format(other)})"
    transitions = [
        _event(
            f"S[{index}] -> {first}[{index}]", f"beta[town] * {factor} * S[{index}] * {force}", True
        ),
        *(
            _event(f"{a}[{index}] -> {b}[{index}]", f"{rate} * {a}[{index}]")
            for a, b, rate in steps
        ),
    ]
    target = index.replace("town", "town2")
    for kind in kinds if moving else ():
        rate = f"{moving} * M[town, town2] * {kind}[{index}]"
        transitions.append(_event(f"{kind}[{index}] -> {kind}[{target}]", rate))
    pairs = [[i + 1, j + 1, coupling[i, j]] for i, j in np.argwhere(coupling).tolist()]
    keys = {
        "kind": "compartmental",
        "infected": kinds[1:-1],
        "strata": {"town": towns} | ({"age": ages} if ages else {}),
        "parameters": {
            "beta": betas.tolist(),
            f"N[{index}]": sizes.tolist(),
            "C": pick(rng, [coupling.tolist(), {"pairs": pairs}]),
            "M[town, town2]": links.tolist(),
        }
        | ({"A": contacts.tolist()} if ages else {}),
        "compartments": {f"{kind}[{index}]": start[kind].tolist() for kind in kinds},
        "transitions": transitions,
    }
    if towns > 12:
        return [build(keys)]

    def name(kind, cell):
        return "_".join([kind, *map(str, cell)])

    def term(cell, source):
        share = coupling[cell[0], source[0]] * (contacts[cell[1], source[1]] if ages else 1)
        everyone = " + ".join(name(kind, source) for kind in kinds)
        return (
            share
            and f"{share} * {name('I', source)} / ({sizes[source] if 'N' in total else everyone})"
        )

    cells, events = list(itertools.product(*map(range, shape))), []
    for cell in cells:
        force = " + ".join(filter(None, (term(cell, source) for source in cells)))
        rate = f"{betas[cell[0]]} * {factor} * {name('S', cell)} * ({force})"
        events.append(_event(f"{name('S', cell)} -> {name(first, cell)}", rate, True))
        events += [
            _event(f"{name(a, cell)} -> {name(b, cell)}", f"{rate} * {name(a, cell)}")
            for a, b, rate in steps
        ]
        for kind, town in itertools.product(
            kinds if moving else (), np.flatnonzero(links[cell[0]])
        ):
            rate = f"{moving * links[cell[0], town]} * {name(kind, cell)}"
            events.append(_event(f"{name(kind, cell)} -> {name(kind, (town, *cell[1:]))}", rate))
    twin = {
        "kind": "compartmental",
        "infected": [name(kind, cell) for kind in kinds[1:-1] for cell in cells],
        "hosts": [name(kind, cell) for kind in kinds for cell in cells],
        "compartments": {
            name(kind, cell): int(start[kind][cell]) for kind in kinds for cell in cells
        },
        "transitions": events,
    }
    return [build(keys), build(twin)]


def _event(change, rate, infects=False):
    return {"change": change, "rate": rate, "new_infection": infects}


def _links(rng, towns):
    """A ring, a one-way chain, a star, or a few links at random."""
    step, star = np.roll(np.eye(towns), 1, axis=1), np.zeros((towns, towns))
    star[0], star[:, 0] = 1 / towns, 1
    scattered = (rng.random((towns, towns)) < 3 / towns) * rng.uniform(0.2, 1, (towns, towns))
    links = pick(rng, [step + step.T, np.triu(step), star, scattered])
    return (links * (1 - np.eye(towns))).round(3)
