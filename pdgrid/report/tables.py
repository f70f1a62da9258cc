"""Tables of text. The terminal, the HTML pages and the workbooks' summaries show the same ones."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import Array, cell_name, label_of
from pdgrid.errors import counted
from pdgrid.report.columns import column
from pdgrid.report.digits import MISSING, Unit
from pdgrid.store.variables import OK
from pdgrid.tables.book import NO_YEAR

Texts = dict[str, Iterable[str]]
"""Columns by their titles."""
OVERRIDE_MARK = "*"


class TextTable(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    left: int = 1
    """The number of leading columns that hold names rather than numbers."""

    @classmethod
    def of(cls, columns: Mapping[str, Iterable[str]], left: int = 1) -> "TextTable":
        """A table of the columns that have something in them."""
        listed = {name: list(cells) for name, cells in columns.items()}
        kept = {name: cells for name, cells in listed.items() if set(cells) - {MISSING, ""}}
        return cls(list(kept), [list(row) for row in zip(*kept.values(), strict=True)], left)

    def only(self, names: Collection[str] | None) -> "TextTable":
        """The rows that start with one of the names; all rows without a choice."""
        kept = {name + mark for name in names or () for mark in ("", OVERRIDE_MARK)}
        return self._replace(rows=[row for row in self.rows if not names or row[0] in kept])

    def split(self, most: int) -> list["TextTable"]:
        """A wide table as several of about equal width, each with the first column."""
        columns = np.arange(1, len(self.header))
        parts = [[0, *part] for part in np.array_split(columns, -(-len(columns) // most))]
        return [
            TextTable([self.header[i] for i in part], [[row[i] for i in part] for row in self.rows])
            for part in parts
        ]


class Exhibit(NamedTuple):
    """A table with the words around it."""

    title: str = ""
    table: TextTable | None = None
    notes: Sequence[str] = ()
    alerts: Sequence[str] = ()
    """What is wrong with the numbers. It comes before them."""


def texts(records: pd.DataFrame | Mapping[str, Array], unit: Unit, *names: str) -> Texts:
    """Those of the named columns that the records have, each as it is declared."""
    found = {name: column(name) for name in names if name in records}
    return {own.title: own.style.texts(records[name], unit) for name, own in found.items()}


def grade_texts(records: pd.DataFrame) -> Texts:
    """A grade whose PD is an override is marked."""
    grades = records["grade"].astype(object).fillna("portfolio")
    reasons = records.filter(like="override_reason")
    return {"grade": grades.mask(reasons.notna().any(axis=1), grades + OVERRIDE_MARK)}


def override_note(grade: str, reason: str) -> str:
    return f"{grade}{OVERRIDE_MARK} is overridden: “{reason}”"


def override_notes(records: pd.DataFrame, name: str = "override_reason") -> list[str]:
    pairs = records.reindex(columns=["grade", name]).dropna().itertuples(index=False)
    return [override_note(*pair) for pair in pairs]


def by_curve(frame: pd.DataFrame, *keys: str) -> Iterator[pd.DataFrame]:
    """The records of each calibration, level and portfolio, split further by `keys`."""
    columns = [key for key in ("calibration", "confidence", "portfolio", *keys) if key in frame]
    return (part for _, part in frame.groupby(columns, sort=False, dropna=False))


def title_of(records: pd.DataFrame, dated: bool = True) -> str:
    first = records.iloc[0]
    if "calibration" not in records:
        return str(first["portfolio"])
    label = label_of(first["calibration"], first.get("confidence"))
    return cell_name(label, first["portfolio"], first["year"] if dated else NO_YEAR)


def complaints(records: pd.DataFrame, side: str = "") -> list[str]:
    """The statuses other than `ok` among the records, each with its reason."""
    names = [f"{name}_{side}" if side else name for name in ("status", "reason")]
    pairs = records.reindex(columns=names).dropna().drop_duplicates().itertuples(index=False)
    return [": ".join(filter(None, (side, *pair))) for pair in pairs if pair[0] != OK]


def span(years: Sequence[int]) -> str:
    """Years in words; empty for data without years."""
    if not years or years[0] == NO_YEAR:
        return ""
    if len(years) == 1:
        return str(years[0])
    if gaps := years[-1] - years[0] + 1 - len(years):
        return f"{years[0]} to {years[-1]}, with {counted(gaps, 'year')} missing"
    return f"{years[0]} to {years[-1]}"


def phrase(*parts: object, by: str = ", ") -> str:
    """The parts that are not empty, joined. A year of 0 counts as empty."""
    return by.join(str(part) for part in parts if part)
