"""The statistics of a backtest: D defaults among N obligors against a PD.

Each p-value is one-sided, and is small when there were more defaults than the PD allows for.
"""

import math

import numpy as np
from scipy.special import betainc, betaincinv, chdtrc, log_ndtr, ndtr, ndtri, roots_hermitenorm

from pdgrid.analysis.curve import Array
from pdgrid.numerics.axes import GRID_SCORES

AMBER_BELOW, RED_BELOW = 0.05, 0.01
_FACTORS, _FACTOR_WEIGHTS = roots_hermitenorm(16)


def jeffreys_test(obligors: float, defaults: float, pd: float) -> float:
    """The distribution function of Beta(D + 1/2, N - D + 1/2) at the PD."""
    return float(betainc(defaults + 0.5, obligors - defaults + 0.5, pd))


def binomial_test(obligors: float, defaults: float, pd: float) -> float:
    """The probability of D or more defaults, if they are independent."""
    return float(betainc(defaults, obligors - defaults + 1, pd)) if defaults else 1.0


def one_factor_test(obligors: float, defaults: float, pd: float, correlation: float) -> float:
    """The probability of D or more defaults, if they share one standard normal factor."""
    return float(_tails(obligors, defaults, ndtri(np.array([pd])), correlation)[0])


def predictive_test(obligors: float, defaults: float, grid: Array, correlation: float) -> float:
    """That probability, averaged over the posterior whose stored density grid is `grid`."""
    refinement = 1 if correlation > 0.01 else 4
    scores = np.linspace(GRID_SCORES[0], GRID_SCORES[-1], refinement * len(grid))
    weights = np.diff(ndtr((scores[1:] + scores[:-1]) / 2), prepend=0, append=1)
    probits = np.interp(scores, GRID_SCORES, np.clip(ndtri(grid), -38, 9))
    return min(float((weights * _tails(obligors, defaults, probits, correlation)).sum()), 1.0)


def _tails(obligors: float, defaults: float, probits: Array, correlation: float) -> Array:
    """P(D or more defaults) at each probit c of a PD.

    Given the factor S the PD is Phi((c - sqrt(rho) S) / sqrt(1 - rho)), and the tail is the
    probability that B ~ Beta(D, N - D + 1) lies below that. In a large pool this is all but a step
    in S, so the integral runs over whichever of S and B leaves a smooth integrand.
    """
    if defaults == 0:
        return np.ones_like(probits)
    a, b = defaults, obligors - defaults + 1
    if correlation == 0:
        return np.asarray(betainc(a, b, ndtr(probits)))
    loading, rest = math.sqrt(correlation), math.sqrt(1 - correlation)
    low, high = ndtri(betaincinv(a, b, 1e-15)), -ndtri(betaincinv(b, a, 1e-15))
    if loading / rest < (high - low) / 64:
        pds = ndtr((probits[:, None] - loading * _FACTORS) / rest)
        return np.average(betainc(a, b, pds), axis=1, weights=_FACTOR_WEIGHTS)
    x = np.linspace(low, high, 129)
    log_density = (a - 1) * log_ndtr(x) + (b - 1) * log_ndtr(-x) - x * x / 2
    above = ndtr((probits[:, None] - rest * x) / loading)
    return np.average(above, axis=1, weights=np.exp(log_density - log_density.max()))


def hosmer_lemeshow(obligors: Array, defaults: Array, pds: Array) -> tuple[float, float]:
    """The sum of squared standardised misses, and its chi-square tail with a degree per grade."""
    misses, variances = defaults - obligors * pds, obligors * pds * (1 - pds)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = float(np.where(misses == 0, 0, misses**2 / variances).sum())
    return statistic, float(chdtrc(len(pds), statistic))


def brier_score(obligors: Array, defaults: Array, pds: Array) -> float:
    """The mean over obligors of (default flag - PD) squared."""
    squares = defaults * (1 - pds) ** 2 + (obligors - defaults) * pds**2
    return float(squares.sum() / obligors.sum())


def accuracy_ratio(obligors: Array, defaults: Array) -> float:
    """Twice the chance that a defaulter had a worse grade than a survivor, less 1; ties count half.

    Grades run from best to worst. NaN without two grades, a default and a survivor.
    """
    survivors = obligors - defaults
    pairs = defaults.sum() * survivors.sum()
    if len(obligors) < 2 or pairs == 0:
        return math.nan
    return float(2 * (defaults * (survivors.cumsum() - survivors / 2)).sum() / pairs - 1)


def traffic_light(p_value: float, defaults: float) -> str:
    """No default is always green, although the Jeffreys test can reject a tiny PD even then."""
    if defaults == 0 or p_value >= AMBER_BELOW:
        return "green"
    return "amber" if p_value >= RED_BELOW else "red"
