"""Following each yearly cohort of a history until its obligors default or leave."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdgrid.tables.book import LEFT
from pdgrid.tables.rows.timeline import Timeline
from pdgrid.tables.shapes.cohorts import Cohort

GOES_ON, DEFAULTS, LEAVES = range(3)
_KEYS = ["portfolio", "year", "grade", "horizon"]


class Members(NamedTuple):
    """The rated obligors at the start of one year."""

    year: int
    obligor: NDArray[np.integer]
    label: NDArray[np.integer]
    """A number for its portfolio and grade."""
    fate: NDArray[np.integer]
    """Within that year."""


def members_of(
    cohort: Cohort, timeline: Timeline, label: NDArray[np.integer], ends: pd.Categorical
) -> Members:
    """For each row of the history, `ends` is its rating as an end."""
    rated = timeline.records["rated"].to_numpy()[timeline.record[cohort.start]]
    start, end = cohort.start[rated], cohort.end[rated]
    left = (end < 0) | np.asarray(ends.take(end) == LEFT)
    fate = np.select([cohort.defaults[rated], left], [DEFAULTS, LEAVES], GOES_ON).astype(np.int8)
    return Members(cohort.year, timeline.obligor[start], label[start], fate)


def named_labels(timeline: Timeline, label: NDArray[np.integer]) -> pd.DataFrame:
    """The portfolio and grade that each number stands for."""
    first = pd.Series(label).drop_duplicates()
    records = timeline.records.take(timeline.record[first.index])
    return records[["portfolio", "grade"]].set_axis(first.to_numpy())


def follow(cohorts: Sequence[Members], labels: pd.DataFrame) -> pd.DataFrame:
    """The columns of `Book.cohorts`. `labels` has the portfolio and grade of each number.

    The years are taken from the last to the first, and each obligor inherits from its next year
    how long it is seen and how it ends. A year that is missing ends all that is seen.
    """
    size, parts, later = max(int(own.obligor.max()) for own in cohorts) + 1, [], None
    for own in reversed(cohorts):
        if later != own.year + 1:
            seen, ends = np.zeros((2, size), np.int16)
        goes_on, later = own.fate == GOES_ON, own.year
        years = 1 + np.where(goes_on, seen[own.obligor], 0)
        fates = np.where(goes_on, ends[own.obligor], own.fate)
        seen, ends = np.zeros((2, size), np.int16)
        seen[own.obligor], ends[own.obligor] = years, fates
        codes, numbers = pd.factorize(own.label)
        shape = len(numbers), int(years.max()), 3
        places = np.ravel_multi_index((codes, years - 1, fates), shape)
        counts = np.bincount(places, minlength=np.prod(shape)).reshape(shape)
        followed = counts.sum(axis=2)[:, ::-1].cumsum(axis=1)[:, ::-1]
        row, horizon = np.nonzero(followed)
        defaults, left = counts[row, horizon, DEFAULTS], counts[row, horizon, LEAVES]
        part = labels.loc[numbers[row]].assign(year=own.year, horizon=horizon + 1)
        parts.append(part.assign(followed=followed[row, horizon], defaults=defaults, left=left))
    return pd.concat(parts, ignore_index=True)


def by_merged_grade(cohorts: pd.DataFrame | None, merged: dict[str, str]) -> pd.DataFrame | None:
    """`merged` gives the grade that each label in the file is merged into."""
    if cohorts is None:
        return None
    cohorts = cohorts.astype({"portfolio": object, "grade": object})
    sums = cohorts.assign(grade=cohorts["grade"].map(merged)).groupby(_KEYS).sum().reset_index()
    return sums.astype(dict.fromkeys(sums.columns.drop(["portfolio", "grade"]), np.int64))
