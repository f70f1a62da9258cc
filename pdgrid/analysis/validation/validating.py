"""Running every test on the PDs of a store or of a file."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from pdgrid.analysis import outcomes
from pdgrid.analysis.backtesting import Trial, doubts, trials_by_portfolio
from pdgrid.analysis.results import Names, Results, Source, Years, check_years, listed_years
from pdgrid.analysis.tidy import stack
from pdgrid.analysis.validation.level_records import Columns, level_records
from pdgrid.analysis.validation.options import Options
from pdgrid.analysis.validation.scale_records import on_scale, scale_records
from pdgrid.analysis.validation.tested_pds import TestedPds, of_file, of_trials
from pdgrid.errors import InputError
from pdgrid.store.variables import WARNING
from pdgrid.tables import read_counts
from pdgrid.tables.book import Portfolio

COLUMNS = [
    *("calibration", "confidence", "portfolio", "grade", "year", "test"),
    *("statistic", "p_value", "light", "detectable", "reason", "tested", "sample", "level"),
    *("first_year", "obligors", "defaults", "pd", "asset_correlation", "time_correlation"),
    *("variance", "p_distinct", "better_grade", "cv", "by_exposure", "initial", "initial_year"),
]
_MOST_BY_GRADE = 10
_MOST_THREADS = 3
"""The arrays are small, so more threads would only wait for the interpreter."""
Progress = Callable[[int, int], None]


class Validation(NamedTuple):
    records: pd.DataFrame
    notes: list[str]
    """What the user should know about the data."""
    tested: list[TestedPds]
    """With all their years, whichever were chosen."""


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
        The years to test. By default, all that can be.
    data
        With a store, a file or DataFrame of other counts to test against.
    asset_correlation, time_correlation
        For the exact test of the total. By default the calibration's own, or else 0.12 and 0.3.
    initial_year, initial_auc
        What the changes are measured from. By default, the first year.
    by_grade
        Whether each grade gets the exact test too, and the power of its normal test. That takes
        longer, so by default it is done for up to 10 sets of PDs, or if `grade` is given.
    reading
        Job keys for reading the file, such as `{"sheet": "2024"}`.

    Returns
    -------
    pandas.DataFrame
        A record for each test, year and grade, with `statistic`, `p_value` and `light`. Records of
        the whole portfolio have no `grade`. `detectable` is the multiple of the PD that a test
        would detect with 80% power. A test that is undefined has no light, and a `reason`.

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
    origin = outcomes.stored_results(source) or source
    validation = run_validation(origin, calibration, portfolio, grade, data, reading or {}, options)
    for note in validation.notes:
        warnings.warn(note, stacklevel=2)
    return validation.records


def run_validation(
    source: Results | outcomes.Data,
    calibration: Names,
    portfolio: Names,
    grade: Names,
    data: outcomes.Data | None,
    reading: Mapping[str, Any],
    options: Options,
    progress: Progress = lambda done, total: None,
) -> Validation:
    if isinstance(source, Results):
        subjects, notes = _of_results(source.select(calibration, portfolio), data, reading)
    elif data is not None:
        raise InputError("--data is for a store; a file with PDs holds its own defaults")
    else:
        subjects, notes = _of_file(source, calibration, portfolio, reading)
    tested = [pds for subject in subjects for pds in subject.tested]
    if options.by_grade is None:
        options = replace(options, by_grade=bool(grade) or len(tested) <= _MOST_BY_GRADE)
    check_years(options.years, {y for pds in tested for y in pds.years.tolist()}, "test")
    if options.initial_year is not None:
        years = {y for subject in subjects for y in subject.earlier.years.tolist()}
        check_years([options.initial_year], years, "count")
    parts: list[Columns] = []
    with threadpool_limits(1), ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        for done, own in enumerate(pool.map(lambda s: list(s.records(options)), subjects), 1):
            parts += own
            progress(done, len(subjects))
    return Validation(outcomes.only_grades(as_frame(parts), grade), notes, tested)


class Subject(NamedTuple):
    """All that is tested of one portfolio."""

    tested: Sequence[TestedPds]
    counts: Portfolio
    earlier: Portfolio
    """The counts that hold the initial year."""
    scale: Sequence[str]

    def records(self, options: Options) -> Iterator[Columns]:
        for pds in self.tested:
            if len((chosen := pds.during(options.years or pds.years)).years):
                yield from level_records(chosen, options)
        if np.isin(self.counts.years, options.years or self.counts.years).any():
            counts = on_scale(self.counts, self.scale)
            by_pd = next((pds.pools for pds in self.tested if pds.keys["tested"] == "pd"), None)
            yield from scale_records(counts, on_scale(self.earlier, counts.grades), options, by_pd)


def tested_in(trials: Iterable[Trial], counts: Portfolio) -> Iterator[TestedPds]:
    """Of one portfolio's trials, for each calibration and confidence level."""
    for _, series in groupby(trials, lambda trial: trial.curve.label):
        yield from of_trials(list(series), counts)


def as_frame(parts: Iterable[Columns]) -> pd.DataFrame:
    frame = stack(parts)
    frame["level"] = np.where(frame["grade"].isna(), "portfolio", "grade")
    unused = [key for key in COLUMNS[:2] if key not in frame or frame[key].isna().all()]
    frame = frame.reindex(columns=[name for name in COLUMNS if name not in unused])
    return frame.astype({"obligors": "int64", "defaults": "int64", "initial_year": "Int64"})


def _of_results(
    results: Results, data: outcomes.Data | None, reading: Mapping[str, Any]
) -> tuple[list[Subject], list[str]]:
    found, notes = outcomes.outcomes_of(results, data, reading)
    tested: dict[str, list[TestedPds]] = {}
    warned: dict[str, str] = {}
    for trials in trials_by_portfolio(results, found, data is None):
        name = trials[0].curve.portfolio
        tested.setdefault(name, []).extend(tested_in(trials, found[name]))
        notes += doubts(trials, found, results.record["grade_order"])
        warned |= {t.curve.name: t.curve.reason for t in trials if t.curve.state == WARNING}
    if warned:
        name, reason = next(iter(warned.items()))
        notes.append(f"{len(warned):,} of the cells tested had a warning; {name}: {reason}")
    subjects = [
        Subject(pds, found[name], results.counts.get(name, found[name]), results.order(name))
        for name, pds in tested.items()
    ]
    return subjects, list(dict.fromkeys(notes))


def _of_file(
    data: outcomes.Data, calibration: Names, portfolio: Names, reading: Mapping[str, Any]
) -> tuple[list[Subject], list[str]]:
    book = read_counts(data, outcomes.reading_options(reading))
    if book.scores is None:
        raise InputError(
            book.reading.get("unusable", {}).get("pd")
            or f"{outcomes.name_of(data)} has no column of PDs to test; name it pd, or say which "
            "it is with --set columns.pd=HEADER"
        )
    scores = dict(iter(book.scores.groupby("portfolio", observed=True)))
    subjects, notes = [], list(book.reading["warnings"])
    for counts in outcomes.chosen_portfolios(book, calibration, portfolio):
        pds = of_file(counts, scores.get(counts.name, book.scores[:0]))
        subjects.append(Subject([pds], counts, counts, counts.with_declared_grades().grades))
        expected, observed = pds.pools.obligors @ pds.pools.pd, counts.defaults.sum()
        if expected > 20 * (observed + 1) and "pd_unit" not in reading:
            notes.append(
                f"{counts.name}: the PDs expect {expected:,.0f} defaults and there are "
                f"{observed:,}; if they are in percent, say so with --set pd_unit=percent"
            )
    return subjects, notes
