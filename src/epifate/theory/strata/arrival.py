"""For each place, the chance that a major outbreak reaches it, and when."""

import itertools
import math
from typing import TYPE_CHECKING, cast

import numpy as np

from epifate.arrays import Floats
from epifate.caveats import Attempt, attempt, caveat
from epifate.deferred import pd
from epifate.errors import NoAnswer, require_among
from epifate.laws.spec import remembered
from epifate.models.major import major_threshold
from epifate.models.model import Model, require_kind
from epifate.models.strata.linear import linearised_start, starting_growth, starts_steadily
from epifate.models.strata.model import Stratified
from epifate.models.strata.perron import reached_from
from epifate.models.strata.places import Places
from epifate.theory.strata.limit import followed
from epifate.theory.strata.lineages import SparseLineages
from epifate.theory.strata.sampled import chance_of_lasting, survival
from epifate.theory.strata.solvers import calendar
from epifate.theory.strata.together import places_apart

if TYPE_CHECKING:
    from epifate.theory.strata.apart import PlaceByPlace

LEVELS = {"early": 0.05, "median": 0.5, "late": 0.95}
_MOST_ENTRIES = 5e6


def arrival(model: Model, stratum: str | None = None) -> "pd.DataFrame":
    """For each label of a stratum: `p_reached`, the chance that a major outbreak gets there.

    A place is reached when it first has an infected host. Given that it is, `mean` is the mean
    time of that, and `early`, `median` and `late` are its 5, 50 and 95% points. The stratum is by
    default the one whose places take off apart, or else the one with most labels.
    """
    stratified = require_kind(model, Stratified, "This needs a model with `[strata]`.")
    if stratum is not None and stratified.place_strata:
        require_among(stratum, stratified.place_strata, "stratum")
    stratum = stratum or main_stratum(stratified)
    columns = _arrivals(stratified)[stratum].passed_on()
    index = pd.Index(stratified.stratum_labels[stratum], name=stratum)
    return pd.DataFrame(columns.T, index, ["p_reached", "mean", *LEVELS], copy=True)


def main_stratum(model: Stratified) -> str:
    if not model.place_strata:
        raise NoAnswer("The infected hosts share no stratum, so there are no places to reach.")
    apart = attempt(places_apart, model).value
    return apart.stratum if apart else max(model.place_strata, key=lambda x: model.axes.size([x]))


class _ByStratum(dict[str, Attempt[Floats]]):
    """Each stratum's columns, solved when they are first asked for."""

    def __init__(self, model: Stratified) -> None:
        self.model = model

    def __missing__(self, stratum: str) -> Attempt[Floats]:
        return self.setdefault(stratum, attempt(_columns, self.model, stratum))


@remembered
def _arrivals(model: Stratified) -> _ByStratum:
    return _ByStratum(model)


def _columns(model: Stratified, stratum: str) -> Floats:
    if major_threshold(model) == math.inf:
        raise NoAnswer("No major outbreak can occur. `simulate` says where the minor ones get to.")
    if (apart := places_apart(model)) is None or apart.stratum != stratum:
        return _among_few_cases(Places(model, stratum))
    times = np.sort(cast("PlaceByPlace", calendar(model)).draws()[1], axis=0)
    reached, columns = (times < math.inf).sum(axis=0), np.arange(times.shape[1])
    points = [times[(level * reached).astype(int), columns] for level in LEVELS.values()]
    mean = np.where(times < math.inf, times, 0).sum(axis=0) / reached.clip(1)
    return np.vstack([reached / len(times), np.where(reached > 0, [mean, *points], np.nan)])


def _among_few_cases(places: Places) -> Floats:
    """By the backward equation of the branching process, which holds until growth bends.

    `P(not reached by t, and major)` is `P(not reached)` less `P(not reached, and dies out)`.
    """
    model = places.model
    if not (model.seeds and starts_steadily(model)) or (growth := starting_growth(model)) <= 0:
        raise NoAnswer(
            "Theory has the times of arrival only for an outbreak that grows from its first cases, "
            "at rates that stay the same. `simulate` gives `arrival_time`."
        )
    linear, first = linearised_start(model), model.start[model.is_infected]
    lineages, is_host = SparseLineages(linear), model.is_host[model.is_infected]
    if (entries := 2.0 * places.count * (lineages.left.nnz + first.size)) > _MOST_ENTRIES:
        raise NoAnswer("So many places are too much for theory. `simulate` gives `arrival_time`.")
    is_there = (places.of_type[:, None] == np.arange(places.count)) & is_host[:, None]
    is_reached = reached_from(linear.generator, first > 0) @ is_there
    is_there = np.hstack([is_there, is_there])
    start = np.maximum(is_there, np.outer(survival(model), np.arange(2).repeat(places.count)))

    def slope(_: float, marked: Floats) -> Floats:
        return np.asarray(lineages.slope(marked) * ~is_there)

    step = 0.002 / max(growth, float(lineages.totals.max()))
    grid = itertools.accumulate(range(3000), lambda t, _: t + max(step, t / 100), initial=0.0)
    times, waiting = [], []
    for time, marked in followed(model, slope, start, grid, 6 * entries, 1e-10):
        spared = np.exp(first @ np.log1p(-marked.clip(0, 1 - 1e-15))).reshape(2, -1)
        times.append(time)
        waiting.append(((spared[0] - spared[1]) / chance_of_lasting(model)).clip(0, 1) * is_reached)
        if waiting[-1].max() < 1e-4:
            break
    rising = 1 - np.minimum.accumulate(waiting, axis=0)
    points = np.array([np.interp(list(LEVELS.values()), each, times) for each in rising.T]).T
    if model.introduced * math.exp(min(growth * points[1].max(), 700)) > 0.1 * model.people:
        caveat(
            f"Some {places.stratum} is reached so late that the susceptibles are running short, "
            "which this leaves out. `simulate` is exact."
        )
    mean = np.trapezoid(1 - rising, times, axis=0)
    return np.vstack([is_reached, np.where(is_reached, [mean, *points], np.nan)])
