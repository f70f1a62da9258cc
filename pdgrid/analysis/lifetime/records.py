"""`pdgrid.lifetime`: the stored curves as records."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import Array
from pdgrid.analysis.filters import Names, Years, chosen, listed_years, only_grades
from pdgrid.analysis.lifetime.loans import with_pds
from pdgrid.analysis.lifetime.stored import LifetimeCurves, curves_of, with_curves
from pdgrid.analysis.outcomes import Data, warn
from pdgrid.analysis.results import Results, Source, results_of
from pdgrid.analysis.tidy import stack, with_data_warnings
from pdgrid.errors import InputError
from pdgrid.store.variables import OK


def lifetime(
    source: Source,
    calibration: Names = None,
    portfolio: Names = None,
    year: Years = None,
    grade: Names = None,
    *,
    scenario: Names = None,
    months: bool = False,
    loans: Data | None = None,
    as_of: date | str | None = None,
    reading: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Cumulative PDs over the years ahead, by grade and scenario, or for each of a list of loans.

    They have no margin and no floor. A provision needs the means.

    Parameters
    ----------
    source
        A store, its opened tree or the result of `calibrate`, whose job has the key `lifetime`.
    calibration, portfolio, grade
        One or several to keep. By default, all.
    year
        Take each portfolio's last cell up to this year. By default, its last.
    scenario
        One or several to keep. By default all, and for loans `weighted`, or else `current`.
    months
        Give monthly steps.
    loans
        A file or DataFrame with `grade`, `remaining_months` or `maturity_date` and, if the results
        have several, `portfolio`.
    as_of
        The date from which the time to a maturity date runs. By default, the end of the counts.
    reading
        Job keys for reading the loans, such as `{"columns": {"grade": "Rating now"}}`.

    Returns
    -------
    pandas.DataFrame
        A record for each portfolio, grade, scenario and `horizon`, in years. `cumulative` is the
        mean or median, as the calibration's estimate is, and for `weighted` the mean. `marginal` is
        its rise in the step, and `conditional` that among the survivors. `cumulative_mean`,
        `marginal_mean` and `conditional_mean` are the same of the mean. With `loans`: their rows,
        with `lifetime_months` and the means `pd_12_months` and `pd_lifetime` added.

    Notes
    -----
    A loan's PDs are those of `weighted`, or else of `current`, or of each scenario that is chosen.
    The 12-month PD stops at an earlier maturity. The loans keep all their columns, and those of a
    text file or a workbook stay text. The key `columns.grade` names another header. A cell of an
    earlier year has only the scenarios that cover its next year.

    Examples
    --------
    >>> keys = {"years": 3, "migrations": "jobs/sp-cerep-transitions.csv"}
    >>> results = pdgrid.calibrate("jobs/sp-cerep-2000-2025.csv", "smooth", lifetime=keys)
    >>> curve = pdgrid.lifetime(results, grade="B", scenario="long_run")
    >>> curve[["horizon", "cumulative", "cumulative_mean"]].round(2)
       horizon  cumulative  cumulative_mean
    0        1        0.03             0.03
    1        2        0.07             0.07
    2        3        0.12             0.12
    """
    results = results_of(source).select(calibration, portfolio, None, grade)
    if loans is None and (as_of is not None or reading):
        raise InputError("--as-of and reading keys are for a file given with --loans")
    if loans is not None and (months or grade or len(listed_years(year)) > 1):
        raise InputError("--loans keeps every row; leave out --months, --grade and further years")
    found, notes = chosen_curves(results, year)
    names = chosen("scenario", scenario, (name for own in found for name in own.scenarios))
    if loans is None:
        frame = with_data_warnings(records_of(found, results, names, months), results)
    else:
        wanted = names if scenario else []
        frame, more = with_pds(loans, reading or {}, found, results, wanted, as_of)
        notes += more
    warn(notes)
    return frame


def chosen_curves(results: Results, year: Years = None) -> tuple[list[LifetimeCurves], list[str]]:
    """Each portfolio's last curves up to the year, and what the user should know about them."""
    if not (stored := with_curves(results)).groups:
        raise InputError(
            "these results have no lifetime PDs; add lifetime = {years = 10} to a calibration with "
            'method = "smooth", and run the job again'
        )
    cells = [cell for cell in stored.as_of(year).curves() if cell.settings.get("lifetime")]
    notes = [f"{cell.name}: {cell.complaint}" for cell in cells if cell.status != OK]
    if not (found := curves_of(cells, results)):
        raise InputError("\n".join(["none of the chosen cells has lifetime PDs", *notes]))
    return found, notes + [note for own in found for note in own.notes()]


def records_of(
    found: list[LifetimeCurves],
    results: Results,
    scenarios: list[str] | None = None,
    months: bool = False,
) -> pd.DataFrame:
    parts = (
        _columns(own, name, months)
        for own in found
        for name in own.scenarios
        if scenarios is None or name in scenarios
    )
    return only_grades(stack(parts), results.grades)


def _columns(curves: LifetimeCurves, scenario: str, months: bool) -> dict[str, Any]:
    cell, step = curves.cell, 1 if months else 12
    grades, elapsed = np.meshgrid(
        np.arange(len(cell.grades)), np.arange(step, 12 * curves.years + 1, step), indexing="ij"
    )
    values = {name: curves.under(scenario, name) for name in curves.values}
    if months:
        values = {
            n: curves.at(n, scenario, grades, elapsed) for n in values if not n.endswith("_se")
        }
    arrays: dict[str, Any] = {"grade": np.array(cell.grades, object)[grades], "scenario": scenario}
    arrays |= {"horizon": elapsed / 12, "month": elapsed} if months else {"horizon": elapsed // 12}
    arrays |= _steps(values["cumulative"], "") | values | _steps(values["cumulative_mean"], "_mean")
    columns = {"calibration": cell.calibration, "portfolio": cell.portfolio, "year": cell.year}
    columns |= {k: v if isinstance(v, str) else v.ravel() for k, v in arrays.items()}
    if curves.weights:
        columns["weight"] = curves.weights.get(scenario, np.nan)
    return columns | {"status": cell.status, "reason": cell.reason}


def _steps(cumulative: Array, suffix: str) -> dict[str, Array]:
    marginal = np.diff(cumulative, prepend=0)
    conditional = marginal / np.maximum(1 - cumulative + marginal, 1e-300)
    steps = {"cumulative": cumulative, "marginal": marginal, "conditional": conditional}
    return {name + suffix: values for name, values in steps.items()}
