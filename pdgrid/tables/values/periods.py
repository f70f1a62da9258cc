"""Turn a column of years or dates into years, and keep snapshots within a year apart."""

import re

import numpy as np
import pandas as pd

from pdgrid.tables.checks.dates import check_dates
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings, listing
from pdgrid.tables.reading import Reading
from pdgrid.tables.sources.columns import first_rows, group_numbers
from pdgrid.tables.values import numbers, years
from pdgrid.tables.values.text_columns import distinct, each
from pdgrid.tables.values.texts import quote

UNREAD = -1
"""The year of a cell that names none."""
_NO_YEAR = "(0001|1753|1899|1900|2099|2999|3000|4000|4712|5999|9999)"
_NEVER = re.compile(
    rf"{_NO_YEAR}(\d\d|\d{{4}}|\D.*)?|(\d\d?|[a-z]+)\D(.*\D)?{_NO_YEAR}|[0./-]+|2958465"
    r"|nat|open|current|ongoing|infinity"
)
"""2958465 is Excel's number for the last day of 9999."""


def read_periods(
    texts: pd.Series, options: ReadOptions, findings: Findings, exact: bool = False
) -> dict[str, np.ndarray]:
    """Each row's `year`, and its `moment` in the year: 100 x month + day, or 0 if not given.

    With `exact`, the days matter, so each date must be clear and in the calendar.
    """
    periods = years.parse_periods(distinct(texts), options.day_first)
    if exact or options.snapshot_month:
        check_dates(periods, options, findings)
    for text, period in periods.items():
        if not exact and (period.month or years.is_split_year(text)):
            findings.remarks.append(f"{quote(text)} is read as the year {period.year}")
            break
    moments = {text: 100 * period.month + period.day for text, period in periods.items()}
    return {
        "year": each(texts, lambda t: periods[t].year if t in periods else UNREAD, np.int16),
        "moment": each(texts, lambda t: moments.get(t, 0), np.int16),
    }


def is_no_date(text: str) -> bool:
    """Whether a cell is blank, or holds one of the dates that databases use for "never"."""
    day = re.sub(r"[ t:]\d\d?:\d\d.*", "", text.casefold())
    return bool(_NEVER.fullmatch(day)) or numbers.is_missing(text)


def further_dates(records: pd.DataFrame, role: str, reading: Reading) -> pd.DataFrame:
    """The `year` and `moment` in a further column of dates, for the records that have one."""
    records = records[~each(records[f"{role}_text"], is_no_date)]
    periods = read_periods(records[f"{role}_text"], reading.options, reading, exact=True)
    reading.refuse_rows(
        records.assign(text=records[f"{role}_text"])[periods["year"] < 1000],
        lambda record: f"the {role} {quote(record.text)} is no date",
        "leave it blank where there is none",
    )
    reading.raise_problems()
    return pd.DataFrame(periods, records.index)


def _date(year: int, moment: int) -> str:
    return "-".join([str(year), *(f"{part:02}" for part in divmod(moment, 100) if part)])


def _keep_month(records: pd.DataFrame, month: int, findings: Findings) -> pd.DataFrame:
    kept = (records["moment"] // 100 == month) | (records["year"] == UNREAD)
    findings.leave_out(records[~kept], f"snapshots outside month {month}")
    findings.warn_of_loss(
        records[~kept & (records.get("summed", 0) == 0)], f"outside month {month}"
    )
    series = [name for name in ("portfolio", "year") if name in records]
    lost = records[
        ~kept.groupby(group_numbers([records[name] for name in series])).transform("any")
    ]
    if not kept.any():
        months = listing(sorted(set(records["moment"] // 100)), 12)
        findings.refuse([f"snapshot_month is {month}, but the data's months are {months}"])
    elif not lost.empty:
        findings.warn(
            f"rows of {listing(sorted(set(lost['year'])))} have no snapshot in month {month}, "
            "so that year is left out"
        )
    return records[kept]


def has_several_dates(records: pd.DataFrame, series: list[str]) -> bool:
    """Whether any year of any series has more than one date."""
    dates = records[[*series, "year", "moment"]][records["year"] != UNREAD].drop_duplicates()
    return bool(dates.duplicated([*series, "year"]).any())


def one_snapshot_a_year(
    records: pd.DataFrame, series: list[str], options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    """Keep the month that the job names, and refuse years that still have several dates.

    The columns in `series` tell apart what may each have a date of its own, such as portfolios.
    """
    if not records["moment"].any():
        return records
    if options.snapshot_month:
        records = _keep_month(records, options.snapshot_month, findings)
    keys = [*series, "year"]
    dates = records.iloc[first_rows(group_numbers([records[key] for key in (*keys, "moment")]))]
    dates = dates[dates["year"] != UNREAD].drop(columns="weight", errors="ignore")
    first = dates.groupby(keys, observed=True)["moment"].transform("first")
    findings.refuse_rows(
        dates.assign(other=first)[dates["moment"] != first].drop_duplicates(keys),
        lambda r: f"{_date(r.year, r.moment)} and {_date(r.year, r.other)} are in one year",
        "monthly or quarterly snapshots hold the same obligors and are never summed; keep one a "
        "year, such as with snapshot_month = 12, with the defaults of the twelve months after it",
    )
    if (dates["moment"] == first).all() and (dates["moment"] // 100).nunique() > 1:
        findings.warn(
            "the dates fall in different months; each was taken to stand for a whole year"
        )
    return records
