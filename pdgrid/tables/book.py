"""Default counts once they are read: what every layer above the reader works with.

Workers load this module but seldom a table, so pandas is imported where it is used.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdgrid.tables.scale import Scale

if TYPE_CHECKING:
    import pandas as pd

UNNAMED = "all"
"""The portfolio, or the grade, of a table without that column."""
NO_YEAR = 0
"""The year of a table without that column."""
DEFAULTED, LEFT = "(default)", "(left)"
"""Where a transition can end, besides a grade."""
FOLLOW_UP = {
    "move": ("portfolio", "year", "from", "to", "count"),
    "cohort": ("portfolio", "year", "grade", "horizon", "followed", "defaults", "left"),
}
"""The columns of `Book.transitions` and of `Book.cohorts`."""


class Moves(NamedTuple):
    """One portfolio's transitions, as rows of year, start, end and count."""

    labels: tuple[str, ...]
    """What the starts and ends are numbers of."""
    rows: NDArray[np.int64]

    def matrix(self, years: NDArray[np.int64], scale: Sequence[str]) -> NDArray[np.float64]:
        """The survivors of some years, from grade to grade, with the leavers in a last column."""
        places = {label: index for index, label in enumerate((*scale, LEFT))}
        place = np.array([places.get(label, -1) for label in self.labels])
        _, start, end, count = self.rows[np.isin(self.rows[:, 0], years)].T
        out, kept = np.zeros((len(scale), len(scale) + 1)), place[end] >= 0
        np.add.at(out, (place[start][kept], place[end][kept]), count[kept])
        return out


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
    ead: NDArray[np.float64] | None
    """The total exposure at the start of the year, if the table has that column."""
    scale: Scale
    """It also has the grades without a row: declared ones, and those that obligors only move to."""
    moves: Moves | None = None
    """Its part of `Book.transitions`, of all years."""
    cohorts: pd.DataFrame | None = None
    """Its part of `Book.cohorts`."""

    def until(self, year: int) -> Portfolio:
        """The portfolio as it was known then: without later years, or grades that came later."""
        if year >= self.years[-1]:
            return self
        rows = self.years <= year
        earlier = self._with_tables(lambda table: table[rows], years=self.years[rows])
        if (cohorts := self.cohorts) is not None:
            earlier = replace(
                earlier, cohorts=cohorts[cohorts["year"] + cohorts["horizon"] <= year + 1]
            )
        return earlier.on(np.array(self.grades, object)[earlier.present.any(axis=0)])

    def on(self, grades: Sequence[str] | NDArray[Any]) -> Portfolio:
        """With a column for each of these grades and no other. A new column is empty."""
        if (grades := tuple(grades)) == self.grades:
            return self
        columns = [self.grades.index(grade) if grade in self.grades else -1 for grade in grades]
        return self._with_tables(lambda t: np.pad(t, ((0, 0), (0, 1)))[:, columns], grades=grades)

    def with_declared_grades(self) -> Portfolio:
        return self.on(self.scale.grades) if self.scale.declared else self

    def _with_tables(self, change: Callable[[Any], Any], **labels: Any) -> Portfolio:
        names = "obligors", "defaults", "present", "ead"
        tables = {name: getattr(self, name) for name in names}
        changed = {name: change(table) for name, table in tables.items() if table is not None}
        return replace(self, **changed, **labels)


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
    cohorts: pd.DataFrame | None = None
    """From a history, if it is asked for: each year's cohort by grade, in each year of its life.
    `followed` have neither defaulted nor left before, and `defaults` and `left` are of these."""

    def __post_init__(self) -> None:
        if self.transitions is not None and not any(p.moves for p in self.portfolios):
            object.__setattr__(self, "portfolios", _with_moves(self.portfolios, self.transitions))
        if self.cohorts is not None:
            own = dict(iter(self.cohorts.groupby("portfolio", observed=True)))
            portfolios = tuple(replace(p, cohorts=own.get(p.name)) for p in self.portfolios)
            object.__setattr__(self, "portfolios", portfolios)

    def follow_up(self) -> dict[str, pd.DataFrame]:
        """Those that it has of its transitions and cohorts, under their names in `FOLLOW_UP`."""
        tables = zip(FOLLOW_UP, (self.transitions, self.cohorts), strict=True)
        return {name: table for name, table in tables if table is not None and len(table)}

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        grade_order: dict[str, list[str]],
        reading: dict[str, Any] | None = None,
    ) -> Book:
        """Build a book from a checked table with unique keys and the canonical columns.

        `reading["declared_grades"]` gives the scales: one list for all, or lists by portfolio.
        """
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
            scale = Scale.recorded(str(name), grade_order[str(name)], reading or {})
            portfolios.append(
                Portfolio(str(name), years, grades, counts[0], counts[1], counts[2] > 0, ead, scale)
            )
        return cls(tuple(portfolios), reading or {})

    def to_frame(self) -> pd.DataFrame:
        """The canonical table, sorted by portfolio, year and grade order."""
        import pandas as pd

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

    def digests(self) -> dict[str, str]:
        """Short hashes of the counts, the moves and the exposures, none of which covers a rank."""
        import pandas as pd

        counts, moves, exposures = (hashlib.sha256() for _ in range(3))
        for p in self.portfolios:
            by_name = np.argsort(p.grades)
            counts.update(json.dumps([p.name, sorted(p.grades), p.years.tolist()]).encode())
            counts.update(
                np.array([p.obligors, p.defaults, p.present], "<i8")[..., by_name].tobytes()
            )
            if p.ead is not None:
                exposures.update(p.ead[:, by_name].astype("<f8").tobytes())
        for table in self.follow_up().values():
            rows = pd.util.hash_pandas_object(table, index=False).to_numpy("<u8")
            moves.update(np.sort(rows).tobytes())
        found = {"counts": counts, "moves": moves, "exposures": exposures}
        return {name: digest.hexdigest()[:16] for name, digest in found.items()}


def _with_moves(portfolios: Sequence[Portfolio], table: pd.DataFrame) -> tuple[Portfolio, ...]:
    import pandas as pd

    ends, labels = pd.factorize(np.concatenate([table[c].to_numpy(object) for c in ("from", "to")]))
    rows = np.column_stack([table["year"], *ends.reshape(2, -1), table["count"]]).astype(np.int64)
    own, names = table.groupby("portfolio", observed=True).indices, tuple(labels)
    return tuple(
        replace(p, moves=Moves(names, rows[own[p.name]])) if p.name in own else p
        for p in portfolios
    )
