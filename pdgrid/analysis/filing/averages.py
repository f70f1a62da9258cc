"""Long-run average default rates, and how far an estimate lies from them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.analysis import outcomes
from pdgrid.analysis.curve import Array, Curve, along
from pdgrid.analysis.filters import Names, Years, check_years, listed_years, only_grades
from pdgrid.analysis.results import Source
from pdgrid.analysis.tidy import drop_unused_confidence, keys_of, stack
from pdgrid.errors import InputError, and_more
from pdgrid.tables import ReadOptions, read_counts
from pdgrid.tables.book import Book, Portfolio

QUARTERS = {3: "average_march", 6: "average_june", 9: "average_september", 12: "average_december"}
_MOST_AUTOCORRELATION = 0.8
"""Nearer to 1, a short series says almost nothing of its own variance, and the error explodes."""


def averages(
    source: Source | outcomes.Data,
    calibration: Names = None,
    portfolio: Names = None,
    year: Years = None,
    grade: Names = None,
    *,
    reading: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """The plain mean of the yearly default rates, by grade and for each portfolio.

    Parameters
    ----------
    source
        A store, its opened tree, a data file or a DataFrame of counts.
    calibration, portfolio, grade
        One name or several to keep. By default, all.
    year
        The last year to average, or several such years. By default, each portfolio's last. A
        portfolio without that year is given as of the one before, with a warning.
    reading
        Job keys for reading a data file, such as `{"sheet": "2024"}`.

    Returns
    -------
    pandas.DataFrame
        A record for each grade, and one whose `level` is `portfolio`. It holds
        `long_run_average`, a standard error that allows for dependence between years
        (`long_run_average_se`), `pooled`, `last_five` and `average_2008_2018`, as fractions.
        A store adds `pd_estimate`, its `deviation` from the average and that deviation's `sign`.
        A rating history adds the average under each quarter's reference date.

    Notes
    -----
    The standard error is empty with one year or no default. `years_2008_2018` counts those of these
    years that the data hold. The portfolio's `pd_estimate` and `pd_scaled` are means over the
    obligors that `scale_mix` names.

    Examples
    --------
    >>> table = pdgrid.averages("jobs/sp-cerep-2000-2025.csv", grade="BB")
    >>> table[["grade", "years", "long_run_average", "long_run_average_se"]].round(5)
      grade  years  long_run_average  long_run_average_se
    0    BB     26            0.0053              0.00328
    """
    if results := outcomes.stored_results(source):
        if reading:
            raise InputError("reading keys are for a data file, and this is a store")
        results = results.select(calibration, portfolio).as_of(year)
        results.required_job("pass the data instead")
        outcomes.warn(results.data_warnings)
        parts = (beside_estimate(results.counts[c.portfolio], c) for c in results.curves())
        return only_grades(drop_unused_confidence(stack(parts)), grade)
    options = ReadOptions.checked(reading or {})
    book = read_counts(source, options)
    chosen, years = outcomes.chosen_portfolios(book, calibration, portfolio), listed_years(year)
    outcomes.warn(book.reading["warnings"])
    check_years(years, {y for counts in book.portfolios for y in counts.years.tolist()}, "count")
    for last in years:
        if names := [counts.name for counts in chosen if last not in counts.years]:
            outcomes.warn([f"{and_more(names)}: no counts for {last}, so only earlier years count"])
    ends = [(counts, last) for counts in chosen for last in years or counts.years[-1:]]
    known = [counts.until(last) for counts, last in ends if last >= counts.years[0]]
    if not known:
        raise InputError("there are no counts for this choice of portfolio and year")
    frame = stack(map(_columns, {(p.name, p.years[-1]): p for p in known}.values()))
    for name, cohorts in _quarters(source, options, book):
        frame[name] = _of_cohorts(frame, cohorts)
    return only_grades(frame, grade)


def long_run_averages(counts: Portfolio) -> Array:
    """Each grade's mean yearly default rate, and last the whole portfolio's."""
    return _mean(_yearly_rates(counts))


def mean_over_obligors(pds: Array, curve: Curve, counts: Portfolio | None) -> float:
    """The portfolio's PD as it compares with a default rate, in the mix that scaling uses."""
    mix = curve["obligors"]
    if curve.method.scale_mix == "latest" and counts and not curve.pools_grades:
        mix = counts.until(curve.year).on(curve.grades).obligors[-1]
    return float(pds @ mix / (mix.sum() or np.nan))


def _yearly_rates(counts: Portfolio) -> Array:
    """Shape (years, grades + 1), with the whole portfolio last. NaN without obligors."""
    with np.errstate(invalid="ignore"):
        return np.asarray(_with_total(counts.defaults) / _with_total(counts.obligors))


def standard_error(years: Array, rates: Array, obligors: Array) -> float:
    """Of the mean of T yearly rates, which are taken to be autoregressive of order one.

    The autocorrelation r of neighbouring years is biased downwards, so (1 + 4 r) / T is added. With
    f the mean correlation of all pairs of years, the variance is the mean squared deviation times
    f / (1 - f), and at least the binomial one. NaN for one year, or without a default.
    """
    if len(rates) < 2 or not rates.any():
        return np.nan
    mean = rates.mean()
    squares = ((deviations := rates - mean) ** 2).sum()
    neighbours = np.diff(years) == 1
    r = (deviations[1:] * deviations[:-1])[neighbours].sum() / squares if squares else 0.0
    r = np.clip(r + (1 + 4 * r) / len(rates), 0, _MOST_AUTOCORRELATION)
    shared = (r ** np.abs(years[:, None] - years)).mean()
    binomial = mean * (1 - mean) * (1 / obligors).mean()
    return float(np.sqrt(max(squares * shared / (1 - shared), binomial) / len(rates)))


def _with_total(counts: Array) -> Array:
    return np.column_stack([counts, counts.sum(axis=1)])


def _mean(rates: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(rates, axis=0) / np.isfinite(rates).sum(axis=0))


def _columns(counts: Portfolio) -> dict[str, Any]:
    years, last, rates = counts.years, counts.years[-1], _yearly_rates(counts)
    obligors, defaults = _with_total(counts.obligors), _with_total(counts.defaults)
    seen, cycle = obligors > 0, (years >= 2008) & (years <= 2018)
    errors = [standard_error(years[k], rates[k, g], obligors[k, g]) for g, k in enumerate(seen.T)]
    return {
        "portfolio": counts.name,
        "year": int(last),
        "grade": np.array([*counts.grades, None], object),
        "level": np.array(["grade"] * len(counts.grades) + ["portfolio"], object),
        "first_year": int(years[0]),
        "years": seen.sum(axis=0),
        "obligors": obligors.sum(axis=0),
        "defaults": defaults.sum(axis=0),
        "long_run_average": long_run_averages(counts),
        "long_run_average_se": np.array(errors),
        "pooled": defaults.sum(axis=0) / np.where(seen.any(axis=0), obligors.sum(axis=0), np.nan),
        "last_five": _mean(rates[years > last - 5]),
        "average_2008_2018": _mean(rates[cycle]),
        "years_2008_2018": seen[cycle].sum(axis=0),
    }


def beside_estimate(counts: Portfolio, curve: Curve) -> dict[str, Any]:
    """A cell's records. The deviation is that of the PD after scaling, before margin and floor."""
    counts = counts.until(curve.year)
    columns = keys_of(curve) | _columns(counts)
    steps = {"pd_estimate": curve.estimate}
    if "pd_scaled" in curve.graded:
        steps["pd_scaled"] = curve["pd_scaled"]
    for name, pds in steps.items():
        graded = along(counts.grades, () if curve.pools_grades else curve.grades, pds)
        columns[name] = np.append(graded, mean_over_obligors(pds, curve, counts))
    deviation = columns[[*steps][-1]] - columns["long_run_average"]
    deviation[np.abs(deviation) < 1e-12] = 0  # scaling to the average leaves only rounding
    columns |= {"deviation": deviation, "sign": np.sign(deviation)}
    return columns | {"status": curve.status, "reason": curve.reason}


def _quarters(data: outcomes.Data, options: ReadOptions, book: Book) -> Iterator[tuple[str, Book]]:
    """A rating history's cohorts at each quarter's end that it can serve."""
    history = book.reading.get("history", {})
    for month, name in QUARTERS.items():
        if month == history.get("cohort_month"):
            yield name, book
        elif month in history.get("months", ()):
            with suppress(InputError):  # no cohort of that month has a whole year
                yield name, read_counts(data, options.model_copy(update={"cohort_month": month}))


def _of_cohorts(frame: pd.DataFrame, cohorts: Book) -> Array:
    """Each record's average over the same years, under another reference date."""
    found, book = np.full(len(frame), np.nan), {p.name: p for p in cohorts.portfolios}
    for (name, first, last), rows in frame.groupby(["portfolio", "first_year", "year"]):
        if counts := book.get(name):
            means = _mean(_yearly_rates(counts)[(counts.years >= first) & (counts.years <= last)])
            by_grade = rows["grade"].map(dict(zip(counts.grades, means[:-1], strict=True)))
            found[rows.index] = by_grade.where(rows["level"] == "grade", means[-1])
    return found
