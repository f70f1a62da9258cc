"""Default counts once they are read: what every layer above the reader works with."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

UNNAMED = "all"
"""The portfolio, or the grade, of a table without that column."""
NO_YEAR = 0
"""The year of a table without that column."""


@dataclass(frozen=True, eq=False)
class Portfolio:
    """One portfolio's counts, as arrays of shape (years, grades).

    `years` ascend and may have gaps; `grades` run from best to worst. Where the table has no row,
    `present` is false and both counts are 0. Every year and every grade has at least one row.
    """

    name: str
    years: NDArray[np.int64]
    grades: tuple[str, ...]
    obligors: NDArray[np.int64]
    defaults: NDArray[np.int64]
    present: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Book:
    """All portfolios, sorted by name, and an account in JSON types of how the file was read.

    `reading["summary"]` and `reading["warnings"]` are lists of lines that `run` prints.
    """

    portfolios: tuple[Portfolio, ...]
    reading: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        grade_order: dict[str, list[str]],
        reading: dict[str, Any] | None = None,
    ) -> "Book":
        """Build a book from a checked table with the five canonical columns and unique keys."""
        year, obligors, defaults = (
            frame[column].to_numpy(np.int64) for column in ("year", "obligors", "defaults")
        )
        grade = frame["grade"].to_numpy(object)
        portfolios = []
        for name, rows in sorted(frame.groupby("portfolio", observed=True).indices.items()):
            labels = grade[rows].tolist()
            used = set(labels)
            grades = tuple(label for label in grade_order[str(name)] if label in used)
            position = {label: index for index, label in enumerate(grades)}
            years, year_index = np.unique(year[rows], return_inverse=True)
            where = year_index, np.array([position[label] for label in labels])
            counts = np.zeros((3, len(years), len(grades)), np.int64)
            counts[0][where], counts[1][where], counts[2][where] = obligors[rows], defaults[rows], 1
            portfolios.append(
                Portfolio(str(name), years, grades, counts[0], counts[1], counts[2] > 0)
            )
        return cls(tuple(portfolios), reading or {})

    def to_frame(self) -> pd.DataFrame:
        """The canonical table, sorted by portfolio, year and grade order."""
        parts = []
        for portfolio in self.portfolios:
            year, grade = np.nonzero(portfolio.present)
            parts.append(
                {
                    "portfolio": np.full(len(year), portfolio.name, object),
                    "year": portfolio.years[year],
                    "grade": np.array(portfolio.grades, object)[grade],
                    "obligors": portfolio.obligors[year, grade],
                    "defaults": portfolio.defaults[year, grade],
                }
            )
        return pd.DataFrame({key: np.concatenate([p[key] for p in parts]) for key in parts[0]})

    @property
    def grade_order(self) -> dict[str, list[str]]:
        return {portfolio.name: list(portfolio.grades) for portfolio in self.portfolios}

    def digest(self) -> str:
        """SHA-256 of the counts and the grade order, whatever file or row order they came from."""
        digest = hashlib.sha256()
        for p in self.portfolios:
            digest.update(json.dumps([p.name, p.grades, p.years.tolist()]).encode())
            digest.update(np.array([p.obligors, p.defaults, p.present], "<i8").tobytes())
        return digest.hexdigest()
