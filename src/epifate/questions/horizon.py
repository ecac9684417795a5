"""How long to follow a model that need not end, and what a run of that length costs."""

import math
from contextlib import suppress
from typing import cast

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.caveats import attempt
from epifate.errors import InputError, NoAnswer
from epifate.laws.spec import remembered
from epifate.models.calendar import DAYS_IN
from epifate.models.compartmental.clock import last_change, longest_cycle
from epifate.models.compartmental.expressions import TIME, names
from epifate.models.compartmental.flow import flow_of
from epifate.models.compartmental.linear import linearised
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import burns_out, may_return
from epifate.models.epidemic import Epidemic
from epifate.models.major import major_threshold
from epifate.models.model import Model
from epifate.models.strata.linear import starting_growth
from epifate.models.strata.model import Stratified
from epifate.simulation.ensemble import run_seconds
from epifate.simulation.running.experiment import setup_seconds
from epifate.theory.compartmental.equilibria import equilibrium, require_compartmental
from epifate.theory.compartmental.first_wave import first_wave
from epifate.theory.compartmental.noise import mean_path
from epifate.theory.compartmental.trajectory import trajectory_of
from epifate.theory.strata.solvers import has_own_theory
from epifate.theory.structures import epidemic_calendar

# An end is brought forward until one run costs no more than this.
MOST_RUN_SECONDS = 0.5
# Under doubt, runs last as long as the slowest of so many cases needs.
_CASES = 8
_BLOCK_EVENTS = np.geomspace(1, 1e9, 100)


@remembered
def chosen_end(model: Model) -> float | None:
    """An end time for runs, or None where infection surely dies out soon by itself."""
    if model.uncertain and model.needs_an_end:
        return max(filter(None, map(chosen_end, model.cases(_CASES))), default=None)
    if model.imports_until == math.inf:
        year = DAYS_IN["year"] / DAYS_IN[model.time_unit]
        return wave_end(model) or math.floor(year + cast(Epidemic, model).imports_from)
    if has_own_theory(model):
        return _end_for_strata(cast(Stratified, model))
    if model.always_ends or _dies_out(require_compartmental(model)):
        return None
    return wave_end(model) or natural_span(require_compartmental(model))


@remembered
def wave_end(model: Model) -> float | None:
    """When the first wave of a major outbreak is over, in a model whose runs need not end."""
    if model.imports_until == math.inf and not model.uncertain:
        return epidemic_calendar(model).wave_end()
    if model.uncertain or model.always_ends or has_own_theory(model):
        return None
    if _dies_out(written := require_compartmental(model)) or not is_given_major(written):
        return None
    return None if (wave := first_wave(written)).never_recedes else wave.end


def is_given_major(model: Model) -> bool:
    """Whether theory's paths are those of major outbreaks."""
    if not model.uncertain and has_own_theory(model):
        return model.counts_cases and attempt(major_threshold, model).value != math.inf
    return bool(attempt(lambda: trajectory_of(require_compartmental(model)).has_major_path).value)


def mixes_waves(model: Model, until: float | None) -> bool:
    """Whether runs that stop at `until` may hold more than the first wave that theory describes."""
    if (end := wave_end(model)) is None or until == end:
        return False
    return model.always_ends or not first_wave(require_compartmental(model)).fades


def course_end(model: Compartmental, until: float | None) -> float:
    """The time up to which a report gives the peak and the last value of each count."""
    if has_own_theory(model):
        return until or chosen_end(model) or math.inf
    return until or chosen_end(model) or _fades_by(model) or natural_span(model)


def _end_for_strata(model: Stratified) -> float | None:
    """None where infection ends by itself. Else some ten waves or seasons, as far as affordable."""
    skeleton, paces = model.skeleton, _paces(model)
    if model.infected and not may_return(model):
        if burns_out(model) and _dies_out(skeleton):
            return None
        if not model.depends_on_time and attempt(major_threshold, model).value == math.inf:
            return None
    growth = max(attempt(starting_growth, model).value or 0.0, 0.0) if model.infected else 0.0
    # Waves of an endemic infection come at about the geometric mean of its two paces.
    span = 20 / math.sqrt(paces.min() * paces.max())
    if growth * span > 1 and model.introduced**2 < model.people:
        span += 2 * math.log(model.people + 1) / growth
    seen = model.observed.time[-1] if model.observed and model.observed.time else 0.0
    span = max(span, 2 * last_change(model), 5 * longest_cycle(model))
    span = min(
        span,
        max(20 * longest_cycle(model), 2 * last_change(model)) if longest_cycle(model) else span,
    )
    for _ in range(40):
        if span > seen and run_seconds(model, span) > 4 * MOST_RUN_SECONDS:
            span /= 2
    return max(float(f"{span:.2g}"), seen)


def _paces(model: Stratified) -> Floats:
    """For each written transition but infection, its events for each individual it can take."""
    state = np.maximum(model.start, 1.0)
    rates, takers = np.nan_to_num(model.rates_at(state), posinf=0), model.system.needs @ state
    totals = (np.bincount(model.source_of, x * ~model.is_new_infection) for x in (rates, takers))
    return np.array([a / b for a, b in zip(*totals, strict=True) if a > 0 < b] or [1.0])


def _has_one_curve(model: Compartmental) -> bool:
    return model.counts_cases and bool(attempt(lambda: trajectory_of(model).is_one_curve).value)


def _fades_by(model: Compartmental) -> float | None:
    wave = attempt(first_wave, model).value if model.seeds else None
    return wave.end if wave and wave.fades else None


def _dies_out(model: Compartmental) -> bool:
    if not model.infected or may_return(model):
        return False
    if burns_out(model):
        timeless = np.array([TIME not in names(rate) for rate in model.rates])
        return _infected_growth(model, timeless & ~model.is_new_infection) < 0
    if attempt(major_threshold, model).value not in (None, math.inf) or model.depends_on_time:
        return False
    linear = attempt(linearised, model).value
    if linear is None or np.linalg.eigvals(linear.generator).real.max() >= 0:
        return False
    found = attempt(equilibrium, model).value
    return found is None or not found.stable


@remembered
def natural_span(model: Compartmental) -> float:
    """A round time that shows the model's wave, its settling and its seasons, and is affordable."""
    seen = model.observed.time[-1] if model.observed and model.observed.time else 0.0
    # One curve's span follows from a single path, which costs far less than a fan of them.
    faded = None if _has_one_curve(model) else _fades_by(model)
    cycles = 5 * longest_cycle(model)
    span = faded or _own_span(model)
    if cycles and model.introduced > 100 and not burns_out(model):
        # It starts out endemic, and its seasons matter more than its slow settling.
        span = min(span, 4 * cycles)
    span = faded or max(span, 2 * last_change(model), cycles)
    # A single wave is shown whole: its cost has a bound, and half of one says little.
    budget = MOST_RUN_SECONDS * (20 if faded or burns_out(model) else 1)
    for _ in range(40):
        if span <= seen or run_cost(model, span) <= budget:
            break
        span /= 2
    return max(float(f"{span:.2g}"), seen)


@remembered
def _own_span(model: Compartmental) -> float:
    growth = _infected_growth(model, np.ones(len(model.rates), bool)) if model.infected else 0.0
    people = max(model.people, 10)
    with suppress(NoAnswer):
        found = equilibrium(model)
        settling = np.nanmin([5 * found.damping_time, 10 * found.period])
        if settling < math.inf:
            rise = 2 * math.log(people) / growth if growth * settling > 1 else 0.0
            return float(settling + rise)
    if growth > 0:
        return _wave_span(model, math.log(people) / growth)
    if growth < 0:
        return (5 + math.log(max(model.introduced, 1))) / -growth
    flow, start = flow_of(model), model.start.astype(float)
    values = np.linalg.eigvals(
        np.nan_to_num(flow.jacobian(np.maximum(start, 1)), posinf=0, neginf=0)
    )
    paces = np.abs(values[np.abs(values) > 1e-9 * np.abs(values).max()])
    if paces.size:
        return float(5 / max(paces.min(), values.real.max()))
    total = np.nansum(flow.rates(start))
    return 100 / total if 0 < total < math.inf else 1.0


def _wave_span(model: Compartmental, span: float) -> float:
    """Double `span` until the limit has stopped rising, or has less than one infected."""
    for _ in range(12):
        try:
            times = np.linspace(0, 2 * span, 41)
            infected = mean_path(model, times, 1e-6)[:, model.is_infected].sum(axis=1)
        except (NoAnswer, InputError):
            break
        over = (infected < 0.1) & (times > times[infected.argmax()])
        if over.any():
            return float(times[over.argmax()])
        rising = infected[20:].max() > 1.05 * infected[:21].max()
        if not (rising or burns_out(model)) or np.ptp(infected[20:]) < 0.01 * infected[-1]:
            return 2 * span
        span *= 2
    return span


def _infected_growth(model: Compartmental, counted: Bools) -> float:
    """The leading rate among the infected at the start, from the transitions that are `counted`."""
    flow, infected = flow_of(model), model.is_infected
    slopes = flow.slopes(np.where(infected, np.maximum(model.start, 1e-9), model.start))
    block = (flow.changes[:, infected].T * counted) @ slopes[:, infected]
    if not np.isfinite(block).all():
        return 0.0
    growth = float(np.linalg.eigvals(block).real.max())
    return growth if abs(growth) > 1e-9 * np.abs(block).max() else 0.0


def run_cost(model: Compartmental, until: float) -> float:
    """Rough CPU seconds for a run that follows the limit of large counts. It never reads a clock.

    A block holds about half the events of the widest window with 1.3 doubtful candidates.
    """
    if model.strata:
        return run_seconds(model, until)
    flow, times = flow_of(model), np.linspace(0, until, 65)
    try:
        path = mean_path(model, times, 1e-5)
    except (NoAnswer, InputError):
        return math.inf
    width, paces = len(model.rates), []
    block = 3e-8 + 5e-8 * width
    single = 1e-8 + 2e-9 * width
    for time, state in zip(times, path, strict=True):
        rates, slopes = np.abs(flow.rates(state, time)), np.abs(flow.slopes(state, time))
        total = max(rates.sum(), 1e-300)
        means = np.outer(_BLOCK_EVENTS, rates / total)
        caps = np.where(means >= 0.5, means + 2 * np.sqrt(means), 0)
        spread = caps @ np.abs(flow.changes) @ np.nan_to_num(slopes, posinf=0).sum(axis=0)
        loads = spread * _BLOCK_EVENTS / total + (means * (caps == 0)).sum(axis=1)
        held = _BLOCK_EVENTS[loads <= 1.3].max(initial=1) / 2
        paces.append(total * (block / held if held > 12 or model.depends_on_time else single))
    return 2e-6 + float(np.mean(paces)) * until


def size_seconds(model: Model, until: float | None) -> float:
    """Infection that stays costs its events until the end, which the start does not show."""
    if model.uncertain:
        return size_seconds(model.central, until) + setup_seconds(model)
    each = run_seconds(model, until, sizes_only=True)
    if model.always_ends or model.stratum_labels or each == math.inf:
        return each
    model = require_compartmental(model)
    if until is None and burns_out(model) and attempt(major_threshold, model).value == math.inf:
        # Its runs end at once, though at the threshold its limit lingers for ever.
        return each
    end = until or (_own_span(model) if _has_one_curve(model) else course_end(model, until))
    cost = run_cost(model, end)
    return max(each, cost) if cost < math.inf else each


def affordable_runs(model: Compartmental, until: float, seconds: float, most: int) -> int:
    """The runs that fit in `seconds`, to one significant digit, from 2 to `most`."""
    return int(min(max(float(f"{seconds / run_cost(model, until):.0e}"), 2), most))
