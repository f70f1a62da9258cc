"""Risk weights under each calibration: what each step adds, and how uncertain they are."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from pdgrid.analysis.curve import Array, Curve, along
from pdgrid.analysis.filing.averages import yearly_rates
from pdgrid.analysis.filing.risk_weights import weigh
from pdgrid.analysis.posterior_draws import cell_draws, has_joint_draws
from pdgrid.analysis.results import Names, Results, Source, Years, results_of
from pdgrid.analysis.tidy import (
    USUAL_LEVELS,
    drop_unused_confidence,
    keys_of,
    stack,
    with_data_warnings,
)
from pdgrid.engine.compute.recompute import StoredJob
from pdgrid.errors import InputError
from pdgrid.job.capital import CapitalTable, TermKeys, Terms, term_keys
from pdgrid.numerics.axes import GRID_SCORES

QUANTILES = [f"risk_weight_q{100 * level:02.0f}" for level in USUAL_LEVELS]
_RUNS, _DRAWS, _POOL = 8, 1000, 1
"""About 8,000 joint draws put a quantile within 0.03 of the posterior's standard deviation."""
_NO_COUNTS = "these results do not hold the yearly counts"
_SCORES = ndtri((np.arange(4000) + 0.5) / 4000)


def capital(
    source: Source,
    calibration: Names = None,
    portfolio: Names = None,
    year: Years = None,
    grade: Names = None,
    *,
    exposure_class: str | None = None,
    lgd: float | None = None,
    maturity: float | None = None,
    sales: float | None = None,
    regime: str | None = None,
    interval: bool = True,
) -> pd.DataFrame:
    """IRB risk weights at the final PDs, by grade and for each portfolio.

    A portfolio weighs its grades by their `ead` in the cell's year, or else by their obligors in
    that year. The column `weighted_by` says which.

    Parameters
    ----------
    source
        A store, its opened tree or the result of `calibrate`.
    calibration, portfolio, year, grade
        One or several to keep. By default, all.
    exposure_class, lgd, maturity, sales, regime
        As in `risk_weight`. They override the job's `[capital]` table, which overrides the
        defaults of `risk_weight`.
    interval
        Whether to draw from the joint posterior for the portfolio's quantiles. That takes about
        as long as the calibration did.

    Returns
    -------
    pandas.DataFrame
        A record for each grade, and one whose `level` is `portfolio`; weights are fractions.
        `risk_weight` is at `pd_final`, and `from_estimate`, `from_scaling`, `from_margin` and
        `from_floor` add up to it. `risk_weight_estimate` is at the estimate, and
        `risk_weight_average` at the long-run average default rate. `risk_weight_q05`, `_q50` and
        `_q95` are posterior quantiles, before scaling and margin. Where the estimate is the mean of
        `joint` or `smooth`, `pd_median` and `risk_weight_median` stand beside it.

    Examples
    --------
    >>> results = pdgrid.calibrate("jobs/sp-cerep-2000-2025.csv", window="all", engine="quadrature")
    >>> table = pdgrid.capital(results, grade=["AAA", "BB"], lgd=0.4)
    >>> table[["grade", "pd_final", "risk_weight", "from_floor"]].round(4)
      grade  pd_final  risk_weight  from_floor
    0   AAA    0.0000       0.1747      0.1342
    1    BB    0.0055       0.6469      0.0000
    """
    given = {"exposure_class": exposure_class, "lgd": lgd, "maturity": maturity, "sales": sales}
    keys = term_keys(given | {"regime": regime})
    results = results_of(source).select(calibration, portfolio, year)
    weigher = Weigher(results, keys, interval)
    frame = weigher.records(grade)
    for note in dict.fromkeys(weigher.notes.values()):
        warnings.warn(note, stacklevel=2)
    return frame


class Weigher:
    """Gives the curves of some results their risk weights, and notes what it could not give."""

    def __init__(self, results: Results, keys: TermKeys | None = None, interval: bool = True):
        self.results, self.keys, self.interval = results, keys or TermKeys(), interval
        self.table = CapitalTable.model_validate(results.record["job"].get("capital") or {})
        self.table.check_portfolios(results.record["grade_order"])
        self.notes: dict[str, str] = {}
        """By a curve's name, why its records lack something."""
        self.bad_exposure: str | None = results.record["reading"].get("unusable", {}).get("ead")
        """Why the data's `ead` cannot be used. Obligors never silently take its place."""
        if results.record.get("has_exposure") and results.book is None:
            self.bad_exposure = f"{_NO_COUNTS} or their exposures; use a store"

    def terms(self, portfolio: str) -> Terms:
        return self.keys.over(self.table.terms(portfolio))

    def records(self, grade: Names = None) -> pd.DataFrame:
        """The portfolio's record is of all its grades, so a choice of grades leaves it out."""
        if self.bad_exposure:
            raise InputError(self.bad_exposure)
        grades = self.results.select(grade=grade).grades
        parts = (self.columns(c, self.interval and grades is None) for c in self.results.curves())
        frame = drop_unused_confidence(stack(parts))
        if grades is not None:
            frame = frame[frame["grade"].isin(grades)].reset_index(drop=True)
        return with_data_warnings(frame, self.results)

    def columns(self, curve: Curve, interval: bool) -> dict[str, Any]:
        """One curve's records as columns, with the portfolio last."""
        terms = self.terms(curve.portfolio)
        sizes, shares, average = self._book(curve)
        graded = {"pd_estimate": curve.estimate, "pd_final": curve["pd_final"]}
        graded["long_run_average"] = average
        weighed = {
            "risk_weight": weigh(curve["pd_final"], terms),
            "risk_weight_estimate": weigh(curve.estimate, terms),
            "risk_weight_average": weigh(average, terms),
        }
        for name, medians in curve.median_beside("pd_median").items():
            graded[name], weighed["risk_weight_median"] = medians, weigh(medians, terms)
        columns: dict[str, Any] = keys_of(curve) | {
            "grade": np.array([*curve.grades, None], object),
            "level": np.array(["grade"] * len(shares) + ["portfolio"], object),
            **{name: np.append(size, size.sum()) for name, size in sizes.items()},
            "weighted_by": [*sizes][-1],
            "share": np.append(shares, shares.sum()),
            **{
                n: with_mean(v, shares)
                for n, v in (graded | weighed | _additions(curve, terms)).items()
            },
        }
        whole = np.full((2, len(QUANTILES)), np.nan)
        if interval and curve.has_posterior and len(shares) > 1 and np.isfinite(shares).all():
            whole = self._joint_quantiles(curve, terms, shares)
        for name, own, value, error in zip(
            QUANTILES, _quantiles(curve, terms), *whole, strict=True
        ):
            columns[name] = np.append(own, own[0] if len(own) == 1 else value)
            columns[f"{name}_se"] = np.append(np.full(len(own), np.nan), error)
        if "ead" in sizes:
            columns["rwa"] = columns["ead"] * columns["risk_weight"]
        columns |= terms._replace(sales=np.nan if terms.sales is None else terms.sales)._asdict()
        return columns | {"status": curve.status, "reason": curve.reason}

    def shares(self, curve: Curve) -> Array:
        """The grades' weights in the portfolio; NaN if there are none."""
        return self._book(curve)[1]

    def _book(self, curve: Curve) -> tuple[dict[str, Array], Array, Array]:
        """The grades' sizes, their shares of the last of these, and their long-run averages."""
        sizes, average = self._sizes(curve)
        basis, size = [*sizes.items()][-1]
        why = "ead cannot be used" if self.bad_exposure else f"the total of {basis} is zero"
        if size.any() and not self.bad_exposure:
            return sizes, size / size.sum(), average
        if curve.usable:
            self.notes[curve.name] = f"{curve.name}: {why}, so the portfolio has no risk weight"
        return sizes, np.full(len(size), np.nan), average

    def _sizes(self, curve: Curve) -> tuple[dict[str, Array], Array]:
        counts = self.results.counts.get(curve.portfolio)
        if counts is None:
            self.notes[curve.name] = f"{_NO_COUNTS}, so grades weigh by the whole window"
            return {"obligors": curve["obligors"]}, np.full(len(curve.grades), np.nan)

        def picked(values: Array, whole: float) -> Array:
            return (
                np.array([whole], float)
                if curve.pools_grades
                else along(curve.grades, counts.grades, values)
            )

        row = counts.years.tolist().index(curve.year)
        yearly = {"obligors": counts.obligors} | ({} if counts.ead is None else {"ead": counts.ead})
        sizes = {
            name: np.nan_to_num(picked(values[row], values[row].sum()))
            for name, values in yearly.items()
        }
        means = np.ma.masked_invalid(yearly_rates(counts)[: row + 1]).mean(axis=0).filled(np.nan)
        return sizes, picked(means[:-1], means[-1])

    @cached_property
    def _job(self) -> StoredJob | None:
        return StoredJob(self.results.record, self.results.book) if self.results.book else None

    def _joint_quantiles(self, curve: Curve, terms: Terms, shares: Array) -> Array:
        """The portfolio's quantiles and their errors from run to run, shape (2, levels)."""
        try:
            if not has_joint_draws(curve) or self._job is None:
                raise InputError(
                    f"{curve.calibration} has no joint draws, so a portfolio has no interval"
                )
            weights = weigh(cell_draws(self._job, curve, _RUNS, _DRAWS, _POOL), terms) @ shares
        except InputError as error:
            self.notes.setdefault(curve.name, str(error))
            return np.full((2, len(QUANTILES)), np.nan)
        errors = np.quantile(weights, USUAL_LEVELS, axis=1).std(axis=1, ddof=1) / _RUNS**0.5
        return np.array([np.quantile(weights, USUAL_LEVELS), errors])


def with_mean(values: Array, shares: Array) -> Array:
    """The grades' values and then their mean. A grade without a share may lack its value."""
    return np.append(values, np.where(shares == 0, 0, values) @ shares)


def _additions(curve: Curve, terms: Terms) -> dict[str, Array]:
    """What each step adds to the risk weight. The regime's floor counts with the job's."""
    pds = curve.steps()
    weights = np.array([weigh(pd, terms, floored=step == "floor") for step, pd in pds.items()])
    added = dict(zip(pds, np.diff(weights, axis=0, prepend=0), strict=True))
    if "pd_margin_a" in curve.graded:  # C also takes what keeping the order adds
        raised = pds["scaling"] + np.cumsum([curve["pd_margin_a"], curve["pd_margin_b"]], axis=0)
        between = [weights[1], *weigh(np.minimum(raised, 1), terms, floored=False), weights[2]]
        added |= zip(("margin_a", "margin_b", "margin_c"), np.diff(between, axis=0), strict=True)
    return {f"from_{step}": value for step, value in added.items()}


def _quantiles(curve: Curve, terms: Terms) -> Array:
    """Each grade's, shape (levels, grades).

    They are the weights at the PD's quantiles only while the weight rises with the PD. It peaks
    near 30%, so a posterior that reaches beyond is mapped point by point.
    """
    found = weigh(np.array([curve.quantile(level)[0] for level in USUAL_LEVELS]), terms)
    if curve.has_posterior:
        grids = curve["pd_grid"]
        for g in np.flatnonzero((np.diff(weigh(grids, terms)) < 0).any(axis=1)):
            pds = ndtr(np.interp(_SCORES, GRID_SCORES, np.clip(ndtri(grids[g]), -38, 9)))
            found[:, g] = np.quantile(weigh(pds, terms), USUAL_LEVELS, method="hazen")
    return found
