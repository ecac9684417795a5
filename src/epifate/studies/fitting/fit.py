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
from epifate.errors import InputError
from epifate.inference.estimation.chains import diagnose
from epifate.inference.filters.cohort_grid import ROUGH
from epifate.inference.filters.family import START
from epifate.inference.fits.fit import Fit, significant
from epifate.laws.spec import at, whole
from epifate.models.model import Model
from epifate.models.provenance import provenance
from epifate.simulation.ensemble import Variables, label_of
from epifate.simulation.running.experiment import checked_seed, require_within_limits
from epifate.simulation.running.pool import Pool
from epifate.studies.fitting.check import Check, checked, count_at, scores
from epifate.studies.fitting.record import Record, write_record
from epifate.studies.fitting.runs import BANDS, Runs

_TIMED = ("interventions.", "vaccination.", "importation.")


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

    @property
    def unseen(self) -> xr.Dataset:
        """Each variable by `[draw, time]`, given the data so far."""
        return self._runs.unseen

    @property
    def unseen_bands(self) -> xr.Dataset | None:
        return self._runs.unseen_bands

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """By report and time: what was `observed`, beside the outbreaks that the fit produces.

        Those have the median `expected`, and 9 in 10 lie from `low` to `high`. The `forecast` and
        its range are from the rows before, and `score` is the count's distance from it in sd.
        """
        series, forecasts = self.record.family.series, self._forecasts
        reports = self._runs.simulated[0]
        bands = (
            np.quantile(reports, BANDS, axis=0)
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
        times = series.labels(series.times)
        labels = [
            list(self.record.family.model.reports),
            times["date"][1] if "date" in times else series.times,
        ]
        index = pd.MultiIndex.from_product(labels, names=["report", "time"])
        return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index)

    @cached_property
    def check(self) -> Check:
        """Whether the model could have produced such data: a `verdict`, `chance` and `text`."""
        family, (_, own, tried) = self.record.family, self._runs.simulated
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
        reports by `[run, time]`, and the values by run. Events count from the time before. An
        outcome that no report counts is left to `compare`, which takes this fit as `given`.
        """
        family, seed = self.record.family, checked_seed(seed)
        model, moments = family.model, at("times", family.series.later, times)
        runs, outputs = (
            at("runs", whole, runs, 1, 10**7),
            [*(o.label for o in model.observations), *family.variables],
        )
        require_within_limits(0, 16 * runs * moments.size * len(outputs))
        counts, values = self.runs_on(workers, client).projected(moments, runs, seed)
        variables: Variables = {
            each.label: (("run", "time"), counts[..., k])
            for k, each in enumerate(model.observations)
        }
        by_stratum = family.followed(model).by_stratum(counts[..., len(variables) :], -1)
        variables |= {name: (("run", "time", *axes), x) for name, (axes, x) in by_stratum.items()}
        for name, column in zip(self.record.names, values.T, strict=True):
            variables[name if name == START else label_of(model, name)] = ("run",), column
        return xr.Dataset(
            variables,
            {**family.series.labels(moments), **model.stratum_labels},
            provenance(self.scenario(), seed),
        )

    def runs_on(self, workers: int | None, client: Any = None) -> Runs:
        return Runs(self.record, self._values, Pool(workers, client))

    def scenario(
        self, size: int | None = None, generation_time: object = None, uncertain: bool = False
    ) -> Any:
        """The model at the estimates. With `uncertain`, its `[uncertain]` has the joint draws."""
        if size is not None or generation_time is not None:
            raise InputError("a fitted model has its own size and timing. Give neither")
        record = self.record
        best = self._model(self._best)
        keys = [key for key in record.family.keys if key != START]
        if not (uncertain and keys):
            return best
        picked = self._values[:: math.ceil(len(self._values) / 1000)]
        columns = {key: picked[:, record.family.keys.index(key)] for key in keys}
        if START in record.family.keys and (best.is_timed or best.imports_until):
            # A later introduction leaves less time until each intervention.
            models = [self._model(values) for values in picked.tolist()]
            timed = [key for key in best.numbers if key.startswith(_TIMED)]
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

    @cached_property
    def _runs(self) -> Runs:
        return Runs(self.record, self._values, self._pool)

    @cached_property
    def _forecasts(self) -> Floats:
        family = self.record.family
        return family.system(self._best, ROUGH).trace().forecasts[-family.series.times.size :]

    @property
    def _best(self) -> list[float]:
        return [self.record.estimates[name][0] for name in self.record.names]
