"""Putting a plan on the clock of a fit, and refusing one that would change what has happened."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, cast

import numpy as np

from epifate.arrays import Floats
from epifate.errors import InputError, quoted
from epifate.inference.filters.family import START
from epifate.models.compartmental.clock import smooth_spans
from epifate.models.compartmental.model import Compartmental
from epifate.models.control import Level
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model
from epifate.studies.fitting.fit import ModelFit

# Times closer than this are one: a date is kept to the minute, and a written scenario to few
# digits.
_SLACK = 0.02
_CASES = 4


def estimates_of(fit: ModelFit) -> dict[str, list[float]]:
    """The value and the interval of each estimated number but the start, by its dotted key."""
    record = fit.record
    pairs = zip(record.family.keys, record.names, strict=True)
    return {key: record.estimates[name] for key, name in pairs if key != START}


def after_the_data(plan: Model, fit: ModelFit, first: Model) -> Model:
    """The plan on the clock of the data, with no doubt about the numbers that the fit supplies.

    `first` is the first plan, whose own guess at an estimated number the others may share.
    """
    family, estimates = fit.record.family, estimates_of(fit)
    own, series = family.model, family.series
    for key in ("kind", "time_unit"):
        if getattr(plan, key) != getattr(own, key):
            raise _changed(fit, key, f"it is {quoted(getattr(own, key))} in the fit")
    if plan.start_date and series.origin and plan.start_date != series.origin:
        if START not in family.keys:
            raise _changed(fit, "start_date", f"it is {series.origin} in the fit")
        plan = plan.introduced_at(plan.clock.time_of(series.origin))
    plan = plan.replace(start_date=series.origin or plan.start_date, observed=None)
    for key, (value, low, high) in estimates.items():
        if key not in plan.numbers:
            raise InputError(
                "the fit estimates this number, so every plan must keep it as one. To change it "
                "from some time on, add an intervention, or multiply the rate by a factor",
                key,
            )
        stated, is_shared = plan.numbers[key], plan.numbers[key] == first.numbers.get(key)
        is_a_guess = stated == own.numbers[key] or math.isclose(stated, value, rel_tol=2e-3)
        if not (is_a_guess or (is_shared and low <= stated <= high)):
            raise _changed(fit, key, f"the fit estimates it, and the plan sets it to {stated:g}")
    plan, best = plan.certain_of(estimates), {key: each[0] for key, each in estimates.items()}
    for case in plan.cases(_CASES):
        differences = _in_an_epidemic if plan.always_ends else _in_compartments
        for key, how in differences(case.with_values(best), own.with_values(best), fit):
            raise _changed(fit, key, how)
    return plan


def _changed(fit: ModelFit, key: str, how: str) -> InputError:
    series = fit.record.family.series
    return InputError(
        f"this changes the past of the fit: {how}. With a fit, a plan may differ from its model "
        f"only from the last row of the data on, which is {series.when(series.times[-1])}",
        key,
    )


def _in_an_epidemic(whole: Model, fitted: Model, fit: ModelFit) -> Iterator[tuple[str, str]]:
    plan, own, series = (
        cast(Epidemic, whole.limit),
        cast(Epidemic, fitted.limit),
        fit.record.family.series,
    )
    now = float(series.times[-1])
    for key in ("introductions", "disease", "population"):
        if getattr(plan, key) != getattr(own, key):
            yield key, "it differs from the fit's"
    marks = [[m.imports_from, m.imports_until, *m.schedule.starts] for m in (plan, own)]
    edges = np.unique(np.clip([*marks[0], *marks[1], now], 0, now))
    times = ((edges[1:] + edges[:-1]) / 2)[np.diff(edges) > _SLACK]

    def control(model: Epidemic) -> Floats:
        periods = model.schedule.period_at(times)
        return np.column_stack([model.schedule.factors[periods], model.schedule.isolation[periods]])

    def imports(model: Epidemic) -> Floats:
        return np.outer(
            (model.imports_from <= times) & (times < model.imports_until), model.import_rates
        )

    for key, of in (("interventions", control), ("importation", imports)):
        if (differs := ~np.isclose(of(plan), of(own)).all(axis=1)).any():
            start = edges[edges < times[differs.argmax()]][-1]
            yield key, f"it differs from the fit's from {series.when(start)}"
    if not has_same_doses(plan, own) and any(_has_dosed(each, now) for each in (plan, own)):
        yield "vaccination", "its doses so far differ from the fit's"
    for index, each in plan.triggered.items():
        if not isinstance(each.start, Level) and each.start < now - _SLACK:
            yield f"interventions.{index}.start", f"it starts at {series.when(each.start)}"
    for name, outcome in fit.record.family.followed(own).outcomes.items():  # type: ignore[attr-defined]
        given = plan.outcomes.get(name)
        if given is None or given.replace(capacity=None) != outcome.replace(capacity=None):
            yield f"outcomes.{name}", "the data rest on this outcome as the fit has it"


def has_same_doses(plan: Epidemic, own: Epidemic) -> bool:
    def numbers(model: Epidemic) -> Floats:
        vaccine = model.vaccine
        span = [vaccine.start, vaccine.end] if vaccine.is_campaign else [0, 0]
        return np.hstack(
            [vaccine.coverage, vaccine.efficacy, vaccine.leaky, np.multiply(span, 1e-8 / _SLACK)]
        )

    return bool(np.allclose(numbers(plan), numbers(own), rtol=1e-9, atol=1e-8))


def _has_dosed(model: Epidemic, now: float) -> bool:
    vaccine = model.vaccine
    return bool(
        vaccine.coverage.any() and (not vaccine.is_campaign or vaccine.start < now - _SLACK)
    )


def require_no_early_trigger(
    plan: Model, fit: ModelFit, reached: Mapping[int, Floats]
) -> list[str]:
    """Refuse a trigger that would have acted in most runs.

    `reached[index][run]` is when it was set off.
    """
    series, notes = fit.record.family.series, []
    for index, times in reached.items():
        start: Any = plan.triggered[index].start
        if (times + start.delay < series.times[-1] - _SLACK).mean() > 0.5:
            when = series.when(float(np.median(times)))
            raise _changed(
                fit,
                f"interventions.{index}.start",
                f"`{start.variable}` reached {start.count:,g} by {when}. To act now, give a time",
            )
        if (share := np.isfinite(times).mean()) > 0.02:
            notes.append(
                f"in {share:.0%} of the runs, `{start.variable}` had reached {start.count:,g} "
                "before the last row. Its trigger reads the count from the last row on."
            )
    return notes


def _in_compartments(whole: Model, fitted: Model, fit: ModelFit) -> Iterator[tuple[str, str]]:
    """The rates are compared at the states that the fit has for the past, and at many times."""
    plan, own, series = (
        cast(Compartmental, whole),
        cast(Compartmental, fitted),
        fit.record.family.series,
    )
    starts = dict(zip(plan.labels, plan.start.tolist(), strict=True))
    for name, count in zip(own.labels, own.start.tolist(), strict=True):
        if starts.get(name) != count:
            yield f"compartments.{name}", f"it starts from {count:,} in the fit"
    if (now := float(series.times[-1])) <= 0:
        return
    edges = np.union1d(
        np.linspace(0, now, 400), [*smooth_spans(plan, 0, now), *smooth_spans(own, 0, now)]
    )
    times = ((edges[1:] + edges[:-1]) / 2)[np.diff(edges) > min(_SLACK, now / 1000)]
    middle = fit.unseen.median("draw")
    rows, counts = (
        np.r_[0, series.times.clip(0)],
        {k: np.full(times.size, v) for k, v in starts.items()},
    )
    counts |= {k: np.interp(times, rows, np.r_[starts[k], middle[k]]).round() for k in own.labels}
    totals: dict[tuple[tuple[str, int], ...], Any] = {}
    for side, model in enumerate((plan, own)):
        rates = np.nan_to_num(model.rates_at([counts[name] for name in model.labels], times))
        for change, rate in zip(model.changes.tolist(), rates, strict=True):
            key = tuple(sorted((n, c) for n, c in zip(model.labels, change, strict=True) if c))
            totals.setdefault(key, np.zeros((2, times.size)))[side] += rate
    for change, (ours, theirs) in totals.items():
        if change and (differs := ~np.isclose(ours, theirs, rtol=1e-6, atol=1e-9)).any():
            left, right = (" + ".join(n for n, c in change if c * sign > 0) for sign in (-1, 1))
            when = series.when(float(times[differs.argmax()]))
            yield "transitions", f"the rate of {left} -> {right} differs from the fit's at {when}"
