"""Risk weights under each calibration: what each step adds, and how uncertain they are."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from pdgrid.analysis.curve import Array, Curve, along
from pdgrid.analysis.filing.averages import long_run_averages, mean_over_obligors
from pdgrid.analysis.filing.risk_weights import weigh
from pdgrid.analysis.filters import Names, Years, listed_years
from pdgrid.analysis.outcomes import warn
from pdgrid.analysis.posterior_draws import cell_draws, drawn_apart, has_draws
from pdgrid.analysis.results import NO_COUNTS, Results, Source, results_of
from pdgrid.analysis.tidy import USUAL_LEVELS, finished, keys_of, stack
from pdgrid.errors import InputError
from pdgrid.job.capital import CapitalTable, TermKeys, Terms, term_keys
from pdgrid.numerics.axes import GRID_SCORES
from pdgrid.tables.book import NO_YEAR

QUANTILES = [f"risk_weight_q{100 * level:02.0f}" for level in USUAL_LEVELS]
_RUNS, _DRAWS, _POOL = 8, 1000, 1
"""About 8,000 joint draws put a quantile within 0.03 of the posterior's standard deviation."""
_FLOORED = ("floor", "override")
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

    A portfolio weighs its grades by the job's `exposures` in its last year, or else by their `ead`
    at the start of the cell's year, or else by their obligors then. `weighted_by` and `weighted_at`
    say which.

    Parameters
    ----------
    source
        A store, its opened tree or the result of `calibrate`.
    calibration, portfolio, year, grade
        One or several to keep. By default, all. So that no portfolio drops out of a total, one
        without a result for a chosen year gives its last before it, with a warning.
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
        `risk_weight` is at `pd_final`, and `from_estimate`, `from_scaling`, `from_margin`,
        `from_floor` and `from_override` add up to it. `risk_weight_estimate` is at the estimate,
        and `risk_weight_average` at the long-run average default rate. `risk_weight_q05`, `_q50`
        and `_q95` are posterior quantiles, before scaling and margin. Where the estimate is the
        mean of `joint` or `smooth`, `pd_median` and `risk_weight_median` stand beside it. A
        portfolio's `pd_estimate` and `long_run_average` are those of `averages`, over obligors.

    Notes
    -----
    `from_floor` includes the regime's floor, and `from_margin_c` what keeping the grades in order
    adds. The portfolio's final PD and weights are means by `share`. The columns that end in `_se`
    are the Monte Carlo errors of its quantiles. `long_run` by grade with a correlation has no such
    quantiles: it draws each grade apart, which would make the interval far too narrow. A portfolio
    that lacks a chosen year gives its last result before it, with a warning.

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
    results = results_of(source).select(calibration, portfolio, grade=grade)
    results = results.as_of(year) if listed_years(year) else results
    weights = RiskWeights(results, keys)
    if weights.bad_exposure:
        raise InputError(weights.bad_exposure)
    draw = interval and not grade  # a choice of grades drops the portfolio's record
    frame = stack(weights.columns(curve, draw) for curve in results.curves())
    warn(weights.notes.values())
    return finished(frame, results)


class RiskWeights:
    """Gives the curves of some results their risk weights, and notes what it could not give."""

    def __init__(self, results: Results, keys: TermKeys | None = None):
        self.results, self.keys = results, keys or TermKeys()
        self.table = CapitalTable.model_validate(results.record["job"].get("capital") or {})
        self.table.check_portfolios(results.scales)
        self.notes: dict[str, str] = {}
        """By a curve's name, why its records lack something."""
        self.bad_exposure: str | None = results.record["reading"].get("unusable", {}).get("ead")
        """Why the data's `ead` cannot be used. Obligors never silently take its place."""
        if results.record.get("has_exposure") and results.book is None:
            self.bad_exposure = f"{NO_COUNTS} or their exposures; use a store"
        elif self.table.exposures is not None:
            self.bad_exposure = None

    def terms(self, portfolio: str) -> Terms:
        return self.keys.over(self.table.terms(portfolio))

    def columns(self, curve: Curve, interval: bool) -> dict[str, Any]:
        """One curve's records as columns, with the portfolio last."""
        terms, counts = self.terms(curve.portfolio), self.results.counts.get(curve.portfolio)
        sizes, shares, averages = self._sizes(curve), self.shares(curve), self._averages(curve)
        graded = {
            "pd_final": curve["pd_final"],
            **curve.median_beside("pd_median"),
            "risk_weight": weigh(curve["pd_final"], terms),
            "risk_weight_estimate": weigh(curve.estimate, terms),
            "risk_weight_average": weigh(averages[:-1], terms),
        }
        if "pd_median" in graded:
            graded["risk_weight_median"] = weigh(graded["pd_median"], terms)
        means = {
            name: with_mean(v, shares) for name, v in (graded | _additions(curve, terms)).items()
        }
        columns: dict[str, Any] = keys_of(curve) | {
            "grade": np.array([*curve.grades, None], object),
            "level": np.array(["grade"] * len(shares) + ["portfolio"], object),
            **{name: np.append(size, size.sum()) for name, size in sizes.items()},
            "weighted_by": [*sizes][-1],
            "weighted_at": self._moment(curve),
            "share": np.append(shares, shares.sum()),
            "pd_estimate": np.append(
                curve.estimate, mean_over_obligors(curve.estimate, curve, counts)
            ),
            "pd_final": means.pop("pd_final"),
            "long_run_average": averages,
            **means,
        }
        whole = np.full((2, len(QUANTILES)), np.nan)
        if interval and curve.has_posterior and len(shares) > 1 and np.isfinite(shares).all():
            try:
                whole = self._joint_quantiles(curve, terms, shares)
            except InputError as error:
                self.notes.setdefault(curve.name, str(error))
        for name, own, value, se in zip(QUANTILES, _quantiles(curve, terms), *whole, strict=True):
            columns[name] = np.append(own, own[0] if len(own) == 1 else value)
            columns[f"{name}_se"] = np.append(np.full(len(own), np.nan), se)
        if "ead" in sizes:
            columns["ead"][-1] += sum(self.without_pd(curve).values())
            columns["rwa"] = np.where(columns["ead"], columns["ead"] * columns["risk_weight"], 0)
        if reasons := curve.overrides:
            columns["override_reason"] = np.array([*map(reasons.get, columns["grade"])], object)
        columns |= terms._replace(sales=np.nan if terms.sales is None else terms.sales)._asdict()
        return columns | {"status": curve.status, "reason": curve.reason}

    def shares(self, curve: Curve) -> Array:
        """Each grade's share of exposure in the cell's year, or of obligors if there is none."""
        basis, size = self.basis(curve)
        if self.bad_exposure:
            why = "ead cannot be used"
        elif lacking := self.without_pd(curve):
            why = f"there is exposure but no PD in {', '.join(lacking)}"
        elif not size.any():
            why = f"the total of {basis} is zero"
        else:
            return np.asarray(size / size.sum())
        if curve.usable:
            self.notes[curve.name] = f"{curve.name}: {why}, so the portfolio has no risk weight"
        return np.full(len(size), np.nan)

    def basis(self, curve: Curve) -> tuple[str, Array]:
        """What the grades weigh by, `ead` or `obligors`, and how much each has of it."""
        return [*self._sizes(curve).items()][-1]

    def is_last(self, curve: Curve) -> bool:
        """Whether it is of its portfolio's last year, to which the reporting date belongs."""
        if counts := self.results.counts.get(curve.portfolio):
            return bool(curve.year == counts.years[-1])
        return bool(curve.year == max(self.results.labels("year")))

    def without_pd(self, curve: Curve) -> dict[str, float]:
        """The exposures at the reporting date in grades that the cell lacks."""
        reported = {} if curve.pools_grades else self._reported(curve) or {}
        return {grade: amount for grade, amount in reported.items() if grade not in curve.grades}

    def _reported(self, curve: Curve) -> dict[str, float] | None:
        if self.table.exposures is None or not self.is_last(curve):
            return None
        return self.table.exposures[curve.portfolio]

    def _moment(self, curve: Curve) -> str:
        if self._reported(curve) is not None:
            return str(self.table.date or "the reporting date")
        return f"the start of {curve.year}" if curve.year != NO_YEAR else ""

    def _sizes(self, curve: Curve) -> dict[str, Array]:
        """Each grade's obligors in the cell's year, and its `ead` if that is known."""
        sizes = self._sizes_in_data(curve)
        if (reported := self._reported(curve)) is not None:
            amounts = [reported.get(grade, 0.0) for grade in curve.grades]
            sizes["ead"] = np.array(
                [sum(reported.values())] if curve.pools_grades else amounts, float
            )
        return sizes

    def _sizes_in_data(self, curve: Curve) -> dict[str, Array]:
        if not (counts := self.results.counts.get(curve.portfolio)):
            self.notes[curve.name] = f"{NO_COUNTS}, so grades weigh by the whole window"
            return {"obligors": curve["obligors"]}
        row, sizes = counts.years.tolist().index(curve.year), {}
        for name, table in (("obligors", counts.obligors), ("ead", counts.ead)):
            if table is not None and curve.pools_grades:
                sizes[name] = np.array([table[row].sum()], float)
            elif table is not None:
                sizes[name] = np.nan_to_num(along(curve.grades, counts.grades, table[row]))
        return sizes

    def _averages(self, curve: Curve) -> Array:
        """The long-run averages up to the cell's year, of its grades and of the portfolio."""
        if not (counts := self.results.counts.get(curve.portfolio)):
            return np.full(len(curve.grades) + 1, np.nan)
        found = long_run_averages(counts := counts.until(curve.year))
        if curve.pools_grades:
            return found[[-1, -1]]
        return along([*curve.grades, None], [*counts.grades, None], found)

    def _joint_quantiles(self, curve: Curve, terms: Terms, shares: Array) -> Array:
        """The portfolio's quantiles and their errors from run to run, shape (2, levels)."""
        if not has_draws(curve) or self.results.job is None:
            raise InputError(
                f"{curve.calibration} has no joint draws, so a portfolio has no interval"
            )
        if not curve.method.draws_grades_together():
            raise InputError(
                f"{drawn_apart(curve)}, so a portfolio's interval would be far too narrow and is "
                'left out; method = "smooth" gives one'
            )
        weights = weigh(cell_draws(self.results.job, curve, _RUNS, _DRAWS, _POOL), terms) @ shares
        errors = np.quantile(weights, USUAL_LEVELS, axis=1).std(axis=1, ddof=1) / _RUNS**0.5
        return np.array([np.quantile(weights, USUAL_LEVELS), errors])


def with_mean(values: Array, shares: Array) -> Array:
    """The grades' values and then their mean. A grade without a share may lack its value."""
    return np.append(values, np.where(shares == 0, 0, values) @ shares)


def _additions(curve: Curve, terms: Terms) -> dict[str, Array]:
    """What each step adds to the risk weight. The regime's floor counts with the job's."""
    pds = curve.steps()
    weights = np.array([weigh(pd, terms, floored=step in _FLOORED) for step, pd in pds.items()])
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
