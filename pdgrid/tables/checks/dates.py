"""Where the days matter, each date must be clear and in the calendar."""

import calendar
import re
from collections.abc import Iterable

from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings
from pdgrid.tables.values import years
from pdgrid.tables.values.texts import quote


def _seems_year_first(texts: Iterable[str]) -> bool:
    """Whether dates such as 19/02/21 vary less in their first number than in their last."""
    dates = [
        list(map(int, re.findall(r"\d+", t)[:3])) for t in texts if years.SHORT_DATE.fullmatch(t)
    ]
    if len(dates) < 2 or not all(month <= 12 and 1 <= day <= 31 for _, month, day in dates):
        return False
    first, _, last = (max(part) - min(part) for part in zip(*dates, strict=True))
    return first < last > 12 or all(day >= 28 for *_, day in dates)


def check_dates(periods: dict[str, years.Period], options: ReadOptions, findings: Findings) -> None:
    shown = {years.shows_day_first(text): text for text in periods}
    if len(proven := shown.keys() - {None}) == 1:
        findings.declared["day_first"] = proven.pop()
    unclear = [text for text, period in periods.items() if period.either_way]
    if True in shown and False in shown:
        findings.refuse(
            [f"{quote(shown[True])} has the day first, but {quote(shown[False])} the month"],
            "write all dates in one way, such as 2016-12-31",
        )
    elif options.day_first is not None and (odd := shown.get(not options.day_first)):
        findings.refuse([f"the date {quote(odd)} does not fit day_first"], "remove that setting")
    elif options.day_first is None and not options.strict and _seems_year_first(periods):
        findings.refuse(
            [f"the date {quote(min(periods))} may have the year first or last"],
            "write dates as 2016-12-31; if the year does come last, confirm it with `day_first`",
        )
    elif unclear:
        findings.refuse(
            [f"the date {quote(unclear[0])} may have the day or the month first"],
            "set day_first = true or day_first = false, or write dates as 2016-12-31",
        )
    findings.refuse(
        [
            f"the date {quote(text)} is not in the calendar"
            for text, (year, month, day, _) in periods.items()
            if day > 28 and day > calendar.monthrange(year, month)[1]
        ]
    )
