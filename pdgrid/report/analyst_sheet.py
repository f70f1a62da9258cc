"""The exported workbook: the analyst's table, then the records and where they came from."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import Array, Curve, along, grades_of
from pdgrid.analysis.filing.capital import Weigher, with_mean
from pdgrid.analysis.filing.risk_weights import weigh
from pdgrid.analysis.results import Results
from pdgrid.analysis.tidy import DATA_WARNINGS
from pdgrid.report import sheets
from pdgrid.report.capital_tables import terms_text
from pdgrid.report.digits import PERCENT
from pdgrid.report.sheets import write_value
from pdgrid.store.variables import DIMENSIONS, OK, VARIABLES

_MOST_ALARMS, _COLUMNS_ON_A_PAGE = 3, 16
_KEYS = {"Portfolio": 20, "Year": 7, "Grade": 10}
_COUNTS = ("Counts since", "Obligors", "Defaults", "Observed rate", "Share")
_ADJUSTMENTS = {
    "pd_scaled": "Scaled",
    "pd_margin_a": "Margin A",
    "pd_margin_b": "Margin B",
    "pd_margin_c": "Margin C",
    "pd_margin": "Margin",
}
_TITLES = (
    *_COUNTS,
    *("Estimate", "Estimate (mean)", "Estimate (median)", "Estimate (bound)", "Mean", "Median"),
    *("Interval from (5%)", "Interval to (95%)", *_ADJUSTMENTS.values(), "Final PD", "Risk weight"),
)
_FORMATS = {
    "Share": "0.0%",
    "Counts since": "0",
    "Obligors": "#,##0",
    "Defaults": "#,##0",
    "Risk weight": "0.0%",
}
_MEANINGS = (
    DIMENSIONS
    | {name: variable.description for name, variable in VARIABLES.items()}
    | {
        "calibration": "The calibration's name in the job",
        "grade": "The rating grade, from best to worst",
        "pd_collapsed": "The estimate of a cell whose weights collapsed: noise, not a result",
        "log_evidence": "The log marginal likelihood. Compare it only between calibrations of the "
        "same counts: yearly with yearly, and summed with summed",
        DATA_WARNINGS: "What was doubtful about the job's data when it was read",
    }
)


Column = tuple[str, str]
"""A calibration's label and a heading under it."""


class Part(NamedTuple):
    """The rows of one portfolio and year. The last is the portfolio as a whole."""

    portfolio: str
    year: int
    grades: list[str]
    columns: dict[Column, Array]
    notes: str


def write_workbook(path: Path, frame: pd.DataFrame, results: Results) -> None:
    frame = frame[[name for name in frame if name == "pd" or frame[name].notna().any()]]
    with sheets.new_workbook(path) as book:
        sheet = book.add_worksheet("PDs")
        sheets.write_records(book, "Results", frame)
        _write_table(book, sheet, results)
        meanings = [(name, _meaning(name)) for name in frame]
        sheets.write_sheet(book, "Columns", {"column": 26, "meaning": 110}, meanings)
        sheets.write_provenance(book, results)


def _parts(chosen: Sequence[Curve], weigher: Weigher) -> Iterator[Part]:
    """By portfolio, with the latest year first. A choice of grades has no total."""
    cells: dict[tuple[str, int], list[Curve]] = {}
    results = weigher.results
    for curve in chosen:
        cells.setdefault((curve.portfolio, -curve.year), []).append(curve)
    for (portfolio, year), curves in sorted(cells.items()):
        graded = [curve for curve in curves if not curve.pools_grades]
        rows: list[Any] = [*grades_of(graded, results.order(portfolio)), None]
        columns = {}
        for curve in curves:
            own = [*curve.grades, None]
            keep = slice(-1, None) if curve.pools_grades else slice(None)
            for title, values in _columns(curve, weigher).items():
                columns[curve.label, title] = along(rows, own[keep], values[keep])
        notes = "; ".join(f"{c.label}: {c.complaint}" for c in curves if c.status != OK)
        total = ["portfolio"] * (results.grades is None or not graded)
        yield Part(portfolio, -year, rows[:-1] + total, columns, notes)


def _columns(curve: Curve, weigher: Weigher) -> dict[str, Array]:
    """Each grade's values, and then the portfolio's where it has one."""
    years = weigher.results.years_of(curve) if curve.settings["window"] != 1 else []
    what = curve.statistic or "bound" * (curve.confidence is not None)
    graded = {
        "Observed rate": curve.observed,
        "Estimate" + f" ({what})" * bool(what): curve.estimate,
        "Interval from (5%)": curve.quantile(0.05)[0],
        "Interval to (95%)": curve.quantile(0.95)[0],
        **{title: curve[name] for name, title in _ADJUSTMENTS.items()},
    }
    if other := curve.other_statistic:
        graded[other.title()] = curve.posterior(other)[0]
    columns = {t: np.append(v, v[0] if curve.pools_grades else np.nan) for t, v in graded.items()}
    columns |= {n.title(): np.append(curve[n], curve[n].sum()) for n in ("obligors", "defaults")}
    columns["Counts since"] = np.full(
        len(curve.grades) + 1, min(filter(None, years), default=np.nan)
    )
    columns["Share"] = np.append(shares := weigher.shares(curve), shares.sum())
    weights = weigh(curve["pd_final"], weigher.terms(curve.portfolio))
    for title, values in (("Final PD", curve["pd_final"]), ("Risk weight", weights)):
        columns[title] = with_mean(values, shares)
    return {title: values for title, values in columns.items() if not np.isnan(values).all()}


def _layout(parts: Sequence[Part], labels: Sequence[str]) -> list[Column]:
    """The columns in order. Counts that equal the previous calibration's are not repeated."""
    used = {column for part in parts for column in part.columns}
    kept, shown = [], ""
    for label in labels:
        repeats = all(
            np.array_equal(values, part.columns.get((shown, title), ()), equal_nan=True)
            for part in parts
            for title in _COUNTS
            if (values := part.columns.get((label, title))) is not None
        )
        shown = shown if repeats else label
        titles = _TITLES[len(_COUNTS) * repeats :]
        kept += [(label, title) for title in titles if (label, title) in used]
    return kept


def _notes(results: Results, weigher: Weigher) -> tuple[list[str], list[str]]:
    """What needs attention, and how to read the table."""
    alarms = [f"Warning about the data: {line}" for line in results.data_warnings]
    if len(alarms) > _MOST_ALARMS:
        alarms[_MOST_ALARMS:] = ["The sheet Provenance has more warnings about the data."]
    terms = {terms_text(weigher.terms(name)) for name in results.portfolios}
    basis = "exposure (ead)" if results.record.get("has_exposure") else "obligors"
    return [*filter(None, [results.pending_note()]), *alarms], [
        f"Risk weights: {terms.pop() if len(terms) == 1 else 'see Provenance for the terms'}.",
        f"A portfolio's row weighs the grades by Share: their part of the {basis} in that year.",
    ]


def _format(column: Column, parts: Sequence[Part]) -> str:
    """One number of decimals for all the PDs of a calibration."""
    label, title = column
    if title in _FORMATS:
        return _FORMATS[title]
    pds = [
        values
        for part in parts
        for (owner, name), values in part.columns.items()
        if owner == label and name.startswith(("Estimate", "Median", "Final"))
    ]
    return "0." + "0" * max(PERCENT.decimals(np.concatenate([[], *pds])), 2) + "%"


def _write_table(book: Any, sheet: Any, results: Results) -> None:
    weigher, curves = Weigher(results), list(results.curves())
    parts = list(_parts(curves, weigher))
    methods = {curve.label: curve.settings["method"] for curve in curves}
    columns = _layout(parts, list(methods))
    style = cache(lambda **keys: book.add_format(keys))
    alarms, notes = _notes(results, weigher)
    write_value(sheet, 0, 0, "PDs by grade", style(bold=True, font_size=14))
    for row, note in enumerate(alarms + notes, 1):
        write_value(
            sheet, row, 0, note, style(font_color="#A33000" if note in alarms else "#555555")
        )
    top = len(alarms + notes) + 2
    sheets.check_rows(top + 1 + sum(len(part.grades) for part in parts))
    edges = [
        int(index == 0 or columns[index - 1][0] != label)
        for index, (label, _) in enumerate(columns)
    ]
    for index, ((label, _), edge) in enumerate(zip(columns, edges, strict=True), len(_KEYS)):
        banner = label + f" ({methods[label]})" * (label != methods[label]) if edge else None
        write_value(sheet, top, index, banner, style(bold=True, bg_color="#DCE7F3", left=edge))
    titles = [*_KEYS, *(title for _, title in columns), *["Notes"] * any(p.notes for p in parts)]
    sheet.set_row(top + 1, 32)
    for index, title in enumerate(titles):
        align = "left" if title in (*_KEYS, "Notes") else "right"
        sheet.set_column(index, index, _KEYS.get(title, 60 if title == "Notes" else 12))
        write_value(
            sheet, top + 1, index, title, style(**sheets.HEADING, text_wrap=True, align=align)
        )
    formats = [_format(column, parts) for column in columns]
    row = top + 1
    for part in parts:
        values = [part.columns.get(column) for column in columns]
        for g, grade in enumerate(part.grades):
            row, last = row + 1, int(g == len(part.grades) - 1)
            whole = bool(last) and grade == "portfolio"
            for index, key in enumerate((part.portfolio, part.year or None, grade)):
                write_value(sheet, row, index, key, style(align="left", bold=whole, bottom=last))
            for index, own in enumerate(values):
                final = columns[index][1] == "Final PD"
                look = style(
                    num_format=formats[index], bold=whole or final, bottom=last, left=edges[index]
                )
                write_value(sheet, row, len(_KEYS) + index, None if own is None else own[g], look)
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


def _meaning(name: str) -> str:
    if name in _MEANINGS:
        return _MEANINGS[name]
    quantile = f"posterior's {float(name.removeprefix('pd_q').removesuffix('_se')):g}% quantile"
    return f"The standard error of the {quantile}" if name.endswith("_se") else f"The {quantile}"
