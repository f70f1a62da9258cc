"""The normal law that sites give to the yearly offsets, for many pairs of correlations at once.

An offset is y = expected + u + m: the factor's u, an AR(1) path e times each year's `scale`, and a
common m with a wide prior. Given m, the precision of e is tridiagonal. The pairs' matrices are
joined into one, so that a single call of LAPACK serves them all, at a cost of O(years) each.

Arrays have shape (pairs, years), or (pairs, 1) for what the years have in common.
"""

from typing import NamedTuple

import numpy as np

from pdgrid.models.cycle.link import PathLaw
from pdgrid.models.cycle.normal_paths import PathPrior
from pdgrid.numerics.compiled import Floats

FLAT = 100.0
"""The variance that stands for a flat prior on m."""


class OffsetPrior(NamedTuple):
    expected: Floats
    scale: Floats
    diagonal: Floats
    """Of the precision of e."""
    beside: Floats
    """Its entry for a year and the next, which is 0 for the last."""
    log_peak: Floats
    """As in `PathPrior`, shape (pairs,)."""

    @classmethod
    def of(cls, gaps: Floats, rho: Floats, theta: Floats, law: PathLaw) -> "OffsetPrior":
        sigma, path = np.sqrt(rho / (1 - rho))[:, None], PathPrior.of(gaps, theta, None)
        carry, stiffness = (rows[path.rows].T.copy() for rows in (path.carry, path.stiffness))
        diagonal, beside = stiffness[:, :-1] + stiffness[:, 1:] - 1, -(carry * stiffness)[:, 1:]
        return cls(sigma * law.mean.T, sigma * law.scale.T, diagonal, beside, path.log_peak())


class NormalOffsets:
    """The prior times the sites exp(pull y - precision y^2 / 2).

    K is the covariance of u given m.
    """

    def __init__(self, prior: OffsetPrior, precision: Floats, pull: Floats) -> None:
        from scipy.linalg.lapack import dpttrs

        self.prior, self.precision, self.pull = prior, precision, pull
        self.rest = pull - precision * prior.expected
        self.diagonal = prior.diagonal + prior.scale**2 * precision
        self.pivots, below = _factorise(self.diagonal.ravel(), prior.beside.ravel()[:-1])
        sides = (np.array([precision, self.rest]) * prior.scale).reshape(2, -1)
        solved = dpttrs(self.pivots, below, sides.T)[0].T.reshape(2, *precision.shape)
        self.k_precision, self.k_rest = solved * prior.scale
        self.follow = 1 - self.k_precision
        """How far each y follows m."""
        self.m_precision = _total(self.follow * precision)
        self.m_pull = _total(self.follow * self.rest)
        self.m_variance = 1 / (1 / FLAT + self.m_precision)
        self.mean = prior.expected + self.k_rest + self.follow * self.m_variance * self.m_pull

    def variance(self) -> Floats:
        """An inverse's diagonal follows from the pivots of both directions."""
        diagonal, beside = self.diagonal.ravel(), self.prior.beside.ravel()[:-1]
        backwards = _factorise(diagonal[::-1], beside[::-1])[0][::-1]
        given_m = self.prior.scale**2 / (self.pivots + backwards - diagonal).reshape(
            self.mean.shape
        )
        return np.asarray(given_m + self.follow**2 * self.m_variance)

    def with_weighted_mean(self) -> Floats:
        """Each y's covariance with their mean, weighted by precision."""
        through_m = self.follow * self.m_variance * self.m_precision
        return np.asarray((self.k_precision + through_m) / _total(self.precision))

    def shift(self) -> Floats:
        """Shape (pairs, 2): the mean and variance of that mean less m, if m is wholly flat."""
        total = _total(self.precision)
        against_m = _total(self.precision * self.k_precision) / total
        given_m = _total(self.precision * (self.prior.expected + self.k_rest)) / total
        mean = given_m - against_m * self.m_pull / self.m_precision
        return np.hstack([mean, against_m / total + against_m**2 / self.m_precision])

    def log_evidence(self) -> Floats:
        """The log of the sites' mean under the prior, shape (pairs,)."""
        at_peak = _total(self.rest * self.mean + self.pull * self.prior.expected)
        log_pivots = _total(np.log(self.pivots).reshape(self.mean.shape))
        twice = at_peak - log_pivots + np.log(self.m_variance / FLAT)
        return np.asarray(0.5 * twice[:, 0] + self.prior.log_peak)


def _total(by_year: Floats) -> Floats:
    return np.asarray(by_year.sum(axis=1, keepdims=True))


def _factorise(diagonal: Floats, beside: Floats) -> tuple[Floats, Floats]:
    """D and the lower entries of L, in L D L'."""
    from scipy.linalg.lapack import dpttrf

    # SciPy wants one entry beside the diagonal even of a single number.
    pivots, below, failed = dpttrf(diagonal, beside if len(beside) else np.zeros(1))
    if failed:
        raise np.linalg.LinAlgError("the offsets' precision is not positive definite")
    return pivots, below
