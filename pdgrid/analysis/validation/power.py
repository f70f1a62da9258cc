"""The multiple of a PD that a test at 5% would detect with 80% power. Infinite if there is none."""

import math
from functools import cache

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from pdgrid.analysis.curve import Array
from pdgrid.analysis.statistics import AMBER_BELOW, jeffreys_test
from pdgrid.analysis.validation.total_law import TotalLaw

POWER = 0.8
_MULTIPLES = np.geomspace(1, 1e6, 100)
_FACTOR = np.linspace(-4.5, 4.5, 37)


def of_jeffreys(obligors: Array, pds: Array) -> Array:
    """Exact, for independent defaults."""
    with np.errstate(divide="ignore"):
        return np.asarray(_detected_pd(obligors, pds) / pds)


def of_too_high(obligors: Array, pds: Array) -> Array:
    """It is the Jeffreys test of the survivors. Below 1, and 0 if even no default would pass."""
    with np.errstate(divide="ignore"):
        return np.maximum((1 - _detected_pd(obligors, 1 - pds)) / pds, 0)


def _detected_pd(obligors: Array, pds: Array) -> Array:
    """The PD under which the least count that is rejected is reached with 80% probability."""
    mean, z = obligors * pds, -ndtri(AMBER_BELOW)
    least = np.maximum(np.floor(mean + z * np.sqrt(mean * (1 - pds))) - 1, 1)
    while (passes := jeffreys_test(obligors, least, pds) >= AMBER_BELOW).any():
        least += passes  # beyond the obligors the p-value is NaN, which ends this
    return np.where(least > obligors, np.inf, betaincinv(least, obligors - least + 1, POWER))


def of_spiegelhalter(obligors: Array, pds: Array) -> Array:
    """For each year of arrays of shape (years, pools), by the test's own normal approximation."""
    weights, true = 1 - 2 * pds, np.minimum(_MULTIPLES[:, None, None] * pds, 1)
    excess = (obligors * weights * (true - pds)).sum(axis=2)
    sd = np.sqrt((obligors * weights**2 * true * (1 - true)).sum(axis=2))
    margins = np.abs(excess) + ndtri(AMBER_BELOW / 2) * sd[0] - ndtri(POWER) * sd
    after, years = (margins > 0).argmax(axis=0), np.arange(len(obligors))
    low, high = margins[after - 1, years], margins[after, years]
    step = (_MULTIPLES[after] - _MULTIPLES[after - 1]) * low / np.where(after > 0, low - high, 1)
    return np.where(after > 0, _MULTIPLES[after - 1] + step, np.inf)


def of_normal_test(law: TotalLaw) -> float:
    """Under the factor model, by a simulation with a fixed seed. Good to about a tenth."""
    from scipy.optimize import brentq

    seen = law.obligors.any(axis=1)
    years, sizes, pds = law.years[seen], law.obligors[seen].sum(axis=1), law.pds[seen]
    shares = law.obligors[seen] / sizes[:, None]
    claimed = (shares * pds).sum(axis=1)
    paths = np.random.default_rng(0).normal(size=(len(years), max(12_000 // len(years), 500)))
    for t, carry in enumerate(law.theta ** np.diff(years), 1):
        paths[t] = carry * paths[t - 1] + math.sqrt(1 - carry**2) * paths[t]
    place = (np.clip(paths, -4.49, 4.49) - _FACTOR[0]) / (_FACTOR[1] - _FACTOR[0])
    left, rest = place.astype(int) + len(_FACTOR) * np.arange(len(years))[:, None], place % 1

    @cache
    def margin(multiple: float) -> float:
        """What the mean miss, less 1.645 standard errors, exceeds with 80% probability."""
        probits = ndtri(np.minimum(pds * multiple, 1))[..., None]
        given = ndtr((probits - math.sqrt(law.rho) * _FACTOR) / math.sqrt(1 - law.rho))
        curves = np.minimum(shares[:, None] @ given, 1).ravel()
        true = curves[left] + rest * (curves[left + 1] - curves[left])
        defaults = np.random.default_rng(1).binomial(sizes.astype(int)[:, None], true)
        misses = defaults.T / sizes - claimed
        error = misses.std(axis=1, ddof=1) / math.sqrt(len(years))
        return float(np.quantile(misses.mean(axis=1) + ndtri(AMBER_BELOW) * error, 1 - POWER))

    low, high = 1.0, 2.0
    while margin(high) <= 0:
        if not 0 < high * claimed.mean() < 1:
            return math.inf
        low, high = high, 3 * high
    return float(brentq(margin, low, high, rtol=0.03)) if margin(low) < 0 else low
