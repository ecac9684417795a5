"""A comparison in figures: each measure's mean and range by plan, and what each plan averts."""

import math
from dataclasses import dataclass

import numpy as np

from epifate.arrays import Floats
from epifate.questions.estimates import Estimate, mean_of
from epifate.studies.compare.measures import Measure
from epifate.studies.compare.study import Comparison


@dataclass(frozen=True, eq=False)
class Figures:
    """Of one `measure`.

    By plan: its `values`, what it `averted`, and the share of runs with any.
    """

    measure: Measure
    values: list[Estimate | None]
    averted: list[Estimate | None]
    chance_of_any: Floats
    better: Floats  # [plan, other]

    @property
    def best(self) -> int:
        return int(np.argmin([math.inf if each is None else each.value for each in self.values]))


def _estimate(values: Floats) -> Estimate | None:
    if np.isnan(values).any():
        return None
    return mean_of(values, -math.inf) if values.size > 1 else Estimate(*[float(values[0])] * 3, 1)  # type: ignore[call-arg,arg-type]


def figures_of(comparison: Comparison) -> dict[str, Figures]:
    found = {}
    for name, by_plan in comparison.measures.items():
        table = np.array([each.values for each in by_plan], float)
        found[name] = Figures(
            by_plan[0],
            list(map(_estimate, table)),
            list(map(_estimate, table[0] - table)),
            (table > 0).mean(axis=1),
            comparison.dataset["better"].sel(measure=name).values,
        )
    return found
