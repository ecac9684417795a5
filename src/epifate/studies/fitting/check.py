"""Whether the fitted model could have produced such data.

Each count is compared with its forecast from the rows before. The same is done to data that the
model did produce, so the verdict does not rest on those forecasts being exact.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from epifate.arrays import Floats
from epifate.errors import quoted
from epifate.inference.filters.series import Series

POOR, DOUBTFUL = 0.01, 0.05
FEWEST_SETS = 40
_SCATTER, _RUNS, _BIAS, _OUTLIER = range(4)


@dataclass(frozen=True)
class Check:
    """`chance` is the share of the model's own data sets that fit it as badly. `text` says how."""

    verdict: Literal["consistent", "doubtful", "poor"]
    chance: float
    text: str

    def __str__(self) -> str:
        return self.text


def scores(counts: Floats, forecasts: Floats) -> Floats:
    """How many sd each count lies above its forecast, on the cube root that makes counts normal."""
    mean, spread = _shape(forecasts)
    return np.asarray((np.cbrt((counts + 0.5) / mean) - 1 + spread**2) / spread)


def count_at(score: float, forecasts: Floats) -> Floats:
    """`scores` undone."""
    mean, spread = _shape(forecasts)
    return np.asarray((mean * (1 - spread**2 + score * spread) ** 3 - 0.5).clip(0))


def _shape(forecasts: Floats) -> tuple[Floats, Floats]:
    mean = forecasts[..., 0] + 0.5
    return mean, (np.sqrt(forecasts[..., 1] + 1 / 12) / (3 * mean)).clip(max=0.7)


def checked(series: Series, names: list[str], seen: Floats, own: Floats, tried: int) -> Check:
    """From the scores `seen[row, report]`, and `own[set, row, report]` of so many runs `tried`."""
    if len(own) < FEWEST_SETS:
        text = (
            f"The model fits poorly: only {len(own)} of {tried:,} outbreaks simulated from it came "
            "near the size of this one. Check its start, and the date of the introduction."
        )
        return Check("poor" if len(own) < POOR * tried else "doubtful", len(own) / tried, text)
    measures = _measures(np.concatenate([seen[None], own]))
    middle, high = np.quantile(measures[1:], [0.5, 0.95], axis=0)
    excess = (measures - middle) / np.maximum(high - middle, 1e-3)
    worst = excess.max(axis=(1, 2))
    chance = float((worst >= worst[0]).mean())
    if chance >= DOUBTFUL:
        text = (
            "The model could have produced such data: they lie as near its forecasts as its own "
            f"simulated data do (p = {chance:.2f})."
        )
        return Check("consistent", chance, text)
    bar = min(np.quantile(worst[1:], 1 - DOUBTFUL), worst[0])
    column = int(excess[0].max(axis=0).argmax())
    kinds = [k for k in np.argsort(-excess[0, :, column])[:2] if excess[0, k, column] >= bar]
    faults = [_fault(series, quoted(names[column]), seen[:, column], kind) for kind in kinds]
    alike = round(chance * worst.size) - 1
    opening = "The model fits poorly" if chance < POOR else "The fit is doubtful"
    text = (
        f"{opening}: {alike or 'none'} of {len(own)} data sets simulated from it stray as far from "
        f"its forecasts as these data do. {' '.join(faults)}"
    )
    return Check("poor" if chance < POOR else "doubtful", chance, text)


def _measures(sets: Floats) -> Floats:
    """`[set, kind, report]`, each the larger the worse."""
    found = np.zeros((len(sets), 4, sets.shape[2]))
    for column in range(sets.shape[2]):
        z = np.nan_to_num(sets[:, np.isfinite(sets[0, :, column]), column])
        squares = (z * z).sum(axis=1) + 1e-9
        found[:, _SCATTER, column] = np.sqrt(squares / z.shape[1])
        found[:, _RUNS, column] = (z[:, 1:] * z[:, :-1]).sum(axis=1) / squares
        found[:, _BIAS, column] = np.abs(z.mean(axis=1))
        found[:, _OUTLIER, column] = np.abs(z).max(axis=1)
    return found


def _fault(series: Series, name: str, z: Floats, kind: int) -> str:
    if kind == _SCATTER:
        return (
            f"The counts of {name} scatter {np.sqrt(np.nanmean(z * z)):.1f} times as widely as the "
            "model allows. If they follow its course all the same, give their report a "
            "`dispersion`."
        )
    if kind == _RUNS:
        return (
            f"The counts of {name} stay above the forecasts for stretches, and then below: the "
            "model's course has the wrong shape. It may lack a stage, or a change in transmission."
        )
    if kind == _BIAS:
        side = "above" if np.nanmean(z) > 0 else "below"
        return f"The counts of {name} lie mostly {side} what the model forecasts."
    row = int(np.nanargmax(np.abs(z)))
    side = "higher" if z[row] > 0 else "lower"
    return f"At {series.place(row)}, {name} is far {side} than the rows before allow."
