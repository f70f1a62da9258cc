"""One portfolio's PDs beside the defaults that followed, whether from a store or from a file."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pdgrid.analysis.curve import Array, Curve, along, grouped
from pdgrid.engine.compute.cells import history_of
from pdgrid.tables.book import NO_YEAR, UNNAMED, Portfolio

IN_SAMPLE, OUT_OF_SAMPLE, PARTLY_IN_SAMPLE = "in-sample", "out-of-sample", "partly in-sample"
_PROBIT_BIN = 0.01


class Pools(NamedTuple):
    """Obligors that share a year, a grade and a PD. `year` and `grade` are positions."""

    year: Array
    grade: Array
    pd: Array
    """NaN where there is no PD to test."""
    obligors: Array
    defaults: Array
    ead: Array
    """NaN without exposures."""

    def where(self, kept: Array) -> "Pools":
        return Pools(*(column[kept] for column in self))


@dataclass(frozen=True, eq=False)
class TestedPds:
    __test__ = False  # pytest would collect it by its name

    keys: dict[str, Any]
    """The columns that say whose PDs these are."""
    years: Array
    grades: tuple[str, ...]
    pools: Pools
    samples: Array
    """For each year, whether it is in-sample. None for the PDs of a file."""
    curves: Array
    """For each year, the cell that is tested. None for the PDs of a file."""

    @property
    def gaps(self) -> Array:
        """For each year, why a pool may lack a PD."""
        lack = "the counts have no grades" if self.grades == (UNNAMED,) else "the grade has no PD"
        return np.array(
            [c.why_unusable if c and not c.usable else lack for c in self.curves], object
        )

    @property
    def correlations(self) -> tuple[float, float]:
        """The asset and time correlation of the last cell that is tested, where it has them."""
        for curve in self.curves[::-1]:
            if curve and curve.usable:
                return curve.number("asset_correlation"), curve.number("time_correlation")
        return np.nan, np.nan

    def during(self, years: Collection[int]) -> "TestedPds":
        kept = np.isin(self.years, list(years))
        pools = self.pools.where(kept[self.pools.year])
        return replace(
            self,
            years=self.years[kept],
            pools=pools._replace(year=kept.cumsum()[pools.year] - 1),
            samples=self.samples[kept],
            curves=self.curves[kept],
        )

    def summed(self, values: Array, column: Array | None = None) -> Array:
        """One value for each pool, summed by year and by grade, or by another column."""
        width = len(self.grades) if column is None else column.max(initial=0) + 1
        place = self.pools.year * width + (self.pools.grade if column is None else column)
        return np.bincount(place, values, len(self.years) * width).reshape(-1, width)

    def by_pd(self, grade: int | None = None) -> tuple[Array, Array]:
        """The obligors with a PD and their PDs, of shape (years, columns), in all grades or one.

        Where a grade has many PDs, those within 0.01 in the probit are pooled at their mean.
        """
        pools, column = self.pools, None
        pds, obligors = np.nan_to_num(pools.pd), pools.obligors * np.isfinite(pools.pd)
        if self.summed(np.ones(len(pds))).max() > 1:
            column = np.unique(np.floor(ndtri(pds) / _PROBIT_BIN), return_inverse=True)[1]
        if grade is not None:
            obligors = obligors * (pools.grade == grade)
        sizes, expected = self.summed(obligors, column), self.summed(obligors * pds, column)
        used = sizes.any(axis=0)
        return sizes[:, used], np.minimum(expected / np.maximum(sizes, 1), 1)[:, used]


def of_file(counts: Portfolio, scores: pd.DataFrame) -> TestedPds:
    """`scores` are the portfolio's rows of `Book.scores`."""
    pools = Pools(
        np.searchsorted(counts.years, scores["year"]),
        pd.Index(counts.grades).get_indexer(scores["grade"]),
        *scores.reindex(columns=["pd", "obligors", "defaults", "ead"]).to_numpy(float).T,
    )
    keys, blank = {"portfolio": counts.name, "tested": "pd"}, np.full(len(counts.years), None)
    return TestedPds(
        keys, counts.years, counts.grades, pools.where(pools.obligors > 0), blank, blank
    )


def of_curves(
    curves: Sequence[Curve], outcomes: Portfolio, used: Portfolio | None
) -> Iterator[TestedPds]:
    """For each calibration and level of one portfolio: its final PDs, then its estimates if other.

    Each year of `outcomes` tests the latest curve before it, or else the first one. `used` holds
    the counts of the calibration. If these are the outcomes too, the years up to the first curve
    are tested only where no later one can be.
    """
    for series in grouped(curves, "label").values():
        years = outcomes.years.tolist()
        if outcomes is used:
            years = [year for year in years if year > series[0].year] or years
        tested = np.full(len(years), series[0], object)
        for curve in series:
            tested[[year > curve.year or year == NO_YEAR for year in years]] = curve
        yield from _of_series(tested, np.array(years), outcomes, used)


def _of_series(
    curves: Array, years: Array, counts: Portfolio, used: Portfolio | None
) -> Iterator[TestedPds]:
    first, exposures = curves[0], counts.obligors * np.nan if counts.ead is None else counts.ead
    table = np.array([counts.obligors, counts.defaults, exposures], float)
    table, grades = table[:, np.searchsorted(counts.years, years)], counts.grades
    if first.pools_grades:
        table, grades = table.sum(axis=2, keepdims=True), first.grades[:1]
    year, grade = np.nonzero(table[0])
    finals = np.array([along(grades, c.grades, c["pd_final"]) for c in curves])[year, grade]
    estimates = np.array([along(grades, c.grades, c.estimate) for c in curves])[year, grade]
    pools = Pools(year, grade, finals, *table[:, year, grade])
    samples = [_sample(c, y, counts, used) for c, y in zip(curves, years.tolist(), strict=True)]
    keys = {"calibration": first.calibration, "portfolio": first.portfolio}
    keys |= {"confidence": first.confidence or np.nan, "tested": "pd_final"}
    final = TestedPds(keys, years, grades, pools, np.array(samples, object), curves)
    yield final
    if not np.array_equal(estimates, finals, equal_nan=True):
        keys = keys | {"tested": "pd_estimate"}
        yield replace(final, keys=keys, pools=pools._replace(pd=estimates))


def _sample(curve: Curve, year: int, outcomes: Portfolio, used: Portfolio | None) -> str:
    """Whether the curve has seen the year's counts, in its window or through its settings."""
    if NO_YEAR in (year, curve.year):
        return IN_SAMPLE if _has_counts(curve, year, outcomes, used) else OUT_OF_SAMPLE
    if curve.in_window(year) and (used is None or year in used.years):
        return IN_SAMPLE
    if year not in curve.method.years_seen():
        return OUT_OF_SAMPLE
    own = curve.method.has_learned_from(history_of(outcomes), [year])
    return IN_SAMPLE if own else PARTLY_IN_SAMPLE


def _has_counts(curve: Curve, year: int, outcomes: Portfolio, used: Portfolio | None) -> bool:
    """Without years, only their values tell whether the curve was calibrated on these counts."""

    def rows(counts: Portfolio, year: int) -> set[tuple[str, int, int]]:
        row = counts.years.tolist().index(year)
        obligors, defaults = counts.obligors[row], counts.defaults[row]
        if curve.pools_grades:
            return {(curve.grades[0], obligors.sum(), defaults.sum())}
        return {found for found in zip(counts.grades, obligors, defaults, strict=True) if found[1]}

    seen = [set(zip(curve.grades, curve["obligors"], curve["defaults"], strict=True))]
    if used is not None:
        seen += [rows(used, y) for y in used.years.tolist() if curve.in_window(y)]
    return any(rows(outcomes, year) <= known for known in seen)
