"""What a scenario takes for granted, in words."""

from collections.abc import Callable
from typing import Any

from epifate.models.epidemic import Epidemic
from epifate.models.model import Model, by_structure
from epifate.models.reed_frost import ReedFrost
from epifate.report.control_words import plan_in_words
from epifate.report.households import contacts_in_words
from epifate.report.words import joined, law_in_words, number

_CLOSED = (
    "Nobody enters or leaves, everyone unvaccinated starts susceptible, and nobody is infected "
    "twice."
)
_CERTAIN = (
    "The scenario's numbers are taken as known. The ranges show chance alone, and no doubt about "
    "them."
)
_IN_DOUBT = (
    "Each run draws its own values of the numbers in `[uncertain]`, which are given here at their "
    "medians. The other numbers are taken as known."
)


def assumptions(model: Model) -> list[str]:
    central = model.central
    return [
        *by_structure(_STRUCTURES, central)(central),
        _IN_DOUBT if model.uncertain else _CERTAIN,
    ]


def _reed_frost(model: ReedFrost) -> list[str]:
    chance, unit = number(model.infection_chance), model.time_unit
    words = f"Each case infects each susceptible with the chance {chance}, one {unit} later."
    return [words, _CLOSED]


def _network(model: Any) -> list[str]:
    kind = "the given graph" if model.network.graph else "a random graph, drawn afresh for each run"
    neighbours = f"People have {number(model.network.mean_degree)} neighbours on average."
    return _epidemic(model, f"Infection passes only along the edges of {kind}. {neighbours}")


def _mixing(model: Epidemic) -> list[str]:
    if (groups := len(model.group_sizes)) <= 1:
        return _epidemic(model, "Everyone is equally likely to meet everyone else.")
    words = f"People mix in {groups} groups by the contact matrix, and at random within each."
    return _epidemic(model, words)


def _epidemic(model: Epidemic, contacts: str) -> list[str]:
    steady = "People do not change what they do in any other way."
    is_immune = model.population.immune_shares.any()
    closed = "Nobody enters or leaves, and nobody is infected twice." if is_immune else _CLOSED
    return [contacts, closed, *_disease(model), *plan_in_words(model), steady]


_MARKOV = (
    "Each transition happens at random at its rate, which depends only on the present counts and "
    "time."
)
_STRUCTURES: dict[str, Callable[[Any], list[str]]] = {
    "mixing": _mixing,
    "network": _network,
    "households": lambda model: _epidemic(model, contacts_in_words(model)),
    "reed-frost": _reed_frost,
    "compartmental": lambda _: [_MARKOV],
    "strata": lambda model: [
        _MARKOV,
        "A transition with indices stands for one in each of the strata: "
        + joined([f"{len(x):,} by {name}" for name, x in model.axes.labels.items()])
        + ". Those in one stratum are all alike.",
    ],
}


def _disease(model: Epidemic) -> list[str]:
    disease, unit = model.disease, model.time_unit
    periods = [
        f"{name} {'depends on the degree' if callable(law) else f'is {law_in_words(law, unit)}'}"
        for name, law in (
            ("the latent period", disease.latent),
            ("the infectious period", disease.infectious),
            ("the time from one infection to the next", disease.generation_time),
        )
        if law is not None
    ]
    text = "; ".join(periods) or "each case follows one of the given infectivity curves"
    words = [f"{text[0].upper()}{text[1:]}."]
    if disease.by_group or disease.by_pair:
        groups = joined(list(disease.by_group | disease.by_pair))
        words.append(f"The course of infection is different in {groups}.")
    if disease.profile:
        words.append(
            "Infectivity rises and falls over the infectious period, along the given profile."
        )
    if disease.dispersion is not None:
        words.append(
            f"Cases differ in how many they infect, with dispersion {number(disease.dispersion)}."
        )
    return words
