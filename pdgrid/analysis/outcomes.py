"""The counts that tests and averages start from: a store's own, or those of a file."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
from pydantic import ValidationError

from pdgrid.analysis.results import Names, Results, Source, chosen, results_of
from pdgrid.errors import InputError, suggest
from pdgrid.tables import ReadOptions, read_counts
from pdgrid.tables.book import UNNAMED, Book, Portfolio

Data: TypeAlias = str | Path | pd.DataFrame

_OF_ONE_FILE = (
    *("columns", "sheet", "header_row", "encoding", "delimiter", "decimal"),
    *("history", "cohort_month", "day_first", "matrix_unit"),
)
"""The reading options that describe the job's own file, and need not fit another."""


def reading_options(keys: Mapping[str, Any]) -> ReadOptions:
    for key in keys:
        if key not in ReadOptions.model_fields:
            raise InputError(
                f"unknown reading key {key!r}; {suggest(key, ReadOptions.model_fields)}"
            )
    try:
        return ReadOptions.model_validate(dict(keys))
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{problem['loc'][0]}: {problem['msg']}") from None


def stored_results(source: Source | Data) -> Results | None:
    """The results that `source` stands for, or None if it is a table of counts."""
    if isinstance(source, pd.DataFrame):
        return None
    if isinstance(source, str | Path) and "://" not in str(source):
        path = Path(source)
        if not path.is_dir() and path.suffix != ".zarr":
            return None
    return results_of(source)


def name_of(data: Data) -> str:
    return "the DataFrame" if isinstance(data, pd.DataFrame) else str(data)


def chosen_portfolios(book: Book, calibration: Names, portfolio: Names) -> list[Portfolio]:
    """The filters of a command, when it is given a file in place of a store."""
    if calibration:
        raise InputError("a data file has no calibrations to choose from; give a store")
    known = {counts.name: counts for counts in book.portfolios}
    return [known[name] for name in chosen("portfolio", portfolio, known)]


def outcomes_of(
    results: Results, data: Data | None, reading: Mapping[str, Any]
) -> tuple[dict[str, Portfolio], list[str]]:
    """The counts to test against, those of `data` or else the store's own, and any warnings."""
    if data is not None:
        return read_outcomes(results, data, reading)
    if reading:
        raise InputError("reading keys are for a file given with --data")
    if results.book is None:
        raise InputError("these results do not hold the yearly counts; pass them as data=")
    return results.counts, results.data_warnings


def read_outcomes(
    results: Results, data: Data, reading: Mapping[str, Any]
) -> tuple[dict[str, Portfolio], list[str]]:
    """The file's portfolios under their names in the results, and what the user should know."""
    book, known = _read(results, data, reading), results.record["grade_order"]
    source = name_of(data)
    found = {portfolio.name: portfolio for portfolio in book.portfolios}
    # Grades are matched by name, so the order in which the reader was given them means nothing.
    notes = [line for line in book.reading["warnings"] if not line.startswith("the grade order")]
    if list(found) == [UNNAMED] and UNNAMED not in known:
        if len(results.portfolios) > 1:
            raise InputError(f"{source} names no portfolio; say which it is with --portfolio")
        (name,) = results.portfolios
        return {name: replace(found[UNNAMED], name=name)}, notes
    strangers = [
        f"{source}: the results have no portfolio {name!r}; {suggest(name, known)}"
        for name in [name for name in found if name not in known][:10]
    ]
    if not found.keys() & set(results.portfolios):
        raise InputError("\n".join(strangers) or f"{source} has none of the chosen portfolios")
    if lacking := [name for name in results.portfolios if name not in found]:
        others = f" and {len(lacking) - 1:,} more" * (len(lacking) > 1)
        notes.append(f"{source} has no counts for the portfolio {lacking[0]!r}{others}")
    return found, notes + strangers


def _read(results: Results, data: Data, reading: Mapping[str, Any]) -> Book:
    """Read the file as the job read its own; if that fails, let the reader detect its form."""
    job, orders = results.record["job"], results.record["grade_order"].values()
    listed = job["grades"].values() if isinstance(job["grades"], dict) else [job["grades"] or ()]
    grades = dict.fromkeys(grade for scale in (*listed, *orders, [UNNAMED]) for grade in scale)
    keys = {key: job[key] for key in ReadOptions.model_fields if key in job}
    keys["grades"] = list(grades)
    keys.pop("observed_until", None)  # it would cut a newer history short
    as_job = reading_options(keys | dict(reading))
    plain = reading_options(
        {k: v for k, v in keys.items() if k not in _OF_ONE_FILE} | dict(reading)
    )
    try:
        return read_counts(data, as_job)
    except InputError as first:
        if plain == as_job:
            raise
        try:
            return read_counts(data, plain)
        except InputError as second:
            if str(second) == str(first):
                raise
            raise InputError(f"{first}\nWithout the job's reading keys:\n{second}") from None


def only_grades(frame: pd.DataFrame, grade: Names) -> pd.DataFrame:
    """The records of the chosen grades, or all records without a choice."""
    if not grade:
        return frame
    wanted = chosen("grade", grade, frame["grade"].dropna().unique())
    return frame[frame["grade"].isin(wanted)].reset_index(drop=True)
