"""A Beta regression of yearly PDs on macroeconomic variables.

The PD of grade g in year t is Beta with logit(mean) = a_g + b . x_t, as section 5 of Joseph's
paper proposes, in the form of Ferrari and Cribari-Neto. Two choices are this project's:

- The precision is k / (m_g (1 - m_g)), where m_g is the grade's average PD, so that all grades
  have about the same variance on the logit scale. One precision for PDs from 0.01% to 20% would
  inflate the good grades, and a free one per grade would let a flat grade decide the slopes.
- A year's shock hits all its grades, so the covariance is a jackknife over whole years, by one
  scoring step, with Student's t on the years less the variables less one.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, expit, gammaln, logit, polygamma, stdtrit

from pdgrid.analysis.curve import Array
from pdgrid.errors import InputError

_MOST_STEPS, _SETTLED = 200, 1e-12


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
    residuals[year, grade] = logit(model.pds) - design @ parameters[:-1]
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


class _Model(NamedTuple):
    """Its parameters are the coefficients, then k. Row i has the precision k * `precision[i]`."""

    pds: Array
    design: Array
    precision: Array

    def shapes(self, parameters: Array) -> tuple[Array, Array]:
        line, precision = self.design @ parameters[:-1], parameters[-1] * self.precision
        return expit(line) * precision, expit(-line) * precision

    def log_likelihood(self, parameters: Array) -> float:
        a, b = self.shapes(parameters)
        terms = (a - 1) * np.log(self.pds) + (b - 1) * np.log1p(-self.pds)
        return float((terms + gammaln(a + b) - gammaln(a) - gammaln(b)).sum())

    def scores(self, parameters: Array) -> tuple[Array, Array]:
        """Each row's score, (rows, P), and a root of its expected information, (rows, P, 2)."""
        a, b = self.shapes(parameters)
        moves = self.design * (a * b / (a + b))[:, None]
        slopes = np.stack(
            [np.column_stack([sign * moves, x / parameters[-1]]) for sign, x in ((1, a), (-1, b))],
            2,
        )
        logs = np.column_stack([np.log(self.pds) - digamma(a), np.log1p(-self.pds) - digamma(b)])
        own = np.column_stack([polygamma(1, a), polygamma(1, b)])
        information = own[:, :, None] * np.eye(2) - polygamma(1, a + b)[:, None, None]
        scores = (slopes @ (logs + digamma(a + b)[:, None])[..., None])[..., 0]
        return scores, slopes @ np.linalg.cholesky(information)


def _information(roots: Array) -> Array:
    return np.asarray(np.tensordot(roots, roots, ((0, 2), (0, 2))))


def _fit(pds: Array, design: Array, means: Array) -> tuple[_Model, Array]:
    """Fisher's scoring, with a step halved until the likelihood does not fall."""
    start = np.linalg.lstsq(design, logit(pds))[0]
    variance = np.mean((logit(pds) - design @ start) ** 2)
    if variance < 1e-12:
        raise InputError("the PDs have no scatter about the variables, so there is nothing to fit")
    model, parameters = (
        _Model(pds, design, 1 / (variance * means * (1 - means))),
        np.append(start, 1),
    )
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in range(_MOST_STEPS):
            scores, roots = model.scores(parameters)
            step = np.linalg.solve(_information(roots), scores.sum(axis=0))
            if (gain := step @ scores.sum(axis=0)) < _SETTLED:
                return model, parameters
            here = model.log_likelihood(parameters)
            for share in 0.5 ** np.arange(30):
                trial = parameters + share * step
                # Near the maximum, the likelihood's own rounding would hide a gain.
                if trial[-1] > 0 and (gain < 0.01 or model.log_likelihood(trial) >= here):
                    break
            parameters = trial
    raise InputError("the Beta regression does not converge; the PDs are too erratic")


def _jackknife(model: _Model, parameters: Array, year: Array) -> Array:
    scores, roots = model.scores(parameters)
    total = _information(roots)
    shifts = [
        np.linalg.solve(total - _information(roots[own]), scores[own].sum(axis=0))
        for own in year == np.unique(year)[:, None]
    ]
    return np.asarray(np.cov(np.array(shifts).T, bias=True) * (len(shifts) - 1))
