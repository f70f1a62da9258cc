"""Years as people write them: `2016`, `FY2016`, `2016/17`, `2016Q4`, `Dec 2016` and dates.

The month and day are kept beside the year, so that snapshots within a year can be told apart.
"""

import datetime
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from pdgrid.tables.values import numbers
from pdgrid.tables.values.texts import label, plain_dashes

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR = r"(?P<year>[12]\d{3})"
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_TIME = r"(?:[ t:]\d\d?:\d\d.*)?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_PART = r"(?P<part>q[1-4]|h[12])"
_PREFIX = r"(?:fy|cy|ye|y|year|cohort|fiscal(?: year)?)?[ _-]?"
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"{_PREFIX}{_YEAR}(?: ?fy| cohort)?",
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}{_TIME}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)?",
        rf"{_YEAR}(?:[-/]| ?m)(?P<month>\d\d?)",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"(?P<month>\d\d)\.{_YEAR}",
        rf"{_DAY}\. ?(?P<month>\d\d?)\. ?{_YEAR}{_TIME}",
        rf"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/]{_YEAR}{_TIME}",
        rf"(?:{_DAY}\.?[ /-]?)?{_NAME}[ ,/-]*{_YEAR}{_TIME}",
        rf"{_NAME} {_DAY},? {_YEAR}{_TIME}",
        rf"{_YEAR}[ -]{_NAME}",
        rf"{_PREFIX}{_YEAR}[ /_-]?{_PART}",
        rf"{_PART}[ /_-]?{_PREFIX}{_YEAR}",
    )
]
_SPLIT_YEAR = re.compile(rf"{_PREFIX}{_YEAR} ?[-/] ?(?P<next>\d\d|\d{{4}})", re.ASCII)
_SHORT_YEAR = re.compile(
    rf"(?P<date>(?:\d\d?[ /-]?)?{_NAME})[ '/-]*(?P<short>\d\d){_TIME}", re.ASCII
)
SHORT_DATE = re.compile(rf"(?P<date>\d\d?([-/.])\d\d?\2)(?P<short>\d\d){_TIME}", re.ASCII)
_SERIAL = re.compile(r"(\d{5})(?:[.,](\d+))?", re.ASCII)
_SERIALS = range(29_221, 55_000)
"""Excel's numbers for the days from 1980 to 2050."""
_CLOCK = re.compile(r"(?:^|[ t]|\d{4}:)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?", re.ASCII)
ADVICE = "write a year as 2016, as FY2016, or as a date with four digits for the year"


class Period(NamedTuple):
    year: int
    month: int = 0
    day: int = 0
    either_way: bool = False
    """A date such as 01/02/2016, whose month and day may be the other way round."""


def _month(parts: dict[str, str | None]) -> int | None:
    if name := parts.get("name"):
        return _MONTHS.index(name) + 1
    if part := parts.get("part"):
        return int(part[1]) * (3 if part[0] == "q" else 6)
    return int(month) if (month := parts.get("month")) else None


def _period(parts: dict[str, str | None], day_first: bool | None) -> Period | None:
    year, month, day = int(parts["year"] or 0), _month(parts), int(parts.get("day") or 0)
    either_way = False
    if "first" in parts:
        month, day = int(parts["first"] or 0), int(parts["second"] or 0)
        either_way = day_first is None and month != day and max(month, day) <= 12
        if month > 12 or (day_first and day <= 12):
            month, day = day, month
    if month is None:
        return Period(year)
    return Period(year, month, day, either_way) if 1 <= month <= 12 and day <= 31 else None


def is_split_year(text: str) -> bool:
    """Whether a cell names two years running, as `2016/17` does."""
    match = _SPLIT_YEAR.fullmatch(plain_dashes(text).casefold())
    return match is not None and str(int(match["year"]) + 1).endswith(match["next"])


@lru_cache(maxsize=4096)
def parse_period(text: str, day_first: bool | None = None) -> Period | None:
    """The calendar period that a cell names. Of two years running, it is the first."""
    text = plain_dashes(label(text)).casefold().rstrip("* ")
    for form in _FORMS:
        if (match := form.fullmatch(text)) and (period := _period(match.groupdict(), day_first)):
            return period
    if is_split_year(text) and (match := _SPLIT_YEAR.fullmatch(text)):
        return Period(int(match["year"]))
    if match := re.fullmatch(r"fy ?'?(\d\d)", text, re.ASCII):
        return Period(int(match[1]) + (1900 if int(match[1]) >= 69 else 2000))
    return None


def is_period(text: str) -> bool:
    return parse_period(text) is not None


def relative_year(text: str) -> int | None:
    """The number in `Y1`, `Year 2`, `T3` or a bare `4`."""
    match = re.fullmatch(r"(?:(?:y|yr|year|jahr|t|period)[ _.-]?0?)?([1-9]\d?|0)", text.casefold())
    return int(match[1]) if match else None


def parse_date(text: str, day_first: bool | None = None) -> Period | None:
    """As `parse_period`, in a column that is known to hold dates. There, `Dec-11` is in 2011."""
    if match := _SHORT_YEAR.fullmatch((text := label(text)).casefold()):
        text = f"{match['date']} {19 if int(match['short']) >= 69 else 20}{match['short']}"
    elif match := SHORT_DATE.fullmatch(text):
        text = f"{match['date']}{19 if int(match['short']) >= 69 else 20}{match['short']}"
    elif (match := _SERIAL.fullmatch(text)) and int(match[1]) in _SERIALS:
        text = str(datetime.date(1899, 12, 30) + datetime.timedelta(int(match[1])))
    return parse_period(text, day_first)


def seconds_of(text: str) -> float:
    """The time of day in a cell, or 0."""
    if match := _SERIAL.fullmatch(label(text)):
        return 86400 * float(f"0.{match[2] or 0}")
    if not (match := _CLOCK.search(text.casefold())):
        return 0
    hour = int(match[1]) % 12 + 12 * (match[4] == "pm") if match[4] else int(match[1])
    return 3600 * hour + 60 * int(match[2]) + float(match[3] or 0)


def shows_day_first(text: str) -> bool | None:
    """Whether a date such as 31/12/2016 has its day first, if it can be read in one way only."""
    match = re.match(r"(\d\d?)[-/](\d\d?)[-/]", text)
    return int(match[1]) > 12 if match and max(map(int, match.groups())) > 12 else None


def order_of(texts: Iterable[str], day_first: bool | None) -> bool | None:
    """Whether the day comes first: as it is given, or as some dates prove and none denies."""
    shown = set(map(shows_day_first, texts)) - {None} if day_first is None else {day_first}
    return shown.pop() if len(shown) == 1 else None


def _plain_year(text: str) -> Period | None:
    """A year that was saved as a number (`2016.0`, `2,016`), or one of years numbered 1, 2, 3."""
    if (number := relative_year(text)) is not None:
        return Period(number)
    if re.fullmatch(r"0\d+", text):
        return None
    values = (numbers.to_float(text, mark) for mark in numbers.MARKS)
    whole = [int(value) for value in values if value.is_integer() and 0 <= value < 3000]
    return Period(max(whole)) if whole else None


def parse_periods(texts: Iterable[str], day_first: bool | None = None) -> dict[str, Period]:
    """The periods of those cells that have one. Some dates may show the order of day and month."""
    texts = list(texts)
    day_first = order_of(texts, day_first)
    periods = {text: parse_date(text, day_first) or _plain_year(text) for text in texts}
    if any(is_split_year(text) and not period.month for text, period in periods.items() if period):
        # Among 2012/13 and its like, 2011/12 is no December.
        periods |= {t: Period(p.year) for t, p in periods.items() if p and is_split_year(t)}
    return {text: period for text, period in periods.items() if period}


def parse_month(text: str, quarterly: bool) -> int:
    """The month that a cell of a month or quarter column ends in, or 0."""
    if period := parse_period(text):
        return period.month
    match = re.fullmatch(rf"{_NAME}|{_PART}|m?(?P<month>\d\d?)(?:\.0)?", text.casefold(), re.ASCII)
    month = (_month(match.groupdict()) or 0) if match else 0
    if match and match["month"] and quarterly:
        month *= 3
    return month if month <= 12 else 0
