"""Exposures at a reporting date: a row for each grade, obligor or loan."""

import datetime
import re

import pandas as pd

from pdgrid.errors import InputError
from pdgrid.tables.by_grade import open_by_grade
from pdgrid.tables.decimal_table import read_columns
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.plain_table import PlainTable, TableSource
from pdgrid.tables.problems import listing
from pdgrid.tables.proposal.names import usual_role
from pdgrid.tables.values.texts import grade_label
from pdgrid.tables.values.years import Period, parse_periods

_EXPOSURE = re.compile(r"exposures?(?:[ _]?(?:value|amount))?(?: ?\(.*\))?", re.IGNORECASE)


def read_exposures(
    source: TableSource, options: ReadOptions, date: datetime.date | None
) -> pd.DataFrame:
    """The rows of one date, as `grade`, `ead` and, if the table has it, `portfolio`.

    `attrs` has the table's `name`, its `warnings`, and the `date` if that is known.
    """
    with open_by_grade(source, options, _is_exposure) as head:
        name, headers = head.name, _roles(head)
        *keys, amount = headers
        table = read_columns(head, keys, [amount], by_grade=True)
    warnings, table = table.attrs["warnings"], table.rename(columns=headers)
    for row, value in table["ead"][table["ead"] < 0].items():
        raise InputError(f"{name}: row {row}: the exposure {value:,.10g} is negative")
    if "year" in table:
        table, date = _of_one_date(table, date, name)
    table = table.assign(grade=[grade_label(grade) for grade in table["grade"]])
    table.attrs = {"name": name, "warnings": warnings, "date": date}
    return table


def _roles(head: PlainTable) -> dict[str, str]:
    """The role of each header that has one, with the exposure last."""
    headers: dict[str, str] = {}
    for role in ("portfolio", "year", "grade", "ead"):
        found = head.with_role(role)
        if role == "ead" and not found:
            found = list(filter(_is_exposure, head.header))
        if len(found) > 1 or (not found and role in ("grade", "ead")):
            fault = "several columns could be" if found else "no column is named as"
            choice = listing(map(repr, found or filter(None, head.header)))
            raise InputError(
                f'{head.name}: {fault} the {role}; choose from {choice} with columns.{role} = "..."'
            )
        headers |= dict.fromkeys(found, role)
    return headers


def _is_exposure(header: str) -> bool:
    return usual_role(header) == "ead" or bool(_EXPOSURE.fullmatch(header))


def _of_one_date(
    table: pd.DataFrame, wanted: datetime.date | None, name: str
) -> tuple[pd.DataFrame, datetime.date | None]:
    """Exposures of different dates are never added up."""
    texts = table["year"].astype(str)
    periods = parse_periods(texts.unique())
    for row, text in texts[~texts.isin(periods)].items():
        raise InputError(f"{name}: row {row}: {text!r} is no date; write it as 2025-12-31")
    kept = {text: own for text, own in periods.items() if not wanted or _holds(own, wanted)}
    if not kept:
        raise InputError(f"{name}: it has no exposures of {wanted}, only of {listing(periods)}")
    if len(set(kept.values())) > 1:
        raise InputError(
            f"{name}: it has exposures of {listing(kept)}; choose one with `date` in [capital]"
        )
    (period,) = set(kept.values())
    if not wanted and period.day and not period.either_way:
        wanted = datetime.date(period.year, period.month, period.day)
    return table[texts.isin(kept)], wanted


def _holds(period: Period, date: datetime.date) -> bool:
    days = {(period.month or date.month, period.day or date.day)}
    if period.either_way:
        days.add((period.day, period.month))
    return period.year == date.year and (date.month, date.day) in days
