"""How a column of data arises from a model: what it counts, and the law of what is reported."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, Protocol

import numpy as np
from pydantic import BeforeValidator

from epifate.arrays import Floats
from epifate.errors import InputError, quoted
from epifate.laws.spec import Spec, at, listed, number
from epifate.models.overrides import dotted

LAWS = ("exact", "binomial", "poisson", "negative-binomial")
EXACT, BINOMIAL, POISSON, NEGATIVE_BINOMIAL = range(4)

# Compartments and reports become variables of a result, beside these.
RESULT_NAMES = frozenset(
    {"run", "time", "fraction", "infected", "final_size", "duration", "major", "censored"}
    | {"time_to_reach", "peak_time"}
)
# An `Epidemic`'s results may have these too.
RESERVED_NAMES = RESULT_NAMES | frozenset(
    {"group", "final_size_by_group", "infected_by_group", "final_size_vaccinated", "date"}
    | {"trigger", "triggered_at", "times_triggered", "in_force", "time_restricted"}
    | {"final_size_by_stratum", "infected_by_stratum", "arrival_time"}
    | {"plan", "other", "measure", "level", "variable", "averted", "better", "peak_prevalence"}
)


def _texts(value: object) -> str | tuple[str, ...]:
    def text(each: object) -> str:
        if not isinstance(each, str):
            raise InputError(f"found {quoted(each)}, wanted text in quotes")
        return each

    return listed(value, text) if isinstance(value, list | tuple) else text(value)


def _amount(value: object) -> float | str:
    wanted = "a number, 0 or more, or a parameter in quotes"
    return value if isinstance(value, str) else number(value, wanted, lambda x: 0 <= x < math.inf)


Texts = Annotated[str | tuple[str, ...], BeforeValidator(_texts)]
Amount = Annotated[float | str, BeforeValidator(_amount)]


class Report(Spec):
    """The `events` since the row before, or the count `of` some variables at the row's time.

    The reported number has the mean `share` times that. The `law` is by default Poisson, or with
    a `dispersion` k negative binomial, of variance `mean + mean²/k`.
    """

    events: Texts | None = None
    of: Texts | None = None
    law: Literal["exact", "binomial", "poisson", "negative-binomial"] | None = None
    share: Amount = 1.0
    dispersion: Amount | None = None

    def _check(self) -> None:
        if (self.events is None) == (self.of is None):
            found = "neither `events` nor `of`" if self.of is None else "both `events` and `of`"
            raise InputError(
                f"found {found}, wanted one: the events since the row before, or the count at "
                "the row's time"
            )
        if self.law == "negative-binomial" and self.dispersion is None:
            raise InputError("this key is missing, and the law needs it", "dispersion")
        if self.law not in (None, "negative-binomial") and self.dispersion is not None:
            raise InputError(
                f'found beside the law "{self.law}", but it goes only with "negative-binomial"',
                "dispersion",
            )
        if self.law == "exact" and self.share != 1:
            raise InputError('found beside the law "exact". For a share, use "binomial"', "share")


class Formula(NamedTuple):
    """Its value `at` some values of the parameters and some times, and the names that it `uses`."""

    at: Callable[[Mapping[str, float], Floats], Any]
    uses: frozenset[str] = frozenset()


class Reported(Protocol):
    """What a model says of the names in a report."""

    @property
    def variables(self) -> tuple[str, ...]: ...

    @property
    def result_names(self) -> Collection[str]: ...

    @property
    def values(self) -> dict[str, float]: ...

    def counted(self, name: str) -> Floats: ...

    def tally(self, event: str) -> tuple[Floats, Floats]: ...

    def formula(self, text: float | str) -> Formula: ...


@dataclass(frozen=True, eq=False)
class Observation:
    """A report of one model. `label` is its name among the variables of a result.

    It counts a weighted sum of the `variables`, and of the events of the `transitions` where the
    model lists those. For events, a row holds the rise in that sum.
    """

    name: str
    label: str
    counts_events: bool
    variables: Floats
    transitions: Floats
    law: int
    share: Formula
    dispersion: Formula

    def numbers(self, values: Mapping[str, float], times: Floats) -> tuple[Any, Any]:
        """The share and the dispersion, each a number or by time, once they are found sound.

        `values` has the parameters, and may have either of the two under its dotted key.
        """
        key = dotted(["reports", self.name])
        share = values.get(f"{key}.share", self.share.at(values, times))
        dispersion = values.get(f"{key}.dispersion", self.dispersion.at(values, times))
        most = 1 if self.law == BINOMIAL else 1e12
        for found in _ends(share):
            if not 0 <= found <= most:
                wanted = "a share from 0 to 1" if most == 1 else "a finite number, 0 or more"
                raise InputError(f"found {found:g}, wanted {wanted}", (self.name, "share"))
        for found in _ends(dispersion):
            if not 0 < found < math.inf:
                problem = f"found {found:g}, wanted a finite number above 0"
                raise InputError(problem, (self.name, "dispersion"))
        return share, dispersion


def _ends(value: Any) -> tuple[float, ...]:
    return (value.min(), value.max()) if isinstance(value, np.ndarray) else (value,)


def observations_of(reports: Mapping[str, Report], model: Reported) -> tuple[Observation, ...]:
    found = tuple(at(name, _observation, name, report, model) for name, report in reports.items())
    for observation in found:
        observation.numbers(model.values, np.zeros(1))
    return found


def first_span(times: Floats) -> float:
    """The time whose events the first row counts: a step if rows are evenly spaced, else all."""
    gaps = np.diff(times)
    if gaps.size < 2:
        return math.inf
    step = float(np.median(gaps))
    # Months differ by a tenth, and a file may lack some rows.
    return step if np.mean(np.abs(gaps - step) <= 0.11 * step) >= 0.75 else math.inf


def _observation(name: str, report: Report, model: Reported) -> Observation:
    if report.events is None:
        variables, transitions = at("of", _counted, report.of, model), np.zeros(0)
    else:
        events = [report.events] if isinstance(report.events, str) else report.events
        tallies = [at("events", model.tally, event) for event in events]
        variables, transitions = (np.sum(parts, axis=0) for parts in zip(*tallies, strict=True))
        transitions = transitions.clip(max=1)
    is_taken = name in RESERVED_NAMES or name in model.result_names
    law = report.law or ("poisson" if report.dispersion is None else "negative-binomial")
    return Observation(
        name=name,
        label=("reported_" * is_taken + name).replace("/", "_"),
        counts_events=report.events is not None,
        variables=variables,
        transitions=transitions,
        law=LAWS.index(law),
        share=at("share", model.formula, report.share),
        dispersion=at("dispersion", model.formula, 1.0 if law != LAWS[-1] else report.dispersion),
    )


def terms_of(text: str) -> list[str]:
    """The terms of a sum. A plus in brackets, as in `I[65+]`, is part of a label."""
    return re.split(r"\+(?![^\[\]]*\])", text)


def _counted(written: Any, model: Reported) -> Floats:
    parts = terms_of(written) if isinstance(written, str) else written
    return np.asarray(np.sum([model.counted(name.strip()) for name in parts], axis=0))
