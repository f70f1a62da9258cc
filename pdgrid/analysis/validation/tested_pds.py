"""One portfolio's PDs beside the defaults that followed, whether from a store or from a file."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pdgrid.analysis.backtesting import IN_SAMPLE, OUT_OF_SAMPLE, Trial
from pdgrid.analysis.curve import Array
from pdgrid.tables.book import UNNAMED, Portfolio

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
    gaps: Array
    """For each year, why a pool may lack a PD."""
    correlations: tuple[float, float] = (np.nan, np.nan)
    """The asset and time correlation of the last calibration tested, where it has them."""

    def during(self, years: Collection[int]) -> "TestedPds":
        kept = np.isin(self.years, list(years))
        pools = self.pools.where(kept[self.pools.year])
        return replace(
            self,
            years=self.years[kept],
            pools=pools._replace(year=kept.cumsum()[pools.year] - 1),
            samples=self.samples[kept],
            gaps=self.gaps[kept],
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


def of_trials(trials: Sequence[Trial], counts: Portfolio) -> Iterator[TestedPds]:
    """The final PDs of one calibration, and then its estimates if they differ."""
    first, years = trials[0].curve, np.array([trial.year for trial in trials])
    table = np.array([counts.obligors, counts.defaults, counts.obligors * np.nan], float)
    if counts.ead is not None:
        table[2] = counts.ead
    table, grades = table[:, np.searchsorted(counts.years, years)], counts.grades
    if first.pools_grades:
        table, grades = table.sum(axis=2, keepdims=True), first.grades[:1]
    year, grade = np.nonzero(table[0])

    def pds(step: str) -> Array:
        curves = (trial.curve for trial in trials)
        known = [dict(zip(c.grades, c.graded.get(step, c["pd"]), strict=True)) for c in curves]
        return np.array([[row.get(name, np.nan) for name in grades] for row in known])[year, grade]

    keys = {name: getattr(first, name) for name in ("calibration", "portfolio")}
    keys["confidence"] = first.confidence or np.nan
    lack = "the counts have no grades" if grades == (UNNAMED,) else "the grade has no PD"
    last = next((trial.curve for trial in reversed(trials) if trial.curve.usable), first)
    final = TestedPds(
        keys | {"tested": "pd_final"},
        years,
        grades,
        Pools(year, grade, pds("pd_final"), *table[:, year, grade]),
        np.array([IN_SAMPLE if t.in_sample else OUT_OF_SAMPLE for t in trials], object),
        np.array([lack if t.curve.usable else t.curve.why_unusable for t in trials], object),
        (last.number("asset_correlation"), last.number("time_correlation")),
    )
    yield final
    if not np.array_equal(estimates := pds("pd_estimate"), final.pools.pd, equal_nan=True):
        pools = final.pools._replace(pd=estimates)
        yield replace(final, keys=keys | {"tested": "pd_estimate"}, pools=pools)
