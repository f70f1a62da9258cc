"""Transition matrices, with the ECB's bandwidths and z tests."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pdgrid.analysis import outcomes
from pdgrid.analysis.curve import Array
from pdgrid.analysis.filters import Names, Years, check_years, listed_years, only_grades
from pdgrid.analysis.statistics import traffic_light
from pdgrid.analysis.tidy import stack
from pdgrid.errors import InputError
from pdgrid.tables import read_counts
from pdgrid.tables.book import DEFAULTED, LEFT
from pdgrid.tables.scale import Scale

POOLED, YEARLY = "pooled", "year"


def migrations(
    data: outcomes.Data,
    portfolio: Names = None,
    year: Years = None,
    grade: Names = None,
    *,
    reading: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """The transition matrix of each year, and of all years together.

    Parameters
    ----------
    data
        A file or DataFrame with rating histories, or with a transition matrix of counts.
    portfolio, year
        One or several to keep. By default, all.
    grade
        The starting grades to keep. The bandwidths are still those of the whole matrix.
    reading
        Job keys for reading the file, such as `{"cohort_month": 6}`.

    Returns
    -------
    pandas.DataFrame
        A record for each cell of each matrix: `from`, `to`, `count`, and the `share` of all who
        started in the grade. `z` is negative where a cell is fuller than its neighbour towards
        the diagonal. `upper_bandwidth` and `lower_bandwidth` belong to the whole matrix. With
        several years, the records whose `period` is `pooled` add them up, and have no `year`.

    Examples
    --------
    >>> moves = pdgrid.migrations("jobs/transitions.csv", grade="A")
    >>> moves[["from", "to", "count", "share", "z"]].round(3)
      from         to  count  share       z
    0    A          A    412  0.858     NaN
    1    A        BBB     36  0.075  30.352
    2    A         BB      5  0.010   4.964
    3    A          B      1  0.002   1.638
    4    A  (default)      0  0.000     NaN
    5    A     (left)     26  0.054     NaN
    """
    if outcomes.stored_results(data):
        raise InputError("a store keeps no migrations; give the file of rating histories")
    book = read_counts(data, outcomes.reading_options(reading or {}))
    outcomes.warn(book.reading["warnings"])
    if (moves := book.transitions) is None:
        raise InputError(
            book.reading.get("unusable", {}).get("transitions")
            or f"{outcomes.name_of(data)} does not say where obligors moved; give rating histories "
            "(obligor, date and rating) or a transition matrix"
        )
    scales = {p.name: p.scale for p in outcomes.chosen_portfolios(book, None, portfolio)}
    moves = moves[moves["portfolio"].isin(scales)]
    check_years(years := listed_years(year), moves["year"].unique().tolist(), "matrix")
    frame = stack(
        {"portfolio": name} | part
        for name, own in moves.groupby("portfolio", observed=True)
        for part in _matrices(own, scales[name], years)
    )
    frame = only_grades(frame, grade).rename(columns={"grade": "from"})
    return frame.astype({"year": "Int64"})


def bandwidths(counts: Array) -> tuple[float, float]:
    """How far downgrades and upgrades go, from near 0 (one grade) to 1; NaN without any.

    `counts` is square, from the best grade to the worst.
    """
    start, end = np.indices(counts.shape)
    farthest = np.maximum(start, len(counts) - 1 - start)
    upper, lower = (
        float((abs(end - start) * side).sum() / ((farthest * side).sum() or np.nan))
        for side in (np.triu(counts, 1), np.tril(counts, -1))
    )
    return upper, lower


def z_tests(counts: Array, obligors: Array) -> Array:
    """Each cell against its neighbour towards the diagonal; NaN on it, or if both are empty.

    `obligors` are all who started in each grade, also those who defaulted or left.
    """
    start, end = np.indices(counts.shape)
    n = np.maximum(obligors, 1)[:, None]
    p = counts / n
    q = p[start, end + np.sign(start - end)]
    variance = (p * (1 - p) + q * (1 - q) + 2 * p * q) / n
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((start == end) | (variance <= 0), np.nan, (q - p) / np.sqrt(variance))


def _matrices(moves: pd.DataFrame, scale: Scale, wanted: Sequence[int]) -> Iterator[dict[str, Any]]:
    """Each has the declared grades, or else those that the moves had shown by its year."""
    ends = pd.Index([*scale, DEFAULTED, LEFT], dtype=object)
    years, row = np.unique(moves["year"], return_inverse=True)
    counts = np.zeros((len(years), len(scale), len(ends)), int)
    places = row, ends.get_indexer(moves["from"]), ends.get_indexer(moves["to"])
    np.add.at(counts, places, moves["count"].to_numpy())
    seen = counts.any(axis=2) | counts[..., :-2].any(axis=1)
    known = np.logical_or.accumulate(seen) | scale.declared

    def cells(matrix: Array, grades: Array) -> dict[str, Any]:
        columns = np.append(grades, [True, True])
        return _cells(matrix[grades][:, columns], ends.to_numpy()[columns])

    rows = np.flatnonzero(np.isin(years, wanted or years))
    for r in rows:
        yield {"year": years[r], "period": YEARLY} | cells(counts[r], known[r])
    if len(rows) > 1:
        yield {"year": np.nan, "period": POOLED} | cells(counts[rows].sum(axis=0), known[rows[-1]])


def _cells(counts: Array, ends: Array) -> dict[str, Any]:
    obligors, square = counts.sum(axis=1), counts[:, :-2]
    start, end = np.nonzero(np.broadcast_to(obligors[:, None], counts.shape))
    z = np.pad(z_tests(square, obligors), ((0, 0), (0, 2)), constant_values=np.nan)[start, end]
    return {
        "grade": ends[start],
        "to": ends[end],
        "count": counts[start, end],
        "share": counts[start, end] / obligors[start],
        "z": z,
        "p_value": ndtr(z),
        "light": traffic_light(ndtr(z)),
    } | dict(zip(("upper_bandwidth", "lower_bandwidth"), bandwidths(square), strict=True))
