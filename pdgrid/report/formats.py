"""Records as CSV, JSON, Parquet or a sheet, at full precision."""

import json
import math
import re
from pathlib import Path
from typing import Any

import pandas as pd

from pdgrid.analysis.results import Results

RECORD_SUFFIXES = (".csv", ".json", ".parquet", ".xlsx")
PROVENANCE = ("job", "job_hash", "input_hash", "versions")
_FORMULA = re.compile(r"^(?=[\t\r]|\s*[=+\-@])|(?<=[;\t\r\n])(?=[\s\"]*[=+\-@])")


def write_frame(path: Path, frame: pd.DataFrame, results: Results | None = None) -> None:
    """Write records in the format that the file's name ends with."""
    if path.suffix == ".parquet":
        frame = frame.copy(deep=False)
        frame.attrs = (
            {"pdgrid": {key: results.record[key] for key in PROVENANCE}} if results else {}
        )
        frame.to_parquet(path, index=False)
    elif path.suffix == ".xlsx":
        from pdgrid.report import sheets

        with sheets.new_workbook(path) as book:
            sheets.write_records(book, "Records", frame)
            if results:
                sheets.write_provenance(book, results)
    else:
        text = csv_text(frame) if path.suffix == ".csv" else json_text(frame) + "\n"
        path.write_text(text, "utf-8", newline="")


def csv_text(frame: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front.

    Some spreadsheets split at semicolons or tabs, so a formula after one of those gets it too.
    """
    texts = frame.select_dtypes(exclude=["number", "bool"])
    safe = frame.assign(**{name: texts[name].map(_defused) for name in texts})
    return str(safe.rename(columns=_defused).to_csv(index=False, lineterminator="\n"))


def json_text(frame: pd.DataFrame) -> str:
    """A list of records, in which a number that is missing or infinite is null."""
    records = [{key: _plain(v) for key, v in row.items()} for row in frame.to_dict("records")]
    return json.dumps(records, allow_nan=False)


def _plain(value: Any) -> Any:
    missing = value is pd.NA or (isinstance(value, float) and not math.isfinite(value))
    return None if missing else value


def _defused(value: Any) -> Any:
    return _FORMULA.sub("'", value) if isinstance(value, str) else value
