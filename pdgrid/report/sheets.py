"""Writing Excel sheets: records, provenance, and text that stays text."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from pdgrid.analysis.results import Results
from pdgrid.errors import InputError
from pdgrid.report.columns import column
from pdgrid.report.wording import provenance, settings_of
from pdgrid.store.variables import OK

_MOST_ROWS = 2**20 - 1
HEADING = {"bold": True, "bg_color": "#1F5F9F", "font_color": "white"}
SHADE = "#FDE9D0"


@contextmanager
def new_workbook(path: Path) -> Iterator[Any]:
    """An XlsxWriter workbook, whose rows must be written in order."""
    book = xlsxwriter.Workbook(path, {"constant_memory": True})
    yield book
    try:
        book.close()
    except FileCreateError as error:
        raise error.args[0] from None


def check_rows(rows: int) -> None:
    if rows > _MOST_ROWS:
        raise InputError(f"{rows:,} rows are more than a sheet holds; use Parquet or CSV")


def write_records(book: Any, title: str, frame: pd.DataFrame) -> Any:
    """A sheet with a filter, whose rows are shaded where the status is not `ok`."""
    check_rows(len(frame))
    widths = {name: _width(name, values) for name, values in frame.items()}
    sheet = write_sheet(book, title, widths, frame.itertuples(index=False))
    sheet.freeze_panes(1, list(frame).index("grade") + 1 if "grade" in frame else 0)
    sheet.autofilter(0, 0, len(frame), frame.shape[1] - 1)
    if "status" in frame:
        status = xlsxwriter.utility.xl_rowcol_to_cell(1, list(frame).index("status"), col_abs=True)
        rule = {"type": "formula", "criteria": f'={status}<>"{OK}"'}
        rule["format"] = book.add_format({"bg_color": SHADE})
        sheet.conditional_format(1, 0, len(frame), frame.shape[1] - 1, rule)
    return sheet


def write_provenance(book: Any, results: Results) -> None:
    facts = provenance(results.record) + [
        (f"calibration.{name}.{key}", value)
        for name, group in results.groups.items()
        for key, value in settings_of(group.attrs["settings"])
    ]
    facts += [
        (f"capital.{k}", v) for k, v in settings_of(results.record["job"].get("capital") or {})
    ]
    write_sheet(book, "Provenance", {"item": 42, "value": 110}, facts)


def write_sheet(
    book: Any, title: str, widths: Mapping[str, float], rows: Iterable[Sequence[Any]]
) -> Any:
    sheet = book.add_worksheet(title)
    sheet.set_landscape()
    sheet.repeat_rows(0)
    heading = book.add_format(HEADING)
    styles = [book.add_format({"num_format": column(name).style.excel}) for name in widths]
    for index, (name, width) in enumerate(widths.items()):
        sheet.set_column(index, index, width)
        write_value(sheet, 0, index, name, heading)
    for row, values in enumerate(rows, 1):
        for index, value in enumerate(values):
            write_value(sheet, row, index, value, styles[index])
    return sheet


def write_value(sheet: Any, row: int, col: int, value: Any, style: Any = None) -> None:
    """Text is only ever written as a string, so that no name can become a formula or a link."""
    if isinstance(value, str) and value.startswith("<r>") and value.endswith("</r>"):
        # XlsxWriter would take this for the XML of rich text, but not in pieces.
        sheet.write_rich_string(row, col, value[0], value[1], value[2:], *filter(None, [style]))
    elif isinstance(value, str) or (isinstance(value, float) and math.isinf(value)):
        sheet.write_string(row, col, str(value), style)
    elif pd.isna(value):
        sheet.write_blank(row, col, None, style)
    elif isinstance(value, bool):
        sheet.write_boolean(row, col, value, style)
    else:
        sheet.write_number(row, col, value, style)


def _width(name: str, values: pd.Series) -> float:
    longest = 9
    if not pd.api.types.is_numeric_dtype(values):
        longest = max(map(len, map(str, values.unique())), default=0)
    return float(min(max(longest, len(name) + 2) + 2, 45))
