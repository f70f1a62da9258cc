"""The one layer that reads users' files."""

from pathlib import Path

import pandas as pd

from pdgrid.errors import InputError
from pdgrid.tables.book import NO_YEAR, UNNAMED, Book
from pdgrid.tables.options import ReadOptions

_AGENCY = [g + n for g in ("AAA", "AA", "A", "BBB", "BB", "B", "CCC") for n in ("+", "", "-")]
_AGENCY += ["CCC/C", "CC", "C"]


def _order(labels: list[str], listed: list[str] | None) -> list[str]:
    if listed is not None:
        if missing := sorted(set(labels) - set(listed)):
            raise InputError(f"`grades` lacks {missing}")
        return listed
    if set(labels) <= set(_AGENCY):
        return _AGENCY
    digits = pd.Series(labels).str.extract(r"^(\D*)(\d+)$")
    if len(labels) > 1 and (digits[1].isna().any() or digits[0].nunique() > 1):
        raise InputError(f"the grades {labels} have no evident order; list them in `grades`")
    return [labels[i] for i in digits[1].fillna(0).astype(int).argsort()]


def read_counts(source: str | Path | pd.DataFrame, options: ReadOptions | None = None) -> Book:
    """Read the canonical table of obligors and defaults."""
    grades = (options or ReadOptions()).grades
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype=str)
    if missing := {"obligors", "defaults"} - set(frame):
        raise InputError(f"no column {sorted(missing)}")
    absent = {"portfolio": UNNAMED, "year": NO_YEAR, "grade": UNNAMED}
    frame = frame.assign(**{key: value for key, value in absent.items() if key not in frame})
    frame = frame.astype(
        {"portfolio": str, "grade": str, "year": int, "obligors": int, "defaults": int}
    )
    bad = (frame.defaults < 0) | (frame.defaults > frame.obligors) | frame.duplicated(list(absent))
    if bad.any():
        raise InputError(f"rows {(bad.to_numpy().nonzero()[0] + 2).tolist()} are impossible")
    order = {
        name: _order(list(labels), grades.get(name) if isinstance(grades, dict) else grades)
        for name, labels in frame.groupby("portfolio").grade.unique().items()
    }
    book = Book.from_frame(frame, order, {"summary": [], "warnings": []})
    book.reading["summary"].append("Grades, best first: " + ", ".join(book.portfolios[0].grades))
    return book
