"""A model fitted to its data."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from epifate.arrays import Floats
from epifate.caveats import attempt
from epifate.errors import InputError, NoAnswer
from epifate.inference.estimation.chains import diagnose
from epifate.inference.filters.cohorts import ROUGH
from epifate.inference.filters.family import START, Family
from epifate.inference.fits.fit import Fit, significant
from epifate.laws.spec import at, increasing, whole
from epifate.models.calendar import DAYS_IN, as_date, day_number
from epifate.models.model import Model
from epifate.models.provenance import provenance
from epifate.simulation.ensemble import Variables, label_of
from epifate.simulation.running.experiment import checked_seed, require_within_limits
from epifate.simulation.running.pool import Pool, seed_of
from epifate.studies.fitting import paths
from epifate.studies.fitting.check import Check, checked, count_at, scores
from epifate.studies.fitting.paths import Job, Task
from epifate.studies.fitting.record import Record, write_record

# Each set of values takes a pass of the filter, so a projection's runs share at most so many.
_MOST_VALUES, _SECONDS_A_PASS = 200, 0.05
_SETS, _MOST_TRIED = 400, 4000
_BANDS = (0.05, 0.5, 0.95)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ModelFit(Fit):
    """`estimates` has the estimated numbers, and then R0 and what else follows from them.

    `draws` holds joint draws of them all by `chain` and `draw`. `convergence` says in words whether
    it `converged`, and `unidentified` lists each set of names that the data cannot tell apart.
    """

    record: Record
    draws: xr.Dataset
    compare: Callable[[], pd.DataFrame] = pd.DataFrame
    _pool: Pool = field(default_factory=Pool)

    @classmethod
    def of(cls, record: Record, draws: xr.Dataset, workers: int | None = None) -> "ModelFit":
        index = pd.Index(list(record.estimates), name="parameter")
        table = pd.DataFrame(record.estimates.values(), index, ["estimate", "low", "high"], float)
        title = f"{record.family.model.name or 'The model'}, fitted to its data"
        return cls(
            kind="model",
            description=title,
            estimates=table,
            level=record.level,
            log_likelihood=record.log_likelihood,
            notes=record.notes,
            given={"time_unit": record.family.model.time_unit},
            record=record,
            draws=draws,
            _pool=Pool(workers),
        )

    @property
    def aic(self) -> float:
        return 2 * len(self.record.names) - 2 * self.log_likelihood

    @property
    def error(self) -> float:
        """That of `log_likelihood`."""
        return self.record.error

    @property
    def method(self) -> str:
        return self.record.way.method

    @property
    def converged(self) -> bool:
        return self.record.converged

    @property
    def convergence(self) -> str:
        return self.record.convergence

    @property
    def unidentified(self) -> list[list[str]]:
        return self.record.unidentified

    @cached_property
    def diagnostics(self) -> pd.DataFrame | None:
        """For a posterior, the `r_hat` and the bulk effective sample size `ess` of each number."""
        if not self.record.is_posterior:
            return None
        rows = [
            diagnose(self.draws_of(name).reshape(self.draws.sizes["chain"], -1))
            for name in self.estimates.index
        ]
        return pd.DataFrame(rows, self.estimates.index, ["r_hat", "ess"])

    def draws_of(self, name: str) -> Floats:
        """Those of all the chains. NetCDF takes a slash for a folder, so `draws` has none."""
        return np.asarray(self.draws[name.replace("/", "_")]).ravel()

    @cached_property
    def correlations(self) -> pd.DataFrame:
        """The rank correlations of the estimated numbers among the draws."""
        return pd.DataFrame(self._values, columns=self.record.names).rank().corr().fillna(0)

    @cached_property
    def unseen_bands(self) -> xr.Dataset | None:
        """The 5, 50 and 95% points of `unseen`, unless the filter loses its way in the data."""
        return attempt(lambda: self.unseen.quantile(_BANDS, "draw")).value

    @cached_property
    def unseen(self) -> xr.Dataset:
        """Each variable by `[draw, time]`, given the data up to each row."""
        record, model = self.record, self.record.family.model
        tasks = self._tasks(_SETS, self._affordable(40), seed_of(record.seed, 10))
        seen = np.hstack(
            [
                found[0]
                for found, _ in self._through(Job(record.family, record.way), tasks, self._pool)
            ]
        )
        counts = {
            name: (("draw", "time"), seen[..., k].T) for k, name in enumerate(model.variables)
        }
        return xr.Dataset(counts, self._clock(record.family.series.times))

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """By report and time: what was `observed`, beside the outbreaks that the fit produces.

        Those have the median `expected`, and 9 in 10 lie from `low` to `high`. The `forecast` and
        its range are from the rows before, and `score` is the count's distance from it in sd.
        """
        series, forecasts = self.record.family.series, self._forecasts
        reports = self._simulated[0]
        bands = (
            np.quantile(reports, _BANDS, axis=0)
            if len(reports)
            else np.full((3, *series.counts.shape), np.nan)
        )
        ahead = np.where(
            np.isnan(series.counts), np.nan, [count_at(z, forecasts) for z in (-1.645, 0, 1.645)]
        )
        columns = {
            "observed": series.counts,
            "expected": bands[1],
            "low": bands[0],
            "high": bands[2],
        }
        columns |= {"forecast": ahead[1], "forecast_low": ahead[0], "forecast_high": ahead[2]}
        columns["score"] = scores(series.counts, forecasts)
        times = self._clock(series.times)
        labels = [
            list(self.record.family.model.reports),
            times["date"][1] if "date" in times else series.times,
        ]
        index = pd.MultiIndex.from_product(labels, names=["report", "time"])
        return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index)

    @cached_property
    def check(self) -> Check:
        """Whether the model could have produced such data: a `verdict`, `chance` and `text`."""
        family, (_, own, tried) = self.record.family, self._simulated
        seen = scores(family.series.counts, self._forecasts)
        return checked(family.series, list(family.model.reports), seen, own, tried)

    def project(
        self,
        times: ArrayLike,
        runs: int = 1000,
        seed: int | None = None,
        workers: int | None = None,
        client: Any = None,
    ) -> xr.Dataset:
        """Runs that go on from the last row, each from its own draw of the values and of the state.

        `times` are dates, or on the clock of the data. The result has the model's variables and its
        reports by `[run, time]`, and the values by run. Events count from the time before.
        """
        family, seed = self.record.family, checked_seed(seed)
        model, moments = family.model, at("times", self._later_times, times)
        runs, outputs = (
            at("runs", whole, runs, 1, 10**7),
            [*(o.label for o in model.observations), *model.variables],
        )
        require_within_limits(0, 16 * runs * moments.size * len(outputs))
        longer = Family(model, family.series.extended(moments), family.keys)
        job, pool = Job(longer, self.record.way, moments.size), Pool(workers, client)
        found = self._through(job, self._tasks(runs, self._affordable(_MOST_VALUES), seed), pool)
        counts = np.vstack([made[1] for made, _ in found]).round().astype(np.int64)
        values = np.vstack([np.tile(task.values, (task.runs, 1)) for _, task in found])
        variables: Variables = {
            name: (("run", "time"), counts[..., k]) for k, name in enumerate(outputs)
        }
        for name, column in zip(self.record.names, values.T, strict=True):
            variables[name if name == START else label_of(model, name)] = ("run",), column
        return xr.Dataset(variables, self._clock(moments), provenance(self.scenario(), seed))

    def scenario(
        self, size: int | None = None, generation_time: object = None, uncertain: bool = False
    ) -> Any:
        """The model at the estimates. With `uncertain`, its `[uncertain]` has the joint draws."""
        if size is not None or generation_time is not None:
            raise InputError("a fitted model has its own size and timing. Give neither")
        record = self.record
        best = self._model([record.estimates[name][0] for name in record.names])
        keys = [key for key in record.family.keys if key != START]
        if not (uncertain and keys):
            return best
        picked = self._values[:: math.ceil(len(self._values) / 1000)]
        columns = {key: picked[:, record.family.keys.index(key)] for key in keys}
        if START in record.family.keys and best.is_timed:
            # A later introduction leaves less time until each intervention.
            models = [self._model(values) for values in picked.tolist()]
            timed = [key for key in best.numbers if key.startswith("interventions.")]
            moved = {key: np.array([each.numbers[key] for each in models]) for key in timed}
            columns |= {
                key: x for key, x in moved.items() if np.isfinite(x).all() and x.min() < x.max()
            }
        draws = {key: list(map(significant, column)) for key, column in columns.items()}
        return best.replace(uncertain={"draws": draws})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the fit as NetCDF, which `open_fit` reopens. ArviZ reads its `posterior` group."""
        write_record(path, self.record, self.draws)

    @property
    def _said(self) -> list[str]:
        likelihood = f"Log likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}."
        return [f"{likelihood} {self.convergence}", self.check.text, *self.notes]

    def _model(self, values: list[float]) -> Model:
        family = self.record.family
        model, start = family.at(values)
        if family.series.origin is not None:
            model = model.replace(start_date=family.series.origin)
        return model.introduced_at(start) if start else model

    @cached_property
    def _values(self) -> Floats:
        """`[draw, estimated number]`."""
        return np.column_stack([self.draws_of(name) for name in self.record.names])

    def _affordable(self, passes: int) -> int:
        """So many passes of the filter, or as few as a quarter of them where it is slow."""
        return round(passes * min(max(_SECONDS_A_PASS / self.record.way.seconds, 0.25), 1))

    def _tasks(self, runs: int, most: int, seed: int) -> list[Task]:
        count = min(runs, most)
        rows = np.random.default_rng(seed).permutation(len(self._values))[:count]
        sizes = np.diff(np.arange(count + 1) * runs // count).tolist()
        return [
            Task(self._values[row].tolist(), sizes[k], seed_of(seed, k))
            for k, row in enumerate(rows)
        ]

    def _through(
        self, job: Job, tasks: list[Task], pool: Pool
    ) -> list[tuple[tuple[Floats, Floats], Task]]:
        """A draw at which the filter loses every particle gives its runs to one that kept some."""
        found = pool.each(paths.given_the_data, job, tasks, "Filtering")
        kept = [(made, task) for made, task in zip(found, tasks, strict=True) if made]
        if len(kept) < len(tasks) / 2:
            raise NoAnswer(
                "At most of the draws, the filter finds no way through the data, so there is "
                "no state to go on from."
            )
        lost = [task for made, task in zip(found, tasks, strict=True) if not made]
        again = [
            task._replace(values=other.values, seed=task.seed + 1)
            for task, (_, other) in zip(lost, kept, strict=False)
        ]
        return kept + (self._through(job, again, pool) if again else [])

    @cached_property
    def _forecasts(self) -> Floats:
        record = self.record
        best = [record.estimates[name][0] for name in record.names]
        return (
            record.family.system(best, ROUGH).trace().forecasts[-record.family.series.times.size :]
        )

    @cached_property
    def _simulated(self) -> tuple[Floats, Floats, int]:
        """Data sets from the fit and their scores, and the runs that it took to find them.

        Data are had only of an outbreak that happened, so runs far smaller than it are left out.
        """
        record, model = self.record, self.record.family.model
        width, least = len(model.reports), -math.inf
        if model.counts_cases:
            unseen = self.unseen_bands
            cases = model.introduced + 5 if unseen is None else float(unseen["infected"][1, -1])
            least = model.introduced + (cases - model.introduced) / 5
        reports: list[Floats] = []
        own: list[Floats] = []
        tried = 0
        while sum(map(len, own)) < _SETS * 0.75 and tried < _MOST_TRIED:
            tasks, job = (
                self._tasks(_SETS, 20, seed_of(record.seed, 11, tried)),
                Job(record.family, record.way),
            )
            for outputs, forecasts in self._pool.each(paths.from_the_start, job, tasks, "Checking"):
                is_alike = outputs[:, -1, width] >= least
                reports.append(outputs[is_alike, :, :width])
                own.append(scores(reports[-1], forecasts[is_alike]))
            tried += _SETS
        return np.vstack(reports), np.vstack(own), tried

    def _clock(self, times: Floats) -> dict[str, Any]:
        series = self.record.family.series
        if series.origin is None:
            return {"time": times}
        days = day_number(series.origin) + times * DAYS_IN[series.unit]
        return {"time": times, "date": ("time", pd.to_datetime(np.round(days * 1440), unit="m"))}

    def _later_times(self, times: Any) -> Floats:
        series, given = self.record.family.series, np.atleast_1d(np.asarray(times))
        if given.dtype.kind in "MOUS":
            if series.origin is None:
                raise InputError("found dates, wanted numbers: the data have no dates")
            dates = pd.DatetimeIndex(given) if given.dtype.kind == "M" else given.tolist()
            days = np.array([day_number(as_date(each)) for each in dates])
            given = (days - day_number(series.origin)) / DAYS_IN[series.unit]
        last = float(series.times[-1])
        if given.dtype.kind in "iuf" and given.size and given.min() < last - 1e-9:
            raise InputError(
                f"found {series.when(given.min())}, wanted times from the last row on, which is at "
                f"{last:g}" + f" ({series.when(last)})" * (series.origin is not None)
            )
        return np.maximum(increasing(given.tolist()), last)
