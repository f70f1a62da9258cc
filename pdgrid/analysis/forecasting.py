"""PDs under macroeconomic scenarios, from a regression on each portfolio's calibrated years."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, stdtr

from pdgrid.analysis.curve import Curve
from pdgrid.analysis.filters import Names
from pdgrid.analysis.macro import Macro, check_history, extrapolation, read_macro, years_needed
from pdgrid.analysis.outcomes import Data
from pdgrid.analysis.regression import Regression, fit_regression
from pdgrid.analysis.results import Results, Source, results_of
from pdgrid.analysis.tidy import drop_unused_confidence, keys_of
from pdgrid.errors import InputError
from pdgrid.store.variables import WARNING


class Forecast(NamedTuple):
    pds: pd.DataFrame
    """By calibration, portfolio, scenario, year and grade."""
    coefficients: pd.DataFrame
    """Each grade's intercept and each variable's slope, on the logit scale."""
    warnings: list[str]
    failures: list[str]
    """The portfolios that have no forecast, each with its reason."""


def forecast(
    source: Source,
    macro: Data,
    scenarios: Data,
    calibration: Names = None,
    portfolio: Names = None,
    *,
    variables: Sequence[str] | None = None,
    level: float = 0.9,
    reading: Mapping[str, Any] | None = None,
) -> Forecast:
    """Regress each year's estimate on the economy of that year, and apply the fit to scenarios.

    The estimate is the posterior mean or median, as the calibration's `estimate` says, before any
    scaling, margin or floor.

    Parameters
    ----------
    source
        A store, its opened tree or the result of `calibrate`, with a PD for each year.
    macro, scenarios
        Files or DataFrames of the history and of the future. Both have `year` and a column for
        each variable. `scenarios` may have a column `scenario`.
    calibration, portfolio
        One name or several to keep. By default, all.
    variables
        The variables to use. By default, all.
    level
        The level of the intervals.
    reading
        Job keys for reading both files, such as `{"decimal": ","}`.

    Returns
    -------
    Forecast
        A named tuple of `pds`, `coefficients`, `warnings` and `failures`. In `pds`, `pd_low` to
        `pd_high` is the interval for the expected PD, and `prediction_low` to `prediction_high`
        is that for the PD that one such year would be calibrated to.

    Examples
    --------
    >>> import pandas as pd
    >>> years = range(2018, 2026)
    >>> defaults = [4, 6, 19, 3, 7, 9, 5, 6]
    >>> counts = pd.DataFrame({"year": years, "obligors": 900, "defaults": defaults})
    >>> history = pd.DataFrame({"year": years, "growth": [3, 2, -2, 4, 2, 1, 2, 3]})
    >>> future = pd.DataFrame({"year": [2026, 2027], "growth": [2, -1]})
    >>> found = pdgrid.forecast(pdgrid.calibrate(counts, "independent"), history, future)
    >>> found.pds["pd"].round(3).tolist()
    [0.007, 0.017]
    """
    results = results_of(source).select(calibration, portfolio)
    names = [variables] if isinstance(variables, str) else variables
    found = run_forecast(results, read_macro(macro, scenarios, names, reading or {}), level)
    for line in found.warnings + found.failures:
        warnings.warn(line, stacklevel=2)
    return found


def run_forecast(results: Results, macro: Macro, level: float) -> Forecast:
    if not 0.5 <= level < 1:
        raise InputError(f"the level of the intervals must be from 0.5 to below 1; found {level:g}")
    notes, failures, pds, coefficients = list(macro.notes), [], [], []
    yearly = [
        n for n, group in results.groups.items() if group.attrs["settings"]["window"] != "all"
    ]
    lack = 'too few years: window = "all" gives one PD, not one for each year'
    if not yearly:
        raise InputError(f"{lack}; calibrate with window = 1")
    notes += [f"{name} is left out; {lack}" for name in results.groups if name not in yearly]
    told: dict[str, list[str]] = {}
    for _, cells in groupby(
        results.select(yearly).curves(), lambda c: (c.calibration, c.portfolio)
    ):
        curves = list(cells)
        for label in dict.fromkeys(curve.label for curve in curves):
            series = [curve for curve in curves if curve.label == label]
            name = f"{label}: {curves[0].portfolio}"
            try:
                one = _forecast_one(
                    series, results.scales[curves[0].portfolio].grades, macro, level
                )
            except InputError as error:
                failures.append(f"{name}: {error}")
                continue
            pds.append(one.pds)
            coefficients.append(one.coefficients)
            for note in one.warnings:
                told.setdefault(note, []).append(name)
    if not pds:
        raise InputError("\n".join(failures[:10]))
    for note, names in told.items():
        notes.append(names[0] + f" and {len(names) - 1:,} more" * (len(names) > 1) + f": {note}")
    frames = (drop_unused_confidence(pd.concat(f, ignore_index=True)) for f in (pds, coefficients))
    return Forecast(next(frames), next(frames), notes, failures)


def _forecast_one(
    curves: Sequence[Curve], order: Sequence[str], macro: Macro, level: float
) -> Forecast:
    panel, notes = _panel(curves, order, macro)
    history = macro.history.loc[panel.index]
    notes += check_history(history)
    if panel.empty:
        raise InputError("too few years: no grade has a PD in enough of them")
    fit = fit_regression(panel.to_numpy(float), history.to_numpy(float))
    grades = list(panel)
    intercepts = fit.coefficients[: len(grades)]
    raised = np.maximum.accumulate(intercepts) - intercepts
    if raised.any():
        names = ", ".join(np.array(grades, object)[raised > 0])
        notes.append(f"the intercept of {names} is below a better grade's, and is raised to it")
    reasons = extrapolation(history, macro.scenarios)
    for (scenario, year), reason in zip(macro.scenarios.index, reasons, strict=True):
        notes += [f"extrapolation in {scenario}, {year}: {reason}"] * bool(reason)
    keys = {k: v for k, v in keys_of(curves[0]).items() if k not in ("year", "grade")}
    pds = _predict(fit, raised, grades, macro.scenarios, level)
    pds["extrapolated"] = np.repeat([bool(reason) for reason in reasons], len(grades))
    terms = _coefficients(fit, grades, list(history), level) | {"years": len(history)}
    return Forecast(pd.DataFrame(keys | pds), pd.DataFrame(keys | terms), notes, [])


def _panel(
    curves: Sequence[Curve], order: Sequence[str], macro: Macro
) -> tuple[pd.DataFrame, list[str]]:
    """The PDs that can be fitted, by year and grade, and what is doubtful about them."""
    used = [c for c in curves if c.usable and c.year in macro.history.index]
    cells = {
        c.year: dict(zip(c.grades, np.where(_informed(c), c.estimate, np.nan), strict=True))
        for c in used
    }
    panel = pd.DataFrame.from_dict(cells, "index")
    panel = panel[[grade for grade in dict.fromkeys([*order, *panel]) if grade in panel]]
    enough = panel.count() >= min(years_needed(macro.history.shape[1]), len(panel))
    defaulted = {g for c in used for g, d in zip(c.grades, c["defaults"], strict=True) if d}
    if used and not defaulted:
        raise InputError("there is no default in any year, so the PDs say nothing of the economy")
    doubts = {
        "years left out for want of macroeconomic history": [
            c.year for c in curves if c.year not in macro.history.index
        ],
        "years left out as pending, failed or collapsed": [c.year for c in curves if not c.usable],
        "years whose calibration has a warning": [c.year for c in used if c.status == WARNING],
        "grades left out for too few years with obligors": panel.columns[~enough].tolist(),
        "grades without any default, whose PDs can flatten the slopes": [
            grade for grade in panel.columns[enough] if grade not in defaulted
        ],
    }
    notes = [f"{what}: {', '.join(map(str, found))}" for what, found in doubts.items() if found]
    if curves[0].method.window != 1:
        notes.append("the windows overlap, which flattens the slopes and understates their errors")
    return panel.loc[:, enough].dropna(how="all") if enough.any() else panel.iloc[:, :0], notes


def _informed(curve: Curve) -> Any:
    """A grade without obligors has its PD from the prior, and a PD of 1 has no logit."""
    return (curve["obligors"] > 0) & (curve.estimate < 1)


def _predict(
    fit: Regression, raised: Any, grades: Sequence[str], scenarios: pd.DataFrame, level: float
) -> dict[str, Any]:
    row, grade = np.divmod(np.arange(len(scenarios) * len(grades)), len(grades))
    design = np.hstack([np.eye(len(grades))[grade], scenarios.to_numpy(float)[row]])
    logits = (design @ fit.coefficients + raised[grade]).reshape(-1, len(grades))
    logits = np.maximum.accumulate(logits, axis=1).ravel()  # against rounding
    variance = ((design @ fit.covariance) * design).sum(axis=1)
    reach = fit.multiplier(level) * np.sqrt(variance)
    scatter = fit.multiplier(level) * np.sqrt(variance + fit.residual_variance[grade])
    return {
        "scenario": scenarios.index.get_level_values("scenario")[row],
        "year": scenarios.index.get_level_values("year")[row],
        "grade": np.array(grades, object)[grade],
        "pd": expit(logits),
        "pd_low": expit(logits - reach),
        "pd_high": expit(logits + reach),
        "prediction_low": expit(logits + fit.residual_mean[grade] - scatter),
        "prediction_high": expit(logits + fit.residual_mean[grade] + scatter),
    }


def _coefficients(
    fit: Regression, grades: Sequence[str], variables: Sequence[str], level: float
) -> dict[str, Any]:
    errors = np.sqrt(np.diag(fit.covariance))
    return {
        "kind": ["intercept"] * len(grades) + ["slope"] * len(variables),
        "term": [*grades, *variables],
        "coefficient": fit.coefficients,
        "se": errors,
        "low": fit.coefficients - fit.multiplier(level) * errors,
        "high": fit.coefficients + fit.multiplier(level) * errors,
        "p_value": 2 * stdtr(fit.degrees, -np.abs(fit.coefficients / errors)),
    }
