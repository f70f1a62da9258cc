"""The user's choice of calibrations, portfolios, years and grades."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.errors import InputError, suggest
from pdgrid.tables.book import NO_YEAR

Names = str | Sequence[str] | None
Years = int | Sequence[int] | None


def listed_years(year: Years) -> list[int]:
    years: list[Any] = [] if year is None else np.atleast_1d(year).tolist()
    if not all(isinstance(one, Integral) for one in years):
        raise InputError(f"a year is a whole number; found {year!r}")
    return years


def check_years(wanted: Iterable[int], known: Iterable[int], what: str = "result") -> None:
    years = sorted(set(known))
    for year in sorted(set(wanted) - set(years)):
        hint = "the data have no years"
        if years != [NO_YEAR]:
            hint = f"the nearest is {min(years, key=lambda other: abs(other - year))}"
        raise InputError(f"there is no {what} for the year {year}; {hint}")


def chosen(kind: str, wanted: Names, known: Iterable[str]) -> list[str]:
    names = dict.fromkeys(known)
    if wanted is None or (isinstance(wanted, list | tuple) and not wanted):
        return list(names)
    asked = dict.fromkeys(map(str, np.atleast_1d(np.array(wanted, object))))
    for name in asked:
        if name not in names:
            raise InputError(f"there is no {kind} {name!r}; {suggest(name, names)}")
    return list(asked)


def only_grades(frame: pd.DataFrame, grade: Names | frozenset[str]) -> pd.DataFrame:
    """The last step of an analysis. `grade` is the user's choice, or `Results.grades`."""
    if not grade:
        return frame
    if not isinstance(grade, frozenset):
        grade = chosen("grade", grade, frame["grade"].dropna().unique())
    return frame[frame["grade"].isin(grade)].reset_index(drop=True)
