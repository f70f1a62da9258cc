"""A forecast from PDs that were calibrated year by year, by a Beta regression on them."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, stdtr

from pdgrid.analysis.curve import Curve
from pdgrid.analysis.forecasts.economy import Economy, PortfolioForecast
from pdgrid.analysis.forecasts.regression import Regression, fit_regression
from pdgrid.analysis.results import Results
from pdgrid.errors import InputError
from pdgrid.numerics.compiled import Floats
from pdgrid.store.variables import WARNING
from pdgrid.tables.series.macro import (
    check_history,
    extrapolation_notes,
    outside_history,
    unusual_together,
    years_needed,
)

_PRIOR_DECIDES = 1.5
"""A ratio of the defaults that a grade's PDs expect to those that it had, or the reverse."""


def forecast_from_years(
    results: Results, curves: Sequence[Curve], economy: Economy, level: float
) -> PortfolioForecast:
    panel, notes = _panel(curves, results.scales[curves[0].portfolio].grades, economy.history)
    history, rows = economy.history.loc[panel.index], economy.scenarios.values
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
    far = outside_history(history, rows) | unusual_together(history, rows)
    notes += extrapolation_notes(history, rows[far])
    terms = _coefficients(fit, grades, list(history), level)
    terms |= {"years": len(history), "target": "logit"}
    pds = predict(fit, raised, rows.to_numpy(float), level)
    return PortfolioForecast(grades, pds, far, terms, notes)


def _panel(
    curves: Sequence[Curve], order: Sequence[str], history: pd.DataFrame
) -> tuple[pd.DataFrame, list[str]]:
    """The PDs that can be fitted, by year and grade, and what is doubtful about them."""
    used = [c for c in curves if c.usable and c.year in history.index]
    cells = {
        c.year: dict(zip(c.grades, np.where(_informed(c), c.estimate, np.nan), strict=True))
        for c in used
    }
    panel = pd.DataFrame.from_dict(cells, "index")
    panel = panel[[grade for grade in dict.fromkeys([*order, *panel]) if grade in panel]]
    enough = panel.count() >= min(years_needed(history.shape[1]), len(panel))
    defaulted = {g for c in used for g, d in zip(c.grades, c["defaults"], strict=True) if d}
    if used and not defaulted:
        raise InputError("there is no default in any year, so the PDs say nothing of the economy")
    doubts = {
        "years left out for want of macroeconomic history": [
            c.year for c in curves if c.year not in history.index
        ],
        "years left out as pending, failed or collapsed": [c.year for c in curves if not c.usable],
        "years whose calibration has a warning": [c.year for c in used if c.status == WARNING],
        "grades left out for too few years with obligors": panel.columns[~enough].tolist(),
        "grades without any default, whose PDs can flatten the slopes": [
            grade for grade in panel.columns[enough] if grade not in defaulted
        ],
    }
    notes = [f"{what}: {', '.join(map(str, found))}" for what, found in doubts.items() if found]
    notes += _level_doubts(used, panel.columns[enough])
    if curves[0].settings["window"] != 1:
        notes.append("the windows overlap, which flattens the slopes and understates their errors")
    return panel.loc[:, enough].dropna(how="all") if enough.any() else panel.iloc[:, :0], notes


def _informed(curve: Curve) -> Any:
    """A grade without obligors has its PD from the prior, and a PD of 1 has no logit."""
    return (curve["obligors"] > 0) & (curve.estimate < 1)


def _level_doubts(used: Sequence[Curve], grades: Sequence[str]) -> list[str]:
    """The prior enters each year's PD anew, so more years do not outweigh it."""
    expected, observed = Counter[str](), Counter[str]()
    for curve in used:
        informed = np.where(_informed(curve), curve.estimate, 0)
        expected.update(dict(zip(curve.grades, informed * curve["obligors"], strict=True)))
        observed.update(dict(zip(curve.grades, curve["defaults"], strict=True)))
    apart = [
        f"{grade} ({expected[grade]:.1f} against {observed[grade]:g})"
        for grade in grades
        for low, high in [sorted((expected[grade], observed[grade]))]
        if high > max(_PRIOR_DECIDES * low, low + 1)
    ]
    if not apart:
        return []
    return [
        "the prior, not the data, sets the level of the forecast and its intervals where the "
        f"yearly PDs expect other defaults than there were: {', '.join(apart)}; forecast from a "
        'calibration with method = "smooth"'
    ]


def predict(fit: Regression, raised: Floats, values: Floats, level: float) -> dict[str, Floats]:
    """By row of `values` and grade. `raised` is added to the grades' intercepts."""
    count, covariance = len(raised), fit.covariance
    logits = fit.coefficients[:count] + raised + (values @ fit.coefficients[count:])[:, None]
    logits = np.maximum.accumulate(logits, axis=1)  # against rounding
    variance = np.diag(covariance)[:count] + 2 * values @ covariance[count:, :count]
    variance += ((values @ covariance[count:, count:]) * values).sum(axis=1, keepdims=True)
    reach = fit.multiplier(level) * np.sqrt(variance)
    scatter = fit.multiplier(level) * np.sqrt(variance + fit.residual_variance)
    return {
        "pd": expit(logits),
        "pd_low": expit(logits - reach),
        "pd_high": expit(logits + reach),
        "prediction_low": expit(logits + fit.residual_mean - scatter),
        "prediction_high": expit(logits + fit.residual_mean + scatter),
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
