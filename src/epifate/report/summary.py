"""The answers in a few sentences, for a reader who will look no further.

Each sentence is made from an answer of the report, and a cause is named only if it was checked.
"""

import math

from epifate.models.major import imported
from epifate.questions.answers import Figure
from epifate.report import plan_sentences
from epifate.report.phrases import (
    amount,
    chance,
    day_of,
    moment,
    range_of,
    share_of_runs,
    usual,
    with_range,
)
from epifate.report.words import counted, joined, percent, rounded
from epifate.studies.findings import Findings

_CAUSES = {
    "few people": "With so few people, outbreaks",
    "threshold": "So near the threshold, outbreaks",
    "control": "The control catches outbreaks at different stages, so they",
    "changing rates": "The chances of spread change as outbreaks grow, so they",
    "rates that bend": "The rates change with the number of cases, so outbreaks",
    "doubt": "Over chance and doubt, outbreaks",
    None: "Outbreaks",
}
_MOST_POPULATIONS = 4


def summary(findings: Findings, own: list[str]) -> list[str]:
    """`own` are the sentences that only its kind of model has."""
    if findings.premises.has_no_infection:
        return ["Nobody is infected, and nothing brings infection in: there are no cases.", *own]
    if not findings.model.counts_cases:
        parts = [_by_the_end(findings)]
    elif findings.has_wave:
        parts = [_takeoff(findings), _major(findings), _after_the_wave(findings)]
    elif not findings.closed:
        parts = [_takeoff(findings), _by_the_end(findings)]
    elif not findings.can_be_major:
        parts = [_dying_out(findings)]
    elif findings.humps_merge:
        parts = [_merged(findings), _takeoff(findings), _course(findings)]
    else:
        parts = [_takeoff(findings), _major(findings) or _typical(findings)]
    closing = (_control(findings), _observed(findings)) if findings.closed else ()
    parts += plan_sentences.sentences(findings)
    return [part for part in (_numbers(findings), *parts, *closing, *own) if part]


def _start(findings: Findings) -> str:
    model = findings.model
    first = counted(model.introduced, "case") if model.introduced else "no cases"
    if not model.introduced and findings.premises.has_reservoir:
        first = "a reservoir of infection and no cases"
    if 0 < model.imports_until < math.inf:
        arriving = f"about {counted(amount(imported(model), 2), 'imported case')}"
        first = f"{first} and {arriving}" if model.introduced else arriving
    people = counted(rounded(model.people, 4), "person", "people")
    return (
        f"{first} among {people}"
        if model.cases_are_people and model.people > model.introduced
        else first
    )


def _numbers(findings: Findings) -> str:
    model = findings.model
    has_immunity = model.all_susceptible() != model.uncontrolled()
    if not findings.starts_away_from_r0 or (model.always_ends and not has_immunity):
        return ""
    basic, now = (rounded(findings.theory(key).required()) for key in ("r0", "reproduction_number"))
    return f"R0 is {basic}, but as this model starts the reproduction number is {now}."


def _dying_out(findings: Findings) -> str:
    number = findings.best("reproduction_number")
    is_sure = findings.threshold == math.inf or findings.is_held_by_quarantine
    if is_sure and number and number.mean <= 1 and findings.model.imports_until:
        others = counted(rounded(number.mean), "other")
        text = f"Each case infects {others} on average, so the outbreak ends once the imports do."
    elif is_sure and number and number.mean <= 1:
        others = counted(rounded(number.mean), "other")
        later = "" if findings.premises.starts_disease_free else " at first, and never over one"
        text = f"Each case infects {others} on average{later}, so the outbreak dies out by itself."
    else:
        text = "The outbreak dies out by itself, with no major wave."
    return f"{text} {_typical(findings)}".strip()


def _typical(findings: Findings) -> str:
    """The size, the peak and the end, over every outbreak."""
    sentences = []
    if (sizes := findings.answer("mean_final_size")) and (size := sizes.best):
        if sizes.theory.value is None and sizes.exact.value is None and size.quantiles:
            # At the threshold the mean rests on outbreaks too rare for the runs to show.
            typical = f"{counted(rounded(size.quantiles[1]), 'case')} or fewer half of the time"
        else:
            typical = f"{counted(rounded(size.mean), 'case')} in all on average"
        spread = size.quantiles or (sizes.simulated.value and sizes.simulated.value.quantiles)
        most = (
            f", and no more than {rounded(spread[2])} in 19 outbreaks out of 20" if spread else ""
        )
        sentences.append(f"From {_start(findings)}, expect {typical}{most}.")
    if (quiet := findings.answer("p_no_spread")) and quiet.best and quiet.best.mean >= 0.005:
        sentences.append(f"The chance that nobody else is infected is {chance(quiet)}.")
    if not findings.model.always_ends and not findings.courses_are_major:
        sentences.append(_most_infected(findings))
    if (length := findings.best("mean_duration")) and length.quantiles and length.quantiles[2]:
        span = counted(rounded(length.quantiles[2]), findings.model.time_unit)
        sentences.append(f"19 outbreaks in 20 are over within {span}.")
    return " ".join(filter(None, sentences))


def _merged(findings: Findings) -> str:
    answer = findings.answer("mean_final_size")
    assert answer
    text = (
        f"{_CAUSES[findings.merging_cause]} do not split cleanly into minor and major ones: sizes "
        "in between are common."
    )
    source = "By the exact law" if answer.exact.value else "In the simulated runs"
    if (size := Figure.of(answer.exact.value or answer.simulated.value)) and size.quantiles:
        verbs = ("infects", "infect") if findings.model.cases_are_people else ("has", "have")
        kind = "people" if findings.model.cases_are_people else "cases"
        text += (
            f" {source}, an outbreak {verbs[0]} {rounded(size.mean)} {kind} on average. Half "
            f"{verbs[1]} {rounded(size.quantiles[1])} or more, and 9 in 10 {verbs[1]} "
            f"{range_of(size)}."
        )
    return text


def _takeoff(findings: Findings) -> str:
    answer = findings.answer("p_major")
    if findings.premises.has_imports:
        text = f"It starts from {_start(findings)}, and infection also comes from outside."
        return f"{text} {_begun(findings)}".strip()
    if answer is None or (value := answer.best) is None:
        return ""
    if findings.threshold == math.inf:
        return f"From {_start(findings)}, no major outbreak can occur."
    if findings.premises.starts_under_way and value.mean > 0.999:
        return f"It starts from {_start(findings)}, with the infection under way."
    text = f"From {_start(findings)}, the chance of a major outbreak is {chance(answer)}"
    if value.mean < 1e-4 and not answer.is_from_runs:
        return f"{text}, so it does not take off."
    if findings.humps_merge:
        return f"{text}, counting {counted(findings.threshold, 'case')} or more as major."
    if value.mean < 0.995 and (minor := findings.best("minor_outbreak_mean")):
        cases = counted(rounded(minor.mean, 2), "case")
        return f"{text}. Otherwise it dies out by itself, after {cases} on average."
    return f"{text}."


def _begun(findings: Findings) -> str:
    if not findings.can_be_major or (draws := findings.evidence.size_draws) is None:
        return ""
    share = share_of_runs(float(draws.major.mean()), draws.sizes["run"])
    return f"By {_end(findings)}, that has made a major outbreak in {share}."


def _major(findings: Findings) -> str:
    size = _major_size(findings)
    return f"{size} {_course(findings)}".strip() if size else ""


def _major_size(findings: Findings) -> str:
    subject = "The first wave of a major outbreak" if findings.has_wave else "A major outbreak"
    model, size = findings.model, findings.best("final_size")
    if not model.cases_are_people:
        apart = _by_population(findings) if findings.courses_are_major else ""
        if apart or size is None:
            return apart and f"{subject} has {apart}"
        return f"{subject} has about {rounded(size.mean)} cases in all{with_range(size)}."
    if size is None:
        share = findings.best("attack_rate")
        return f"{subject} infects about {percent(share.mean, 2)} of everyone." if share else ""
    text = f"{subject} has about {rounded(size.mean)} cases"
    # Those who are infected twice, or are born meanwhile, are no share of the people at the start.
    if size.mean <= model.people and findings.premises.infects_once:
        share_of_all = percent(min(size.mean / model.people, 1 - 1e-9), 2)
        text = f"{subject} infects about {rounded(size.mean)} people, {share_of_all} of everyone"
    wide = size.quantiles and size.quantiles[2] - size.quantiles[0] > 0.01 * size.mean
    return f"{text} ({range_of(size)} in 9 outbreaks out of 10)." if wide else f"{text}."


def _by_population(findings: Findings) -> str:
    asked = [
        each.question for each in findings.answers if each.question.key == "cases_by_population"
    ]
    parts = [
        f"about {amount(n.mean)} cases in the population of {question.label[0]}{with_range(n)}"
        for question in asked
        if (n := findings.course(question.name))
    ]
    if len(parts) > _MOST_POPULATIONS:
        parts = [*parts[: _MOST_POPULATIONS - 1], "more in those of the table below"]
    return f"{joined(parts)}. `hosts` would say which are people." if parts else ""


def _course(findings: Findings) -> str:
    unit, sentences = findings.model.time_unit, []
    rate = findings.best("growth_rate")
    is_steady = not (findings.premises.has_imports or findings.premises.starts_under_way)
    if rate and rate.mean > 0 and is_steady and not findings.humps_merge:
        sentences.append(
            f"At first, cases double every {counted(rounded(math.log(2) / rate.mean, 2), unit)}."
        )
    subject = "In a major outbreak, new" if findings.humps_merge else "New"
    for key, event in (("peak_time", f"{subject} cases peak"), ("duration", "It is over")):
        if (time := findings.best(key)) and time.mean > 0:
            sentences.append(f"{event} {moment(time, findings.model)}.")
        elif time and key == "peak_time":
            sentences.append(f"{subject} cases are at their peak from the start.")
    if findings.model.cases_are_people and (most := findings.best("peak_prevalence")):
        narrow = most.quantiles and most.quantiles[2] - most.quantiles[0] < 0.2 * most.mean
        digits = 2 if most.mean >= 1000 and not narrow else 3
        people = f"{amount(usual(most), digits)} people are infectious at once"
        sentences.append(f"At its height, about {people}{with_range(most, digits)}.")
    return " ".join(sentences)


def _after_the_wave(findings: Findings) -> str:
    if findings.best("duration"):
        return ""
    return f"The first wave has passed by {_end(findings)}. {_lasting(findings)}".strip()


def _end(findings: Findings) -> str:
    return day_of(findings.model, findings.course_end)


def _lasting(findings: Findings) -> str:
    if not ((answer := findings.answer("p_still_infected")) and (seen := answer.simulated.value)):
        return ""
    kind = findings.course_kind
    if not seen.value:
        return f"Infection is then gone in {share_of_runs(1, seen.runs, kind)}."
    return f"Infection is then still there in {share_of_runs(seen.value, seen.runs, kind)}."


def _most_infected(findings: Findings) -> str:
    most = findings.course("most_infected") if findings.model.cases_are_people else None
    if most is None:
        return ""
    return f"The most infected at once is about {amount(usual(most))}{with_range(most)}."


def _by_the_end(findings: Findings) -> str:
    """Where the runs stop before any wave is over, or there is none."""
    if "infected" not in findings.model.variables or findings.strata:
        return ""
    if findings.model.always_ends:
        cases = findings.best("cases_by_the_end")
        return (
            f"By {_end(findings)}, it has had about {amount(cases.mean)} cases{with_range(cases)}."
            if cases
            else ""
        )
    takeoff = findings.best("p_major")
    is_sure = takeoff is not None and takeoff.mean > 0.999 and not findings.premises.has_imports
    subject = f"a {findings.course_kind}" if findings.courses_are_major and not is_sure else "it"
    size = f"With no `new_infection` flagged, no cases are counted up to {_end(findings)}."
    if findings.model.counts_cases:
        cases, apart = findings.course("last_value[infected]"), _by_population(findings)
        total = cases and f"about {amount(cases.mean)} cases{with_range(cases)}."
        had = total if findings.model.cases_are_people else apart
        size = f"By {_end(findings)}, {subject} has had {had}" if had else ""
    steady = findings.chosen_end and findings.courses_are_major and findings.premises.has_no_wave
    shape = (
        "In the limit, the number infected never falls to half of its peak, so no first wave ends."
    )
    parts = [shape if steady else "", size, _most_infected(findings), _lasting(findings)]
    return " ".join(filter(None, parts))


def _control(findings: Findings) -> str:
    model, sentences = findings.model, []
    if averted := findings.best("cases_averted"):
        verb = "averts" if averted.mean >= 0 else "adds"
        sentences.append(
            f"The control {verb} {counted(rounded(abs(averted.mean)), 'case')} on average."
        )
    coverage = findings.answer("critical_coverage") if findings.premises.r0_decides else None
    vaccine = "this vaccine" if model.is_vaccinated else "a perfect vaccine"
    needed = coverage.best if coverage and not coverage.theory.caveats else None
    share, within = needed.mean if needed else 0.0, ""
    if needed and findings.doubt and (split := findings.doubt.split("critical_coverage")):
        share, within = (split.doubt.quantiles or (share,))[-1], ", for 95% of the doubt"
    if share > 0.0005:
        whom = "people" if model.always_ends else "the susceptible"
        giving = f"Giving {vaccine} to {percent(share, 2)} of {whom} beforehand"
        sentences.append(f"{giving} would rule out a major outbreak{within}.")
    elif coverage and (coverage.theory.reason or "").startswith("No coverage"):
        sentences.append(
            "Even with everyone vaccinated, this vaccine cannot rule out a major outbreak."
        )
    return " ".join(sentences)


def _observed(findings: Findings) -> str:
    answer = findings.answer("observed_final_size")
    if not (findings.model.observed and answer and (below := answer.best)):
        return ""
    depth = "in" if 0.005 <= below.mean <= 0.995 else "far into"
    tail = f"lies {depth} the {'lower' if below.mean < 0.5 else 'upper'} tail"
    verdict = "is ordinary for this model" if 0.05 <= below.mean <= 0.95 else tail
    total, runs = counted(findings.model.observed.final_size or 0, "case"), answer.simulated.value
    share = f"{chance(answer)} of outbreaks"
    if answer.is_from_runs and runs:
        share = share_of_runs(runs.value, runs.runs)
    return f"The observed total of {total} {verdict}: {share} are no larger."
