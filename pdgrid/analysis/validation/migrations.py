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
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.scale import Scale

POOLED, YEARLY = "pooled", "year"
MOST_RECORDS = 2_000_000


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

    Notes
    -----
    `z` is empty on the diagonal, and where its denominator is 0. The yearly matrices may have
    2,000,000 cells in all, which take about 900 MB; with more, choose years or portfolios.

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
    book = read_counts(data, ReadOptions.checked(reading or {}))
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
    _check_size(moves, scales, years)
    frame = stack(
        {"portfolio": name} | part
        for name, own in moves.groupby("portfolio", observed=True)
        for part in _matrices(own, scales[name], years)
    )
    frame = only_grades(frame, grade).rename(columns={"grade": "from"})
    return frame.astype({"year": "Int64"})


def _check_size(moves: pd.DataFrame, scales: Mapping[str, Scale], years: Sequence[int]) -> None:
    """A matrix has a record for each grade that someone starts in, and each end."""
    kept = moves[moves["year"].isin(years)] if years else moves
    rows = kept.drop_duplicates(["portfolio", "year", "from"])["portfolio"].value_counts()
    records = sum(int(n) * (len(scales[name]) + 2) for name, n in rows[rows > 0].items())
    if records > MOST_RECORDS:
        raise InputError(
            f"the yearly matrices would have {records:,} cells, and the limit is "
            f"{MOST_RECORDS:,}; choose some with --year or --portfolio, or use merge_grades"
        )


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
    pooled = np.zeros((len(scale), len(ends)), int)
    seen, chosen = np.full(len(scale), scale.declared), 0

    def cells(matrix: Array, grades: Array) -> dict[str, Any]:
        columns = np.append(grades, [True, True])
        return _cells(matrix[grades][:, columns], ends.to_numpy()[columns])

    for year, own in moves.groupby("year"):
        counts = np.zeros_like(pooled)
        places = ends.get_indexer(own["from"]), ends.get_indexer(own["to"])
        np.add.at(counts, places, own["count"].to_numpy())
        seen = seen | counts.any(axis=1) | counts[:, :-2].any(axis=0)
        if not wanted or year in wanted:
            pooled, known, chosen = pooled + counts, seen, chosen + 1
            yield {"year": year, "period": YEARLY} | cells(counts, known)
    if chosen > 1:
        yield {"year": np.nan, "period": POOLED} | cells(pooled, known)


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
