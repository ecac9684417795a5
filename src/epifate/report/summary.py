"""The answers in a few sentences, for a reader who will look no further."""

import math

from epifate.questions.answers import Figure
from epifate.report.words import counted, percent, rounded
from epifate.studies.findings import Findings


def summary(findings: Findings, own: list[str]) -> list[str]:
    """`own` are the sentences that only its kind of model has."""
    if not findings.closed:
        return own
    if not findings.can_be_major:
        parts = [_dying_out(findings)]
    elif findings.humps_merge:
        parts = [_merged(findings), _takeoff(findings), _course(findings)]
    else:
        parts = [_takeoff(findings), " ".join([_major_size(findings), _course(findings)]).strip()]
    return [part for part in (*parts, _control(findings), _observed(findings), *own) if part]


def _start(findings: Findings) -> str:
    size, first = findings.model.people, findings.model.introduced
    return f"{counted(first, 'case')} among {counted(rounded(size, 4), 'person', 'people')}"


def _range(figure: Figure, digits: int = 3) -> str:
    """With 0 digits, in whole numbers."""
    assert figure.quantiles
    low, _, high = figure.quantiles
    if not digits:
        low, high, digits = round(low), round(high), 4
    while digits < 9 and low != high and rounded(low, digits) == rounded(high, digits):
        digits += 1
    return " to ".join(dict.fromkeys(rounded(end, digits) for end in (low, high)))


def _dying_out(findings: Findings) -> str:
    number, sizes = findings.best("reproduction_number"), findings.answer("mean_final_size")
    if findings.threshold == math.inf and number and number.mean <= 1:
        others = counted(rounded(number.mean), "other")
        text = f"Each case infects {others} on average, so the outbreak dies out by itself."
    else:
        text = "The outbreak dies out by itself, with no major wave."
    if sizes and (size := sizes.best):
        if sizes.theory.value is None and sizes.exact.value is None and size.quantiles:
            # At the threshold the mean rests on outbreaks too rare for the runs to show.
            typical = f"{counted(rounded(size.quantiles[1]), 'case')} or fewer half of the time"
        else:
            typical = f"{counted(rounded(size.mean), 'case')} in all on average"
        text += f" From {_start(findings)}, expect {typical}"
        spread = size.quantiles or (sizes.simulated.value and sizes.simulated.value.quantiles)
        text += (
            f", and no more than {rounded(spread[2])} in 19 outbreaks out of 20." if spread else "."
        )
    if (quiet := findings.best("p_no_spread")) and quiet.mean >= 0.005:
        text += f" The chance that nobody else is infected is {percent(quiet.mean, 2)}."
    if (length := findings.best("mean_duration")) and length.quantiles and length.quantiles[2]:
        span = counted(rounded(length.quantiles[2]), findings.model.time_unit)
        text += f" 19 outbreaks in 20 are over within {span}."
    return text


def _merged(findings: Findings) -> str:
    answer = findings.answer("mean_final_size")
    assert answer
    text = (
        "With so few people, or so near the threshold, outbreaks do not split cleanly into minor "
        "and major ones: sizes in between are common."
    )
    source = "By the exact law" if answer.exact.value else "In the simulated runs"
    if (size := Figure.of(answer.exact.value or answer.simulated.value)) and size.quantiles:
        text += (
            f" {source}, an outbreak infects {rounded(size.mean)} people on average. Half infect "
            f"{rounded(size.quantiles[1])} or more, and 9 in 10 infect {_range(size)}."
        )
    return text


def _takeoff(findings: Findings) -> str:
    if (chance := findings.best("p_major")) is None:
        return ""
    text = f"From {_start(findings)}, the chance of a major outbreak is {percent(chance.mean, 2)}"
    if findings.humps_merge:
        return f"{text}, counting {counted(findings.threshold, 'case')} or more as major."
    if chance.mean < 0.995 and (minor := findings.best("minor_outbreak_mean")):
        cases = counted(rounded(minor.mean, 2), "case")
        return f"{text}. Otherwise it dies out by itself, after {cases} on average."
    return f"{text}."


def _major_size(findings: Findings) -> str:
    if (size := findings.best("final_size")) is None:
        share = findings.best("attack_rate")
        return (
            f"A major outbreak infects about {percent(share.mean, 2)} of everyone." if share else ""
        )
    share_of_all = percent(size.mean / findings.model.people, 2)
    text = f"A major outbreak infects about {rounded(size.mean)} people, {share_of_all} of everyone"
    wide = size.quantiles and size.quantiles[2] - size.quantiles[0] > 0.02 * size.mean
    return f"{text} ({_range(size)} in 9 outbreaks out of 10)." if wide else f"{text}."


def _course(findings: Findings) -> str:
    unit, sentences = findings.model.time_unit, []
    if (rate := findings.best("growth_rate")) and rate.mean > 0 and not findings.humps_merge:
        sentences.append(
            f"At first, cases double every {counted(rounded(math.log(2) / rate.mean, 2), unit)}."
        )
    subject = "In a major outbreak, new" if findings.humps_merge else "New"
    for key, event in (("peak_time", f"{subject} cases peak"), ("duration", "It is over")):
        if (time := findings.best(key)) and time.mean > 0:
            digits = 0 if time.mean >= 10 else 2
            spread = f" ({_range(time, digits)} in 9 out of 10)" if time.quantiles else ""
            middle = time.quantiles[1] if time.quantiles else time.mean
            when = rounded(middle, digits) if digits else rounded(round(middle), 4)
            sentences.append(f"{event} after about {counted(when, unit)}{spread}.")
    if most := findings.best("peak_prevalence"):
        spread = f" ({_range(most, 2)} in 9 out of 10)" if most.quantiles else ""
        people = rounded(most.mean, 2)
        sentences.append(f"At its height, about {people} people are infectious at once{spread}.")
    return " ".join(sentences)


def _control(findings: Findings) -> str:
    model, sentences = findings.model, []
    if averted := findings.best("cases_averted"):
        verb = "averts" if averted.mean >= 0 else "adds"
        sentences.append(
            f"The control {verb} {counted(rounded(abs(averted.mean)), 'case')} on average."
        )
    coverage = findings.answer("critical_coverage")
    vaccine = "this vaccine" if model.is_vaccinated else "a perfect vaccine"
    needed = coverage.best if coverage and not coverage.theory.caveats else None
    if needed and needed.mean > 0.0005:
        giving = f"Giving {vaccine} to {percent(needed.mean, 2)} of people beforehand"
        sentences.append(f"{giving} would rule out a major outbreak.")
    elif coverage and (coverage.theory.reason or "").startswith("No coverage"):
        sentences.append(
            "Even with everyone vaccinated, this vaccine cannot rule out a major outbreak."
        )
    if model.is_timed:
        sentences.append(
            "The control changes with time, so most of these figures come from simulation."
        )
    return " ".join(sentences)


def _observed(findings: Findings) -> str:
    if not (findings.model.observed and (below := findings.best("observed_final_size"))):
        return ""
    depth = "in" if 0.005 <= below.mean <= 0.995 else "far into"
    tail = f"lies {depth} the {'lower' if below.mean < 0.5 else 'upper'} tail"
    verdict = "is ordinary for this model" if 0.05 <= below.mean <= 0.95 else tail
    total, share = counted(findings.model.observed.final_size or 0, "case"), percent(below.mean, 2)
    return f"The observed total of {total} {verdict}: {share} of outbreaks are no larger."
