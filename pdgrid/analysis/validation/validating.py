"""Running every test on the PDs of a store or of a file."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from pdgrid.analysis import outcomes
from pdgrid.analysis.curve import Curve, grouped
from pdgrid.analysis.filters import Names, Years, check_years, listed_years, only_grades
from pdgrid.analysis.lifetime.cohorts import cohort_records
from pdgrid.analysis.results import Results, Source
from pdgrid.analysis.tidy import stack
from pdgrid.analysis.validation.level_records import Columns, level_records
from pdgrid.analysis.validation.options import Options
from pdgrid.analysis.validation.scale_records import scale_records
from pdgrid.analysis.validation.tested_pds import OUT_OF_SAMPLE, TestedPds, of_curves, of_file
from pdgrid.errors import InputError
from pdgrid.progress import tracked
from pdgrid.store.record import method_of
from pdgrid.store.variables import WARNING
from pdgrid.tables import read_counts
from pdgrid.tables.book import NO_YEAR, Book, Portfolio
from pdgrid.tables.options import ReadOptions

COLUMNS = [
    *("calibration", "confidence", "portfolio", "grade", "year", "test"),
    *("statistic", "p_value", "light", "detectable", "reason", "tested", "sample", "level"),
    *("first_year", "obligors", "defaults", "pd", "asset_correlation", "time_correlation"),
    *("variance", "p_distinct", "better_grade", "cv", "by_exposure", "initial", "initial_year"),
]
_MOST_SETS_BY_GRADE, _MOST_GRADES_BY_GRADE = 10, 500
"""Up to either, every grade gets the exact test by default."""
_MOST_THREADS = 3
"""The arrays are small, so more threads would only wait for the interpreter."""


class Validation(NamedTuple):
    records: pd.DataFrame
    notes: list[str]
    """What the user should know about the data."""
    tested: list[TestedPds]
    """With all their years, whichever were chosen."""
    cohorts: pd.DataFrame
    """Records that set lifetime curves beside the cohorts' rates, if there are any."""

    def all_records(self) -> pd.DataFrame:
        if self.cohorts.empty:
            return self.records
        return pd.concat([self.records, self.cohorts], ignore_index=True)


def validate(
    source: Source | outcomes.Data,
    calibration: Names = None,
    portfolio: Names = None,
    year: Years = None,
    grade: Names = None,
    *,
    data: outcomes.Data | None = None,
    asset_correlation: float | None = None,
    time_correlation: float | None = None,
    initial_year: int | None = None,
    initial_auc: float | None = None,
    by_grade: bool | None = None,
    reading: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Test the level of PDs, their ranking and their rating scale.

    Parameters
    ----------
    source
        A file or DataFrame with a `pd` column, by grade or by obligor. Or a store, its opened
        tree or the result of `calibrate`, whose final PDs and estimates are tested.
    calibration, portfolio, grade
        One name or several to keep. By default, all.
    year
        The years to test. By default, all that can be. A test over several years covers these.
    data
        With a store, a file or DataFrame of other counts to test against.
    asset_correlation, time_correlation
        For the exact test of the total. By default the calibration's own, or else 0.12 and 0.3.
    initial_year, initial_auc
        What the changes are measured from. By default, the first year.
    by_grade
        Whether each grade gets the exact test too, and the power of its normal test. That takes
        longer, so by default it is done for up to 10 sets of PDs or 500 grades in all of them.
        These are counted in the whole store or file, whatever is chosen.
    reading
        Job keys for reading the file, such as `{"sheet": "2024"}`.

    Returns
    -------
    pandas.DataFrame
        A record for each test, year and grade, with `statistic`, `p_value` and `light`. Records of
        the whole portfolio have no `grade`. `detectable` is the multiple of the PD that a test
        would detect with 80% power. A test that is undefined has no light, and a `reason`.

    Notes
    -----
    The records' further columns:

    - `first_year`, `year`: the years that the test covers.
    - `tested`: `pd_final` or `pd_estimate` for a store, and `pd` for a file.
    - `statistic`: the default rate, the total defaults, the AUC, the index, or else z. A negative z
      of `spiegelhalter` mostly means that the PDs are too high.
    - `detectable`: without power it is infinite, or 0 for `too_high`. That of `spiegelhalter` comes
      from its normal approximation.
    - `variance`: that of the AUC, whose test uses the law of the ranks itself below 10 defaults.
    - `p_distinct`, `better_grade`: the p-value that confirms the ranking, and the neighbour that
      `grade` is compared with.
    - `cv`, `by_exposure`: the shares' coefficient of variation, and the Herfindahl index of `ead`.
    - `initial`, `initial_year`: the AUC or CV that a change is measured from, and its year. With
      `data` that is the store's first year, unless the file lacks grades.

    The exact test's p-value is good to about 0.00001. By default each grade gets it with up to 10
    sets of PDs or 500 grades in all. The scale has the grades that `grades` lists, or else those
    that the data had by that year. Its tests and those of the ranking are given once for each
    portfolio. A workbook of over 100,000 records holds those of the last year alone.

    Examples
    --------
    >>> tests = pdgrid.validate("jobs/master-scale.csv", portfolio="Corporates")
    >>> exact = tests.query("test == 'years_one_factor' and level == 'portfolio'")
    >>> exact[["first_year", "year", "p_value", "light"]].round(3)
         first_year  year  p_value  light
    102        2019  2025    0.027  amber
    """
    years = tuple(listed_years(year))
    options = Options(
        years, asset_correlation, time_correlation, initial_year, initial_auc, by_grade
    )
    return validation_of(
        source, calibration, portfolio, grade, data, reading or {}, options
    ).all_records()


def validation_of(
    source: Source | outcomes.Data,
    calibration: Names,
    portfolio: Names,
    grade: Names,
    data: outcomes.Data | None,
    reading: Mapping[str, Any],
    options: Options,
) -> Validation:
    """The records, with what a page or a workbook needs beside them."""
    cohorts = pd.DataFrame()
    if results := outcomes.stored_results(source):
        results, sizes = results.select(calibration, portfolio), _stored_sets(results)
        portfolios, notes = portfolios_to_test(results, data, reading)
        cohorts = cohort_records(
            results, {p.counts.name: p.counts for p in portfolios}, options.years
        )
    elif data is not None:
        raise InputError("--data is for a store; a file with PDs holds its own defaults")
    else:
        book = read_counts(source, ReadOptions.checked(reading))
        sizes = [len(counts.grades) for counts in book.portfolios]
        portfolios, notes = _of_file(
            book, outcomes.name_of(source), calibration, portfolio, reading
        )
    tested = [pds for one in portfolios for pds in one.tested]
    notes += _warned_cells(tested)
    outcomes.warn(notes)
    if options.by_grade is None:
        few = len(sizes) <= _MOST_SETS_BY_GRADE or sum(sizes) <= _MOST_GRADES_BY_GRADE
        options = replace(options, by_grade=few)
    check_years(options.years, (y for pds in tested for y in pds.years.tolist()), "test")
    if options.initial_year is not None:
        years = (y for one in portfolios for y in one.earlier.years.tolist())
        check_years([options.initial_year], years, "count")
    with threadpool_limits(1), ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        found = pool.map(lambda one: list(one.records(options)), portfolios)
        parts = [part for own in tracked(found, len(portfolios)) for part in own]
    records = only_grades(as_frame(parts), grade)
    if grade and len(cohorts):
        cohorts = cohorts[cohorts["grade"].isin(records["grade"])]
    return Validation(records, notes, tested, cohorts)


class TestedPortfolio(NamedTuple):
    """All that is tested of one portfolio."""

    tested: Sequence[TestedPds]
    counts: Portfolio
    earlier: Portfolio
    """The counts that hold the initial year."""

    @classmethod
    def of(
        cls, curves: Sequence[Curve], counts: Portfolio, used: Portfolio | None
    ) -> "TestedPortfolio":
        """Curves that were calibrated on the counts `used`, against `counts`."""
        return cls(list(of_curves(curves, counts, used)), counts, used or counts)

    def records(self, options: Options) -> Iterator[Columns]:
        for pds in self.tested:
            if len((chosen := pds.during(options.years or pds.years)).years):
                yield from level_records(chosen, options)
        if np.isin(self.counts.years, options.years or self.counts.years).any():
            by_pd = next((pds.pools for pds in self.tested if pds.keys["tested"] == "pd"), None)
            yield from scale_records(self.counts, self.earlier, options, by_pd)


def as_frame(parts: Iterable[Columns]) -> pd.DataFrame:
    frame = stack(parts)
    frame["level"] = np.where(frame["grade"].isna(), "portfolio", "grade")
    unused = [key for key in COLUMNS[:2] if key not in frame or frame[key].isna().all()]
    frame = frame.reindex(columns=[name for name in COLUMNS if name not in unused])
    return frame.astype({"obligors": "int64", "defaults": "int64", "initial_year": "Int64"})


def portfolios_to_test(
    results: Results, data: outcomes.Data | None, reading: Mapping[str, Any]
) -> tuple[list[TestedPortfolio], list[str]]:
    """The results against `data` or their own counts, and what the user should know."""
    found, notes = outcomes.outcomes_of(results, data, reading)
    portfolios = [
        TestedPortfolio.of(curves, found[name], results.counts.get(name))
        for name, curves in grouped(results.curves(), "portfolio").items()
        if name in found
    ]
    for one in portfolios:
        for pds in one.tested:
            if OUT_OF_SAMPLE in pds.samples and NO_YEAR in (pds.years[0], pds.curves[0].year):
                notes.append(
                    "the results or the test data have no years, so counts that differ from the "
                    "calibration's are taken to be out-of-sample"
                )
            if pds.curves[0].pools_grades and set(one.counts.grades) < set(one.earlier.grades):
                notes.append(
                    f"{one.counts.name}: a PD that pools all grades is tested against only some "
                    "of them"
                )
    return portfolios, list(dict.fromkeys(notes))


def _stored_sets(results: Results) -> list[int]:
    """The number of grades in each set of PDs of the whole job, so that no filter changes it."""
    sizes = []
    for method in map(method_of, results.record["job"]["calibration"].values()):
        for name in filter(method.covers, results.scales):
            own = method.for_portfolio(name)
            adjusted = own.scale_to or own.margin or own.floor or own.overrides
            sets = np.size(getattr(own, "confidence", 0)) * (2 if adjusted else 1)
            sizes += [1 if own.pools_grades() else len(results.scales[name])] * sets
    return sizes


def _warned_cells(tested: Iterable[TestedPds]) -> list[str]:
    curves = (curve for pds in tested for curve in pds.curves if curve)
    if not (warned := {curve.name: curve.reason for curve in curves if curve.state == WARNING}):
        return []
    name, reason = next(iter(warned.items()))
    return [f"{len(warned):,} of the cells tested had a warning; {name}: {reason}"]


def _of_file(
    book: Book, name: str, calibration: Names, portfolio: Names, reading: Mapping[str, Any]
) -> tuple[list[TestedPortfolio], list[str]]:
    if book.scores is None:
        raise InputError(
            book.reading.get("unusable", {}).get("pd")
            or f"{name} has no column of PDs to test; name it pd, or say which "
            "it is with --set columns.pd=HEADER"
        )
    scores = dict(iter(book.scores.groupby("portfolio", observed=True)))
    portfolios, notes = [], list(book.reading["warnings"])
    for counts in outcomes.chosen_portfolios(book, calibration, portfolio):
        pds = of_file(counts, scores.get(counts.name, book.scores[:0]))
        portfolios.append(TestedPortfolio([pds], counts, counts))
        expected, observed = pds.pools.obligors @ pds.pools.pd, counts.defaults.sum()
        if expected > 20 * (observed + 1) and "pd_unit" not in reading:
            notes.append(
                f"{counts.name}: the PDs expect {expected:,.0f} defaults and there are "
                f"{observed:,}; if they are in percent, say so with --set pd_unit=percent"
            )
    return portfolios, notes
