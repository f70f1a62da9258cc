"""The `exposures` of `[capital]`: from a file to amounts by portfolio and grade."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pdgrid.errors import InputError, and_more, suggest
from pdgrid.job.capital import CapitalTable, reporting_date
from pdgrid.job.side_files import SideFiles
from pdgrid.tables.book import UNNAMED, Book
from pdgrid.tables.options import ReadOptions

KEY = "capital/exposures"
"""Its name in the root's `reference_files`."""


def with_exposures(capital: Any, files: SideFiles) -> Any:
    """The keys of `[capital]`, with the contents of a file in place of its name."""
    value = capital.get("exposures") if isinstance(capital, Mapping) else None
    named = isinstance(value, Mapping) and not isinstance(value.get("file", {}), Mapping)
    if not named and not isinstance(value, str | Path | pd.DataFrame):
        return capital
    file = files.named(value)
    options = file.options("file")
    try:
        date = None if capital.get("date") is None else reporting_date(capital["date"])
    except ValueError as error:
        raise InputError(f"date: {error}") from None

    def read() -> dict[str, Any]:
        from pdgrid.tables.by_grade.exposures import read_exposures

        table = read_exposures(file.source, options, date)
        amounts: dict[str, dict[str, float]] = {}
        owners = table["portfolio"] if "portfolio" in table else [UNNAMED] * len(table)
        for (portfolio, grade), own in table["ead"].groupby([owners, table["grade"]]):
            amounts.setdefault(portfolio, {})[grade] = math.fsum(own)
        day = table.attrs["date"]
        return {"ead": amounts, "date": day and str(day), "warnings": table.attrs["warnings"]}

    contents = files.contents(KEY, file, read)
    if date and contents["date"] != str(date):
        raise InputError(f"{file.name} is gone, and the store's copy is not of {date}")
    return {**capital, "exposures": contents["ead"], "date": contents["date"]}


def on_grades(
    capital: CapitalTable, book: Book, options: ReadOptions
) -> tuple[CapitalTable, list[str]]:
    """With the exposures under the book's portfolios and grades, and warnings of what is left out.

    The job's `merge_grades`, `exclude_grades` and `default_values` apply as they do to the counts.
    """
    from pdgrid.tables.grades import buckets, scales

    no_grades = buckets.UNRATED, buckets.DEFAULTED, buckets.EXCLUDED
    given, known = dict(capital.exposures or {}), book.grade_order
    if list(given) == [UNNAMED] and UNNAMED not in known:
        if len(known) > 1:
            raise InputError("they name no portfolio; add a column portfolio")
        given = dict.fromkeys(known, given[UNNAMED])
    for name in given:
        if name not in known:
            raise InputError(f"there is no portfolio {name!r}; {suggest(name, known)}")
    if lacking := [repr(name) for name in known if name not in given]:
        raise InputError(
            f"there are none for the portfolio {and_more(lacking)}; if it has run off, give it a "
            "row with 0"
        )
    amounts, warnings = {}, []
    for portfolio in book.portfolios:
        own, grades = given[portfolio.name], dict.fromkeys(portfolio.scale, 0.0)
        for label, coarse in options.merged(own).items():
            if (grade := label if label in grades else coarse) in grades:
                grades[grade] += own[label]
            elif own[label] == 0:
                continue
            elif buckets.kind_of(label, options) in no_grades or scales.is_d(label):
                warnings.append(
                    f"{portfolio.name}: an exposure of {own[label]:,.10g} in {label!r} has no PD, "
                    "and is left out of the risk-weighted assets"
                )
            else:
                raise InputError(
                    f"{portfolio.name} has no grade {label!r}; {suggest(label, grades)}; or list "
                    "it in `grades` or `exclude_grades`"
                )
        amounts[portfolio.name] = {grade: amount for grade, amount in grades.items() if amount}
    return capital.model_copy(update={"exposures": amounts}), warnings
