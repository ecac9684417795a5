"""The counts of an outbreak on the calendar, with the range in which they fall."""

import math
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from epifate.arrays import Floats
from epifate.deferred import xr
from epifate.errors import InputError, NoAnswer
from epifate.laws.spec import at, listed, number
from epifate.laws.strata import even_levels
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model, require_model
from epifate.models.provenance import provenance
from epifate.theory.curve import curve, dynamics
from epifate.theory.doubt import at_cases
from epifate.theory.dynamics.mixture import evenly, skewed
from epifate.theory.final_size import final_size
from epifate.theory.labels import checked_times
from epifate.theory.outcomes import outcome_shares
from epifate.theory.structures import solvers
from epifate.theory.timing import log_shift

MOST_TIMES = 20_000
_LEVELS_OF_A_CASE = 40


def trajectory(
    model: Model, times: ArrayLike, levels: ArrayLike = (0.05, 0.5, 0.95)
) -> "xr.Dataset":
    """The variables of `simulate` over `[level, time]`, by theory: their quantiles at each time.

    It follows the limit of large counts from the model's own start, for each delay that the first
    cases can cause, and adds the noise about that limit. It is given a major outbreak, where one
    may or may not occur. It warns where counts are too small for the limit.
    """
    clock = require_model(model).clock
    moments, shares = (
        checked_times(at("times", clock.times_of, times)),
        np.array(at("levels", _levels, levels)),
    )
    if moments.size > MOST_TIMES:
        raise InputError(f"found {moments.size:,}, wanted at most {MOST_TIMES:,}", "times")
    bands = (_over_doubt if model.uncertain else _bands)(model, moments, shares)
    by_stratum = model.by_stratum(np.array([bands[name] for name in model.variables]), 0)
    variables = {name: (("level", "time", *axes), x) for name, (axes, x) in by_stratum.items()}
    labels = {"level": shares, **clock.labels(moments), **model.stratum_labels}
    return xr.Dataset(variables, labels, provenance(model))


def _bands(model: Model, times: Floats, levels: Floats) -> dict[str, Floats]:
    calendar = solvers(model).calendar(model)
    return calendar.bands(times, levels) if calendar else _shifted(model, times, levels)


def _over_doubt(model: Model, times: Floats, levels: Floats) -> dict[str, Floats]:
    """Each case's quantiles, at even levels, stand for its law."""
    even = (np.arange(_LEVELS_OF_A_CASE) + 0.5) / _LEVELS_OF_A_CASE
    given: Any = "major" if model.counts_cases else "any"
    cases, weights = at_cases(lambda case: _bands(case, times, even), model, given, slow=True)
    keys: Any = {"axis": 0, "weights": weights.repeat(even.size), "method": "inverted_cdf"}
    return {n: np.quantile(np.vstack([c[n] for c in cases]), levels, **keys) for n in cases[0]}


def _levels(value: object) -> tuple[float, ...]:
    def level(each: object) -> float:
        return number(each, "a chance from 0.001 to 0.999", lambda x: 0.001 <= x <= 0.999)

    return listed([value] if isinstance(value, float) else value, level)


def _shifted(model: Model, times: Floats, levels: Floats) -> dict[str, Floats]:
    """The one curve, at each delay. The noise of the final size builds up as the cases do."""
    found, people, first = dynamics(model), model.people, model.introduced
    if found.generation:
        times = found.generation * np.floor(times / found.generation * (1 + 1e-12))
    most, (chances, scores) = int(cast(Epidemic, model.limit).not_immune.sum()), evenly()
    delays, size = log_shift(model).ppf(chances), final_size(model)
    u = found.rate * times - math.log(people)
    usual = curve(model).u.values
    last = max(min(u[-1] - delays.min(), usual[-1] + 60), usual[-1])
    grid = np.union1d(np.linspace(min(u[0] - delays.max(), usual[0]), last, 4000), usual)
    shares = curve(model, grid)
    if "infectious" in shares and "removed" not in shares:
        # In whole generations, a case is infectious for one and then removed.
        gone = (shares.infected - shares.infectious).clip(0)
        shares = shares.assign(latent=0 * gone, removed=gone)
    if (
        last < u[-1] - delays.min()
        and size.mean() > people * float(shares.infected[-1]) * 1.001 + first
    ):
        raise NoAnswer("The curve is not solved as far as these times. `simulate` runs the model.")
    bands = {name: np.empty((levels.size, times.size)) for name in model.variables}
    places, outcomes = outcome_shares(model) if model.outcome_tree else (grid, {})
    stages = [name for name in bands if name not in ("infected", "susceptible", *outcomes)]
    others = special.ndtri(even_levels(chances.size, 4)[:, 3])
    for column, place in enumerate(u):
        counts = {
            n: people * np.interp(place - delays, grid, shares[n]) for n in ("infected", *stages)
        }
        done = counts["infected"] / (people * float(shares.infected[-1]))
        cases = np.maximum(counts["infected"], first)
        cases = skewed(cases, size.var() * done**2, scores, first, most) if times[column] else first
        scale = cases / counts["infected"].clip(1e-300)
        counts = {name: count * scale for name, count in counts.items()}
        if not times[column]:
            counts |= dict.fromkeys(stages, 0 * scale) | _first_stage(model, stages, shares)
        for name, values in outcomes.items():
            # Each case has the outcome independently, which adds binomial noise.
            mean = people * np.interp(place - delays, places, values) * scale * bool(times[column])
            noise = mean * (1 - mean / np.maximum(counts["infected"], 1))
            counts[name] = np.rint(skewed(mean, noise, others, 0.0, counts["infected"]))
        counts["susceptible"] = most - counts["infected"]
        for name, band in bands.items():
            band[:, column] = np.quantile(counts[name], levels)
    return bands


def _first_stage(model: Model, stages: list[str], shares: "xr.Dataset") -> dict[str, Floats]:
    """The introductions are newly infected, so they start in the first stage that anyone is in."""
    used = [
        name for name in stages if float(shares[name].max()) > 1e-7 * float(shares.infected.max())
    ]
    return {name: np.full(1, float(model.introduced)) for name in used[:1]}
