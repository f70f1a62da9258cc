"""The formulas that test a PD's level: D defaults among N obligors.

Unless it says otherwise, a p-value is small when there were more defaults than the PD allows for.
"""

import math
from typing import Any

import numpy as np
from scipy.special import betainc, betaincinv, chdtrc, log_ndtr, ndtr, ndtri, roots_hermitenorm

from pdgrid.analysis.curve import Array
from pdgrid.numerics.axes import GRID_SCORES

AMBER_BELOW, RED_BELOW = 0.05, 0.01
RED, AMBER, GREEN, GREY = "red", "amber", "green", "grey"
"""Grey is for data that neither contradict a ranking nor confirm it."""
_LIGHTS = np.array([RED, AMBER, GREEN, None])
_FACTORS, _FACTOR_WEIGHTS = roots_hermitenorm(16)


def jeffreys_test(obligors: Any, defaults: Any, pd: Any) -> Any:
    """The distribution function of Beta(D + 1/2, N - D + 1/2) at the PD, for numbers or arrays."""
    return betainc(defaults + 0.5, obligors - defaults + 0.5, pd)


def too_high_test(obligors: Array, defaults: Array, pds: Array) -> Array:
    """The other tail of that distribution, which is small when there were too few defaults."""
    return np.asarray(betainc(obligors - defaults + 0.5, defaults + 0.5, 1 - pds))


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


def spiegelhalter(year: Array, obligors: Array, defaults: Array, pds: Array) -> Array:
    """For each year's position, how many standard deviations the Brier score is above its mean."""
    weights = 1 - 2 * pds
    excess = np.bincount(year, weights * (defaults - obligors * pds))
    variance = np.bincount(year, weights**2 * obligors * pds * (1 - pds))
    return np.asarray(excess / np.sqrt(np.where(variance > 0, variance, np.nan)))


def normal_test(misses: Array) -> Array:
    """The z of yearly default rates less PDs, shape (years, pools), with NaN for a missing year.

    NaN for a pool with one year, or with the same miss in every year.
    """
    years = np.isfinite(misses).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.nansum(misses, axis=0) / years
        sd = np.sqrt(np.nansum((misses - mean) ** 2, axis=0) / (years - 1))
        return np.where(sd > 1e-14, np.sqrt(years) * mean / sd, np.nan)


def traffic_light(p_value: Any, defaults: Any = 1) -> Any:
    """For numbers or arrays; None for NaN.

    No default is always green, although the Jeffreys test can reject a tiny PD even then.
    """
    rank = np.digitize(p_value, (RED_BELOW, AMBER_BELOW))
    return _LIGHTS[np.where(np.isnan(p_value), 3, np.where(defaults == 0, 2, rank))]
