"""Reading a stored marginal between its points.

Between stored levels, the probit of a quantile is a monotone cubic in the normal score of its
probability. The density's grid is itself a set of quantiles, and carries that curve into the tails.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pdgrid.errors import InputError
from pdgrid.numerics.axes import GRID_SCORES, PROBABILITIES, level_index

REACH = math.ceil(0.5e5 * math.erfc(GRID_SCORES[-1] / math.sqrt(2))) / 1e5
"""Stored marginals run from this probability to one less it."""


def quantile_at(quantiles: NDArray[Any], probability: float) -> NDArray[Any]:
    """The quantile at a level from 0.001 to 0.999; the stored levels are the last axis."""
    if probability in PROBABILITIES:
        return quantiles[..., level_index(probability)]
    from scipy.special import ndtri

    return _along(ndtri(PROBABILITIES), quantiles, ndtri(probability))


def any_quantile(quantiles: NDArray[Any], grid: NDArray[Any], probability: float) -> NDArray[Any]:
    """The quantile at any level within reach: beyond the stored levels, it is read off the grid."""
    check_level(probability)
    if PROBABILITIES[0] <= probability <= PROBABILITIES[-1]:
        return quantile_at(quantiles, probability)
    from scipy.special import ndtri

    tail = _along(GRID_SCORES, grid, ndtri(probability))
    if probability < 0.5:
        return np.asarray(np.minimum(tail, quantiles[..., 0]))
    return np.asarray(np.maximum(tail, quantiles[..., -1]))


def quantile_error(errors: NDArray[Any], probability: float) -> NDArray[Any]:
    """A quantile's standard error, from those at the stored levels on either side.

    Beyond them it is the last one's, grown in proportion as the tail's probability shrinks.
    """
    if probability in PROBABILITIES:
        return errors[..., level_index(probability)].astype(float)
    above = int(np.searchsorted(PROBABILITIES, probability))
    growth = max(PROBABILITIES[0] / min(probability, 1 - probability), 1)
    return np.asarray(growth * errors[..., max(above - 1, 0) : above + 1].max(axis=-1), float)


def check_level(probability: float) -> None:
    if not REACH <= probability <= 1 - REACH:
        percent = 1 < probability < 100
        hint = f"; for {probability:g}% write {probability / 100:g}" if percent else ""
        raise InputError(
            f"a quantile's level must be from {REACH:g} to {1 - REACH:g}, which is as far as a "
            f"stored marginal reaches; found {probability:g}{hint}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Marginal:
    """One grade's stored posterior. Each method takes a number or an array."""

    quantiles: NDArray[Any]
    grid: NDArray[Any]
    densities: NDArray[Any]

    def quantile(self, probability: ArrayLike) -> Any:
        """The PD below which the posterior has this probability, from 0.00011 to 0.99989."""
        one = np.vectorize(lambda p: any_quantile(self.quantiles, self.grid, p), otypes=[float])
        return one(probability)[()]

    def cdf(self, pd: ArrayLike) -> Any:
        """The probability of a PD up to this; 0 or 1 beyond the grid, which is within 0.00011."""
        from scipy.special import ndtr

        scores = np.linspace(GRID_SCORES[0], GRID_SCORES[-1], 4065)
        probits = _probits(_along(GRID_SCORES, self.grid, scores))
        at = _checked(pd)
        return np.where(at == 1, 1.0, ndtr(np.interp(_probits(at), probits, scores, -40, 40)))[()]

    def density(self, pd: ArrayLike) -> Any:
        """The density per unit of PD; NaN beyond the grid, where the store does not hold it."""
        logs = np.log(self.densities.astype(float))
        at = _probits(_checked(pd))
        return np.exp(np.interp(at, _probits(self.grid), logs, np.nan, np.nan))


def _checked(pd: ArrayLike) -> NDArray[Any]:
    pds = np.asarray(pd, float)
    if (wrong := pds[~((pds >= 0) & (pds <= 1))]).size:
        raise InputError(f"a PD is a fraction from 0 to 1; found {wrong[0]:g}")
    return pds


def _probits(pds: NDArray[Any]) -> NDArray[Any]:
    from scipy.special import ndtri

    return np.asarray(np.clip(ndtri(pds), -38, 9))


def _along(scores: NDArray[Any], quantiles: NDArray[Any], at: Any) -> NDArray[Any]:
    """The curve through quantiles at these scores; NaN for a row that has none."""
    from scipy.interpolate import PchipInterpolator
    from scipy.special import ndtr

    probits = _probits(np.nan_to_num(quantiles, nan=0.5))
    curve = PchipInterpolator(scores, probits, axis=-1, extrapolate=False)
    return np.where(np.isnan(quantiles[..., 0]), np.nan, ndtr(curve(at)))
