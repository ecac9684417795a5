"""Answers as parts of sentences, which never say more than the answer does."""

from epifate.models.calendar import DAYS_IN, date_at
from epifate.models.model import Model
from epifate.questions.answers import Answer, Figure
from epifate.questions.estimates import Estimate
from epifate.report.words import counted, percent, rounded

# From fewer runs, a share is quoted as the count that it is.
_ENOUGH_RUNS = 100
# The standard library's names follow the locale, and the sentences do not.
_MONTHS = [
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
]


def range_of(figure: Figure, digits: int = 3) -> str:
    """From the 5% to the 95% point. With 0 digits, in whole numbers."""
    assert figure.quantiles
    low, _, high = figure.quantiles
    if not digits:
        low, high, digits = round(low), round(high), 4
    while digits < 9 and low != high and rounded(low, digits) == rounded(high, digits):
        digits += 1
    return " to ".join(dict.fromkeys(rounded(end, digits) for end in (low, high)))


def with_range(figure: Figure, digits: int = 3) -> str:
    """` (26 to 158 in 9 out of 10)`, or nothing where outbreaks hardly differ or are too few."""
    wide = figure.quantiles and figure.quantiles[2] - figure.quantiles[0] > 0.01 * figure.mean
    return f" ({range_of(figure, digits)} in 9 out of 10)" if wide else ""


def usual(figure: Figure) -> float:
    """The mean, or the median where a few odd outbreaks pull the mean out of the usual range."""
    if figure.quantiles and not figure.quantiles[0] <= figure.mean <= figure.quantiles[2]:
        return figure.quantiles[1]
    return figure.mean


def amount(count: float, digits: int = 3) -> str:
    """A mean count, which has no more decimals than it is worth."""
    return rounded(round(count, 1) if count < 10 else round(count), digits)


def count_cell(count: float, figure: Figure) -> str:
    """`910 (814 to 1,010)` for a table, without a range that is all one value or below one."""
    spread = range_of(figure) if figure.quantiles and figure.quantiles[2] >= 0.5 else ""
    return amount(count, 4) + f" ({spread})" * (" to " in spread)


def share_of_runs(share: float, runs: int, kind: str = "run") -> str:
    """`all 20 runs`, `3 of 20 runs`, or `62% of 400 runs`."""
    hits, everyone = round(share * runs), counted(runs, kind)
    if hits in (0, runs):
        return (
            f"none of {everyone}"
            if not hits
            else f"all {everyone}"
            if runs > 1
            else f"the one {kind}"
        )
    return f"{hits if runs < _ENOUGH_RUNS else percent(share, 2)} of {everyone}"


def is_only_a_count(estimate: Estimate) -> bool:
    """Whether a share of the runs is too extreme, or from too few, to be quoted as a chance."""
    return estimate.runs < _ENOUGH_RUNS or estimate.value in (0, 1)


def chance(answer: Answer) -> str:
    """A chance by its best route. No number of runs, and no limit, makes a thing certain."""
    assert answer.best
    runs, value = answer.simulated.value, answer.best.mean
    if answer.is_from_runs and runs and is_only_a_count(runs):
        seen = f"by {share_of_runs(runs.value, runs.runs)}"
        if runs.value in (0, 1):
            bound = (
                f"over {percent(runs.low, 2)}" if runs.value else f"below {percent(runs.high, 2)}"
            )
            return f"{bound.replace('over over', 'over')}, {seen}"
        return f"from {percent(runs.low, 2)} to {percent(runs.high, 2)}, {seen}"
    return "over 99.9%" if value > 0.999 else "below 0.01%" if value < 1e-4 else percent(value, 2)


def day_of(model: Model, time: float) -> str:
    """`day 30`, or with a `start_date` `4 February 2026`."""
    if model.start_date is None or not abs(time) * DAYS_IN[model.time_unit] < 1e6:
        return f"{model.time_unit} {rounded(time, 4)}"
    date = date_at(model.start_date, time, model.time_unit)
    return f"{date.day} {_MONTHS[date.month - 1]} {date.year}"


def moment(time: Figure, model: Model) -> str:
    """`after about 60 days (50 to 75 in 9 out of 10)`, or the same in dates."""
    middle = time.quantiles[1] if time.quantiles else time.mean
    if model.start_date is not None:
        ends = [day_of(model, end) for end in (time.quantiles or ())[::2]]
        span = f" ({' to '.join(ends)} in 9 out of 10)" * (len(set(ends)) > 1)
        return f"around {day_of(model, middle)}{span}"
    digits = 0 if time.mean >= 10 else 2
    when = rounded(middle, digits) if digits else rounded(round(middle), 4)
    return f"after about {counted(when, model.time_unit)}{with_range(time, digits)}"
