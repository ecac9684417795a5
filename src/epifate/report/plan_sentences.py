"""Sentences on a scenario's triggers, outcomes and capacities."""

from epifate.models.outcomes import Branch
from epifate.questions import plans
from epifate.report.phrases import amount, chance, moment, usual, with_range
from epifate.report.words import counted, percent
from epifate.studies.findings import Findings

_MOST = 4


def sentences(findings: Findings) -> list[str]:
    """A paragraph on the triggers, and one on the outcomes."""
    model = findings.model
    triggers = [_trigger(findings, label) for label in plans.triggers(model)[:_MOST]]
    if (days := findings.best("time_restricted")) and days.mean:
        span = counted(amount(usual(days)), model.time_unit)
        triggers.append(f"In all, contacts are restricted for about {span}{with_range(days, 0)}.")
    outcomes = [_outcome(findings, each) for each in model.outcome_tree[:_MOST]]
    return [" ".join(filter(None, part)) for part in (triggers, outcomes)]


def _trigger(findings: Findings, label: str) -> str:
    model, share = findings.model, findings.best(f"p_triggered[{label}]")
    subject = "The trigger" + f" of intervention {label}" * (len(plans.triggers(model)) > 1)
    kind = "major outbreaks" if plans.is_given_major(model) else "outbreaks"
    if share is None:
        return ""
    if (time := findings.best(f"trigger_time[{label}]")) is None or share.mean < 0.02:
        return f"{subject} is hardly ever set off."
    acts = f"starts its intervention {moment(time, model)}"
    if share.mean > 0.995:
        return f"{subject} {acts}."
    return f"{subject} is set off in {percent(share.mean, 2)} of {kind}, and then {acts}."


def _outcome(findings: Findings, branch: Branch) -> str:
    name, model = branch.name, findings.model
    if (total := findings.best(f"outcome_total[{name}]")) is None:
        return ""
    where = "In a major outbreak, about" if plans.is_given_major(model) else "About"
    start = where if branch is model.outcome_tree[0] else "About"
    text = f"{start} {amount(usual(total))} cases have the outcome {name}{with_range(total)}"
    if peak := findings.best(f"outcome_peak[{name}]"):
        text += f", with up to {amount(usual(peak))} there at once{with_range(peak)}"
    passed = findings.answer(f"p_over_capacity[{name}]")
    if not (passed and passed.best):
        return f"{text}."
    text += f". The chance of passing its capacity of {branch.capacity:,g} is {chance(passed)}"
    days = findings.best(f"time_over_capacity[{name}]")
    if not days or days.mean < 0.05:
        return f"{text}."
    span = counted(amount(days.mean), model.time_unit)
    kind = "a major outbreak" if plans.is_given_major(model) else "an outbreak"
    return f"{text}, and {kind} is over it for {span} on average{with_range(days, 0)}."
