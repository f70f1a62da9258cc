"""A validation as a workbook: the lights, the table EU CR9, the records and a guide."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from pdgrid import __version__
from pdgrid.analysis.results import Results
from pdgrid.analysis.statistics import AMBER, GREEN, GREY, RED
from pdgrid.analysis.validation.disclosure import cr9
from pdgrid.analysis.validation.validating import Validation
from pdgrid.report import sheets
from pdgrid.report.sheets import write_value
from pdgrid.report.tables import phrase
from pdgrid.report.validation import summary

_MOST_RECORDS = 100_000
_COLOURS = {GREEN: "#DCF0DC", AMBER: "#FDE3B0", RED: "#F6C3BD", GREY: "#E8E8E8"}
_HEADING = sheets.HEADING | {"text_wrap": True}
_CR9 = {
    "obligors": "Number of obligors at the end of the previous year",
    "defaults": "Of which number of obligors which defaulted in the year",
    "observed": "Observed average default rate (%)",
    "weighted_pd": "Exposure-weighted average PD (%)",
    "average_pd": "Average PD (%)",
    "last_five": "Average historical annual default rate (%)",
    "years": "Years in column h (not in the template)",
}
_CR9_NOTES = (
    "The layout of template EU CR9. Check it against the instructions in force before you file it.",
    "PDs and exposures are those at the start of the year. Column f is empty without exposures.",
    "Column h is the mean of the yearly rates in those of the last five years that have obligors.",
    "Obligors already in default are not read, so the last row is for you to fill in.",
)


def write_workbook(
    path: Path, validation: Validation, source: str, results: Results | None
) -> None:
    records = validation.records
    if len(records) > _MOST_RECORDS:
        note = "the sheet Records holds only the last year; write .csv or .parquet for all years"
        records = summary.latest(records)
        validation = validation._replace(notes=[*validation.notes, note])
    records = records.dropna(axis=1, how="all")
    with sheets.new_workbook(path) as book:
        _write_summary(book, validation, source)
        _write_cr9(book, validation)
        _colour_lights(book, sheets.write_records(book, "Records", records), records)
        if len(validation.cohorts):
            sheets.write_records(book, "Cohorts", validation.cohorts)
        guide = [*summary.QUESTIONS.items(), ("lights", summary.LEGEND)]
        sheets.write_sheet(book, "Tests", {"test": 24, "question": 150}, guide)
        if results:
            sheets.write_provenance(book, results)


def _write_lines(sheet: Any, row: int, lines: Iterable[str], style: Any = None) -> int:
    """Returns the next free row."""
    for line in lines:
        write_value(sheet, row, 0, line, style)
        row += 1
    return row


def _new_sheet(book: Any, title: str, *widths: float) -> Any:
    """The last width holds for the remaining columns."""
    sheet = book.add_worksheet(title)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.hide_gridlines(2)
    for column, width in enumerate(widths):
        sheet.set_column(column, column if column < len(widths) - 1 else 10, width)
    return sheet


def _write_summary(book: Any, validation: Validation, source: str) -> None:
    sheet, bold = _new_sheet(book, "Summary", 28, 26, 21), book.add_format({"bold": True})
    heading, plain = book.add_format(_HEADING), book.add_format({"bottom": 4})
    lights = {n: book.add_format({"bg_color": c, "bottom": 4}) for n, c in _COLOURS.items()}
    row = _write_lines(sheet, 0, [f"PD validation of {source}, by pdgrid {__version__}"], bold)
    row = _write_lines(sheet, row, [summary.LEGEND, *(f"Warning: {n}" for n in validation.notes)])
    for title, table, notes, _ in summary.overview(validation.records):
        assert table is not None
        row = _write_lines(sheet, row + 1, [title], bold)
        for line in (table.header, *table.rows):
            for column, text in enumerate(line):
                light = lights.get(text.partition(" ")[0], plain) if column >= table.left else plain
                write_value(sheet, row, column, text, heading if line is table.header else light)
            row += 1
        row = _write_lines(sheet, row, notes)
    row = _write_lines(sheet, row + 1, ["What failed"], bold)
    _write_lines(sheet, row, summary.failures(validation.records) or [summary.NOTHING_FAILED])


def _write_cr9(book: Any, validation: Validation) -> None:
    """One table for each portfolio and calibration, in the last year tested."""
    sheet, bold = _new_sheet(book, "EU CR9", 22, 20, 19), book.add_format({"bold": True})
    heading = book.add_format(_HEADING | {"align": "center", "valign": "vcenter", "border": 1})
    styles = {
        (sub_row, number): book.add_format(
            {"border": 1, "italic": sub_row, "num_format": number, "indent": sub_row * (not number)}
        )
        for sub_row in (False, True)
        for number in ("", "#,##0", "0.00%")
    }
    numbers = ["", "", "#,##0", "#,##0", *["0.00%"] * 4, "#,##0"]
    row, years = _write_lines(sheet, 0, _CR9_NOTES), validation.records["year"].unique()
    for pds in validation.tested:
        if pds.keys["tested"] == "pd_estimate" or not len((chosen := pds.during(years)).years):
            continue
        year, name = int(chosen.years[-1]), pds.keys["portfolio"]
        title = phrase(f"{name}: {summary.pds_of(pds.keys)}", year, chosen.samples[-1])
        row = _write_lines(sheet, row + 1, [title], bold)
        pools = chosen.during([year]).pools
        if lacking := pools.obligors[pd.isna(pools.pd)].sum():
            row = _write_lines(sheet, row, [f"Without {lacking:,.0f} obligors: {chosen.gaps[-1]}"])
        sheet.set_row(row + 1, 62)
        for line in ([*"abcdefgh", ""], ["Exposure class", "PD range", *_CR9.values()]):
            for column, text in enumerate(line):
                write_value(sheet, row, column, text, heading)
            row += 1
        for index, band in enumerate(cr9(pds, year).to_dict("records")):
            values = [name if index == 0 else "", band["range"], *(band[key] for key in _CR9)]
            for column, (value, number) in enumerate(zip(values, numbers, strict=True)):
                shown = value if column < 2 or band["years"] else None
                write_value(sheet, row, column, shown, styles[band["sub_row"], number])
            row += 1


def _colour_lights(book: Any, sheet: Any, records: pd.DataFrame) -> None:
    if "light" in records:
        column = list(records).index("light")
        for light, colour in _COLOURS.items():
            rule = {"type": "cell", "criteria": "==", "value": f'"{light}"'}
            rule["format"] = book.add_format({"bg_color": colour})
            sheet.conditional_format(1, column, len(records), column, rule)
