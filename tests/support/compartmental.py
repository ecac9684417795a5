"""Compartmental models that tests meet again and again."""

from importlib import resources

import epifate as ef


def written(transitions, compartments, infected="", size=None, **parameters):
    """A model from lines such as `S -> I : beta * S * I !`, where `!` flags a new infection."""
    lines = [line.split(":") for line in transitions.split(";")]
    return ef.Compartmental(
        infected=infected.split(),
        size=size,
        parameters=parameters,
        compartments=compartments,
        transitions=[
            {"change": change.strip(), "rate": rate.strip(" !\n"), "new_infection": "!" in rate}
            for change, rate in lines
        ],
    )


def example(name):
    return ef.load(resources.files("epifate") / "examples" / f"{name}.toml")


def sir(size=1_000_000, first=1, beta=0.4, gamma=0.2):
    lines = "S -> I : beta * S * I / N !; I -> R : gamma * I"
    start = {"S": f"N - {first}", "I": first, "R": 0}
    return written(lines, start, "I", "N", N=size, beta=beta, gamma=gamma)


def staged_flu(size=1_000_000, r0=2):
    """The Flu of `support.models`, with its two latent and three infectious stages."""
    lines = """S -> E1 : beta * S * (I1 + I2 + I3) / N !; E1 -> E2 : a * E1; E2 -> I1 : a * E2;
        I1 -> I2 : g * I1; I2 -> I3 : g * I2; I3 -> : g * I3"""
    start = {"S": "N - 1", "E1": 1, "E2": 0, "I1": 0, "I2": 0, "I3": 0}
    return written(lines, start, "E1 E2 I1 I2 I3", "N", N=size, beta=r0 / 5, a="2/3", g="3/5")


def sis(size, beta, first=1):
    lines = "S -> I : beta * S * I / N !; I -> S : gamma * I"
    return written(lines, {"S": f"N - {first}", "I": first}, "I", "N", N=size, beta=beta, gamma=1)


def sir_with_births(size=1000, r0=5, alpha=1, mu=0.02, start=None):
    lines = "-> S : mu * N; S -> : mu * S; S -> I : beta * S * I / N !; I -> : (alpha + mu) * I"
    start = start or {"S": "N - 1", "I": 1}
    return written(lines, start, "I", "N", N=size, beta=r0 * (alpha + mu), alpha=alpha, mu=mu)
