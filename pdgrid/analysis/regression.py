"""A Beta regression of yearly PDs on macroeconomic variables.

The PD of grade g in year t is Beta with logit(mean) = a_g + b . x_t, as section 5 of Joseph's
paper proposes, in the form of Ferrari and Cribari-Neto. Two choices are this project's:

- The precision is k / (m_g (1 - m_g)), where m_g is the grade's average PD, so that all grades
  have about the same variance on the logit scale. One precision for PDs from 0.01% to 20% would
  inflate the good grades, and a free one per grade would let a flat grade decide the slopes.
- A year's shock hits all its grades, so the covariance is a jackknife over whole years, by one
  scoring step, with Student's t on the years less the variables less one.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.special import logit, stdtrit
from statsmodels.genmod.families.links import Identity
from statsmodels.othermod.betareg import BetaModel

from pdgrid.analysis.curve import Array
from pdgrid.errors import InputError


class Regression(NamedTuple):
    coefficients: Array
    """The grades' intercepts, then the slopes."""
    covariance: Array
    degrees: int
    residual_mean: Array
    """By grade, of logit(PD) about the fitted line."""
    residual_variance: Array

    def multiplier(self, level: float) -> float:
        """The standard errors to each end of a central interval."""
        return float(stdtrit(self.degrees, 0.5 + level / 2))


def fit_regression(pds: Array, macro: Array) -> Regression:
    """Fit PDs of shape (years, grades), NaN where absent, on variables (years, variables)."""
    year, grade = np.nonzero(~np.isnan(pds))
    grades, variables = pds.shape[1], macro.shape[1]
    centre, spread = macro.mean(axis=0), macro.std(axis=0)
    design = np.hstack([np.eye(grades)[grade], ((macro - centre) / spread)[year]])
    model, parameters = _fit(pds[year, grade], design, np.nanmean(pds, axis=0)[grade])
    covariance = _jackknife(model, parameters, year)[:-1, :-1]
    residuals = np.full(pds.shape, np.nan)
    residuals[year, grade] = logit(model.endog) - design @ parameters[:-1]
    variance = np.nanvar(residuals, axis=0, ddof=variables + 1)
    # Back from standardised variables to the user's units.
    units = np.diag(np.append(np.ones(grades), 1 / spread))
    units[:grades, grades:] = -centre / spread
    return Regression(
        units @ parameters[:-1],
        units @ covariance @ units.T,
        len(pds) - variables - 1,
        np.nanmean(residuals, axis=0),
        variance,
    )


def _fit(pds: Array, design: Array, means: Array) -> tuple[BetaModel, Array]:
    start = np.linalg.lstsq(design, logit(pds))[0]
    variance = np.mean((logit(pds) - design @ start) ** 2)
    if variance < 1e-12:
        raise InputError("the PDs have no scatter about the variables, so there is nothing to fit")
    precision = 1 / (variance * means * (1 - means))
    model = BetaModel(pds, design, precision[:, None], link_precision=Identity())
    with warnings.catch_warnings(action="ignore"):  # convergence is judged below
        try:
            fit = model.fit(np.append(start, 1), 200, method="newton", cov_type="eim", tol=1e-7)
        except (np.linalg.LinAlgError, ValueError):
            fit = None
    if not (fit and fit.mle_retvals["converged"] and np.isfinite(fit.llf) and fit.params[-1] > 0):
        raise InputError("the Beta regression does not converge; the PDs are too erratic")
    return model, np.asarray(fit.params)


def _jackknife(model: BetaModel, parameters: Array, year: Array) -> Array:
    scores, total = model.score_obs(parameters), model.hessian(parameters, observed=False)
    shifts = []
    for own in year == np.unique(year)[:, None]:
        alone = BetaModel(
            model.endog[own], model.exog[own], model.exog_precision[own], link_precision=Identity()
        )
        rest = total - alone.hessian(parameters, observed=False)
        shifts.append(np.linalg.solve(rest, scores[own].sum(axis=0)))
    return np.asarray(np.cov(np.array(shifts).T, bias=True) * (len(shifts) - 1))
