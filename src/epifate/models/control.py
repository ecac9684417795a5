"""Interventions: when each is in force, by the calendar or by a trigger, and what it does."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, ConfigDict, PlainValidator, StrictBool, StrictStr

from epifate.arrays import Bools, Floats
from epifate.errors import InputError, quoted, suggestion
from epifate.laws.spec import AS_WRITTEN, NonNegative, Positive, Share, Spec, at, number
from epifate.models.calendar import NO_DEFAULT, as_end, as_start, require_order

MOST_INTERVENTIONS, MOST_TRIGGERS = 1000, 20
LARGEST_TRANSMISSION = 1000.0


class Level(Spec):
    """`delay` after a `variable` of `simulate` gets to `count`.

    It is written `{ infected = 50 }`.
    """

    model_config = ConfigDict(json_schema_extra={"additionalProperties": True, "required": []})

    variable: StrictStr
    count: NonNegative
    delay: NonNegative = 0.0

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        if isinstance(keys.get("variable"), str):
            return keys
        delay = keys.pop("delay", 0.0)
        if len(keys) != 1:
            found = " and ".join(map(quoted, keys)) or "no variable"
            raise InputError(
                f"found {found}, wanted one variable and its level, and perhaps a delay, as in "
                "{ infected = 1000, delay = 7 }"
            )
        ((name, count),) = keys.items()
        count = at(name, number, count, "a number of people, 0 or more", lambda x: 0 <= x < 1e15)
        return {"variable": name, "count": count, "delay": delay}

    def as_scenario(self) -> Any:
        return {self.variable: self.count} | ({"delay": self.delay} if self.delay else {})

    def _keys_as_written(self) -> dict[str, Any]:
        return {self.variable: self.count, "delay": self.delay}


def _time_or_level(as_time: Any) -> PlainValidator:
    def check(value: object) -> Any:
        if isinstance(value, Mapping):
            return Level(**{str(key): entry for key, entry in value.items()})
        return value if isinstance(value, Level) else as_time(value)

    return PlainValidator(check, float | str | dict[str, float] | None)


def _transmission(value: object) -> float:
    wanted = f"a factor from 0 to {LARGEST_TRANSMISSION:g}"
    return number(value, wanted, lambda x: 0 <= x <= LARGEST_TRANSMISSION)


class Intervention(Spec):
    """From `start` until `end`, or for the time that it `lasts`, contacts are cut.

    Their rates are multiplied by `transmission`, in one `setting` or in all. Of the people infected
    meanwhile, the share `isolation` infect nobody.

    `start` may be a trigger, as in `{"infected": 1000, "delay": 7}`, and `end` a level to fall to,
    as in `{"infectious": 50}`. With `repeat`, it starts again whenever its trigger holds.
    """

    start: Annotated[Any, _time_or_level(as_start), AS_WRITTEN] = 0.0
    end: Annotated[Any, _time_or_level(as_end), AS_WRITTEN, NO_DEFAULT] = math.inf
    lasts: Positive | None = None
    repeat: StrictBool = False
    setting: StrictStr | None = None
    transmission: Annotated[float, BeforeValidator(_transmission)] = 1.0
    isolation: Share = 0.0

    def _check(self) -> None:
        require_order(self.start, self.end)
        if self.lasts is not None and self.end != math.inf:
            raise InputError("found beside `end`, wanted only one of the two", "lasts")
        if self.setting is not None and self.isolation:
            raise InputError(
                "found beside `setting`, but an isolated case infects nobody in any setting. Give "
                "it an intervention of its own",
                "isolation",
            )
        if self.repeat and not isinstance(self.start, Level):
            raise InputError(
                "found beside a `start` at a fixed time, which comes only once. Wanted a trigger, "
                "as in start = { infectious = 100 }",
                "repeat",
            )
        if self.repeat and self.lasts is None and not isinstance(self.end, Level):
            raise InputError(
                "found with nothing to lift the intervention in between. Wanted `lasts`, or an "
                "`end` such as { infectious = 50 }",
                "repeat",
            )

    @property
    def is_triggered(self) -> bool:
        """Whether its start or its end waits for a count."""
        return isinstance(self.start, Level) or isinstance(self.end, Level)

    @property
    def until(self) -> float:
        """The time at which one that is not triggered ends."""
        return float(self.end if self.lasts is None else self.start + self.lasts)

    @property
    def effect(self) -> "Intervention":
        """The same, in force throughout."""
        keys = {key: getattr(self, key) for key in ("setting", "transmission", "isolation")}
        return Intervention(**keys)

    def factors(self, settings: Sequence[str]) -> Floats:
        """The factor on the contacts of each setting."""
        return np.array([self.transmission if self.setting in (None, s) else 1.0 for s in settings])

    def earlier_by(self, time: float) -> "Intervention":
        """The same on a clock that starts at `time`. What holds from the start still does."""
        start, end, lasts = self.start, self.end, self.lasts
        if not isinstance(start, Level):
            if lasts is not None and (not start or start < time):
                end, lasts = self.until, None
            start = start and max(start - time, 0)
        if not isinstance(end, Level) and (end := end - time) <= 0:
            return Intervention()
        return self.replace(start=start, end=end, lasts=lasts)

    def check_against(self, settings: Sequence[str], trends: Mapping[str, int]) -> None:
        """`trends` is 1 for each variable that only rises, -1 if it only falls, and else 0."""
        if self.setting is not None and self.setting not in settings:
            hint = suggestion(self.setting, settings) if settings else ""
            raise InputError(
                f"unknown setting {quoted(self.setting)}. "
                + (hint or "The population has no `settings`"),
                "setting",
            )
        for key, level in (("start", self.start), ("end", self.end)):
            if isinstance(level, Level) and level.variable not in trends:
                hint = suggestion(level.variable, trends)
                raise InputError(f"unknown variable {quoted(level.variable)}. {hint}", key)
        if isinstance(self.end, Level) and trends[self.end.variable] > 0:
            raise InputError(
                f"found {quoted(self.end.variable)}, which never falls. Wanted a level to fall to, "
                "such as { infectious = 50 }, or `lasts`",
                "end",
            )
        if isinstance(self.start, Level):
            self._check_trigger(self.start, trends[self.start.variable])

    def _check_trigger(self, start: Level, trend: int) -> None:
        if trend >= 0 and not start.count:
            raise InputError("found the level 0, wanted one above 0, or a time", "start")
        if self.repeat and trend:
            raise InputError(
                f"found beside a trigger on {quoted(start.variable)}, which never turns back, so "
                "it would start again without end. Wanted a count that rises and falls, such as "
                "`infectious`",
                "repeat",
            )
        end = self.end
        is_same = isinstance(end, Level) and end.variable == start.variable
        if not is_same or start.delay or end.delay:
            return
        if math.floor(end.count) >= (math.floor if trend else math.ceil)(start.count):
            raise InputError(
                f"found {end.count:,g}, wanted a level below the {start.count:,g} at which it "
                "starts: it would end at once" + ", and flip without end" * self.repeat,
                "end",
            )


@dataclass(frozen=True, eq=False)
class Schedule:
    """All interventions with fixed times together. Period `k` runs from `starts[k]` to the next.

    A contact's rate is multiplied by `transmission`, and by its own setting's entry of
    `by_setting`, at the time of the contact. A case is isolated with the chance `isolation` at the
    time of its infection. A period is `restricted` if some intervention then cuts contacts.
    """

    starts: Floats
    transmission: Floats
    isolation: Floats
    restricted: Bools
    by_setting: Floats  # [period, setting]

    @classmethod
    def of(cls, interventions: Sequence[Intervention], settings: Sequence[str]) -> "Schedule":
        spans = [(each, each.start, each.until) for each in interventions if not each.is_triggered]
        switches = {time for _, start, end in spans for time in (start, end)}
        periods: list[tuple[float, ...]] = []
        for time in sorted((switches | {0.0}) - {math.inf}):
            active = [each for each, start, end in spans if start <= time < end]
            transmission, *own = (
                math.prod(each.transmission for each in active if each.setting == setting)
                for setting in (None, *settings)
            )
            isolation = 1 - math.prod(1 - each.isolation for each in active)
            state = transmission, isolation, any(each.transmission < 1 for each in active), *own
            if not periods or periods[-1][1:] != state:
                periods.append((time, *state))
        table = np.array(periods, float).T.copy()
        return cls(table[0], table[1], table[2], table[3] > 0, table[4:].T.copy())

    @property
    def factors(self) -> Floats:
        """`[period, setting]`: the whole factor on a contact."""
        return self.transmission[:, None] * self.by_setting

    @property
    def timed(self) -> bool:
        """Whether the control ever changes."""
        return bool(np.ptp(self.isolation) or np.ptp(self.factors, axis=0).any())

    def time_restricted(self, until: Any) -> Floats:
        """How long restrictions have been in force by that time."""
        lengths = np.diff(self.starts, append=math.inf)[self.restricted]
        since = np.subtract.outer(until, self.starts[self.restricted])
        return np.asarray(since.clip(0, lengths).sum(axis=-1))

    def in_steps(self, values: Floats, edges: Floats) -> Floats:
        """The mean between each two `edges` of `values[period, ...]`. The first holds before 0."""
        return mean_in_steps(self.starts, values, edges)

    def period_at(self, times: Any) -> Any:
        """A time within rounding of a change is past it."""
        return np.searchsorted(self.starts[1:], times * (1 + 1e-12), "right")


def mean_in_steps(starts: Floats, values: Floats, edges: Floats) -> Floats:
    """The mean between each two `edges` of what is `values[k]` from `starts[k]` on."""
    means = values[np.searchsorted(starts[1:], edges[:-1], "right")].astype(float)
    for period, step in enumerate(np.searchsorted(edges, starts) - 1):
        if period and 0 <= step < len(means):
            later = (edges[step + 1] - starts[period]) / (edges[step + 1] - edges[step])
            means[step] += later * (1.0 * values[period] - values[period - 1])
    return np.asarray(means.clip(values.min(), values.max()))
