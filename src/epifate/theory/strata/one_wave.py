"""The outbreak where all strata take off together, in a model of many compartments."""

import itertools
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.errors import NoAnswer
from epifate.models.compartmental.clock import last_change
from epifate.models.compartmental.traits import burns_out, may_return
from epifate.models.major import major_threshold
from epifate.models.strata.linear import (
    before_infection,
    infectious,
    linearised_start,
    starting_growth,
)
from epifate.models.strata.perron import diagonal, solver
from epifate.theory.strata.limit import paths
from epifate.theory.strata.sampled import (
    SampledTrajectory,
    Totals,
    first_chains,
    require_room,
    survival,
)

_PATHS = 30
_MOST_POINTS = 3_000


class OneWave(SampledTrajectory):
    """A path of the limit for each of some quantiles of `W`, which scales the first cases."""

    @cached_property
    def _amounts(self) -> Floats:
        """Draws of `W` over its mean, given that it is not 0. Without a delay, there is only 1."""
        model = self.model
        if not model.counts_cases or may_return(model) or (growth := starting_growth(model)) <= 0:
            return np.ones(1)
        first, chances = model.start[model.is_infected], survival(model)
        values = np.ones(first.size)
        solve = solver(diagonal(1.02 * growth * values) - linearised_start(model).generator)
        for _ in range(8):
            values = solve(values).clip(0)
            values /= values @ first
        draws = int(np.clip(1e7 / np.count_nonzero(first), 100, 100_000))
        amounts = first_chains(model, chances, values, draws, np.random.default_rng(0))[1].sum(1)
        return np.asarray(amounts) if amounts.std() >= 0.02 else np.ones(1)

    @cached_property
    def _factors(self) -> Floats:
        """Even quantiles of those that make a major outbreak: control may catch a slow one."""
        model, amounts = self.model, self._amounts
        if amounts.size > 1 and model.depends_on_time and burns_out(model):
            trials = np.geomspace(np.quantile(amounts, 0.001), amounts.max(), _PATHS // 2)
            sizes = np.interp(
                np.log(amounts), np.log(trials), np.log(self._whole(trials).cases[:, -1])
            )
            is_major = sizes >= np.log(major_threshold(model))
            amounts = amounts[is_major] if is_major.mean() >= 0.01 else amounts
        return np.unique(np.quantile(amounts, (np.arange(_PATHS) + 0.5) / _PATHS))

    def _paths(
        self, factors: Floats, times: Iterable[float]
    ) -> Iterator[tuple[float, Floats, Floats]]:
        """The counts `[path, compartment]`, and the cases so far by path."""
        model = self.model
        healthy = before_infection(model) if factors.size > 1 else model.start
        starts = (healthy + np.outer(factors, model.start - healthy)).clip(0)
        for time, counts, cases in paths(model, starts, times):
            yield time, counts, cases.sum(axis=1) + model.introduced * factors

    def _warn(self) -> None:
        caveat(
            "Among so many compartments, theory's ranges show only the delay that the first "
            "cases cause at the rates of time 0, and no later noise. `simulate` is exact."
        )

    @cached_property
    def _totals(self) -> Totals:
        totals = self._whole(self._factors)
        if np.median(totals.cases[:, -1]) < major_threshold(self.model):
            raise NoAnswer("From this start, the limit has no wave as large as a major outbreak.")
        return totals

    def _whole(self, factors: Floats) -> Totals:
        model, spreads = self.model, infectious(self.model)
        pace = max(
            abs(starting_growth(model)),
            0.1 * np.median(-linearised_start(model).generator.diagonal()),
        )
        times = itertools.accumulate(
            range(_MOST_POINTS), lambda t, _: t + max(0.05 / pace, t / 300), initial=0.0
        )
        rows, highest = [], 0.0
        for time, counts, cases in self._paths(factors, times):
            ill = counts[:, model.is_infected]
            rows.append((time, cases, ill @ spreads))
            highest = max(highest, ill.sum(axis=1).max())
            if ill.sum(axis=1).max() < min(0.1, 1e-3 * highest) and time > last_change(model):
                return Totals._make([*(np.array(each).T for each in zip(*rows, strict=True)), True])
        raise NoAnswer("In the limit of large counts, infection goes on too long to follow.")

    def totals(self) -> Totals:
        self._warn()
        return self._totals

    def bands(self, times: Floats, levels: Floats) -> dict[str, Floats]:
        model = self.model
        require_room(model, times, levels)
        self._warn()
        bands = np.empty((model.start.size + 1, levels.size, times.size))
        for k, (time, counts, cases) in enumerate(self._paths(self._factors, times.tolist())):
            both = (
                np.column_stack([cases, counts])
                if time
                else np.r_[model.introduced, model.start][None]
            )
            bands[..., k] = np.quantile(both, levels, axis=0, method="hazen").T
        return dict(zip(["infected", *model.labels], bands, strict=True))
