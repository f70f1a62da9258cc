"""The records of the calibration tests, which ask whether the level of the PDs is right."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.special import ndtr

from pdgrid.analysis import statistics
from pdgrid.analysis.curve import Array
from pdgrid.analysis.statistics import AMBER_BELOW, traffic_light
from pdgrid.analysis.validation import power
from pdgrid.analysis.validation.options import Options
from pdgrid.analysis.validation.tested_pds import PARTLY_IN_SAMPLE, TestedPds
from pdgrid.analysis.validation.total_law import TotalLaw, Unresolved
from pdgrid.tables.book import UNNAMED

Columns = dict[str, Any]


def level_records(tested: TestedPds, options: Options) -> Iterator[Columns]:
    tests = LevelTests(tested, options)
    parts = [*tests.jeffreys(), tests.spiegelhalter(), tests.normal(), tests.exact()]
    return (tested.keys | part for part in parts)


def first_reason(*cases: tuple[Any, Any]) -> Array:
    """For each record, the text of the first condition that holds for it."""
    conditions, texts = zip(*cases, strict=True)
    return np.select(conditions, [np.asarray(text, object) for text in texts], "")


class LevelTests:
    """The one place where a PD's level is tested, for `validate` and for `backtest`.

    Arrays have shape (years, grades + 1). The last column pools the grades that have a PD.
    """

    def __init__(self, tested: TestedPds, options: Options) -> None:
        self.tested, (self.rho, self.theta) = tested, options.correlations(*tested.correlations)
        pools, known = tested.pools, np.isfinite(tested.pools.pd)

        def table(values: Array) -> Array:
            sums = tested.summed(values)
            return np.column_stack([sums, sums.sum(axis=1)])

        self.obligors, self.defaults = table(pools.obligors * known), table(pools.defaults * known)
        self.lacking = table(pools.obligors * ~known)
        expected = table(pools.obligors * np.nan_to_num(pools.pd))
        self.pds = np.minimum(expected / np.where(self.obligors > 0, self.obligors, np.nan), 1)
        single = tested.summed(np.ones(len(known)))[pools.year, pools.grade] == 1
        self.pds[pools.year[single], pools.grade[single]] = pools.pd[single]  # without rounding
        self.grades = np.array([*tested.grades, None], object)
        self.shown = (self.obligors + self.lacking > 0) & (self.grades != UNNAMED)
        self.shown[:, -1] = True
        self.in_depth = np.array([bool(options.by_grade)] * len(tested.grades) + [True])

    def jeffreys(self) -> Iterator[Columns]:
        shared = self._yearly(*np.nonzero(self.shown))
        n, d, pds = (shared[name] for name in ("obligors", "defaults", "pd"))
        shared["statistic"] = d / np.where(n > 0, n, np.nan)
        for test, p, multiple, defaults in (
            ("jeffreys", statistics.jeffreys_test(n, d, pds), power.of_jeffreys(n, pds), d),
            ("too_high", statistics.too_high_test(n, d, pds), power.of_too_high(n, pds), 1),
        ):
            yield shared | _verdict(test, p, multiple, defaults)

    def spiegelhalter(self) -> Columns:
        years = np.arange(len(self.tested.years))
        columns = self._yearly(years, np.full(len(years), -1))
        pools = self.tested.pools.where(np.isfinite(self.tested.pools.pd))
        z = statistics.spiegelhalter(pools.year, pools.obligors, pools.defaults, pools.pd)
        z = np.append(z, np.full(len(years) - len(z), np.nan))
        columns["reason"] = first_reason(
            (columns["reason"] != "", columns["reason"]),
            (np.isnan(z), "the Brier score of these PDs cannot vary"),
            (columns["obligors"] * columns["pd"] < 5, "rough, with under 5 expected defaults"),
        )
        multiple = power.of_spiegelhalter(*self.tested.by_pd())
        return columns | {"statistic": z} | _verdict("spiegelhalter", 2 * ndtr(-abs(z)), multiple)

    def normal(self) -> Columns:
        chosen = np.flatnonzero(self.shown.any(axis=0))
        columns = self._over_the_years(chosen)
        z = statistics.normal_test(self.defaults / np.maximum(self.obligors, 1) - self.pds)[chosen]
        z[columns["defaults"] == 0] = np.nan
        columns["reason"] = first_reason(
            (columns["obligors"] == 0, columns["reason"]),
            ((self.obligors > 0).sum(axis=0)[chosen] < 2, "there is only one year"),
            (columns["defaults"] == 0, "there are no defaults"),
            (np.isnan(z), "the rate misses the PD by the same amount in every year"),
            (True, columns["reason"]),
        )
        multiple = np.full(len(chosen), np.nan)
        for row in np.flatnonzero(np.isfinite(z) & self.in_depth[chosen]):
            multiple[row] = power.of_normal_test(self._law(chosen[row]))
        return columns | {"statistic": z} | _verdict("years_normal", ndtr(-z), multiple)

    def exact(self) -> Columns:
        chosen = np.flatnonzero(self.shown.any(axis=0) & self.in_depth)
        columns = self._over_the_years(chosen)
        p, multiple = np.full((2, len(chosen)), np.nan)
        for row in np.flatnonzero(columns["obligors"]):
            with suppress(Unresolved):
                p[row] = self.one_factor(chosen[row])
                multiple[row] = self._law(chosen[row]).detectable(AMBER_BELOW, power.POWER)
            if np.isnan(multiple[row]):
                what = "p-value" if np.isnan(p[row]) else "power"
                columns["reason"][row] = f"the correlations are too high to compute the {what}"
        columns["statistic"] = columns["defaults"]
        return columns | _verdict("years_one_factor", p, multiple)

    def one_factor(self, column: int) -> float:
        """The probability of a column's total defaults or more, when they share a factor."""
        law, defaults = self._law(column), int(self.defaults[:, column].sum())
        if law.pds.size > 1:
            return law.at_least(defaults)
        return statistics.one_factor_test(law.obligors.item(), defaults, law.pds.item(), self.rho)

    def _law(self, column: int) -> TotalLaw:
        grade = None if self.grades[column] is None else column
        return TotalLaw(self.tested.years, *self.tested.by_pd(grade), self.rho, self.theta)

    def _yearly(self, row: Array, column: Array) -> Columns:
        obligors, lacking = self.obligors[row, column], self.lacking[row, column]
        return {
            "grade": self.grades[column],
            "first_year": self.tested.years[row],
            "year": self.tested.years[row],
            "sample": self.tested.samples[row],
            "obligors": obligors,
            "defaults": self.defaults[row, column],
            "pd": self.pds[row, column],
            "reason": _left_out(obligors, lacking, self.tested.gaps[row]),
        }

    def _over_the_years(self, chosen: Array) -> Columns:
        obligors, years = self.obligors.sum(axis=0)[chosen], self.tested.years
        expected = np.nansum(self.obligors * self.pds, axis=0)[chosen]
        samples = set(self.tested.samples)
        return {
            "grade": self.grades[chosen],
            "first_year": years[0],
            "year": years[-1],
            "sample": samples.pop() if len(samples) == 1 else PARTLY_IN_SAMPLE,
            "obligors": obligors,
            "defaults": self.defaults.sum(axis=0)[chosen],
            "pd": expected / np.where(obligors > 0, obligors, np.nan),
            "asset_correlation": self.rho,
            "time_correlation": self.theta,
            "reason": _left_out(obligors, self.lacking.sum(axis=0)[chosen], self.tested.gaps[-1]),
        }


def _left_out(obligors: Array, lacking: Array, gaps: Any) -> Array:
    return first_reason(
        (obligors + lacking == 0, "there are no obligors"),
        (obligors == 0, gaps),
        (lacking > 0, "obligors without a PD are left out"),
    )


def _verdict(test: str, p: Array, multiple: Array, defaults: Any = 1) -> Columns:
    light, detectable = traffic_light(p, defaults), np.where(np.isnan(p), np.nan, multiple)
    return {"test": test, "p_value": p, "light": light, "detectable": detectable}
