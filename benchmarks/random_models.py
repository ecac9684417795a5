"""Scenarios drawn at random from the whole language, with its features combined."""

import contextlib
import warnings

import numpy as np

import epifate as ef
from epifate.files.scenario import build


def random_model(seed, planned=False):
    """The model of this seed. Draws that the reader refuses, such as too high a k, are skipped.

    One that is `planned` has some of immunity, imports, campaigns, triggers, settings and outcomes.
    """

    def keys(rng):
        draw = pick(rng, [_epidemic] * 17 + [_reed_frost] + [_compartmental] * 2)
        return _planned(rng, _epidemic(rng)) if planned else draw(rng)

    return first_valid(seed, keys)


def random_households(seed):
    """People in households, with any periods, doses and quarantine. One in three is planned."""
    return first_valid(seed, _planned_households if seed % 3 == 0 else _households)


def first_valid(seed, keys):
    rng = np.random.default_rng(seed)
    while True:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ef.DataWarning)
                return build(keys(rng))
        except ef.InputError:
            continue


def pick(rng, options):
    return options[rng.integers(len(options))]


def between(rng, low, high):
    """Uniform in the logarithm, to three digits."""
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def _r0(rng):
    usual = between(rng, 1.3, 5)
    return pick(rng, [usual] * 6 + [between(rng, 5, 20), between(rng, 0.2, 1.2), pick(rng, [0, 1])])


def _size(rng):
    return int(pick(rng, [between(rng, 2, 300), between(rng, 300, 1e5), between(rng, 1e4, 8e9)]))


def _duration(rng):
    mean = between(rng, 0.5, 12)
    sd = mean * between(rng, 0.15, 1.3)
    return pick(
        rng,
        [
            mean,
            {"law": "exponential", "mean": mean},
            {"law": "gamma", "mean": mean, "shape": int(rng.integers(1, 5))},
            {"law": pick(rng, ["gamma", "lognormal", "weibull"]), "mean": mean, "sd": sd},
            {"law": pick(rng, ["gamma", "lognormal", "weibull"]), "mean": mean, "sd": sd},
            {"law": "uniform", "low": pick(rng, [0, mean / 2]), "high": 1.5 * mean},
            {
                "law": "histogram",
                "edges": [0, mean, 2 * mean, 3 * mean],
                "weights": _weights(rng, 3),
            },
        ],
    )


def _weights(rng, count):
    return rng.integers(0, 4, count).tolist()


def _stages(rng):
    keys = {"infectious": _duration(rng)}
    if rng.random() < 0.6:
        keys["latent"] = _duration(rng)
    if rng.random() < 0.25:
        keys["profile"] = _weights(rng, 4)
    return keys


def _epidemic(rng):
    mixing = pick(rng, ["uniform", "uniform", "groups", "groups", "network"])
    timing = _stages if mixing == "network" or rng.random() < 0.7 else _generations
    disease, keys, labels = timing(rng) | {"r0": _r0(rng)}, {}, []
    population = {"size": _size(rng)}
    if mixing == "network":
        population = _network(rng, disease)
    elif rng.random() < 0.3:
        disease["dispersion"] = between(rng, 0.08, 3)
    elif mixing == "uniform" and timing is _generations and rng.random() < 0.5:
        disease["offspring"] = rng.dirichlet(np.ones(rng.integers(2, 8))).tolist()
        del disease["r0"]
    if mixing == "groups":
        population = _groups(rng)
        labels = list(population["groups"])
        if rng.random() < 0.5:
            disease["by_group"] = {labels[0]: timing(rng)}
    keys["introductions"] = pick(rng, [1, 1, 1, 2, 5, 30, {pick(rng, labels): 2} if labels else 1])
    if rng.random() < 0.4:
        coverage = {label: round(rng.random() * 0.7, 2) for label in labels}
        keys["vaccination"] = _vaccination(rng, coverage)
    keys["interventions"] = [_intervention(rng) for _ in range(pick(rng, [0, 0, 0, 1, 1, 2]))]
    return keys | {"disease": disease, "population": population}


def _households(rng):
    disease = pick(rng, [_stages] * 7 + [_generations] * 3 + [_curves])(rng)
    disease[pick(rng, ["r0", "community"])] = _r0(rng)
    chances = [between(rng, 0.03, 0.8)] * 10 + [between(rng, 1e-5, 0.01), 0, 1]
    disease["household_transmission"] = pick(rng, chances)
    if rng.random() < 0.3:
        disease["dispersion"] = between(rng, 0.08, 3)
    tables = [range(1, rng.integers(3, 13))] * 6 + [rng.integers(1, 9, 2), [1], [1, 3, 40]]
    shares = {str(size): between(rng, 0.1, 1) / size for size in pick(rng, tables)}
    keys = {"disease": disease, "population": {"households": shares, "size": _size(rng)}}
    keys["introductions"] = pick(rng, [1, 1, 1, 2, 5, 30])
    if rng.random() < 0.25:
        keys["population"]["immune"] = between(rng, 0.05, 0.6)
    if rng.random() < 0.45:
        allocation = pick(rng, ["random", "households", "optimal"])
        keys["vaccination"] = _vaccination(rng, {}) | {"allocation": allocation}
    keys["interventions"] = [_intervention(rng) for _ in range(pick(rng, [0, 0, 0, 1, 1, 2]))]
    for each in keys["interventions"]:
        if rng.random() < 0.7:
            each |= {"start": 0, "end": float("inf")}
        if "isolation" not in each and rng.random() < 0.7:
            each["setting"] = pick(rng, ["household", "community"])
    if rng.random() < 0.25:
        rule = {"lasts": pick(rng, [between(rng, 2, 20)] * 3 + [float("inf")])}
        rule |= {"chance": pick(rng, [1, between(rng, 0.1, 0.9)]), "delay": _duration(rng)}
        rule |= pick(rng, [{}, {}, {"delay": 0}, {"transmission": 0.3}, {"start": 20}])
        keys["quarantine"] = rule
    return keys


def _planned_households(rng):
    keys = _planned(rng, _households(rng))
    # Theory declines most questions under a trigger, so half of these go without.
    if rng.random() < 0.5:
        keys["interventions"] = [each for each in keys["interventions"] if "repeat" not in each]
    return keys


def _curves(rng):
    ages = np.sort(rng.uniform(0, 12, 5)).round(1).tolist()
    return {"curves": {"ages": ages, "rates": [_weights(rng, 5) for _ in range(3)]}}


def _vaccination(rng, coverage):
    return {
        "coverage": coverage or pick(rng, [between(rng, 0.05, 0.7)] * 5 + [1]),
        "efficacy": pick(rng, [1, between(rng, 0.2, 0.95), between(rng, 0.2, 0.95)]),
        "action": pick(rng, ["leaky", "all-or-nothing"]),
    }


def _planned(rng, keys):
    population, labels = keys["population"], list(keys["population"].get("groups", ()))
    if "size" in population:
        population["size"] = min(population["size"], 10**6)
    people = population.get("size") or sum(population.get("groups", {"": 60}).values())

    def by_group(draw):
        return {label: draw() for label in labels} if labels and rng.random() < 0.5 else draw()

    if rng.random() < 0.35:
        population["immune"] = by_group(lambda: between(rng, 0.05, 0.6))
    if rng.random() < 0.35:
        start = pick(rng, [0, 0, between(rng, 1, 30)])
        keys["importation"] = {"rate": by_group(lambda: between(rng, 0.02, 5)), "start": start}
        keys["importation"] |= pick(rng, [{}, *[{"end": start + between(rng, 3, 100)}] * 3])
        keys["introductions"] = pick(rng, [0, keys["introductions"]])
    if "vaccination" in keys and rng.random() < 0.7:
        start = pick(rng, [0, between(rng, 1, 40), -between(rng, 1, 10)])
        keys["vaccination"] |= {"start": start, "end": start + between(rng, 12, 90)}
    if labels and rng.random() < 0.6:
        whole = np.array(population.pop("contacts"))
        part = whole * rng.random(whole.shape).round(1)
        population["settings"] = {"home": part.tolist(), "work": (whole - part).clip(0).tolist()}
    if "edges" in population and rng.random() < 0.7:
        keys["introductions"] = [population["edges"][k][1] for k in range(rng.integers(1, 4))]
    falling = ["latent", "infectious"] * ("infectious" in keys["disease"])
    if rng.random() < 0.4:
        ward = {"chance": by_group(lambda: between(rng, 0.01, 0.5)), "delay": _duration(rng)}
        ward |= {"stay": _duration(rng), "capacity": int(people * between(rng, 1e-4, 0.02))}
        death = {"after": "ward", "chance": between(rng, 0.05, 0.5), "delay": _duration(rng)}
        keys["outcomes"] = {"ward": ward} | pick(rng, [{}, {"death": death}])
        falling.append("in_ward")
    keys["interventions"] += [
        _trigger(rng, people, falling) for _ in range(pick(rng, [0, 1, 1, 2]))
    ]
    for each in keys["interventions"]:
        if "settings" in population and "isolation" not in each and rng.random() < 0.6:
            each["setting"] = pick(rng, ["home", "work"])
    return keys | pick(rng, [{}, {}, {"start_date": "2026-01-05"}])


def _trigger(rng, people, falling):
    variable, level = pick(rng, ["infected", *falling]), int(people * between(rng, 1e-4, 0.05)) + 1
    start = {variable: level} | pick(rng, [{}, {"delay": between(rng, 1, 10)}])
    ends = [{}, {"lasts": between(rng, 5, 60)}, {"end": between(rng, 30, 150)}]
    ends += [{"end": {name: level // 3, "delay": pick(rng, [0, 3])}} for name in falling]
    keys = {"start": pick(rng, [start] * 6 + [between(rng, 5, 40)])} | pick(rng, ends)
    effect = pick(
        rng,
        [{"transmission": between(rng, 0.1, 0.9)}] * 3 + [{"isolation": 0.4}, {"transmission": 0}],
    )
    return keys | effect | {"repeat": variable != "infected" and bool(rng.random() < 0.4)}


def _generations(rng):
    return {"generation_time": _duration(rng)}


def _groups(rng):
    count, scale = int(rng.integers(1, 5)), _size(rng)
    sizes = [int(scale * pick(rng, [between(rng, 0.1, 1)] * 12 + [0])) for _ in range(count)]
    groups = dict(zip("abcd", sizes, strict=False))
    contacts = rng.uniform(0.2, 5, (count, count)) * (
        rng.random((count, count)) < pick(rng, [1, 1, 0.6])
    )
    keys = {
        "groups": groups,
        "contacts": contacts.round(2).tolist(),
        "reciprocal": bool(rng.random() < 0.3),
    }
    if rng.random() < 0.4:
        keys[pick(rng, ["susceptibility", "infectivity"])] = {"a": between(rng, 0.3, 2)}
    return keys


def _network(rng, disease):
    if rng.random() < 0.5:
        del disease["r0"]
        disease["edge_rate"] = between(rng, 0.03, 1)
        if rng.random() < 0.1:
            disease["infectious"] = float("inf")
    if rng.random() < 0.15:
        pairs = {tuple(sorted(pair)) for pair in rng.integers(0, 60, (150, 2)).tolist()}
        return {"edges": [[a, b, between(rng, 0.3, 3)] for a, b in sorted(pairs) if a != b]}
    degrees = [
        {"law": "poisson", "mean": between(rng, 2, 10)},
        {
            "law": "negative-binomial",
            "mean": between(rng, 2, 8),
            "dispersion": between(rng, 0.5, 5),
        },
        {"law": "power-law", "exponent": between(rng, 1.2, 2.2), "cutoff": between(rng, 5, 20)},
        int(rng.integers(2, 7)),
        rng.dirichlet(np.ones(7)).tolist(),
    ]
    return {"size": min(_size(rng), 10**7), "degrees": pick(rng, degrees)}


def _intervention(rng):
    keys = pick(
        rng,
        [
            {"transmission": between(rng, 0.4, 1.3)},
            {"isolation": between(rng, 0.05, 0.5)},
            {"transmission": pick(rng, [0, 0.7, 0.9]), "isolation": 0.1},
        ],
    )
    start = pick(rng, [0, 0, between(rng, 1, 40)])
    return keys | {"start": start} | pick(rng, [{}, {"end": start + between(rng, 2, 30)}])


def _reed_frost(rng):
    population = {"size": _size(rng)}
    return {
        "kind": "reed-frost",
        "r0": _r0(rng),
        "introductions": pick(rng, [1, 3]),
        "population": population,
    }


def _compartmental(rng, spelling=None):
    """S, then perhaps E, then I and R, with some of what people add, in one of their spellings."""
    latent, turnover = rng.random() < 0.5, pick(rng, [None, None, "births", "waning"])
    names, first = ["S", *["E"] * latent, "I", "R"], "E" if latent else "I"
    size, gamma = _size(rng), between(rng, 0.1, 1)
    parameters = {"K": size, "gamma": gamma, "sigma": between(rng, 0.1, 1)}
    parameters |= {"mu": between(rng, 1e-4, 0.05), "beta": f"{_r0(rng)} * gamma"}
    force, recovery, steps = "beta * I", "gamma * I", [("E -> I", "sigma * E")] * latent
    infected, when = names[1:-1], between(rng, 2, 12) / gamma
    extra = pick(rng, [None] * 4 + _EXTRAS)
    if extra in _FACTORS:
        force += " * " + _FACTORS[extra].format(when=f"{when:.3g}", level=between(rng, 0.002, 0.1))
    elif extra == "table":
        values = [between(rng, 0.3, 1.5) for _ in range(4)]
        shape = pick(rng, ["step", "linear"])
        times = [round(k * when, 3) for k in range(4)]
        parameters["f"] = {"time": times, "values": values, "interpolation": shape}
        force += " * f"
    elif extra == "imports":
        force = f"({force} + {between(rng, 0.05, 2)} * gamma)"
    elif extra == "treatment":
        recovery += f" + gamma * min(I, {between(rng, 0.001, 0.05)} * K)"
    elif extra == "vaccination":
        steps += [("S -> R", f"{between(rng, 0.003, 0.1)} * gamma * S")]
    elif extra == "water":
        force, infected = "beta * (I + gamma * W / 6) / 2", [*infected, "W"]
        steps += [(pick(rng, ["I -> I + W", "-> W"]), "3 * I"), ("W ->", "gamma * W / 2")]
    steps = [(f"S -> {first}", f"{force} * S / N"), ("I -> R", recovery), *steps]
    if turnover == "births":
        steps += [("-> S", "mu * N"), *((f"{name} ->", f"mu * {name}") for name in names)]
    steps += [("R -> S", "mu * R")] * (turnover == "waning")
    cases = pick(rng, [1, 1, 1, 5, max(size // 50, 1)])
    immune = pick(rng, [0, 0, int(size * between(rng, 0.1, 0.8))])
    start = dict.fromkeys([*names, *infected], 0) | {first: cases, "R": immune}
    keys = {"kind": "compartmental", "infected": infected, "size": "K", "parameters": parameters}
    return _spelt(spelling or rng, keys, start, steps, names)


_FACTORS = {
    "lockdown": "(1 - 0.7 * between(t, {when}, 3 * {when}))",
    "season": "(1 + 0.3 * cos(2 * pi * t / (10 * {when})))",
    "trigger": "(1 - 0.7 * step(I - {level} * K))",
    "caution": "exp(-I / ({level} * K))",
}
_EXTRAS = [*_FACTORS, "table", "imports", "treatment", "vaccination", "water"]


def _spelt(rng, keys, start, steps, people):
    """N fixed or summed, counts as numbers or formulas, a tally or none, a transition in parts."""
    parameters, others = keys["parameters"], sum(start.values())
    parameters["N"] = pick(rng, ["K", " + ".join(people)])
    start["S"] = pick(rng, [parameters["K"] - others, f"K - {others}"])
    (infection, rate), flagged = steps[0], 1
    if rng.random() < 0.3:
        start["C"], infection = 0, f"{infection} + C"
    infections = [(infection, rate)]
    if rng.random() < 0.3:
        infections, flagged = [(infection, f"{share} * {rate}") for share in (0.4, 0.6)], 2
    transitions = [
        {"change": change, "rate": rate, "new_infection": index < flagged}
        for index, (change, rate) in enumerate([*infections, *steps[1:]])
    ]
    hosts = {"hosts": people} if rng.random() < 0.2 else {}
    return keys | hosts | {"compartments": start, "transitions": transitions}


def random_spellings(seed):
    """Two compartmental models that are the same but for their spelling."""
    models = []
    for spelling in (0, 1):
        rng = np.random.default_rng(seed)
        while len(models) == spelling:
            with contextlib.suppress(ef.InputError):
                models.append(build(_compartmental(rng, np.random.default_rng([seed, spelling]))))
    return models
