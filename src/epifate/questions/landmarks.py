"""The shares of a population whose times of infection tell how a run went."""

from dataclasses import dataclass

from epifate.caveats import attempt
from epifate.laws.spec import remembered
from epifate.models.model import Model
from epifate.theory.curve import dynamics, peak_point
from epifate.theory.limits import Scales
from epifate.theory.structures import own_calendar
from epifate.theory.timing import FEWEST_CASES


@dataclass(frozen=True)
class Landmarks:
    """Shares ever infected. Those that need a curve are None where theory has none.

    `early` is the first that people would notice, and `peak` that at the peak of incidence.
    Growth is steady and unchecked across `growth`, and the bulk of the cases falls across `bulk`.
    """

    early: float
    peak: float | None = None
    growth: tuple[float, float] | None = None
    bulk: tuple[float, float] | None = None

    @property
    def shares(self) -> list[float]:
        shares = {self.early, self.peak, *(self.growth or ()), *(self.bulk or ())}
        return sorted(share for share in shares if share)


@remembered
def landmarks(model: Model) -> Landmarks:
    if model.uncertain:
        return Landmarks(landmarks(model.central).early)
    size, first = max(model.people, 1), model.introduced
    noticed = max(FEWEST_CASES, 20 * first) / size
    early = 0.01 if noticed <= 0.01 else 0.1 if first < 0.05 * size else (1 + first / size) / 2
    if (calendar := attempt(own_calendar, model).value) is not None:
        cases = attempt(calendar.size).value
        half = cases.median() / size / 2 if cases else 1.0
        return Landmarks(float(f"{half:.1g}") if first / size < half < early else early)
    scales, found = attempt(Scales.of, model).value, attempt(dynamics, model).value
    if scales is None or found is None:
        return Landmarks(early)
    attack = scales.cases / size
    if early > attack / 2:
        early = float(f"{attack / 2:.1g}")
    low = max(200, 30 * scales.minor, first * max(50, 5 * scales.number**3))
    high = min(0.005 * scales.cases, scales.cases ** (2 / 3))
    steady = high > 8 * low and found.generation is None and found.caveat is None
    peak = attempt(peak_point, found).value
    growth = (low / size, high / size) if steady else None
    return Landmarks(early, peak[1] if peak else None, growth, (0.2 * attack, 0.8 * attack))
