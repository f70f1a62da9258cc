"""The law of a portfolio's total defaults over several years, under one factor with memory.

In year t an obligor with PD p defaults with probability Phi((probit(p) - sqrt(rho) Z_t) /
sqrt(1 - rho)). The Z_t are standard normal, and correlate as theta to the power of their distance.

The method is that of `numerics/total_defaults.py`, which serves one PD to nine digits. Here each
year has many PDs and five digits do. A filter on a grid of the factor gives the total's generating
function at a few dozen points, and a damped Fourier sum inverts it.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import erfc, ndtr, ndtri

from pdgrid.analysis.curve import Array

_DAMPING = 17.0  # the Fourier sum's aliasing error is exp(-17)
_REACH = 5.8
_SERIES_BELOW = 0.3
_MOST_WORK = 2e7


class Unresolved(ArithmeticError):
    """The correlations are so near to 1 that no affordable grid settles the answer."""


@dataclass(frozen=True, eq=False)
class TotalLaw:
    """`obligors` and `pds` have shape (years, pools), and `years` ascend."""

    years: Array
    obligors: Array
    pds: Array
    rho: float
    theta: float

    def at_least(self, defaults: int) -> float:
        """The probability of so many defaults or more, to about 1e-5."""
        if defaults == 0:
            return 1.0
        below = self._settled(np.array([defaults - 1]), 1.0, 2e-6)[0]
        return float(np.clip(1 - below[0], 0, 1))

    def detectable(self, size: float, power: float) -> float:
        """The multiple of all PDs at which a test of this size rejects with this probability."""
        from scipy.optimize import brentq

        most, fineness = self._most_accepted(size)
        if most >= self.obligors[self.pds > 0].sum():
            return math.inf

        @cache
        def miss(log_multiple: float) -> float:
            law = replace(self, pds=np.minimum(self.pds * math.exp(log_multiple), 1))
            accepted = law._at_most(np.array([most]), fineness)[0]
            return float(ndtri(np.clip(accepted, 1e-6, 1 - 1e-6)) + ndtri(power))

        mean, sd = self._moments()
        low = math.log((most + 1) / mean)
        step = math.copysign(min(sd / mean, 0.7), miss(low))
        while miss(low + step) * miss(low) > 0:
            low, step = low + step, 2 * step
        return math.exp(brentq(miss, low, low + step, xtol=0.03 * abs(step)))

    def _most_accepted(self, size: float) -> tuple[int, float]:
        """The largest total that the test lets pass, and the fineness that settled it.

        Two windows can disagree about a total on their border, so the search never goes back
        across an end that an earlier window has set.
        """
        mean, sd = self._moments()
        high = int(mean + 2.5 * sd) + 1
        low = int(max(mean, high / 2))
        low_is_set = high_is_set = False
        while True:
            totals = np.unique(np.linspace(low, high, 200).astype(int))
            below, fineness = self._settled(totals, 0.6, 5e-4, 1 - 2 * size)
            first = int(np.searchsorted(np.maximum.accumulate(below), 1 - size, "right"))
            if first == len(totals):
                if high_is_set:
                    return int(high), fineness
                low, high, low_is_set = high, 2 * high, True
            elif first == 0 and low > 0 and not low_is_set:
                low, high, high_is_set = low // 2, low, True
            elif first == 0 or totals[first] - totals[first - 1] <= max(1, sd / 100):
                return int(totals[first]), fineness
            else:
                low, high = totals[first - 1], totals[first]
                low_is_set = high_is_set = True

    def _moments(self) -> tuple[float, float]:
        """The mean, and the standard deviation to first order in the factor."""
        expected = self.obligors * self.pds
        slopes = (self.obligors * np.exp(-0.5 * ndtri(self.pds) ** 2)).sum(axis=1)
        shared = slopes @ self.theta ** np.abs(self.years[:, None] - self.years) @ slopes
        variance = (expected * (1 - self.pds)).sum() + self.rho * shared / (2 * math.pi)
        return float(expected.sum()), math.sqrt(variance)

    def _settled(
        self, totals: Array, fineness: float, tolerance: float, least: float = 0
    ) -> tuple[Array, float]:
        """Refine until two grids agree on the probabilities above `least`.

        Gives the finer one's probabilities, and the coarser one's fineness.
        """
        coarse = self._at_most(totals, fineness)
        while True:
            fine = self._at_most(totals, 1.3 * fineness)
            if np.abs(np.maximum(fine, least) - np.maximum(coarse, least)).max() < tolerance:
                return fine, fineness
            fineness, coarse = 1.3 * fineness, fine

    def _at_most(self, totals: Array, fineness: float) -> Array:
        """P(total <= k) is the coefficient of z^k in E[z^total] / (1 - z), with z = exp(-s)."""
        half, (mean, sd) = int(totals[-1]) + 1, self._moments()
        detail = max(sd, np.abs(totals - mean).min() / 4, 1)
        terms = math.ceil(fineness * max(24, 4 * half / detail))
        j = np.arange(min(terms, half) + 1)
        weights = np.where(j < half, 2.0, 1.0) if terms >= half else erfc(9 * (j / terms - 0.58))
        weights[0] = 1
        s = (_DAMPING + 2j * np.pi * j) / (2 * half)
        factor = self._grid(min(terms, 5 * fineness * math.sqrt(half)), fineness)
        if len(factor) * max(len(j) * len(self.years), len(factor), self.pds.size) > _MOST_WORK:
            raise Unresolved
        less_one = np.expm1(-s)
        transform = self._filter(factor, self._yearly_transforms(factor, less_one))
        parts = np.exp(totals[:, None] * s) @ (weights * transform / -less_one)
        return np.asarray(parts.real / (2 * half))

    def _grid(self, sharpness: float, fineness: float) -> Array:
        """Fine enough for the step from year to year, and for the fastest of the waves."""
        if self.rho == 0:
            return np.zeros(1)
        expected = (self.obligors * self.pds).sum(axis=1)
        share = expected.max() / (expected.sum() or 1)
        waves = math.sqrt(self.rho / (1 - self.rho) * share) * sharpness
        memory = self.theta**2 if len(self.years) > 1 else 0
        step = min(0.9 * math.sqrt((1 - memory) / (1 + memory) / fineness), 1.1 / (waves + 1e-9))
        return np.linspace(-_REACH, _REACH, math.ceil(2 * _REACH / step) + 1)

    def _yearly_transforms(self, factor: Array, u: Array) -> Array:
        """Shape (years, factor, terms): the product over pools of (1 + p u)^n, given the factor.

        Where p u is small, the series of log(1 + p u) lets the pools be summed first.
        """
        probits = ndtri(self.pds)[:, None] - math.sqrt(self.rho) * factor[:, None]
        p = ndtr(probits / math.sqrt(1 - self.rho))
        n = np.broadcast_to(self.obligors[:, None], p.shape)
        matters = (n * p).sum(axis=2) * -u[0].real < 35
        p, n, reach = p[matters], n[matters], np.abs(u).max()
        large = p * reach > _SERIES_BELOW
        small = np.where(large, 0, p)
        largest = small.max(initial=0) * reach
        orders = np.arange(1, 2 + int(-21 / math.log(max(largest, 1e-30))))
        term, sums, ones = n, [], np.ones(p.shape[1])
        for _ in orders:
            term = term * small
            sums.append(term @ ones)
        logs = np.transpose(sums) @ (-((-u) ** orders[:, None]) / orders[:, None])
        rows, pools = np.nonzero(large & (n > 0))
        bases = 1 + p[rows, pools, None] * u  # their complex logarithm is slow in one piece
        np.add.at(logs, rows, n[rows, pools, None] * (np.log(abs(bases)) + 1j * np.angle(bases)))
        transforms = np.zeros((*matters.shape, len(u)), complex)
        transforms[matters] = np.exp(logs, out=np.zeros_like(logs), where=logs.real > -35)
        return transforms

    def _filter(self, factor: Array, transforms: Array) -> Array:
        """The expected product of the years' transforms."""

        @cache
        def move(carry: float) -> Array:
            exponent = -0.5 * (factor[:, None] - carry * factor) ** 2 / (1 - carry**2)
            density = np.exp(np.maximum(exponent, -60))
            return np.asarray(density / density.sum(axis=0))

        start = np.exp(-0.5 * factor**2)
        state = (start / start.sum())[:, None] * transforms[0]
        for gap, transform in zip(np.diff(self.years), transforms[1:], strict=True):
            state = (move(self.theta**gap) @ state.view(float)).view(complex) * transform
        return np.asarray(state.sum(axis=0))
