"""A column of times: dates in any usual spelling, weeks, Excel's serials or plain numbers."""

import datetime
import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace

import epiweeks
import numpy as np

from epifate.arrays import Floats
from epifate.errors import require_among
from epifate.tables.cells import Cell, as_text, folded, is_missing, without_point, words
from epifate.tables.numbers import is_number, numbers
from epifate.tables.table import Table

EPOCH = datetime.date(1970, 1, 1)
EXCEL_EPOCH = datetime.date(1899, 12, 30)
# From 1927 to 2119. No outbreak's days are numbered as high.
EXCEL_SERIALS = (10_000, 80_000)
# pandas holds no other years to the nanosecond.
YEARS = range(1678, 2262)

WEEK_WORDS = {"week", "weeks", "wk", "epiweek", "isoweek", "yearweek", "kw", "woche", "meldewoche"}
WEEK_WORDS |= {"kalenderwoche", "semaine", "semana", "settimana", "vecka", "uke", "uge", "mmwrweek"}
MMWR_WORDS = {"mmwr", "mmwrweek"}
DATE_WORDS = {"date", "datum", "fecha", "data", "dato", "onset"}
TIME_WORDS = WEEK_WORDS | DATE_WORDS | {"day", "days", "time", "t", "tag", "jour", "dia", "día"}

# The starts of the names in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan ene gen", "feb fev", "mar mrz mrt maa maer", "apr avr abr", "may mai mag mei maj",
    "jun juin giu", "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov",
    "dec dez dic",
)  # fmt: skip
_CLOCK = re.compile(r"(?:[t ,]+| at )\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt)?")
_ZONE = re.compile(r"(?<=:\d\d)(\.\d+)? ?[+-]\d\d(:?\d\d)?")
_YEAR_FIRST = re.compile(r"(\d{4})[-/. 年년] ?(\d\d?)[-/. 月월] ?(\d\d?)[.日일]?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_MARKED_WEEK = re.compile(r"(\d{4})[-/ ]?(?:w|kw|wk|s|week) ?(\d\d?)(?:-?([1-7]))?")
_WEEK_FIRST = re.compile(r"(?:w|kw|wk|week)? ?(\d\d?)(?:[-/ .]|, | of )(\d{4})")
_BARE_WEEK = re.compile(r"(\d{4})(?:[-/ .](\d\d?)|(\d\d))")
_NUMBERED = re.compile(r"(?:day|week|wk|w|d) ?(\d{1,4})")

WEEK_NOTES = {
    "iso": "Weeks are read as ISO weeks, and dated by their Mondays.",
    "mmwr": "Weeks are read as MMWR weeks, and dated by their Sundays.",
}

Parser = Callable[[str], datetime.date | None]


@dataclass(frozen=True)
class Times:
    """`values` are days since 1970 if `dated`, and NaN where a cell is empty."""

    values: Floats
    dated: bool
    weeks: bool = False
    note: str = ""


def is_time_column(table: Table, place: int) -> bool:
    """Whether the column mostly holds dates, or holds numbers under a name such as `day`."""
    return holds_dates(table, place) or (
        _is_named(table, place, TIME_WORDS)
        and not words(table.names[place]) & {"cases", "count", "per", "avg", "average"}
        and _mostly(table, place, lambda c: is_number(c) or _NUMBERED.fullmatch(folded(c)))
    )


def holds_dates(table: Table, place: int) -> bool:
    weekly = _is_named(table, place, WEEK_WORDS)

    def is_date(cell: Cell) -> object:
        text = _cleaned(cell)
        bare = _BARE_WEEK.fullmatch(text) and (weekly or "-" in text)
        return bare or is_day_or_week(cell, weekly)

    return _mostly(table, place, is_date)


def is_day_or_week(cell: Cell, weekly: bool = False) -> bool:
    text = _cleaned(cell)
    return bool(_date(text, True) or _date(text, False) or _week_parts(text, weekly))


def read_times(
    table: Table,
    place: int,
    day_first: bool | None = None,
    gaps: bool = True,
    weeks: str | None = None,
) -> Times:
    """The column in the one spelling that fits it. Weeks are dated by their first days."""
    if weeks is not None:
        require_among(weeks, WEEK_NOTES, "weeks")
    cells = table.columns[place]
    texts = {cell: _cleaned(cell) for cell in dict.fromkeys(cells) if not is_missing(cell)}
    # Words such as "unknown" stand for a date that is missing.
    texts = {cell: text for cell, text in texts.items() if any(map(str.isdigit, text))}
    if not texts or not (gaps or all(cell in texts for cell in cells)):
        row = next(i for i, cell in enumerate(cells) if cell not in texts)
        raise table.refusal(place, row, "a date or a number")
    weekly = _is_named(table, place, WEEK_WORDS) or _are_bare_weeks(list(texts.values()))
    first = next(iter(texts.values()))
    if _week_parts(first, weekly):
        return _from_weeks(table, place, texts, weekly, weeks)
    if _mostly(table, place, lambda c: is_number(c) and not _date(_cleaned(c), True)):
        return _from_numbers(table, place, gaps)
    if all(_NUMBERED.fullmatch(text) for text in texts.values()):
        number = {cell: float(re.sub(r"\D", "", text)) for cell, text in texts.items()}
        return Times(np.array([number.get(c, math.nan) for c in cells]), False, first[0] == "w")
    order = _day_first(table, place, texts) if day_first is None else day_first
    wanted = "a day or a week, such as 2024-03-31 or 2024-W13"
    note = ""
    if any(_YEAR_LAST.fullmatch(text) for text in texts.values()):
        note = f"Dates are read with the {'day' if order else 'month'} first."
        wanted = f"a date with the {'day' if order else 'month'} first"
    return Times(_days(table, place, texts, lambda t: _date(t, order), wanted), True, note=note)


def joined(table: Table, spelling: str, places: list[int]) -> Table:
    """The table with the parts of each date put together, in the column of the last part."""
    columns = list(table.columns)
    columns[places[-1]] = [
        ""
        if any(map(is_missing, parts))
        else spelling.format(*map(without_point, map(as_text, parts)))
        for parts in zip(*(table.columns[place] for place in places), strict=True)
    ]
    return replace(table, columns=columns)


def _is_named(table: Table, place: int, names: set[str]) -> bool:
    return bool(words(table.names[place]) & names)


def _mostly(table: Table, place: int, holds: Callable[[Cell], object]) -> bool:
    cells = [cell for cell in table.columns[place][:2000] if not is_missing(cell)]
    cells = cells[:: len(cells) // 40 + 1]
    return 2 * sum(bool(holds(cell)) for cell in cells) > len(cells)


def _cleaned(cell: Cell) -> str:
    """In small letters without accents, and without the time of day."""
    text = unicodedata.normalize("NFKD", folded(as_text(cell)[:80]))
    text = unicodedata.normalize("NFC", "".join(c for c in text if not unicodedata.combining(c)))
    text = _CLOCK.sub("", _ZONE.sub("", text.replace("–", "-"))).removeprefix("'")
    return re.sub(r"(?<=\d) ?([-/.]) ?(?=\d)", r"\1", text)


def _days(table: Table, place: int, texts: dict[Cell, str], parse: Parser, wanted: str) -> Floats:
    days = {}
    for cell, text in texts.items():
        if (date := parse(text)) is None:
            raise table.refusal(place, table.columns[place].index(cell), wanted)
        days[cell] = float((date - EPOCH).days)
    return np.array([days.get(cell, math.nan) for cell in table.columns[place]])


def _from_weeks(
    table: Table, place: int, texts: dict[Cell, str], weekly: bool, system: str | None
) -> Times:
    """The two systems give a week 53 to different years, so the weeks may say which is meant."""

    def misfit(system: str) -> tuple[int, int]:
        days = [_week(text, weekly, system) for text in texts.values()]
        known = [day for day in days if day]
        return len(days) - len(known), round((max(known) - min(known)).days / 7) if known else 0

    named = "mmwr" if _is_named(table, place, MMWR_WORDS) else None
    chosen = system or named or min(WEEK_NOTES, key=misfit)
    other = next(name for name in WEEK_NOTES if name != chosen)
    wanted = f"an {chosen.upper()} week. " + (
        f"Give weeks={other!r} (--weeks {other}), which has it"
        if not misfit(other)[0]
        else "Correct it, or give each week by a date, such as 2024-03-31"
    )
    days = _days(table, place, texts, lambda text: _week(text, weekly, chosen), wanted)
    note = WEEK_NOTES[chosen]
    if not (system or named) and misfit(chosen) == misfit(other):
        note += f" For {other.upper()} weeks, give weeks={other!r} (--weeks {other})."
    return Times(days, True, True, note)


def _from_numbers(table: Table, place: int, gaps: bool) -> Times:
    values = numbers(table, place, gaps=gaps)
    if EXCEL_SERIALS[0] <= np.nanmin(values) and np.nanmax(values) <= EXCEL_SERIALS[1]:
        days = np.floor(values) + (EXCEL_EPOCH - EPOCH).days
        return Times(days, True, note="The numbers in the date column are read as Excel's dates.")
    if np.nanmax(np.abs(values)) > 100_000:
        row = int(np.nanargmax(np.abs(values)))
        raise table.refusal(place, row, "a date, an ISO week, or a day's number up to 100,000")
    return Times(values, False, _is_named(table, place, WEEK_WORDS))


def _day_first(table: Table, place: int, texts: dict[Cell, str]) -> bool:
    """Settled by a number above 12, or by full stops, which no one writes with the month first."""
    doubtful = []
    for cell, text in texts.items():
        if match := _YEAR_LAST.fullmatch(text):
            if max(int(match[1]), int(match[3])) > 12:
                return int(match[1]) > 12
            if int(match[1]) != int(match[3]) and match[2] != "." and _date(text, True):
                doubtful.append(cell)
    if doubtful:
        one, other = (_date(texts[doubtful[0]], order) for order in (True, False))
        raise table.refusal(
            place,
            table.columns[place].index(doubtful[0]),
            f"to know whether it is {one} or {other}. Give day_first=True or False "
            "(--day-first or --month-first), or write dates with the year first",
        )
    return True


def _date(text: str, day_first: bool) -> datetime.date | None:
    if match := _YEAR_FIRST.fullmatch(text) or re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return _valid(match[1], int(match[2]), match[3])
    if match := _YEAR_LAST.fullmatch(text):
        day, month = (match[1], match[3]) if day_first else (match[3], match[1])
        return _valid(match[4], int(month), day)
    digits = re.findall(r"\d+", text)
    # The last, since `mar` is also Tuesday in French and Spanish.
    months = [month for word in re.findall(r"[a-z]{3,}", text) if (month := _month(word))]
    if len(digits) != 2 or not months:
        return None
    day, year = digits[::-1] if len(digits[0]) == 4 else digits
    return _valid(year, months[-1], day) if len(year) in (2, 4) else None


def _month(word: str) -> int | None:
    starts = (tuple(names.split()) for names in _MONTHS)
    return next((month for month, names in enumerate(starts, 1) if word.startswith(names)), None)


def _valid(year: str, month: int, day: str) -> datetime.date | None:
    full = int(year) + (0 if len(year) > 2 else 2000 if int(year) < 69 else 1900)
    try:
        return datetime.date(full, month, int(day)) if full in YEARS else None
    except (ValueError, OverflowError):
        return None


def _week_parts(text: str, weekly: bool) -> tuple[int, int, int] | None:
    """`2024-W13`; and in a column known to be `weekly`, `2024-13`, `202413` and `13/2024`."""
    if match := _MARKED_WEEK.fullmatch(text):
        year, week, day = match[1], match[2], match[3] or "1"
    elif (match := _WEEK_FIRST.fullmatch(text)) and (weekly or text[0].isalpha()):
        year, week, day = match[2], match[1], "1"
    elif (match := _BARE_WEEK.fullmatch(text)) and weekly:
        year, week, day = match[1], match[2] or match[3], "1"
    else:
        return None
    possible = int(year) in YEARS[1:-1] and 1 <= int(week) <= 53
    return (int(year), int(week), int(day)) if possible else None


def _week(text: str, weekly: bool, system: str) -> datetime.date | None:
    if (parts := _week_parts(text, weekly)) is None:
        return None
    try:
        week = epiweeks.Week(*parts[:2], "iso" if system == "iso" else "cdc")
    except ValueError:
        return None
    return week.startdate() + datetime.timedelta(parts[2] - 1)


def _are_bare_weeks(texts: list[str]) -> bool:
    """`2024-13` cannot be a month."""
    matches = [match for text in texts if (match := _BARE_WEEK.fullmatch(text))]
    return len(matches) == len(texts) and any(int(m[2] or m[3]) > 12 for m in matches)
