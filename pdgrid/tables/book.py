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
DEFAULTED, LEFT = "(default)", "(left)"
"""Where a transition can end, besides a grade."""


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
    ead: NDArray[np.float64] | None = None
    """The total exposure at the start of the year, if the table has that column."""
    scale: tuple[str, ...] = ()
    """All that the job's `grades` lists, also grades with no rows. Empty if it lists none."""


@dataclass(frozen=True, eq=False)
class Book:
    """All portfolios, sorted by name, and an account in JSON types of how the file was read.

    `reading["summary"]` and `reading["warnings"]` are lists of lines that `run` prints.
    """

    portfolios: tuple[Portfolio, ...]
    reading: dict[str, Any] = field(default_factory=dict)
    scores: pd.DataFrame | None = None
    """If the table has a `pd` column: the counts split by that PD, a fraction. The columns are
    portfolio, year, grade, pd, obligors, defaults and, if the table has it, ead."""
    transitions: pd.DataFrame | None = None
    """From a history or a matrix: portfolio, year, from, to, count. `to` is a grade, `DEFAULTED`
    or `LEFT`, and the counts from a grade add up to its obligors."""

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        grade_order: dict[str, list[str]],
        reading: dict[str, Any] | None = None,
    ) -> "Book":
        """Build a book from a checked table with unique keys and the canonical columns.

        `reading["declared_grades"]` gives the scales: one list for all, or lists by portfolio.
        """
        declared = (reading or {}).get("declared_grades", {})
        year, obligors, defaults = (
            frame[column].to_numpy(np.int64) for column in ("year", "obligors", "defaults")
        )
        grade = frame["grade"].to_numpy(object)
        exposure = frame["ead"].to_numpy(float) if "ead" in frame else None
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
            ead = None
            if exposure is not None:
                ead = np.zeros(counts.shape[1:])
                ead[where] = exposure[rows]
            scale = tuple(declared.get(name, ()) if isinstance(declared, dict) else declared)
            portfolios.append(
                Portfolio(str(name), years, grades, counts[0], counts[1], counts[2] > 0, ead, scale)
            )
        return cls(tuple(portfolios), reading or {})

    def to_frame(self) -> pd.DataFrame:
        """The canonical table, sorted by portfolio, year and grade order."""
        return pd.DataFrame(self.columns())

    def columns(self) -> dict[str, NDArray[Any]]:
        """The same as plain arrays."""
        parts = []
        for portfolio in self.portfolios:
            year, grade = np.nonzero(portfolio.present)
            parts.append(
                {
                    "portfolio": np.array([portfolio.name], object).repeat(len(year)),
                    "year": portfolio.years[year],
                    "grade": np.array(portfolio.grades, object)[grade],
                    "obligors": portfolio.obligors[year, grade],
                    "defaults": portfolio.defaults[year, grade],
                }
                | ({} if portfolio.ead is None else {"ead": portfolio.ead[year, grade]})
            )
        return {key: np.concatenate([p[key] for p in parts]) for key in parts[0]}

    @property
    def grade_order(self) -> dict[str, list[str]]:
        return {portfolio.name: list(portfolio.grades) for portfolio in self.portfolios}

    def digest(self) -> str:
        """SHA-256 of the counts, exposures and grade order, whatever file they came from."""
        digest = hashlib.sha256()
        for p in self.portfolios:
            digest.update(json.dumps([p.name, p.grades, p.years.tolist()]).encode())
            digest.update(np.array([p.obligors, p.defaults, p.present], "<i8").tobytes())
            if p.ead is not None:
                digest.update(p.ead.astype("<f8").tobytes())
        return digest.hexdigest()
