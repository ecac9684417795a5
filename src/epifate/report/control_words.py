"""An `Epidemic`'s immunity, importation, control and outcomes, in words."""

import math
from typing import Any

from epifate.arrays import Floats
from epifate.models.control import Intervention, Level
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model
from epifate.models.outcomes import NO_PARENT, Branch
from epifate.report.phrases import day_of
from epifate.report.words import counted, joined, law_in_words, number, percent

_MOST_LISTED = 12
_ALLOCATIONS = {
    "random": " They are picked at random, whatever their household.",
    "households": " It goes to whole households, picked at random.",
    "optimal": " The doses go where they bring R* lowest.",
}


def plan_in_words(model: Epidemic) -> list[str]:
    words = [_immunity(model), _importation(model), _vaccination(model), _quarantine(model)]
    words += [intervention_in_words(each, model) for each in model.interventions[:_MOST_LISTED]]
    if (more := len(model.interventions) - _MOST_LISTED) > 0:
        words.append(f"The scenario lists {more} more interventions.")
    return [*filter(None, words), *(_outcome(model, each) for each in model.outcome_tree)]


def _share_of_everyone(model: Epidemic, shares: Floats) -> str:
    return percent(float(shares @ model.population.sizes) / model.people)


def _between(shares: Floats) -> str:
    return " to ".join(dict.fromkeys(percent(each) for each in (shares.min(), shares.max())))


def _span(model: Model, start: float, end: float) -> str:
    opening = f"From {day_of(model, start)}" if start else "From the start"
    return opening + (f" until {day_of(model, end)}" if end < math.inf else " on")


def _immunity(model: Epidemic) -> str:
    shares = model.population.immune_shares
    return f"At the start, {_share_of_everyone(model, shares)} of people are immune." * bool(
        shares.any()
    )


def _importation(model: Epidemic) -> str:
    if not model.imports_until:
        return ""
    contacts = counted(float(model.import_rates.sum()), "infectious contact")
    span = _span(model, model.imports_from, model.imports_until)
    control = "which only quarantine stops" if model.is_quarantined else "whatever the control"
    return f"{span}, people have {contacts} a {model.time_unit} from outside, {control}."


def _vaccination(model: Epidemic) -> str:
    if model.vaccination is None:
        return ""
    vaccine = model.vaccine
    efficacy = _between(vaccine.efficacy)
    effect = (
        f"cuts each recipient's rate of infection by {efficacy}"
        if vaccine.leaky
        else f"fully protects {efficacy} of them"
    )
    when = (
        _span(model, vaccine.start, vaccine.end) if vaccine.is_campaign else "Before the outbreak"
    )
    covered = _share_of_everyone(model, vaccine.coverage)
    text = f"{when}, {covered} of people get a vaccine that {effect}."
    text += _ALLOCATIONS[model.dose_allocation] if model.households else ""
    return text + " It is wasted on anyone already infected." * vaccine.is_campaign


def _quarantine(model: Epidemic) -> str:
    if (rule := model.quarantine) is None:
        return ""
    unit, delay = model.time_unit, rule.delay
    event = "infection" if model.disease.generation_time else "becoming infectious"
    who = "every case is" if rule.chance == 1 else f"{percent(rule.chance)} of cases are"
    text = f"{_span(model, rule.start, rule.end)}, {who} found"
    text += (
        f". The time from {event} to that is {law_in_words(delay, unit)}."
        if delay.expectation
        else f" on {event}."
    )
    span = (
        "for good"
        if rule.lasts == math.inf
        else f"until {counted(rule.lasts, unit)} after its latest such case"
    )
    effect = f"are multiplied by {number(rule.transmission)}" if rule.transmission else "stop"
    return (
        f"{text} The household is then in quarantine {span}: its contacts in the community "
        f"{effect}, both ways, and those at home go on."
    )


def _condition(level: Level, verb: str, unit: str) -> str:
    wait = f"{counted(level.delay, unit)} after" if level.delay else "when"
    verb = "falls to" if level.variable == "susceptible" else verb
    return f"{wait} `{level.variable}` {verb} {number(level.count)}"


def intervention_in_words(intervention: Intervention, model: Model) -> str:
    start: Any = intervention.start
    end, unit = intervention.end, model.time_unit
    if not intervention.is_triggered:
        period = _span(model, start, intervention.until)
    else:
        period = _span(model, 0 if isinstance(start, Level) else start, math.inf).removesuffix(
            " on"
        )
        if isinstance(start, Level):
            period = f"From {_condition(start, 'reaches', unit)}"
        if isinstance(end, Level):
            period += f" until {_condition(end, 'falls to', unit).removeprefix('when ')}"
        elif intervention.lasts:
            period += f", for {counted(intervention.lasts, unit)}"
        elif end < math.inf:
            period += f" until {day_of(model, end)}"
        period += ", and each time that happens again" * intervention.repeat
    factor, share = intervention.transmission, intervention.isolation
    where = f" in the setting {intervention.setting}" * (intervention.setting is not None)
    effects = [f"contacts{where} are multiplied by {number(factor)}"] * (factor != 1)
    effects += [f"{percent(share)} of new cases infect nobody"] * (share > 0)
    return f"{period}, {joined(effects) or 'nothing changes'}."


def _outcome(model: Epidemic, branch: Branch) -> str:
    unit, is_first = model.time_unit, branch.parent == NO_PARENT
    before = "" if is_first else model.outcome_tree[branch.parent].name
    who = "cases" if is_first else f"those with the outcome {before}"
    text = f"Of {who}, {_between(branch.chances)} have the outcome {branch.name}."
    text += f" The time from {before or 'infection'} to it is {law_in_words(branch.delay, unit)}."
    if branch.stay is not None:
        text += f" A stay is {law_in_words(branch.stay, unit)}."
    return text + " Nobody is turned away at the capacity." * (branch.capacity is not None)
