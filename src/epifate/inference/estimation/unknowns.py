"""The numbers to estimate: the range of each, read from the model, and its scale."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, cast

import numpy as np

from epifate.arrays import Floats
from epifate.errors import InputError, blaming, quoted, suggestion
from epifate.inference.filters.family import START
from epifate.inference.filters.series import Series
from epifate.inference.fits.profile import Scale
from epifate.laws.quantities import Quantity, as_quantity
from epifate.laws.spec import at, listed
from epifate.models.compartmental.expressions import TIME, Call, Name, is_jump, names, parts
from epifate.models.compartmental.model import Compartmental
from epifate.models.model import Model

MOST_UNKNOWNS = 20
# Where nothing else bounds it, a number is sought within a factor of 10,000 of its start.
_REACH = math.log(1e4)
# The sd, on its scale, of the prior that keeps draws finite where the data do not.
VAGUE = 3.0


@dataclass(frozen=True)
class Unknown:
    """A number from `low` to `high`. Products of rates and shares are straight on its scale."""

    name: str
    key: str
    start: float
    low: float = 0.0
    high: float = math.inf
    scale: Literal["log", "count", "even", "free", "before"] = "log"
    prior: Quantity | None = None

    @property
    def is_whole(self) -> bool:
        return self.scale == "count"

    def value(self, z: Any) -> Any:
        match self.scale:
            case "log":
                return self.low + np.exp(z)
            case "count":
                return self.low + np.expm1(np.maximum(z, 0))
            case "even":
                return self.low + (self.high - self.low) * np.clip(z / 4, 0, 1)
            case "before":
                return self.high - np.exp(-z)
        return (abs(self.start) or 1.0) * np.sinh(z)

    def place(self, value: float) -> float:
        """`value` undone."""
        with np.errstate(divide="ignore"):
            match self.scale:
                case "log" | "count":
                    return float(np.log(max(value - self.low + self.is_whole, 0)))
                case "even":
                    return 4 * (value - self.low) / (self.high - self.low)
                case "before":
                    return float(-np.log(max(self.high - value, 0)))
        return math.asinh(value / (abs(self.start) or 1.0))

    @property
    def line(self) -> Scale:
        """The span that is searched. Its ends stand for `low` and `high`."""
        here, inside = self.place(self.start), 1e-6 * (not self.is_whole)
        reach = _REACH / 2 if self.scale == "before" else _REACH
        low = max(self.place(self.low) + inside, -math.inf if self.is_whole else here - reach)
        high = self.place(self.high) - inside
        return Scale(low, high if high < math.inf else here + reach, self._within)

    def _within(self, z: float) -> float:
        return float(np.clip(self.value(z), self.low, self.high))

    def log_prior(self, z: Floats, centre: float) -> Floats:
        """A density on the scale. Without a prior: even between two limits, or else vague."""
        is_bounded = self.high - self.low < math.inf and not self.is_whole
        if self.prior is None and not is_bounded:
            return -(((z - centre) / VAGUE) ** 2) / 2
        slopes = {"log": z, "count": z, "even": 0 * z, "before": -z}
        slope = slopes[self.scale] if self.scale in slopes else np.log(np.cosh(z))
        if self.prior is None:
            return slope
        with np.errstate(divide="ignore"):
            return np.asarray(slope + np.log(self.prior.pdf(self.value(z))))


def keys_of(model: Model, estimate: object) -> dict[str, str]:
    """The dotted key of each name, of which `start_date` is the time of the introduction."""
    wanted = [estimate] if isinstance(estimate, str) else estimate
    if isinstance(wanted, list | tuple) and not wanted:
        raise InputError("found no names, wanted such as beta or disease.r0", "estimate")
    keys: dict[str, str] = {}
    for name in at("estimate", listed, wanted, str):
        key = START if name == START else at("estimate", model.key_of, name)
        if key in keys.values():
            raise InputError(f"found {quoted(name)} twice, wanted it once", "estimate")
        keys[name] = key
    if len(keys) > MOST_UNKNOWNS:
        raise InputError(f"found {len(keys)} names, wanted at most {MOST_UNKNOWNS}", "estimate")
    return keys


def unknowns_of(
    model: Model, series: Series, keys: Mapping[str, str], priors: Any
) -> list[Unknown]:
    if not isinstance(priors, Mapping | None):
        raise InputError(f"found {quoted(priors)}, wanted a law for each of some names", "priors")
    laws = {}
    for name, law in (priors or {}).items():
        key = START if name == START else at("priors", model.key_of, name)
        if key not in keys.values():
            raise InputError(f"{quoted(name)} is not estimated. {suggestion(name, keys)}", "priors")
        laws[key] = at("priors", at, name, as_quantity, law)
    with blaming("estimate"):
        found = [_unknown(model, series, name, key) for name, key in keys.items()]
    return [_inside(_under(each, laws[each.key]) if each.key in laws else each) for each in found]


def _under(unknown: Unknown, prior: Quantity) -> Unknown:
    least, median, most = map(float, prior.ppf(np.array([0, 0.5, 1])))
    low, high = max(unknown.low, least), min(unknown.high, most)
    low, high = (np.ceil(low), np.floor(high)) if unknown.is_whole else (low, high)
    if not low < high:
        span = f"{unknown.low:g} to {unknown.high:g}"
        raise InputError(
            f"found no chance from {span}, where it must lie", ("priors", unknown.name)
        )
    start = unknown.start if low < unknown.start < high and prior.pdf(unknown.start) > 0 else median
    scale = "count" if unknown.is_whole else _scale(low, high)
    return replace(unknown, start=start, low=low, high=high, scale=scale, prior=prior)  # type: ignore[arg-type]


def _inside(unknown: Unknown) -> Unknown:
    """A start at a limit, such as a share left at 1, would give the search no room."""
    low, high, start = unknown.low, unknown.high, unknown.start
    if unknown.is_whole:
        return replace(unknown, start=min(max(start, low), high))
    step = (high - low) / 5 if high - low < math.inf else 0.1
    return replace(
        unknown, start=low + step if start <= low else high - step if start >= high else start
    )


def _scale(low: float, high: float) -> Any:
    if low == -math.inf:
        return "free" if high == math.inf else "before"
    return "log" if low == 0 or high == math.inf else "even"


def _unknown(model: Model, series: Series, name: str, key: str) -> Unknown:
    if key == START:
        seen = np.flatnonzero((series.counts > 0).any(axis=1))
        latest = float(series.times[seen[0] if seen.size else -1])
        step = float(np.median(np.diff(series.times))) if series.times.size > 1 else 1.0
        return Unknown(name, key, min(0.0, latest - step), -math.inf, latest, "before")
    start = model.numbers[key]
    if not math.isfinite(start):
        raise InputError(f"found {quoted(name)} at {start}, wanted a finite value to start from")
    if _is_a_date(model, key, float(series.times[-1])):
        return Unknown(name, key, start, 0.0, max(float(series.times[-1]), 1.2 * start), "even")
    is_sound = _soundness(model, series, key)
    if type(start) is int or _is_a_start(model, key):
        least = 0 if is_sound(0) else 1
        return Unknown(
            name, key, start, least, np.floor(_limit(is_sound, start, 1e3 * (start + 1))), "count"
        )
    _require_used(model, name, key)
    size = abs(start) or 1.0
    low = _limit(is_sound, start, -1e3 * size) if start < 0 or is_sound(-size / 100) else 0.0
    if (
        0 <= start <= 1
        and (_is_a_share_of_everyone(model, key) or not is_sound(1.0001))
        and is_sound(0.9999)
    ):
        high = 1.0
    else:
        high = _limit(is_sound, start, (1e3 if _written(model, key) else 10) * size)
    return Unknown(name, key, start, low, high, _scale(low, high))


def _limit(is_sound: Callable[[float], bool], inside: float, outside: float) -> float:
    if is_sound(outside):
        return math.copysign(math.inf, outside)
    for _ in range(26):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if is_sound(middle) else (inside, middle)
    return inside


def _soundness(model: Model, series: Series, key: str) -> Callable[[float], bool]:
    """Whether a value leaves a model whose rates are not negative, and whose shares stay shares."""
    times = np.linspace(0, max(series.times[-1], 0), 97)

    def shares(of: Model) -> Floats:
        return np.array([np.max(each.share.at(of.values, times)) for each in of.observations])

    are_shares = shares(model) <= 1

    def is_sound(value: float) -> bool:
        try:
            changed = model.with_values({key: value})
        except InputError:
            return False
        if written := _written(changed, key):
            states = np.array([written.start + 1, (written.start + 1) * ~written.is_infected]).T
            if (written.rates_at(states[..., None], times) < 0).any():
                return False
        return not (shares(changed) > 1)[are_shares].any()

    return is_sound


def _written(model: Model, key: str) -> Compartmental | None:
    """The model, if the key is one of its parameters."""
    return cast(Compartmental, model) if key.startswith("parameters.") else None


def _is_a_date(model: Model, key: str, last: float) -> bool:
    """Whether it says when control starts or ends, as `t1` does in `step(t - t1)`."""
    if (written := _written(model, key)) is None:
        return key.endswith((".start", ".end")) and not key.startswith(("population.", "outcomes."))
    own, now = Name(key.removeprefix("parameters.")), Name(TIME)
    calls = [part for rate in written.rates for part in parts(rate) if isinstance(part, Call)]
    jumps = [
        part for each in calls if is_jump(each) for part in parts(each) if isinstance(part, Call)
    ]
    is_clocked = any(
        {own, now} <= set(each.arguments) and each.operation in ("-", "between") for each in jumps
    )
    return is_clocked and 0 <= model.numbers[key] <= last


def _is_a_start(model: Model, key: str) -> bool:
    """Whether a parameter is itself a starting count, as in `I = "I0"`."""
    starts = written.start_formulas if (written := _written(model, key)) else ()
    return Name(key.removeprefix("parameters.")) in starts


def _is_a_share_of_everyone(model: Model, key: str) -> bool:
    """As in `S = "N * eta"`."""
    if not ((written := _written(model, key)) and 0 < (value := model.numbers[key]) < 1):
        return False
    fall = written.unrounded_start - written.with_values({key: value / 2}).unrounded_start
    return bool(fall.max() >= 0.25 * value * max(model.people, 50))


def _require_used(model: Model, name: str, key: str) -> None:
    if written := _written(model, key):
        formulas = [part for each in model.observations for part in (each.share, each.dispersion)]
        used = set().union(*map(names, written.rates + written.start_formulas))
        used = used.union(*(each.uses for each in formulas))
        for other, tree in reversed(written.scope.definitions.items()):
            used |= names(tree) if other in used else set()
        if key.removeprefix("parameters.") not in used:
            raise InputError(
                f"no rate, starting count or report uses {quoted(name)}, so no data can tell it"
            )
