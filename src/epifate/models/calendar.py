"""Between dates and a model's own clock."""

import datetime
from contextlib import suppress

from epifate.errors import InputError, quoted

DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}

_EPOCH = datetime.datetime(1970, 1, 1)
_DAY = datetime.timedelta(days=1)


def as_date(value: object) -> datetime.date:
    """A date, which keeps a time of day only if it has one."""
    if isinstance(value, str):
        with suppress(ValueError):
            value = datetime.datetime.fromisoformat(value)
    if not isinstance(value, datetime.date) or value != value:
        raise InputError(f"found {quoted(value)}, wanted a date such as 2026-01-05")
    moment = datetime.datetime(*value.timetuple()[:6])
    return moment.date() if moment.time() == datetime.time() else moment


def day_number(date: datetime.date) -> float:
    """Days since 1970, as tables give them."""
    return (datetime.datetime(*date.timetuple()[:6]) - _EPOCH) / _DAY


def date_of(day: float) -> datetime.date:
    """`day_number` undone, to the minute."""
    try:
        return as_date(_EPOCH + datetime.timedelta(minutes=round(day * 1440)))
    except OverflowError:
        raise InputError("found a time outside the years 1 to 9999", "start_date") from None


def date_at(start: datetime.date, time: float, unit: str) -> datetime.date:
    return date_of(day_number(start) + time * DAYS_IN[unit])
