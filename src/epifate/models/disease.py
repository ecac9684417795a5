"""A disease, as its user describes it."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any, cast

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

from epifate.errors import InputError
from epifate.laws.duration import Duration
from epifate.laws.families import Constant
from epifate.laws.parsing import AnyDuration, WrittenDuration, as_duration
from epifate.laws.scipy_law import is_scipy_law
from epifate.laws.spec import AS_WRITTEN, Probabilities, Share, Spec, Weights, at, number
from epifate.models.course import Course, Curves, Generations, InfectivityCurves, Stages
from epifate.models.per_group import labelled

LARGEST_R0 = 1e4
LARGEST_EDGE_RATE = 1e12
SMALLEST_DISPERSION = 1e-6

_FORMS = ("infectious", "generation_time", "curves")


def reproduction(value: object) -> float:
    return number(value, f"a number from 0 to {LARGEST_R0:,.0f}", lambda x: 0 <= x <= LARGEST_R0)


def rate_on_edge(value: object) -> float:
    wanted = f"a rate from 0 to {LARGEST_EDGE_RATE:g}"
    return number(value, wanted, lambda x: 0 <= x <= LARGEST_EDGE_RATE)


def _edge_rate(value: object) -> object:
    return value if callable(value) else rate_on_edge(value)


def _period(value: object) -> object:
    is_function = callable(value) and not isinstance(value, type) and not is_scipy_law(value)
    return value if is_function else as_duration(value)


Period = Annotated[
    Duration | Callable[[int], Any], PlainValidator(_period, WrittenDuration), AS_WRITTEN
]
EdgeRate = Annotated[
    float | Callable[[int, int], Any], PlainValidator(_edge_rate, float), AS_WRITTEN
]


def _dispersion(value: object) -> float:
    wanted = f"a number of at least {SMALLEST_DISPERSION:g} (smaller means more superspreading)"
    return number(value, wanted, lambda x: x >= SMALLEST_DISPERSION)


def _pairs(value: Any) -> dict[str, dict[str, Duration]]:
    if hasattr(value, "items") and all(isinstance(k, tuple) and len(k) == 2 for k in value):
        nested: dict[object, dict[object, object]] = {}
        for (source, target), delay in value.items():
            nested.setdefault(source, {})[target] = delay
        value = nested
    return labelled(value, lambda row: labelled(row, as_duration))


class NaturalHistory(Spec):
    """The keys of a disease that may differ between groups."""

    latent: Period | None = None
    infectious: Period | None = None
    profile: Weights | None = None
    generation_time: AnyDuration | None = None
    curves: InfectivityCurves | None = None
    dispersion: Annotated[float, BeforeValidator(_dispersion)] | None = None


class Disease(NaturalHistory):
    """How one case passes the infection on. It takes one of three forms.

    - By stages: an optional `latent` period, an `infectious` period, and an optional `profile`.
    - By `generation_time`, with `r0` or with the pmf `offspring`.
    - By `curves`, a weighted sample of infectivity curves.

    `dispersion = k` makes the offspring variance `r0 + r0²/k`. `by_group` overrides keys for
    the cases in a group, and `by_pair[i][j]` is the generation time from group `i` to group `j`.

    On a network, `edge_rate` is the rate of infection along one edge. It may be a function of
    the degrees of the case and of its neighbour, which `r0` then scales if it is given too.
    `latent` and `infectious` may be functions of the case's degree.

    Among households, `household_transmission` is the chance that a case infects one given
    housemate, if nobody else does first. `community` is its mean number of infectious contacts
    with anyone, picked uniformly. In place of that, `r0` sets it, by generations of infection.
    """

    r0: Annotated[float, BeforeValidator(reproduction)] | None = None
    edge_rate: EdgeRate | None = None
    household_transmission: Share | None = None
    community: Annotated[float, BeforeValidator(reproduction)] | None = None
    offspring: Probabilities | None = None
    by_group: Annotated[
        dict[str, NaturalHistory], BeforeValidator(lambda v: labelled(v, lambda entry: entry))
    ] = Field(default={})
    by_pair: Annotated[dict[str, dict[str, AnyDuration]], BeforeValidator(_pairs)] = Field(
        default={}
    )

    def _check(self) -> None:
        for key in ("r0", "dispersion"):
            if self.offspring is not None and getattr(self, key) is not None:
                raise InputError("found beside `offspring`, which fixes it. Give only one", key)
        if self.r0 is not None and isinstance(self.edge_rate, float):
            raise InputError("found beside `r0`, which fixes it. Give only one", "edge_rate")
        if self.r0 is not None and self.community is not None:
            raise InputError("found beside `r0`, which fixes it. Give only one", "community")
        _check_form(self.given())
        if not (callable(self.latent) or callable(self.infectious)):
            self.course()
        for label in self.by_group:
            at("by_group", at, label, self.course, label)

    @property
    def own_r0(self) -> float | None:
        """`r0`, or what the offspring law or the curves make it."""
        if self.offspring is not None:
            return math.fsum(k * p for k, p in enumerate(self.offspring)) / math.fsum(
                self.offspring
            )
        return self.curves.mean_total if self.r0 is None and self.curves else self.r0

    @property
    def depends_on_degree(self) -> bool:
        return any(map(callable, (self.edge_rate, self.latent, self.infectious)))

    def course_at_degree(self, degree: int) -> Stages | Curves:
        """The course of a case that has `degree` neighbours in a network."""
        keys = self.given()
        for key in ("latent", "infectious"):
            if callable(keys.get(key)):
                try:
                    keys[key] = as_duration(keys[key](degree))
                except (TypeError, ValueError, ArithmeticError, LookupError) as error:
                    raise InputError(f"for the degree {degree}: {error}", key) from error
        return cast(Stages | Curves, self._course(keys, "", ("",)))

    def course(self, group: str = "", groups: Sequence[str] = ("",)) -> Course:
        """The course of a case in `group`, whose contacts fall in `groups`."""
        place = (group, tuple(groups))
        if place not in self._memory:
            self._memory[place] = self._course_in(group, groups)
        return cast(Course, self._memory[place])

    def _course_in(self, group: str, groups: Sequence[str]) -> Course:
        keys = self.given() | (self.by_group[group].given() if group in self.by_group else {})
        for key in ("latent", "infectious"):
            if callable(keys.get(key)):
                raise InputError("found a function of the degree, which needs a network", key)
        return self._course(keys, group, groups)

    def _course(self, keys: dict[str, Any], group: str, groups: Sequence[str]) -> Course:
        _check_form(keys)
        dispersion = keys.get("dispersion")
        if "generation_time" in keys:
            by_target = self.by_pair.get(group, {})
            delays = tuple(by_target.get(target, keys["generation_time"]) for target in groups)
            for delay in delays:
                at("generation_time", _require_finite_and_positive, delay)
            offspring = self.offspring and tuple(
                np.divide(self.offspring, math.fsum(self.offspring)).tolist()
            )
            return Generations(delays, offspring, _factor_variance(dispersion, 0.0))
        if "curves" in keys:
            sample: InfectivityCurves = keys["curves"]
            spread = float(sample.chances @ (sample.totals / sample.mean_total - 1) ** 2)
            rates = np.array(sample.rates) / sample.mean_total
            factor = _factor_variance(dispersion, spread)
            return Curves(np.array(sample.ages), rates, sample.chances, factor)
        latent, infectious = keys.get("latent", Constant(value=0)), keys["infectious"]
        if latent.expectation == math.inf:
            raise InputError("found inf, wanted a finite time", "latent")
        if infectious.expectation == 0:
            raise InputError("found 0, wanted a time above 0", "infectious")
        if infectious.expectation == math.inf and "profile" in keys:
            raise InputError("found beside an endless period, which it cannot span", "profile")
        factor = _factor_variance(dispersion, infectious.relative_variance)
        return Stages(latent, infectious, _of_mean_one(keys.get("profile")), factor)


def _check_form(keys: dict[str, Any]) -> None:
    forms = [form for form in _FORMS if form in keys]
    if not forms:
        raise InputError(
            "found no timing, wanted an `infectious` period (such as `infectious = 5`) "
            "or a `generation_time`"
        )
    if len(forms) > 1:
        raise InputError(f"found beside `{forms[0]}`, wanted only one of the two", forms[1])
    needs = {
        "latent": "infectious",
        "profile": "infectious",
        "offspring": "generation_time",
        "by_pair": "generation_time",
    }
    for key, form in needs.items():
        if key in keys and form != forms[0]:
            raise InputError(f"found beside `{forms[0]}`, but it goes only with `{form}`", key)


def _require_finite_and_positive(delay: Duration) -> None:
    if not 0 < delay.expectation < math.inf:
        raise InputError(f"found {delay.expectation:g}, wanted a finite time above 0")


def _factor_variance(dispersion: float | None, spread: float) -> float:
    """The variance `v` with `(1 + v)(1 + spread) = 1 + 1/dispersion`."""
    if dispersion is None:
        return 0.0
    missing = 1 / dispersion - spread
    if not missing >= -1e-12 * spread or spread == math.inf:
        raise InputError(
            f"found {dispersion:g}, wanted at most {1 / spread:.6g}: the spread of the infectious "
            "period alone gives that. Lower it, leave it out, or describe the disease by "
            "`generation_time`",
            "dispersion",
        )
    return missing / (1 + spread) if missing > 1e-12 * spread else 0.0


def _of_mean_one(profile: tuple[float, ...] | None) -> tuple[float, ...] | None:
    if profile is None or len(set(profile)) == 1:
        return None
    heights = np.array(profile) / max(profile)
    return tuple((heights / np.trapezoid(heights, dx=1 / (len(profile) - 1))).tolist())
