"""What every fit returns."""

import html
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from statistics import median
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from epifate.arrays import Floats
from epifate.errors import InputError, NoAnswer
from epifate.inference.arguments import positive_duration
from epifate.inference.fits.profile import ParameterEstimate
from epifate.laws.strata import even_levels
from epifate.models.disease import LARGEST_R0, Disease
from epifate.models.epidemic import Epidemic
from epifate.models.structures.population import Population
from epifate.models.uncertain import Uncertain

Kind = Literal["growth", "offspring", "clusters", "final-size", "households", "model"]

_DRAWS = 500


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """`estimates` has a row for each parameter: its `estimate`, and `low` and `high` at `level`.

    An end that the data do not bound is the parameter's own limit, such as `inf`. `notes` say
    what was assumed. `window` is the first and last time that a fit of growth used.
    """

    kind: Kind
    description: str
    estimates: pd.DataFrame
    level: float
    log_likelihood: float
    notes: list[str]
    compare: Callable[[], pd.DataFrame]
    given: Mapping[str, Any] = field(default_factory=dict)
    window: tuple[Any, Any] | None = None

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """What was `observed`, beside what is `expected` under the estimates."""
        return self.compare()

    def scenario(
        self, size: int | None = None, generation_time: object = None, uncertain: bool = False
    ) -> Epidemic:
        """An epidemic with the estimates, for `report` and `save`.

        The population's `size` and the `generation_time` are needed unless the fit had them. With
        `uncertain`, it has draws under `[uncertain]` that keep the estimates and their intervals.
        """
        if "r0" not in self.estimates.index:
            raise InputError("this fit has no R0. Fit again with one", "generation_time")
        best = self.estimates["estimate"]
        if math.isinf(best["r0"]) or best.get("dispersion") == 0:
            raise NoAnswer("The best estimate lies at a limit, which no scenario can hold.")
        disease = {"r0": significant(best["r0"])}
        if math.isfinite(best.get("dispersion", math.inf)):
            disease["dispersion"] = significant(best["dispersion"])
        if (size := self.given.get("size") if size is None else size) is None:
            raise InputError("a scenario needs the number of people", "size")
        draws = self._draws() if uncertain else {}
        # A key must be stated to be in doubt.
        disease = {key.removeprefix("disease."): median(x) for key, x in draws.items()} | disease
        return Epidemic(
            name=self.description,
            time_unit=self.given.get("time_unit", "day"),
            introductions=self.given.get("introductions", 1),
            disease=Disease(**disease, **self._timing(generation_time)),
            population=Population(size=size),
            uncertain=Uncertain(draws=draws) if uncertain else None,
        )

    def _draws(self) -> dict[str, list[float]]:
        """Each is normal on either side of its estimate, on a scale where its interval is finite.

        They are independent, as the mean and the dispersion of a negative binomial law are.
        """
        names = [name for name in ("r0", "dispersion") if name in self.estimates.index]
        scores = even_scores(self.level)
        draws = {}
        for name, score in zip(names, scores.T, strict=False):
            points = self.estimates.loc[name].to_numpy(float)
            # The logarithm, unless an end is 0 or infinite. A dispersion then goes as 1/√k.
            power = 0.0 if 0 < points[1] <= points[2] < math.inf else 1.0 if name == "r0" else -0.5
            with np.errstate(divide="ignore"):
                best, low, high = special.boxcox(points, power)
            if not math.isfinite(low + high):
                raise NoAnswer(f"The data do not bound {name}, so no draws can stand for it.")
            values = special.inv_boxcox(
                best + score * np.where(score < 0, best - low, high - best), power
            )
            least, most = (0, LARGEST_R0) if name == "r0" else (1e-4, 1e6)
            values = np.nan_to_num(values, nan=least if name == "r0" else most).clip(least, most)
            draws[f"disease.{name}"] = list(map(significant, values))
        return draws

    def _timing(self, generation_time: object) -> dict[str, Any]:
        fitted = {k: self.given[k] for k in ("generation_time", "infectious") if self.given.get(k)}
        if generation_time is None:
            if not fitted:
                raise InputError("a scenario needs one, to set its pace", "generation_time")
            return fitted
        law = positive_duration(generation_time, "generation_time")
        if fitted and fitted != {"generation_time": law}:
            raise InputError(
                "R0 was fitted with another course of infection. Leave it out", "generation_time"
            )
        return {"generation_time": law}

    @property
    def _heading(self) -> str:
        return f"{self.description}, with {100 * self.level:g}% intervals"

    @property
    def _said(self) -> list[str]:
        return self.notes

    def __repr__(self) -> str:
        table = self.estimates.to_string(float_format="{:.4g}".format, index_names=False)
        return "\n".join([self._heading, table, *self._said])

    def _repr_html_(self) -> str:
        table = self.estimates.to_html(float_format="{:.4g}".format, index_names=False)
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self._said)
        return f"<p><strong>{html.escape(self._heading)}</strong></p>{table}<ul>{notes}</ul>"


def estimates(**rows: ParameterEstimate) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="parameter"))


def even_scores(level: float) -> Floats:
    """`[draw, 2]`: independent normal scores, which are ±1 at the ends of an interval."""
    return np.asarray(special.ndtri(even_levels(_DRAWS, 2)) / special.ndtri((1 + level) / 2))


def significant(value: float) -> float:
    return float(f"{value:.6g}")
