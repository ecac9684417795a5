"""The three fates of one introduction: it never takes off, fades after a wave, or stays."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.caveats import attempt
from epifate.deferred import pd
from epifate.errors import NoAnswer
from epifate.laws.spec import at, remembered, whole
from epifate.models.compartmental.linear import disease_free, linearised, origins
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import require_infected
from epifate.models.major import major_threshold
from epifate.models.model import Model, require_model
from epifate.questions.estimates import Estimate, share_of
from epifate.questions.evidence import Evidence, likely_share_major
from epifate.questions.horizon import affordable_runs
from epifate.simulation.ensemble import simulate
from epifate.simulation.running.experiment import checked_seed
from epifate.simulation.running.pool import seed_of
from epifate.theory.compartmental.equilibria import equilibrium, require_compartmental
from epifate.theory.compartmental.first_wave import first_wave
from epifate.theory.compartmental.noise import mean_path
from epifate.theory.doubt import SLOW, over_doubt
from epifate.theory.takeoff import p_major

FATES = ("never takes off", "fades after the first wave", "becomes endemic")
LEAST_RUNS = 5


@dataclass(frozen=True, eq=False)
class Fates:
    """Each run's index in `FATES`, and its duration. A run that lasts to `until` is endemic."""

    kinds: Ints
    durations: Floats
    until: float
    first: str  # the compartment of the introduction

    @property
    def shares(self) -> list[Estimate]:
        return [share_of(self.kinds == kind) for kind in range(len(FATES))]


def fates(
    model: Model, runs: int = 1000, seed: int | None = None, workers: int | None = None
) -> "pd.DataFrame":
    """The chance of each fate of one case brought into the disease-free state, with 95% limits.

    A run that dies out is sorted by `major_threshold`. One that is still infected when the limit
    of large counts has its second peak, has long settled, or has itself faded, is endemic. That
    time is in `attrs["until"]`. Theory has only the first chance, `1 - p_major` of that one case.
    """
    cases, runs = require_model(model).cases(SLOW), at("runs", whole, runs, 1)
    seed, counts = checked_seed(seed), np.diff(np.arange(len(cases) + 1) * runs // len(cases))
    parts = [
        fates_of(require_compartmental(case), int(n), seed_of(seed, k) if k else seed, workers)
        for k, (case, n) in enumerate(zip(cases, counts, strict=True))
        if n
    ]
    kinds, until = np.concatenate([each.kinds for each in parts]), max(each.until for each in parts)
    found = replace(parts[0], kinds=kinds, until=until)
    rows = [(np.nan, share.value, share.low, share.high) for share in found.shares]
    table = pd.DataFrame(rows, pd.Index(FATES, name="fate"), ["theory", "simulated", "low", "high"])
    with suppress(NoAnswer):
        table.loc[FATES[0], "theory"] = p_never_takes_off(model)
    table.attrs["until"] = found.until
    return table


def fates_of(
    model: Compartmental, runs: int | None, seed: int | None, workers: int | None
) -> Fates:
    """`runs` of None takes as many as fit in about three seconds."""
    once = introduced_once(model)
    until = _past_the_first_wave(once)
    count = (
        affordable_runs(once, until, 3 / likely_share_major(once), 1000) if runs is None else runs
    )
    if runs is None and count < LEAST_RUNS:
        raise NoAnswer(
            "Runs past the first wave are slow at this size. `fates` takes their number."
        )
    result = simulate(once, runs=count, seed=seed, until=until, workers=workers)
    kinds = np.where(result["censored"], 2, result["major"].astype(np.int64))
    first = once.labels[int((once.start * once.is_infected).argmax())]
    return Fates(kinds, result["duration"].to_numpy(), until, first)


def seen_fates(evidence: Evidence) -> Fates:
    model = require_compartmental(evidence.model)
    return fates_of(model, evidence.budget.fates, evidence.seed, evidence.workers)


def share_with(evidence: Evidence, fate: int) -> Estimate:
    return evidence.own(seen_fates).shares[fate]


@over_doubt(slow=True)
def p_never_takes_off(model: Model) -> float:
    _past_the_first_wave(once := introduced_once(require_compartmental(model)))
    return 1 - p_major(once)


@remembered
def introduced_once(model: Compartmental) -> Compartmental:
    """The disease-free state with one case, where most of the model's own first cases are."""
    require_infected(model)
    counts, infected = disease_free(model).copy(), np.flatnonzero(model.is_infected)
    weights = model.start[infected] if model.seeds else linearised(model).transmission.sum(0)
    first = int(infected[weights.argmax()])
    counts[first] = 1
    if first in origins(model):
        counts[origins(model)[first]] -= 1
    return model.started_at(counts)


@remembered
def _past_the_first_wave(once: Compartmental) -> float:
    """The second peak of the limit, or three times the time in which it nears the endemic level."""
    growth = np.linalg.eigvals(linearised(once).generator).real.max()
    if major_threshold(once) == np.inf or growth <= 0:
        raise NoAnswer("Infection does not grow from one case, so it all but never takes off.")
    level = equilibrium(once).state[once.is_infected].sum()
    if (wave := attempt(first_wave, once).value) and wave.fades:
        # Even the limit is then all but free of infection, and its next wave is that of no run.
        return wave.span
    span = 2 * np.log(level + 2) / growth
    for _ in range(24):
        times = np.linspace(0, span, 2001)
        infected = mean_path(once, times, 1e-7)[:, once.is_infected].sum(axis=1)
        rising = np.diff(infected) > 0
        peaks = 1 + np.flatnonzero(rising[:-1] & ~rising[1:] & (infected[1:-1] > 1.02 * level))
        least = 3 * max(times[(infected >= 0.9 * level).argmax()], 1 / growth)
        if peaks.size > 1:
            return float(f"{max(times[peaks[1]], least):.2g}")
        if (unsettled := np.flatnonzero(np.abs(infected / level - 1) > 0.02)).max(initial=0) < 1000:
            return float(f"{max(times[unsettled.max(initial=0)], least):.2g}")
        span *= 2
    raise NoAnswer("One case does not lead to the endemic state, even with large counts.")
