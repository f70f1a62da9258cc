"""Results as one record per calibration, portfolio, year and grade, and one grade's posterior."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import Curve, along, grades_of, grouped
from pdgrid.analysis.filters import Names, Years, only_grades
from pdgrid.analysis.results import Results, Source, results_of
from pdgrid.errors import InputError
from pdgrid.numerics.lookup import Marginal, check_level
from pdgrid.store.variables import OK

KEYS = ["calibration", "portfolio", "year", "grade", "confidence"]
DATA_WARNINGS = "data_warnings"
_MOST_REPEATED = 2 * 10**7
"""The characters that repeating the warnings may add to a file."""
USUAL_LEVELS = (0.05, 0.5, 0.95)
_FIRST = [*KEYS, "obligors", "defaults", "pd", "pd_sd", "pd_se", "pd_final", "status", "reason"]


def tidy(
    source: Source,
    calibration: Names = None,
    portfolio: Names = None,
    year: Years = None,
    grade: Names = None,
    *,
    quantiles: Sequence[float] = (),
) -> pd.DataFrame:
    """The results as a DataFrame whose columns are named as in the store; PDs are fractions.

    Parameters
    ----------
    source
        A store, its opened tree or the result of `calibrate`.
    calibration, portfolio, year, grade
        One or several to keep. By default, all.
    quantiles
        Levels of posterior quantiles to add to 5%, 50% and 95%.

    Returns
    -------
    pandas.DataFrame
        One record for each calibration, portfolio, year and grade. `pd` is the posterior mean,
        `pd_estimate` the mean or median where the adjustments start, and `pd_final` their result.
        `pd_q05` is the 5% quantile and `pd_q05_se` its standard error. Cells that are pending,
        failed or collapsed have no estimates. `data_warnings` is there if the data had any.

    Examples
    --------
    >>> results = pdgrid.calibrate("jobs/sp-corporates.csv", engine="quadrature")
    >>> pdgrid.tidy(results, year=2017, grade="BB")[["grade", "pd", "pd_q95"]].round(4)
      grade      pd  pd_q95
    0    BB  0.0018  0.0035
    """
    results = results_of(source).select(calibration, portfolio, year, grade)
    for level in quantiles:
        check_level(level)
    levels = sorted({*USUAL_LEVELS, *quantiles})
    frame = stack(_columns(curve, levels) for curve in results.curves())
    frame = frame[_FIRST + [name for name in frame if name not in _FIRST]]
    frame = frame.astype(dict.fromkeys(("obligors", "defaults", "scenarios"), "Int64"))
    return finished(frame, results)


def side_by_side(results: Results) -> pd.DataFrame:
    """A record for each portfolio, year and grade, with a column of final PDs for each calibration.

    `reason` gathers the warnings and failures of the cells in a record.
    """
    keys, parts = ("portfolio", "year", "grade"), []
    for (portfolio, year), curves in sorted(grouped(results.curves(), *keys[:2]).items()):
        grades = grades_of(curves, results.scales[portfolio])
        part: dict[str, Any] = {"portfolio": portfolio, "year": year}
        part["grade"] = np.array(grades, object)
        for c in curves:
            taken = c.label in (*keys, "reason", DATA_WARNINGS)
            title = f"{c.label} (final PD)" if taken else c.label
            part |= {name: along(grades, c.grades, pds) for name, pds in c.finals(title).items()}
        reasons = (f"{c.label}: {c.complaint}" for c in curves if c.status != OK)
        parts.append(part | {"reason": "; ".join(reasons)})
    frame = stack(parts)
    return finished(frame[[*frame.columns.drop("reason"), "reason"]], results)


def finished(frame: pd.DataFrame, results: Results) -> pd.DataFrame:
    """Records as they are handed out: those of the chosen grades, with the data's warnings."""
    return with_data_warnings(only_grades(drop_unused_confidence(frame), results.grades), results)


def with_data_warnings(frame: pd.DataFrame, results: Results) -> pd.DataFrame:
    """If the job's data had warnings, every record carries them, wherever it is copied to."""
    text = " | ".join(results.data_warnings)
    if not text:
        return frame
    if len(text) * len(frame) <= _MOST_REPEATED:
        return frame.assign(**{DATA_WARNINGS: text})
    return frame.assign(**{DATA_WARNINGS: [text] + ["see the first record"] * (len(frame) - 1)})


def keys_of(curve: Curve) -> dict[str, Any]:
    """The columns that say which records are a curve's."""
    confidence = np.nan if curve.confidence is None else curve.confidence
    grades = np.array(curve.grades, object)
    values = curve.calibration, curve.portfolio, curve.year, grades, confidence
    return dict(zip(KEYS, values, strict=True))


def stack(parts: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """One frame from tables given as columns, each with a `grade` array.

    A single value fills its table's rows, and a column that a table lacks is NaN there.
    """
    tables = list(parts)
    sizes = [len(table["grade"]) for table in tables]

    def column(name: str) -> Any:
        values = [table.get(name, np.nan) for table in tables]
        if not any(isinstance(value, np.ndarray) for value in values):
            return pd.Series(values).repeat(sizes).reset_index(drop=True)
        return np.concatenate([np.broadcast_to(*pair) for pair in zip(values, sizes, strict=True)])

    names = dict.fromkeys(name for table in tables for name in table)
    return pd.DataFrame({name: column(name) for name in names})


def drop_unused_confidence(frame: pd.DataFrame) -> pd.DataFrame:
    unused = "confidence" in frame and frame["confidence"].isna().all()
    return frame.drop(columns="confidence") if unused else frame


def _columns(curve: Curve, levels: Sequence[float]) -> dict[str, Any]:
    columns = dict.fromkeys(_FIRST, np.nan) | keys_of(curve)
    columns |= {"status": curve.status, "reason": curve.reason}
    quantiles = {f"pd_q{100 * level:02.10g}": curve.quantile(level) for level in levels}
    columns |= {name: value.copy() for name, (value, _) in quantiles.items()}
    columns |= {f"{name}_se": error for name, (_, error) in quantiles.items()}
    columns |= {name: curve.number(name) for name in ("ess", "scenarios")}
    columns["pd_estimate"] = curve.estimate
    columns |= {name: values for name, values in curve.graded.items() if values.ndim == 1}
    columns |= curve.override_columns()
    return columns | {name: float(value) for name, value in curve.overall.items() if not value.ndim}


def marginal(
    source: Source,
    calibration: str | None = None,
    portfolio: str | None = None,
    year: int | None = None,
    grade: str | None = None,
) -> Marginal:
    """One grade's posterior.

    Parameters
    ----------
    source
        A store, its opened tree or the result of `calibrate`.
    calibration, portfolio, year, grade
        Which posterior. Leave out any that has only one possible value.

    Returns
    -------
    Marginal
        It has `quantile(p)`, `cdf(pd)` and `density(pd)`, each for a number or an array.

    Notes
    -----
    A stored marginal reaches from probability 0.00011 to 0.99989. Beyond that, `quantile` is an
    error, `cdf` is 0 or 1, and `density` is NaN.

    Examples
    --------
    >>> results = pdgrid.calibrate("jobs/sp-corporates.csv", engine="quadrature")
    >>> posterior = pdgrid.marginal(results, year=2017, grade="BB")
    >>> print(f"{posterior.cdf(posterior.quantile(0.75)):.2f}")
    0.75
    """
    results = results_of(source).select(calibration, portfolio, year, grade)
    curve, *others = (curve.only(results.grades) for curve in islice(results.curves(), 2))
    for key in ("calibration", "portfolio", "year"):
        if others and getattr(curve, key) != getattr(others[0], key):
            raise InputError(f"there is more than one {key}; choose one with {key}=")
    if not curve.usable:
        raise InputError(f"{curve.name} has no posterior to read; {curve.why_unusable}")
    if not curve.has_posterior:
        raise InputError(f"{curve.name}: the method {curve.method.method} has no posterior")
    if len(curve.grades) > 1:
        raise InputError(f"choose a grade with grade=, from {', '.join(curve.grades)}")
    return Marginal(*(curve[name][0] for name in ("pd_quantile", "pd_grid", "pd_density")))
