"""What a scenario takes for granted, in words."""

from epifate.models.control import Intervention
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model
from epifate.models.reed_frost import ReedFrost
from epifate.report.words import joined, law_in_words, number, percent


def assumptions(model: Model) -> list[str]:
    closed = (
        "Nobody enters or leaves, everyone unvaccinated starts susceptible, and nobody is "
        "infected twice."
    )
    certain = (
        "The scenario's numbers are taken as known. The ranges show chance alone, and no doubt "
        "about them."
    )
    if isinstance(model, ReedFrost):
        chance = number(model.infection_chance)
        return [
            f"Each case infects each susceptible with the chance {chance}, one "
            f"{model.time_unit} later.",
            closed,
            certain,
        ]
    if not isinstance(model, Epidemic):
        return [
            "Each transition happens at random at its rate, which depends only on the "
            "present counts and time.",
            certain,
        ]
    return [
        _mixing(model),
        closed,
        *_disease(model),
        *_control(model),
        "People do not change what they do in any other way.",
        certain,
    ]


def _mixing(model: Epidemic) -> str:
    population = model.population
    if model.network is not None:
        kind = (
            "the given graph" if population.edges else "a random graph, drawn afresh for each run"
        )
        return (
            f"Infection passes only along the edges of {kind}. People have "
            f"{number(model.network.mean_degree)} neighbours on average."
        )
    if len(population.labels) > 1:
        return (
            f"People mix in {len(population.labels)} groups by the contact matrix, and at random "
            "within each."
        )
    return "Everyone is equally likely to meet everyone else."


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
        words.append(
            "The course of infection is different in "
            f"{joined(list(disease.by_group | disease.by_pair))}."
        )
    if disease.profile:
        words.append(
            "Infectivity rises and falls over the infectious period, along the given profile."
        )
    if disease.dispersion is not None:
        words.append(
            f"Cases differ in how many they infect, with dispersion {number(disease.dispersion)}."
        )
    return words


def _control(model: Epidemic) -> list[str]:
    words = [_intervention(each, model.time_unit) for each in model.interventions[:12]]
    if len(model.interventions) > 12:
        words.append(f"The scenario lists {len(model.interventions) - 12} more interventions.")
    if model.vaccination is None:
        return words
    vaccine = model.vaccine
    covered = percent(float(vaccine.coverage @ model.population.sizes) / model.size)
    efficacy = " to ".join(
        dict.fromkeys(percent(e) for e in (vaccine.efficacy.min(), vaccine.efficacy.max()))
    )
    effect = (
        f"cuts each recipient's rate of infection by {efficacy}"
        if vaccine.leaky
        else f"fully protects {efficacy} of them"
    )
    return [f"Before the outbreak, {covered} of people get a vaccine that {effect}.", *words]


def _intervention(intervention: Intervention, unit: str) -> str:
    start, end = intervention.start, intervention.end
    period = f"From {unit} {number(start)}" if start else "From the start"
    period += f" until {unit} {number(end)}" if end < float("inf") else " on"
    effects = [f"contacts are multiplied by {number(intervention.transmission)}"] * (
        intervention.transmission != 1
    )
    effects += [f"{percent(intervention.isolation)} of new cases infect nobody"] * (
        intervention.isolation > 0
    )
    return f"{period}, {joined(effects) or 'nothing changes'}."
