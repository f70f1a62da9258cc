"""A master scale: any table of grades and their PDs, perhaps with bounds or with several scales."""

import re
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd

from pdgrid.errors import InputError
from pdgrid.tables.by_grade import open_by_grade
from pdgrid.tables.decimal_table import read_columns
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.plain_table import PlainTable, TableSource
from pdgrid.tables.problems import Findings, listing
from pdgrid.tables.proposal.names import rate_unit
from pdgrid.tables.values.numbers import is_number
from pdgrid.tables.values.rates import UNITS
from pdgrid.tables.values.texts import grade_label

Scales = dict[str, dict[str, float]]
"""PDs by grade, under the name of each scale. The only scale of a table has an empty name."""

_PD = {"pd", "pds", "probability", "ausfallwahrscheinlichkeit"}
_LOWER = {"lower", "low", "min", "minimum", "from", "lb", "floor", "von", "untergrenze"}
_UPPER = {"upper", "high", "max", "maximum", "to", "ub", "cap", "ceiling", "bis", "obergrenze"}
_MIDDLE = {"mid", "middle", "midpoint", "mean", "central", "average", "avg", "median", "mittel"}
_SCALE = {"scale", "type", "system", "model", "agency", "version"}
_ASK_FOR_UNIT = 'set pd_unit to "fraction", "percent" or "bp"'


def read_master_scales(source: TableSource, options: ReadOptions) -> Scales:
    """A default grade, whose PD is 100%, is left out. A PD of 0 is kept."""
    with open_by_grade(source, options, lambda name: bool(_words(name) & (_PD | _MIDDLE))) as head:
        return _by_any_grading(head)


def _by_any_grading(head: PlainTable) -> Scales:
    gradings = head.with_role("grade") or head.header[:1]
    columns = _pd_columns(head, gradings)
    found: Scales = {}
    faults = []
    for grading in gradings:  # a scale often shows an agency's grades beside its own
        try:
            for parts, pds in _scales(head, grading, columns):
                name = ", ".join(filter(None, [*parts, grading if gradings[1:] else ""]))
                found[name] = pds
        except InputError as fault:
            faults.append(fault)
    if not found:
        raise faults[0]
    return found


def _words(header: str) -> set[str]:
    return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=PD)", " ", header).lower()))


def _pd_columns(head: PlainTable, gradings: list[str]) -> list[str]:
    """Those that say that they are PDs, or else all other columns of numbers; never a bound."""
    if head.options.columns.get("pd"):
        return head.with_role("pd")
    others = {*gradings, *head.with_role("default_rate"), *head.with_role("ead")}
    # A column of whole numbers holds ranks, years or counts, unless its header says PD.
    whole = {h for h in head.header if all(map(str.isdigit, head.sample(h)))}
    numbers = [h for h in head.header if h not in others and any(map(is_number, head.sample(h)))]
    bounds = [header for header in numbers if _words(header) & (_LOWER | _UPPER)]
    plain = [h for h in numbers if h and h not in bounds and h not in whole]
    named = [h for h in numbers if h not in bounds and _words(h) & (_PD | _MIDDLE)]
    if columns := named or ([] if bounds else plain):
        return columns
    what = "only the bounds of each grade" if bounds else "no column of PDs"
    raise InputError(
        f"{head.name}: it has {what}; add a column PD, or name one of "
        f'{listing(map(repr, filter(None, head.header)))} with columns.pd = "...". '
        "From counts, `pdgrid learn` makes a reference"
    )


def _scales(
    head: PlainTable, grading: str, columns: list[str]
) -> Iterator[tuple[list[str], dict[str, float]]]:
    """Each scale, with the labels that tell it from the others."""
    named = [header for header in head.header if _words(header) & _SCALE]
    keys = dict.fromkeys([*head.with_role("portfolio"), *head.with_role("year"), *named])
    keys = {k: None for k in keys if k not in (grading, *columns) and _groups_rows(head, k)}
    fresh = replace(head, findings=Findings(head.name))  # Another grading's faults do not count.
    table = read_columns(fresh, [grading, *keys], columns, blanks=True, by_grade=True)
    for column in columns:
        pds = _fractions(head, column, table[column].dropna())
        groups = table.loc[pds.index].groupby(list(keys) or np.zeros(len(pds)), sort=False)
        for labels, rows in groups:
            parts = list(map(str, labels)) if keys else []
            own = _by_grade(head, rows[grading], pds[rows.index])
            yield [*parts, column if columns[1:] else ""], own


def _groups_rows(head: PlainTable, header: str) -> bool:
    """Whether a column's labels repeat, as those of a scale do and those of a grade do not."""
    labels = head.sample(header)
    return len(set(labels)) < len(labels)


def _fractions(head: PlainTable, column: str, values: pd.Series) -> pd.Series:
    def refuse(fault: str, advice: str = _ASK_FOR_UNIT) -> InputError:
        return InputError(f"{head.name}: the PDs in {column!r} {fault}; {advice}")

    if values.empty:
        raise refuse("are all blank", "give each grade its PD")
    unit = head.options.pd_unit or rate_unit(column)
    if any(text.endswith("%") for text in head.sample(column)):
        unit = "percent"
    elif unit == "percent" and not head.options.pd_unit and values.max() <= 1:
        # A workbook shows 0.012 as 1.2%, so a header's percent sign may speak of the display only.
        raise refuse("may be fractions or percentages")
    elif unit is None and values.max() > 1:
        raise refuse(f"reach {values.max():g}, so they are no fractions")
    # In decimal arithmetic 0.07% is the very number that 0.0007 is.
    factor = Decimal(str(UNITS[unit or "fraction"]))
    pds = values.map(lambda value: float(Decimal(str(value)) * factor))
    for row, value in values[~pds.between(0, 1)].items():
        raise refuse(f"have {value:g} in row {row}", "a PD lies between 0 and 100%")
    return pds


def _by_grade(head: PlainTable, grades: pd.Series, pds: pd.Series) -> dict[str, float]:
    found: dict[str, float] = {}
    for row, grade, value in zip(
        grades.index, map(grade_label, map(str, grades)), pds, strict=True
    ):
        if found.setdefault(grade, value) != value:
            raise InputError(
                f"{head.name}: row {row} gives grade {grade!r} a second PD; if the table "
                "holds several scales, tell them apart in a column named scale"
            )
    return {grade: value for grade, value in found.items() if value < 1}
