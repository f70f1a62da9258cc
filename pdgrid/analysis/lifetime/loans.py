"""Each loan's PD over twelve months and over the rest of its life."""

import calendar
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import Array
from pdgrid.analysis.lifetime.stored import LifetimeCurves
from pdgrid.analysis.outcomes import Data
from pdgrid.analysis.results import Results
from pdgrid.errors import InputError, counted, suggest
from pdgrid.models.lifetime.keys import LONGEST, WEIGHTED
from pdgrid.tables.book import UNNAMED
from pdgrid.tables.loans import Loans, read_loans
from pdgrid.tables.options import ReadOptions


def with_pds(
    source: Data,
    reading: Mapping[str, Any],
    found: Sequence[LifetimeCurves],
    results: Results,
    scenarios: Sequence[str],
    as_of: date | str | None,
) -> tuple[pd.DataFrame, list[str]]:
    """The loans with their PDs, and warnings. Several scenarios put their names in the headers."""
    by_name = {own.cell.portfolio: own for own in found}
    if len(by_name) < len(found):
        names = ", ".join(dict.fromkeys(own.cell.calibration for own in found))
        raise InputError(f"a loan gets one PD; choose one of {names} with --calibration")
    options = ReadOptions.checked({key: reading[key] for key in reading if key != "columns"})
    loans, start = read_loans(source, options, reading.get("columns", {})), _date(as_of)
    if start and loans.maturities is None:
        raise InputError(f"--as-of is for maturity dates, and {loans.name} gives the time left")
    suffixes = {f"_{name}" if len(scenarios) > 1 else "": name for name in scenarios or [""]}
    added = [
        "lifetime_months",
        *(f"pd_{n}{s}" for s in suffixes for n in ("12_months", "lifetime")),
    ]
    for name in (name for name in added if name in loans.rows):
        raise InputError(f"{loans.name} has a column {name!r} already; rename or remove it")
    out, notes = np.empty((len(added), len(loans.rows))), []
    for curves, rows in _by_portfolio(loans, by_name, results):
        since = start or _end_of_counts(curves, results, loans)
        if since and not start:
            notes.append(
                f"the time to maturity runs from {since}, where the counts end; see --as-of"
            )
        months, grades = loans.months(since)[rows], _grades(loans, curves, rows, results)
        _check_months(loans, curves, rows, months)
        # Loans share few terms, so each pair of a grade and a term is looked up once.
        term, terms = pd.factorize(months)
        every, place = np.arange(len(curves.cell.grades))[:, None], grades * len(terms) + term
        out[0, rows] = months
        for index, scenario in enumerate(suffixes.values()):
            name = scenario or curves.for_provisions
            if name not in curves.scenarios:
                raise InputError(f"{curves.cell.name} has no curve for the scenario {name!r}")
            for row, span in enumerate((np.minimum(terms, 12), terms), 1 + 2 * index):
                out[row, rows] = curves.at("cumulative_mean", name, every, span).take(place)
            if not scenario and curves.cell.settings.get("macro_scenarios") and name != WEIGHTED:
                notes.append(f"{curves.cell.name} has no weighted curve, so its loans get {name}")
    if due := int(np.count_nonzero(out[0] == 0)):
        notes.append(f"no time is left of {counted(due, 'loan')}, so the PDs there are 0")
    pds = pd.DataFrame(out.T, loans.rows.index, added, copy=False)
    return pd.concat([loans.rows, pds], axis=1), notes


def _date(value: date | str | None) -> date | None:
    if not isinstance(value, str):
        return value
    try:
        return date.fromisoformat(value)
    except ValueError:
        raise InputError(f"--as-of: expected a date such as 2025-12-31, found {value!r}") from None


def _end_of_counts(curves: LifetimeCurves, results: Results, loans: Loans) -> date | None:
    """None where the loans need no date."""
    if loans.maturities is None:
        return None
    year, month = curves.cell.year, results.record["job"].get("cohort_month") or 12
    if year < 1000:
        raise InputError("the counts have no calendar years; give the reporting date with --as-of")
    return date(year, month, calendar.monthrange(year, month)[1])


def _by_portfolio(
    loans: Loans, curves: Mapping[str, LifetimeCurves], results: Results
) -> list[tuple[LifetimeCurves, Array]]:
    every = np.arange(len(loans.rows))
    if loans.portfolios is None or list(results.scales) == [UNNAMED]:
        if len(results.portfolios) > 1:
            raise InputError(f"{loans.name} names no portfolio; say which it is with --portfolio")
        return [(own, every) for own in curves.values()]
    codes, names = loans.portfolios
    for code, name in enumerate(names):
        if name not in curves:
            why = (
                "is not chosen, or has no lifetime PDs" if name in results.scales else "is unknown"
            )
            loans.refuse(
                every[codes == code], f"the portfolio {name!r} {why}; {suggest(name, curves)}"
            )
    order = np.argsort(codes.astype(np.min_scalar_type(len(names))), kind="stable")
    groups = np.split(order, np.bincount(codes).cumsum()[:-1])
    return [(curves[name], rows) for name, rows in zip(names, groups, strict=True)]


def _grades(loans: Loans, curves: LifetimeCurves, rows: Array, results: Results) -> Array:
    """Positions among the cell's grades. The job's `merge_grades` applies to the loans too."""
    (codes, labels), known = loans.grades, curves.cell.grades
    merging = ReadOptions(merge_grades=results.record["job"].get("merge_grades")).merged(labels)
    grades = [label if label in known else merging.get(label, label) for label in labels]
    found = np.array([known.index(grade) if grade in known else -1 for grade in grades])[
        codes[rows]
    ]
    for row in rows[found < 0][:1]:
        grade = labels[codes[row]]
        loans.refuse(
            rows[codes[rows] == codes[row]],
            f"{curves.cell.portfolio} has no grade {grade!r}; {suggest(grade, known)}",
        )
    return np.asarray(found)


def _check_months(loans: Loans, curves: LifetimeCurves, rows: Array, months: Array) -> None:
    if (past := months < 0).any():
        loans.refuse(rows[past], "the loan is past its maturity; give the time that it will run on")
    if (beyond := months > 12 * curves.years).any():
        years = int(np.ceil(months.max() / 12))
        advice = f"run the job with lifetime = {{years = {years}}}"
        if months.max() > 12 * LONGEST:
            beyond, advice = (
                months > 12 * LONGEST,
                f"no curve can be longer than {LONGEST} years",
            )
        loans.refuse(
            rows[beyond],
            f"{months[beyond][0]:.4g} months are left, and the curves end after {curves.years} "
            f"years; {advice}",
        )
