"""Final PDs against the defaults of a year."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdgrid.analysis import statistics
from pdgrid.analysis.curve import Array, Curve
from pdgrid.analysis.outcomes import Data, outcomes_of
from pdgrid.analysis.results import (
    Names,
    Results,
    Source,
    Years,
    check_years,
    listed_years,
    results_of,
)
from pdgrid.analysis.tidy import KEYS, drop_unused_confidence, keys_of
from pdgrid.errors import InputError
from pdgrid.numerics.ranking import accuracy_ratio
from pdgrid.tables.book import NO_YEAR, UNNAMED, Portfolio

IN_SAMPLE, OUT_OF_SAMPLE, PARTLY_IN_SAMPLE = "in-sample", "out-of-sample", "partly in-sample"
USUAL_CORRELATION = 0.12
"""For a calibration without one: the least that the Basel formula gives corporate exposures."""

COLUMNS = [
    *KEYS,
    *(
        "level",
        "calibration_year",
        "sample",
        "obligors",
        "defaults",
        "pd",
        "pd_final",
        "pd_final_se",
    ),
    *("p_jeffreys", "p_binomial", "p_one_factor", "p_predictive", "asset_correlation"),
    *("hosmer_lemeshow", "p_hosmer_lemeshow", "brier_score", "accuracy_ratio"),
    *("traffic_light", "traffic_light_one_factor", "status", "reason"),
]


class Trial(NamedTuple):
    """One curve and one year's counts, by grade from best to worst."""

    curve: Curve
    year: int
    counts: dict[str, tuple[int, int]]
    in_sample: bool


def backtest(
    source: Source,
    calibration: Names = None,
    portfolio: Names = None,
    year: Years = None,
    grade: Names = None,
    *,
    data: Data | None = None,
    asset_correlation: float | None = None,
    reading: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Test each year's defaults against the final PDs of the latest year before it.

    Parameters
    ----------
    source
        A store, its opened tree, or the result of `calibrate`.
    calibration, portfolio, grade
        One name or several to keep. By default, all.
    year
        The years tested. By default, all that can be.
    data
        A file or DataFrame of other counts to test against.
    asset_correlation
        For the one-factor test. By default the calibration's own, or else 0.12.
    reading
        Job keys for reading `data`.

    Returns
    -------
    pandas.DataFrame
        For each year, a record for each grade and one whose `level` is `portfolio`, with the
        p-values and lights. `sample` says whether the calibration had seen that year.

    Examples
    --------
    >>> results = pdgrid.calibrate("jobs/sp-cerep-2000-2025.csv", "independent")
    >>> tests = pdgrid.backtest(results, year=2020, grade=["BB", "B"])
    >>> tests[["grade", "sample", "traffic_light"]]
      grade         sample traffic_light
    0    BB  out-of-sample           red
    1     B  out-of-sample           red
    """
    results = results_of(source).select(calibration, portfolio)
    frame, notes = run_backtest(results, year, grade, data, asset_correlation, reading or {})
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return frame


def run_backtest(
    results: Results,
    year: Years,
    grade: Names,
    data: Data | None,
    asset_correlation: float | None,
    reading: Mapping[str, Any],
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> tuple[pd.DataFrame, list[str]]:
    """The records, and what the user should know about the data."""
    check_correlation("asset", asset_correlation)
    grades = results.select(grade=grade).grades
    outcomes, notes = outcomes_of(results, data, reading)
    trials = list(chain.from_iterable(trials_by_portfolio(results, outcomes, data is None)))
    if years := listed_years(year):
        check_years(years, {trial.year for trial in trials}, "test")
        trials = [trial for trial in trials if trial.year in years]
    notes += doubts(trials, outcomes, results.record["grade_order"])
    rows: list[dict[str, Any]] = []
    for done, trial in enumerate(trials, 1):
        rows += _records(trial, asset_correlation)
        progress(done, len(trials))
    frame = drop_unused_confidence(pd.DataFrame(rows, columns=COLUMNS))
    if grades is not None:
        frame = frame[frame["grade"].isin(grades)].reset_index(drop=True)
    if frame.empty:
        raise InputError("there are no obligors to test for this choice")
    return frame, notes


def check_correlation(kind: str, value: float | None) -> None:
    if value is not None and not 0 <= value < 1:
        hint = f"; did you mean {value / 100:g}?" * (1 < value < 100)
        raise InputError(f"the {kind} correlation must be in [0, 1); found {value:g}{hint}")


def doubts(
    trials: Sequence[Trial], outcomes: Mapping[str, Portfolio], orders: Mapping[str, list[str]]
) -> Iterator[str]:
    if any(not t.in_sample and NO_YEAR in (t.year, t.curve.year) for t in trials):
        yield (
            "the results or the test data have no years, so counts that differ from the "
            "calibration's are taken to be out-of-sample"
        )
    for name in dict.fromkeys(t.curve.portfolio for t in trials if t.curve.pools_grades):
        if set(outcomes[name].grades) < set(orders[name]):
            yield f"{name}: a PD that pools all grades is tested against only some of them"


def trials_by_portfolio(
    results: Results, outcomes: Mapping[str, Portfolio], own: bool
) -> Iterator[list[Trial]]:
    """The trials of each calibration of each portfolio that has outcomes."""
    for (_, name), curves in groupby(results.curves(), lambda c: (c.calibration, c.portfolio)):
        if name in outcomes:
            used = results.counts.get(name)
            yield list(pair_up(list(curves), outcomes[name], results.order(name), used, own))


def pair_up(
    curves: Sequence[Curve],
    outcomes: Portfolio,
    order: Sequence[str],
    used: Portfolio | None,
    own: bool,
) -> Iterator[Trial]:
    """Give each year of outcomes the curve to test, from one calibration of one portfolio.

    That is the latest curve before the year, or else the first one. The first years of a store's
    `own` counts are tested only where no later one can be. `used` holds the calibration's counts.
    """
    years = outcomes.years.tolist()
    if own:
        years = [year for year in years if year > curves[0].year] or years
    for level in dict.fromkeys(curve.confidence for curve in curves):
        series = [curve for curve in curves if curve.confidence == level]
        for year in years:
            curve = ([series[0]] + [c for c in series if c.year < year or year == NO_YEAR])[-1]
            counts = _counts(outcomes, year, curve, order)
            yield Trial(curve, year, counts, _was_used(curve, year, counts, used, order))


def _counts(
    outcomes: Portfolio, year: int, curve: Curve, order: Sequence[str]
) -> dict[str, tuple[int, int]]:
    row = outcomes.years.tolist().index(year)
    obligors, defaults = outcomes.obligors[row], outcomes.defaults[row]
    if curve.pools_grades:
        counts = {curve.grades[0]: (int(obligors.sum()), int(defaults.sum()))}
    else:
        pairs = zip(obligors.tolist(), defaults.tolist(), strict=True)
        counts = dict(zip(outcomes.grades, pairs, strict=True))
    return {grade: counts[grade] for grade in [*order, *counts] if counts.get(grade, (0,))[0]}


def _was_used(
    curve: Curve,
    year: int,
    counts: dict[str, tuple[int, int]],
    used: Portfolio | None,
    order: Sequence[str],
) -> bool:
    """Whether the curve was calibrated on these counts. Without years, only their values tell."""
    if NO_YEAR not in (year, curve.year):
        return curve.in_window(year) and (used is None or year in used.years)
    totals = zip(curve["obligors"], curve["defaults"], strict=True)
    seen = [dict(zip(curve.grades, totals, strict=True))]
    if used is not None:
        seen += [_counts(used, y, curve, order) for y in used.years.tolist() if curve.in_window(y)]
    return any(counts.items() <= known.items() for known in seen)


def _records(trial: Trial, asset_correlation: float | None) -> Iterator[dict[str, Any]]:
    curve = trial.curve
    own = float(np.nan_to_num(curve.number("asset_correlation")))
    rho = (own or USUAL_CORRELATION) if asset_correlation is None else asset_correlation
    shared = keys_of(curve) | {"year": trial.year, "calibration_year": curve.year}
    shared |= {"sample": IN_SAMPLE if trial.in_sample else OUT_OF_SAMPLE}
    shared |= {"status": curve.status, "reason": curve.reason}
    rows = []
    for grade, (obligors, defaults) in trial.counts.items():
        row = shared | {
            "grade": grade,
            "level": "grade",
            "obligors": obligors,
            "defaults": defaults,
        }
        if curve.usable and grade in curve.grades:
            g = curve.grades.index(grade)
            row |= {name: curve[name][g] for name in ("pd", "pd_final")}
            row["pd_final_se"] = curve.error_of("pd_final")[g]
            row |= _tests(obligors, defaults, curve["pd_final"][g], rho)
            if curve.has_posterior:
                grid = curve["pd_grid"][g]
                row["p_predictive"] = statistics.predictive_test(obligors, defaults, grid, own)
        elif curve.usable:
            lack = "the counts have no grades" if grade == UNNAMED else "the grade has no PD"
            row |= {"status": "absent", "reason": f"{lack}, so it is not tested"}
        rows.append(row)
    yield from rows
    if tested := [row for row in rows if "pd" in row] or ([] if curve.usable else rows):
        yield shared | {"grade": None, "level": "portfolio"} | _portfolio(tested, rho)


def _tests(obligors: float, defaults: float, pd: float, rho: float) -> dict[str, Any]:
    jeffreys = statistics.jeffreys_test(obligors, defaults, pd)
    one_factor = statistics.one_factor_test(obligors, defaults, pd, rho)
    return {
        "p_jeffreys": jeffreys,
        "p_binomial": statistics.binomial_test(obligors, defaults, pd),
        "p_one_factor": one_factor,
        "asset_correlation": rho,
        "traffic_light": statistics.traffic_light(jeffreys, defaults),
        "traffic_light_one_factor": statistics.traffic_light(one_factor, defaults),
    }


def _portfolio(grades: Sequence[dict[str, Any]], rho: float) -> dict[str, Any]:
    """The grades as one pool at their obligor-weighted PD, and the statistics across them."""

    def column(name: str) -> Array:
        return np.array([grade[name] for grade in grades], float)

    obligors, defaults = column("obligors"), column("defaults")
    row: dict[str, Any] = {"obligors": int(obligors.sum()), "defaults": int(defaults.sum())}
    if "pd" not in grades[0]:
        return row
    for name in ("pd", "pd_final", "pd_final_se"):  # the errors add up, at worst
        row[name] = min(np.average(column(name), weights=obligors), 1.0)
    row |= _tests(row["obligors"], row["defaults"], row["pd_final"], rho)
    fit = statistics.hosmer_lemeshow(obligors, defaults, column("pd_final"))
    return row | {
        "p_predictive": grades[0].get("p_predictive", np.nan) if len(grades) == 1 else np.nan,
        "hosmer_lemeshow": fit[0],
        "p_hosmer_lemeshow": fit[1],
        "brier_score": statistics.brier_score(obligors, defaults, column("pd_final")),
        "accuracy_ratio": accuracy_ratio(defaults, obligors - defaults),
    }
