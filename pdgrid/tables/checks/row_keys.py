"""Checks on the keys: one row for each, one spelling of each name, and not too many."""

from collections import defaultdict

import numpy as np
import pandas as pd

from pdgrid.errors import counted
from pdgrid.tables import limits
from pdgrid.tables.book import NO_YEAR, UNNAMED
from pdgrid.tables.problems import SHOWN, Findings, listing, row_list
from pdgrid.tables.reading import Reading
from pdgrid.tables.sources.columns import first_rows, group_numbers
from pdgrid.tables.values.text_columns import distinct

KEYS = ["portfolio", "year", "grade"]


def sum_by_key(records: pd.DataFrame) -> pd.DataFrame:
    """One record for each key, which keeps the first one's row."""
    groups = group_numbers([records[key] for key in KEYS])
    first = first_rows(groups)
    if len(first) == len(records):
        return records
    sums = {
        r: np.bincount(groups, records[r]) for r in ("obligors", "defaults", "ead") if r in records
    }
    return records.iloc[first].assign(**sums)


def _key_text(record: pd.Series) -> str:
    parts = [f"{key} {record[key]}" for key in KEYS if record[key] not in (UNNAMED, NO_YEAR)]
    return ", ".join(parts) or "portfolio, year and grade"


def check_duplicates(records: pd.DataFrame, reading: Reading) -> None:
    groups = group_numbers([records[key] for key in (*KEYS, "moment")])
    repeated = np.flatnonzero(np.bincount(groups) > 1)
    if not len(repeated):
        return
    if reading.options.duplicates == "sum":
        rows = row_list(records["row"][np.isin(groups, repeated)])
        reading.remarks.append(
            f"Rows are summed for {counted(len(repeated), 'repeated key')}: {rows}"
        )
        return
    twins = (records[groups == group] for group in repeated[:SHOWN])
    lines = [f"{row_list(rows['row'])}: duplicate {_key_text(rows.iloc[0])}" for rows in twins]
    if len(repeated) > SHOWN:
        lines.append(f"likewise {row_list(records['row'][np.isin(groups, repeated[SHOWN:])], 200)}")
    advice = 'keep one, or set duplicates = "sum" if they are different obligors'
    if unused := reading.unused:
        advice += (
            f"; if one of the unused columns ({listing(map(repr, unused))}) tells them apart, "
            "name it in `columns` as the portfolio, year or grade"
        )
    reading.refuse(lines, advice)


def check_spellings(records: pd.DataFrame, role: str, findings: Findings) -> None:
    """Catch a portfolio, or another label, that is split in two by letter case or a full stop."""
    spellings = defaultdict(list)
    for name in distinct(records[role]):
        spellings[name.casefold().rstrip(".")].append(name)
    lines = []
    for names in [names for names in spellings.values() if len(names) > 1][:SHOWN]:
        places = (f"{n!r} ({row_list(records['row'][records[role] == n], 3)})" for n in names)
        lines.append(f"the {role}s {' and '.join(places)} differ only in spelling")
    findings.refuse(lines, "spell them alike, or give them clearly different names")


def _warn_of_stray_years(records: pd.DataFrame, findings: Findings) -> None:
    years = np.unique(records["year"])
    runs = np.split(years, np.flatnonzero(np.diff(years) > limits.YEAR_GAP) + 1)
    main = max(runs, key=len)
    for run in runs:
        if run is not main and len(run) < 3:
            rows = row_list(records["row"][records["year"].isin(run)], 3)
            findings.warn(
                f"the year {listing(run)} ({rows}) is far from the others, which run from "
                f"{main[0]} to {main[-1]}; is it mistyped?"
            )


def check_extent(records: pd.DataFrame, findings: Findings) -> None:
    """Refuse a book past the limits, before anything is laid out by year and grade."""
    first, last = (records.iloc[at(records["year"])] for at in (np.argmin, np.argmax))
    if last["year"] - first["year"] >= limits.YEAR_SPAN:
        findings.refuse(
            [
                f"the years run from {first['year']} (row {first['row']}) to {last['year']} "
                f"(row {last['row']}), past the limit of {limits.YEAR_SPAN} years"
            ],
            "is one mistyped?",
        )
    elif NO_YEAR < last["year"] < 1000:
        findings.warn(
            f"the years run from {first['year']} to {last['year']} and are used as they stand; "
            "write calendar years with four digits"
        )
    else:
        _warn_of_stray_years(records, findings)
    portfolio = records["portfolio"].cat.codes.to_numpy()
    years, grades = (
        np.bincount(portfolio[first_rows(group_numbers([portfolio, records[key]]))])
        for key in ("year", "grade")
    )
    advice = "is the grade column the right one? `merge_grades` makes a scale coarser"
    limits.enforce(findings.source, grades.max(), limits.GRADES, "grades in a portfolio", advice)
    what = "combinations of portfolio, year and grade"
    limits.enforce(findings.source, int(years @ grades), limits.BOOK_CELLS, what, "split the file")
