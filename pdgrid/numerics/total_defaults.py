"""The distribution of one pool's total defaults over correlated years, and bounds from it.

Given the factor's path, with yearly PDs p_t and obligors n_t, the total is

- `binomial`: the sum of Binomial(n_t, p_t);
- `poisson`: Poisson(sum of n_t p_t), Tasche's equation 4.5a;
- `cohort`: Binomial(n_1, 1 - product of (1 - p_t)), as Pluto and Tasche have it.

A forward filter on a grid of the factor integrates the path out. Its state is the total's Laplace
transform at a few dozen points, which factorises over the years. The transform is then inverted
with a damped Fourier sum (Abate and Whitt's method), so that the cost does not grow with the number
of defaults. Only a cohort with few defaults, where that sum converges slowly, carries the count.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.special import betaincinv, gammaln, log_ndtr, ndtr, ndtri

from pdgrid.errors import CellFailure
from pdgrid.numerics.compiled import Floats

Complex = NDArray[np.inexact[Any]]
Probability = Callable[[float], float]
"""Maps the probit of the long-run PD to the probability of at most so many defaults."""

FEW_DEFAULTS = 40
_DAMPING = 23.0  # the Fourier sum's aliasing error is exp(-23)
_REACH = 7.5
_MOST_STATES = 3e7
_CERTAIN = 8.0
"""The probit at which a PD is 1 to the last digit."""


@dataclass(frozen=True, eq=False)
class Pool:
    """The years in which the pool has obligors; `carry` is each one's correlation with the last."""

    obligors: Floats
    carry: Floats
    rho: float
    counts: str

    @property
    def exposed(self) -> float:
        """The most defaults that there can be."""
        return float(self.obligors[0] if self.counts == "cohort" else self.obligors.sum())

    def bound(self, defaults: float, confidence: float) -> float:
        """The PD at which at most `defaults` defaults have probability 1 - confidence."""
        if defaults >= self.exposed:
            return 1.0
        if self.rho == 0:
            return self._independent_bound(defaults, confidence)
        probit = self._solve(int(defaults), confidence)[0]
        return 1.0 if probit >= _CERTAIN else float(ndtr(probit))

    def cdf(self, defaults: float, probits: Floats) -> Floats:
        """The probability of at most `defaults` at many PDs; its normal score is interpolated."""
        from scipy.interpolate import make_interp_spline

        middle, at_most = self._solve(int(defaults), 0.5)
        scale = -1e-5 / ndtri(at_most(middle + 1e-5))
        nodes = middle + scale * np.linspace(-8, 8, 25)
        scores = ndtri(np.clip([at_most(node) for node in nodes], 0, 1))
        nodes, scores = nodes[np.abs(scores) < 5.3], scores[np.abs(scores) < 5.3]
        inside = np.clip(probits, nodes[0], nodes[-1])
        spline = make_interp_spline(nodes, scores)
        return np.asarray(ndtr(spline(inside) + (probits - inside) * spline(inside, 1)))

    def _independent_bound(self, defaults: float, confidence: float) -> float:
        if self.counts == "poisson":
            return min(float(special.gammaincinv(defaults + 1, confidence)) / self.exposed, 1.0)
        bound = float(betaincinv(defaults + 1, self.exposed - defaults, confidence))
        years = len(self.obligors) if self.counts == "cohort" else 1
        return -math.expm1(math.log1p(-bound) / years) if bound < 1 else 1.0

    def _solve(self, defaults: int, confidence: float) -> tuple[float, Probability]:
        """Solve on finer and finer grids until the next one agrees."""
        start = ndtri(min(self._independent_bound(defaults, confidence), 0.999))
        probit = math.sqrt(1 - self.rho) * start + 0.6 * math.sqrt(self.rho) * ndtri(confidence)
        fineness, at_most, step = 1.0, self.probability(defaults, 1.0), 0.1
        while True:
            probit = _root(at_most, 1 - confidence, probit, step)
            fineness *= 1.6
            finer = self.probability(defaults, fineness)
            tolerance = 1e-5 * min(confidence, 1 - confidence) + 1e-9
            if abs(finer(probit) - at_most(probit)) < tolerance:
                return probit, at_most
            at_most, step = finer, 0.002

    def probability(self, defaults: int, fineness: float) -> Probability:
        if self.counts == "binomial" and 2 * defaults > self.exposed:  # count the survivors
            at_most = self.probability(int(self.exposed) - defaults - 1, fineness)
            return lambda probit: 1 - at_most(-probit)
        sigma = math.sqrt(self.rho / (1 - self.rho))
        spread = math.sqrt(1 / (defaults + 1) + sigma**2 / len(self.obligors))
        terms = max(32, 6 / spread)
        sharpness = 3 * sigma * min(math.sqrt(defaults + 1), terms / 8)
        closest = float(self.carry.max())
        step = min(math.sqrt((1 - closest**2) / (1 + closest**2)), 0.8 / (sharpness + 1e-9))
        points, terms = math.ceil(2 * _REACH / step * fineness), math.ceil(terms * fineness)
        if points * max(terms, _REACH / math.sqrt(1 - closest)) > _MOST_STATES:
            raise CellFailure("the factor's grid does not converge; use smaller correlations")
        grid = _Grid(points + 1, self.carry, self.rho)
        if self.counts != "cohort":
            return _by_transform(grid, self.obligors, *_lattice(defaults, terms, self.counts))
        if defaults <= FEW_DEFAULTS:
            return _by_count(grid, self.exposed, defaults)
        ones = np.ones_like(self.obligors)
        return _by_transform(grid, ones, *_waiting_time(self.exposed, defaults, terms))


def _root(at_most: Probability, target: float, start: float, step: float) -> float:
    """Normal scores of the probability are nearly linear in the probit, so few steps suffice."""
    from scipy.optimize import brentq

    @cache
    def miss(probit: float) -> float:
        return float(ndtri(min(max(at_most(probit), 1e-12), 1 - 1e-12)) - ndtri(target))

    near, step = start, math.copysign(step, miss(start))
    while miss(near + step) * miss(near) > 0:
        near, step = near + step, 2 * step
        if near >= _CERTAIN:
            return _CERTAIN
    return float(brentq(miss, near, near + step, xtol=1e-8))


class _Grid:
    """The factor on an even grid, and the step from each year to the next."""

    def __init__(self, points: int, carry: Floats, rho: float) -> None:
        self.factor, self.rho = np.linspace(-_REACH, _REACH, points), rho
        self.start = _spread(self.factor, np.zeros(1), 1.0)
        moves = {value: self._moves(value) for value in set(carry[1:].tolist())}
        self.moves = [[], *(moves[value] for value in carry[1:].tolist())]

    def _moves(self, carry: float) -> list[Floats]:
        """On a fine grid, two half steps through a coarse one are cheaper than one whole step."""
        variance = 1 - carry**2
        coarse = np.arange(-_REACH - 1, _REACH + 1, 0.5 * math.sqrt(variance / 2))
        if len(self.factor) < 3 * len(coarse):
            return [_spread(self.factor, carry * self.factor, variance)]
        halves = (coarse, carry * self.factor), (self.factor, coarse)
        return [_spread(to, centres, variance / 2) for to, centres in halves]

    def probits(self, long_run: float) -> Floats:
        return (long_run - math.sqrt(self.rho) * self.factor) / math.sqrt(1 - self.rho)

    def advance(self, year: int, state: Floats) -> Floats:
        for move in self.moves[year]:
            state = move @ state
        return state


def _spread(grid: Floats, centres: Floats, variance: float) -> Floats:
    """Shape (grid, centres): normal probabilities, with no subnormals to slow a product down."""
    exponent = -0.5 * (grid[:, None] - centres) ** 2 / variance
    density = np.exp(exponent) * (exponent > -60)
    return np.asarray(density * (grid[1] - grid[0]) / math.sqrt(2 * math.pi * variance))


LogTransform = Callable[[Floats], Complex]
"""Maps a year's probits, shape (points, 1), to one obligor's log transform, (points, terms)."""


def _by_transform(
    grid: _Grid, sizes: Floats, log_transform: LogTransform, weights: Complex
) -> Probability:
    def at_most(long_run: float) -> float:
        unit = log_transform(grid.probits(long_run)[:, None])
        state, size, year_transform = grid.start, np.nan, unit
        for year in range(len(sizes)):
            if sizes[year] != size:
                size, year_transform = sizes[year], np.zeros_like(unit)
                np.exp(size * unit, out=year_transform, where=size * unit.real > -60)
            moved = grid.advance(year, state)
            state = ((moved.view(complex) if year else moved) * year_transform).view(float)
        return float((state.view(complex).sum(axis=0) * weights).real.sum())

    return at_most


def _frequencies(period: float, terms: int) -> tuple[Complex, Floats]:
    """Points on the right of the imaginary axis, and weights that fade the sum out smoothly."""
    j = np.arange(terms + 1)
    window = special.erfc(10 * (j / terms - 0.6))
    window[0] = 1
    return (_DAMPING + 2j * np.pi * j) / period, window / period


def _lattice(defaults: int, terms: int, counts: str) -> tuple[LogTransform, Complex]:
    """P(X <= k) is the coefficient of z^k in E[z^X] / (1 - z), with z = exp(-s)."""
    s, weights = _frequencies(2 * (defaults + 1), min(terms, defaults + 1))
    if terms > defaults:  # the sum is whole, and needs no fading
        weights = np.array([1, *[2] * defaults, 1]) / (2 * (defaults + 1))
    less_one = np.expm1(-s)

    def log_transform(probits: Floats) -> Complex:
        linear = ndtr(probits) * less_one
        return np.asarray(linear if counts == "poisson" else special.log1p(linear))

    return log_transform, weights * np.exp(s * defaults) / -less_one


def _waiting_time(obligors: float, defaults: int, terms: int) -> tuple[LogTransform, Complex]:
    """A cohort has at most k defaults if its summed hazard stays below a waiting time W.

    W, the wait for default k + 1, is a sum of exponentials with rates n, n - 1, ..., n - k.
    """
    rates = obligors - np.arange(defaults + 1)
    longest = -math.log(betaincinv(obligors - defaults, defaults + 1, 1e-21))
    s, weights = _frequencies(max(2 * (1 / rates).sum(), longest), terms)
    log_wait = np.array([-special.log1p(-point / rates).sum() for point in s])
    return (lambda probits: log_ndtr(-probits) * s), weights * np.exp(log_wait) / s


def _by_count(grid: _Grid, obligors: float, defaults: int) -> Probability:
    before, after = np.ogrid[: defaults + 1, : defaults + 1]
    new, left = np.maximum(after - before, 0), obligors - after
    log_ways = np.cumulative_sum(np.log(obligors - np.arange(defaults)), include_initial=True)
    log_choose = np.where(
        after >= before, log_ways[after] - log_ways[before] - gammaln(new + 1), -np.inf
    )

    def at_most(long_run: float) -> float:
        probits = grid.probits(long_run)[:, None, None]
        step = np.exp(log_choose + new * log_ndtr(probits) + left * log_ndtr(-probits))
        state = grid.start * step[:, 0]
        for year in range(1, len(grid.moves)):
            state = (grid.advance(year, state)[:, None] @ step)[:, 0]
        return float(state.sum())

    return at_most
