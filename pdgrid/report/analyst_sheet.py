"""The exported workbook: the analyst's table, then the records and where they came from."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import Array, Curve, along, grades_of, grouped
from pdgrid.analysis.difference import Previous
from pdgrid.analysis.filing.capital import RiskWeights
from pdgrid.analysis.filing.filed import Position
from pdgrid.analysis.results import Results
from pdgrid.report import lifetime, sheets
from pdgrid.report.capital_tables import terms_text
from pdgrid.report.columns import PD, In, column, shown
from pdgrid.report.digits import PERCENT
from pdgrid.report.sheets import write_value
from pdgrid.store.variables import OK
from pdgrid.tables.scale import common_axis

_MOST_ALARMS, _COLUMNS_ON_A_PAGE = 3, 16
_KEYS = {"Portfolio": 20, "Year": 7, "Grade": 10}
_COUNTS = ("Counts since", "Obligors", "Defaults", "Observed rate", "Share", "Exposure")


class SheetColumn(NamedTuple):
    label: str
    """The calibration's."""
    title: str
    name: str
    """Of the declared column whose digits it has."""


class YearRows(NamedTuple):
    """The rows of one portfolio and year. The grade of the portfolio as a whole is None."""

    portfolio: str
    year: int
    grades: list[str | None]
    columns: dict[SheetColumn, Array]
    notes: str


def write_workbook(
    path: Path, frame: pd.DataFrame, results: Results, previous: Previous | None
) -> None:
    frame = frame[[name for name in frame if name == "pd" or frame[name].notna().any()]]
    with sheets.new_workbook(path) as book:
        sheet = book.add_worksheet("PDs")
        sheets.write_records(book, "Results", frame)
        _write_table(book, sheet, results, previous)
        names = dict.fromkeys([*frame, *lifetime.write_sheet(book, results)])
        meanings = [(name, column(name).meaning) for name in names]
        sheets.write_sheet(book, "Columns", {"column": 26, "meaning": 110}, meanings)
        sheets.write_provenance(book, results)


def _parts(
    chosen: Sequence[Curve], weights: RiskWeights, previous: Previous | None
) -> Iterator[YearRows]:
    """By portfolio, with the latest year first. A choice of grades has no total."""
    results, cells = weights.results, grouped(chosen, "portfolio", "year")
    for portfolio, year in sorted(cells, key=lambda key: (key[0], -key[1])):
        curves, columns = cells[portfolio, year], {}
        graded = grades_of([c for c in curves if not c.pools_grades], results.scales[portfolio])
        rows: list[str | None] = [*graded, None]
        if results.grades and graded:
            rows = [grade for grade in graded if grade in results.grades]
        for curve in curves:
            own = [None, "whole"] if curve.pools_grades else [*curve.grades, None]
            for (title, name), values in _columns(curve, weights, previous).items():
                columns[SheetColumn(curve.label, title, name)] = along(rows, own, values)
        notes = [f"{c.label}: {c.complaint}" for c in curves if c.status != OK]
        notes += [f"{c.label}: {line}" for c in curves for line in c.undercuts()]
        for curve in curves:
            notes += [
                f"{curve.label}: {g} is overridden: {why}" for g, why in curve.overrides.items()
            ]
        yield YearRows(portfolio, year, rows, columns, "; ".join(notes))


def _columns(
    curve: Curve, weights: RiskWeights, previous: Previous | None
) -> dict[tuple[str, str], Array]:
    """By title and name: each grade's values, and then the portfolio's where it has one."""
    years = weights.results.years_of(curve) if curve.method.window != 1 else []
    capital = weights.columns(curve, interval=False)

    def graded(values: Array) -> Array:
        return np.append(values, np.nan)

    def declared(name: str, values: Array) -> dict[tuple[str, str], Array]:
        title = column(name).title
        return {(title[0].upper() + title[1:], name): values}

    since = np.full(len(curve.grades) + 1, min(filter(None, years), default=np.nan))
    columns = {("Counts since", "year"): since}
    for name in ("obligors", "defaults"):
        columns |= declared(name, np.append(curve[name], curve[name].sum()))
    columns["Observed rate", "pd"] = graded(curve.observed)
    columns |= declared("share", capital["share"])
    what = "bound" if curve.confidence else curve.statistic
    columns[f"Estimate ({what})" if what else "Estimate", "pd_estimate"] = graded(curve.estimate)
    if other := curve.other_statistic:
        columns[other.title(), "pd_median"] = graded(curve.posterior(other)[0])
    columns["Interval from (5%)", "pd"] = graded(curve.quantile(0.05)[0])
    columns["Interval to (95%)", "pd"] = graded(curve.quantile(0.95)[0])
    for name in shown(In.SHEET):
        columns |= declared(name, np.append(curve[name], curve.number(name)))
    columns |= declared("pd_final", capital["pd_final"])
    if previous and weights.is_last(curve) and (before := previous.of(curve)):
        whole = Position.of(before, previous.weights).figures()[0]
        pds = along(curve.grades, before.grades, before["pd_final"])
        columns["Previous PD", "pd_final"] = np.append(pds, whole)
    for name in ("risk_weight", "ead", "rwa"):
        if name in capital:
            columns |= declared(name, capital[name])
    return columns


def _headings(parts: Sequence[YearRows], labels: Sequence[str]) -> list[SheetColumn]:
    """Those that hold a number. Counts that equal the previous calibration's are not repeated."""
    every = common_axis(part.columns for part in parts)
    used = {h for part in parts for h, values in part.columns.items() if not np.isnan(values).all()}
    kept, counted = [], ""
    for label in labels:
        own = [heading for heading in every if heading.label == label and heading in used]
        repeats = all(
            np.array_equal(part.columns[h], part.columns.get(h._replace(label=counted), ()), True)
            for part in parts
            for h in own
            if h.title in _COUNTS and h in part.columns
        )
        counted = counted if repeats else label
        kept += [heading for heading in own if not (repeats and heading.title in _COUNTS)]
    return kept


def _notes(results: Results, weights: RiskWeights) -> tuple[list[str], list[str]]:
    """What needs attention, and how to read the table."""
    alarms = [f"Warning about the data: {line}" for line in results.data_warnings]
    if len(alarms) > _MOST_ALARMS:
        alarms[_MOST_ALARMS:] = ["The sheet Provenance has more warnings about the data."]
    terms = {terms_text(weights.terms(name)) for name in results.portfolios}
    basis = "exposure (ead)" if results.record.get("has_exposure") else "obligors"
    basis += " at the start of that year"
    if weights.table.exposures is not None:
        basis = f"exposure at the reporting date, or before the last year of the {basis}"
    return [*results.pending_notes(), *alarms], [
        f"Risk weights: {terms.pop() if len(terms) == 1 else 'see Provenance for the terms'}.",
        f"A portfolio's row weighs the grades by Share: their part of the {basis}.",
    ]


def _format(heading: SheetColumn, parts: Sequence[YearRows]) -> str:
    """One number of decimals for all the PDs of a calibration."""
    if (style := column(heading.name).style) is not PD:
        return style.excel
    pds = [
        values
        for part in parts
        for own, values in part.columns.items()
        if own.label == heading.label and own.name in ("pd_estimate", "pd_median", "pd_final")
    ]
    return "0." + "0" * max(PERCENT.decimals(np.concatenate(pds)), 2) + "%"


def _write_table(book: Any, sheet: Any, results: Results, previous: Previous | None) -> None:
    weights, curves = RiskWeights(results), list(results.curves())
    parts = list(_parts(curves, weights, previous))
    methods = {curve.label: curve.method.method for curve in curves}
    headings = _headings(parts, list(methods))
    style = cache(lambda **keys: book.add_format(keys))
    alarms, notes = _notes(results, weights)
    write_value(sheet, 0, 0, "PDs by grade", style(bold=True, font_size=14))
    for row, note in enumerate(alarms + notes, 1):
        colour = "#A33000" if note in alarms else "#555555"
        write_value(sheet, row, 0, note, style(font_color=colour))
    top = len(alarms + notes) + 2
    sheets.check_rows(top + 1 + sum(len(part.grades) for part in parts))
    labels = [heading.label for heading in headings]
    edges = [int(label != before) for before, label in pairwise([None, *labels])]
    for index, (label, edge) in enumerate(zip(labels, edges, strict=True), len(_KEYS)):
        banner = label if label == methods[label] else f"{label} ({methods[label]})"
        look = style(bold=True, bg_color="#DCE7F3", left=edge)
        write_value(sheet, top, index, banner if edge else None, look)
    titles = [*_KEYS, *(heading.title for heading in headings)]
    if any(part.notes for part in parts):
        titles.append("Notes")
    sheet.set_row(top + 1, 32)
    for index, title in enumerate(titles):
        align = "left" if title in (*_KEYS, "Notes") else "right"
        sheet.set_column(index, index, _KEYS.get(title, 60 if title == "Notes" else 12))
        look = style(**sheets.HEADING, text_wrap=True, align=align)
        write_value(sheet, top + 1, index, title, look)
    formats, row = [_format(heading, parts) for heading in headings], top + 1
    for part in parts:
        for g, grade in enumerate(part.grades):
            row, last = row + 1, int(g == len(part.grades) - 1)
            for index, key in enumerate((part.portfolio, part.year or None, grade or "portfolio")):
                write_value(
                    sheet, row, index, key, style(align="left", bold=not grade, bottom=last)
                )
            for index, heading in enumerate(headings):
                bold = not grade or heading.name == "pd_final"
                look = style(num_format=formats[index], bold=bold, bottom=last, left=edges[index])
                value = part.columns[heading][g] if heading in part.columns else None
                write_value(sheet, row, len(_KEYS) + index, value, look)
            if part.notes:
                write_value(sheet, row, len(titles) - 1, part.notes, style(bg_color=sheets.SHADE))
    sheet.freeze_panes(top + 2, len(_KEYS))
    sheet.autofilter(top + 1, 0, row, len(_KEYS) - 1)
    sheet.hide_gridlines(2)
    _set_pages(sheet, top, [index for index, edge in enumerate(edges) if edge] + [len(edges)])


def _set_pages(sheet: Any, top: int, edges: Sequence[int]) -> None:
    """A4 on its side, with as many whole calibrations on a page as fit."""
    starts = [0]
    for start, end in pairwise(edges):
        if end - starts[-1] > _COLUMNS_ON_A_PAGE:
            starts.append(start)
    sheet.set_v_pagebreaks([len(_KEYS) + start for start in starts[1:]])
    sheet.set_landscape()
    sheet.set_paper(9)
    sheet.set_margins(0.4, 0.4, 0.5, 0.5)
    sheet.set_print_scale(44)
    sheet.repeat_rows(top, top + 1)
    sheet.repeat_columns(0, len(_KEYS) - 1)
