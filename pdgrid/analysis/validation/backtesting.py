"""The level tests of `validate`, a year at a time and side by side, with a few classic ones."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.analysis import statistics
from pdgrid.analysis.curve import Array, along
from pdgrid.analysis.filters import Names, Years, check_years, listed_years, only_grades
from pdgrid.analysis.outcomes import Data, warn
from pdgrid.analysis.results import Source, results_of
from pdgrid.analysis.tidy import KEYS, drop_unused_confidence, keys_of, stack
from pdgrid.analysis.validation.level_records import Columns, LevelTests
from pdgrid.analysis.validation.options import Options
from pdgrid.analysis.validation.tested_pds import TestedPds
from pdgrid.analysis.validation.total_law import Unresolved
from pdgrid.analysis.validation.validating import portfolios_to_test
from pdgrid.errors import InputError
from pdgrid.numerics.ranking import accuracy_ratio
from pdgrid.progress import tracked
from pdgrid.store.variables import ABSENT

COLUMNS = [
    *KEYS,
    *("level", "calibration_year", "sample", "obligors", "defaults"),
    *("pd", "pd_final", "pd_final_se"),
    *("p_jeffreys", "p_binomial", "p_one_factor", "p_predictive", "asset_correlation"),
    *("hosmer_lemeshow", "p_hosmer_lemeshow", "brier_score", "accuracy_ratio"),
    *("traffic_light", "traffic_light_one_factor", "status", "reason"),
]
_OF_OVERRIDES = ("pd_before_override", "p_jeffreys_before_override", "override_reason")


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
        p-values and lights. They are those of `validate` for that year alone. `sample` says
        whether the calibration had seen the year.

    Notes
    -----
    `year` is the year tested, and `calibration_year` that of the PDs. Grades without obligors are
    left out. A grade without a PD, and a pending, failed or collapsed cell, are listed with their
    `status` and not tested.

    `p_predictive` is good to about 0.0001, and always takes the calibration's own asset
    correlation, at its posterior mean. A portfolio of several grades has none, because the store
    holds no joint posterior.

    `data` without a portfolio column is taken as the store's only portfolio, or the one chosen. If
    the job's keys fail on it, it is read without those of one file's layout, such as `columns` and
    `sheet`. A grade that the store's portfolio lacks is ranked by the key `grades`, by its label or
    by another portfolio's scale. Where either side has no years, the test is in sample if the
    calibration used the same counts.

    Examples
    --------
    >>> results = pdgrid.calibrate("jobs/sp-cerep-2000-2025.csv", "independent")
    >>> tests = pdgrid.backtest(results, year=2020, grade=["BB", "B"])
    >>> tests[["grade", "sample", "traffic_light"]]
      grade         sample traffic_light
    0    BB  out-of-sample           red
    1     B  out-of-sample           red
    """
    options = Options(tuple(listed_years(year)), asset_correlation)
    results = results_of(source).select(calibration, portfolio)
    grades = results.select(grade=grade).grades
    portfolios, notes = portfolios_to_test(results, data, reading or {})
    warn(notes)
    finals = [pds for p in portfolios for pds in p.tested if pds.keys["tested"] == "pd_final"]
    finals.sort(key=lambda pds: list(results.groups).index(pds.keys["calibration"]))
    check_years(options.years, (y for pds in finals for y in pds.years.tolist()), "test")
    years = [pds.during([y]) for pds in finals for y in pds.years if y in (options.years or [y])]
    parts = [_columns(pds, options) for pds in tracked(years, len(years))]
    frame = stack(parts).astype({"obligors": int, "defaults": int})
    frame = frame.reindex(columns=COLUMNS + [name for name in _OF_OVERRIDES if name in frame])
    frame = only_grades(drop_unused_confidence(frame), grades)
    if frame.empty:
        raise InputError("there are no obligors to test for this choice")
    return frame


def _columns(tested: TestedPds, options: Options) -> Columns:
    """One year's records: each grade that has obligors, and then the portfolio."""
    tests, curve = LevelTests(tested, options), tested.curves[0]
    obligors, defaults, pds = tests.obligors[0].copy(), tests.defaults[0].copy(), tests.pds[0]
    has_pd = obligors > 0
    counted = [
        tested.summed(counts)[0] for counts in (tested.pools.obligors, tested.pools.defaults)
    ]
    for column, counts in zip((obligors, defaults), counted, strict=True):
        column[:-1] = counts  # also of the grades without a PD
        column[-1] = column[-1] if curve.usable else counts.sum()

    def with_mean(values: Array) -> Array:
        own = np.where(has_pd[:-1], along(tested.grades, curve.grades, values), np.nan)
        return np.append(own, np.nansum(own * obligors[:-1]) / (tests.obligors[0, -1] or np.nan))

    binomial, one_factor, predictive = np.full((3, len(pds)), np.nan)
    own_correlation = float(np.nan_to_num(curve.number("asset_correlation")))
    for g in np.flatnonzero(has_pd).tolist():
        binomial[g] = statistics.binomial_test(obligors[g], defaults[g], pds[g])
        with suppress(Unresolved):
            one_factor[g] = tests.one_factor(g)
        if curve.has_posterior and g < len(tested.grades):
            grid = curve["pd_grid"][curve.grades.index(tested.grades[g])]
            predictive[g] = statistics.predictive_test(
                obligors[g], defaults[g], grid, own_correlation
            )
    if has_pd[:-1].sum() == 1:
        predictive[-1] = predictive[has_pd][0]
    jeffreys = statistics.jeffreys_test(obligors, defaults, pds)
    absent = curve.usable & ~has_pd
    columns = {
        "grade": tests.grades,
        "level": np.array(["grade"] * len(tested.grades) + ["portfolio"], object),
        "obligors": obligors,
        "defaults": defaults,
        "pd": with_mean(curve["pd"]),
        "pd_final": pds,
        "pd_final_se": with_mean(curve.error_of("pd_final")),  # the errors add up, at worst
        "p_jeffreys": jeffreys,
        "p_binomial": binomial,
        "p_one_factor": one_factor,
        "p_predictive": predictive,
        "asset_correlation": np.where(has_pd, tests.rho, np.nan),
        "traffic_light": statistics.traffic_light(jeffreys, defaults),
        "traffic_light_one_factor": statistics.traffic_light(one_factor, defaults),
        "status": np.where(absent, ABSENT, curve.status).astype(object),
        "reason": np.where(absent, f"{tested.gaps[0]}, so it is not tested", curve.reason).astype(
            object
        ),
    }
    if reasons := curve.overrides:
        before = columns["pd_before_override"] = with_mean(curve["pd_before_override"])
        columns["p_jeffreys_before_override"] = statistics.jeffreys_test(obligors, defaults, before)
        columns["override_reason"] = np.array([*map(reasons.get, tests.grades)], object)
    if has_pd[-1]:
        graded = (column[has_pd][:-1] for column in (obligors, defaults, pds))
        for name, value in _across_grades(*graded).items():
            columns[name] = np.append(np.full(len(tested.grades), np.nan), value)
    shared = {"year": tested.years[0], "calibration_year": curve.year, "sample": tested.samples[0]}
    return keys_of(curve) | shared | {name: v[obligors > 0] for name, v in columns.items()}


def _across_grades(obligors: Array, defaults: Array, pds: Array) -> dict[str, float]:
    fit, p_value = statistics.hosmer_lemeshow(obligors, defaults, pds)
    return {
        "hosmer_lemeshow": fit,
        "p_hosmer_lemeshow": p_value,
        "brier_score": statistics.brier_score(obligors, defaults, pds),
        "accuracy_ratio": accuracy_ratio(defaults, obligors - defaults),
    }
