"""The likelihood of a panel of defaults under one AR(1) factor, by a forward filter.

Given the factor S_t, grade g defaults with probability Phi(a_g - sigma S_t), where
a_g = Phi^-1(PD_g) / sqrt(1 - rho) and sigma = sqrt(rho / (1 - rho)). S_t is standard normal, and
`carry[t]` = theta^gap is its correlation with the year before; carry[0] is 0.

The filter works on the deviation from the most likely path. What remains of each year's likelihood
after its tangent there is taken out is at most 1, and the deviations follow the factor's own law,
so nothing underflows however large the pools are or however far the data pull the path.
"""

import math
from typing import NamedTuple

import numpy as np

from pdgrid.errors import CellFailure
from pdgrid.numerics.compiled import Floats, Ints, kernel
from pdgrid.numerics.normal import LOG_ROOT_TWO_PI, binomial, binomial_slopes

_MOST_POINTS = 6000


class Panel(NamedTuple):
    """Counts have shape (years, grades)."""

    defaults: Floats
    survivors: Floats
    gaps: Floats
    """Years since the row before; infinite for the first."""

    @classmethod
    def of(cls, years: Ints, obligors: Floats, defaults: Floats) -> "Panel":
        counts = (np.ascontiguousarray(c, float) for c in (defaults, obligors - defaults))
        return cls(next(counts), next(counts), year_gaps(years))


def year_gaps(years: Ints) -> Floats:
    return np.diff(years.astype(float), prepend=-np.inf)


class Filtered(NamedTuple):
    """Arrays have shape (years, points): each year has its own even grid of the factor."""

    log_likelihood: float
    """Without the binomial coefficients."""
    mode: Floats
    factor: Floats
    marginal: Floats
    """Each point's posterior probability."""
    ahead: Floats
    """The weight that this and all later years give to a deviation from the mode."""


def log_likelihood_laplace(panel: Panel, probits: Floats, rho: float, theta: float) -> float:
    """Laplace's approximation at the long-run probits of the grades: quick, and good to locate."""
    return float(_mode(panel, *_loadings(panel, probits, rho, theta))[0])


def run_filter(
    panel: Panel, probits: Floats, rho: float, theta: float, fineness: float = 1.0
) -> Filtered:
    """Widen and refine the grids until the likelihood stops moving, then refine by `fineness`."""
    levels, sigma, carry = _loadings(panel, probits, rho, theta)
    _, peak, mode, slopes, local_sd, sd = _mode(panel, levels, sigma, carry)
    reach, step, before = np.outer(sd, [-6.5, 6.5]), 1.1, math.inf

    def on_grid(step: float) -> Filtered:
        points = math.ceil(((reach[:, 1] - reach[:, 0]) / local_sd).max() / step) + 1
        if points > _MOST_POINTS:
            raise CellFailure(
                f"the factor's grid does not converge at asset correlation {rho:g} and time "
                f"correlation {theta:g}; use smaller ones"
            )
        log_total, *arrays = _filter(panel, levels, sigma, carry, mode, slopes, reach, points)
        return Filtered(peak + log_total, mode, *arrays)

    while True:
        filtered = on_grid(step)
        short = filtered.marginal[:, [0, -1]] > 1e-10
        if short.any():
            reach = reach * np.where(short, 1.5, 1.0)
        elif abs(filtered.log_likelihood - before) < 1e-6 + 1e-14 * abs(peak):
            return filtered if fineness == 1 else on_grid(step / fineness)
        else:
            step, before = step * 0.65, filtered.log_likelihood


def _loadings(
    panel: Panel, probits: Floats, rho: float, theta: float
) -> tuple[Floats, float, Floats]:
    return probits / math.sqrt(1 - rho), math.sqrt(rho / (1 - rho)), theta**panel.gaps


@kernel
def _year(panel: Panel, t: int, levels: Floats, offset: float) -> float:
    total = 0.0
    for g in range(len(levels)):
        total += binomial(levels[g] + offset, panel.defaults[t, g], panel.survivors[t, g])
    return total


@kernel
def _log_joint(panel: Panel, levels: Floats, sigma: float, carry: Floats, path: Floats) -> float:
    """Of the data and a path, without the constant of the path's density."""
    total = 0.0
    for t in range(len(path)):
        shock = path[t] - carry[t] * path[t - 1]
        total += _year(panel, t, levels, -sigma * path[t]) - 0.5 * shock**2 / (1 - carry[t] ** 2)
    return total


@kernel
def _mode(
    panel: Panel, levels: Floats, sigma: float, carry: Floats
) -> tuple[float, float, Floats, Floats, Floats, Floats]:
    """Newton's method on the path, whose precision is tridiagonal.

    Returns Laplace's log likelihood, the log joint at the mode, the mode, the slope of minus the
    log prior there, and each year's standard deviation given its neighbours and given nothing.
    """
    years = len(carry)
    path, trial, move = np.zeros(years), np.empty(years), np.empty(years)
    pull, diagonal, pivot = np.empty(years), np.empty(years), np.empty(years)
    link = np.zeros(years + 1)  # minus the precision between years t - 1 and t
    for t in range(years):
        link[t] = carry[t] / (1 - carry[t] ** 2)
    value = _log_joint(panel, levels, sigma, carry, path)
    for _ in range(200):
        for t in range(years):
            after = min(t + 1, years - 1)
            diagonal[t] = 1 + link[t] * carry[t] + link[t + 1] * carry[after]
            pull[t] = diagonal[t] * path[t] - link[t] * path[t - 1] - link[t + 1] * path[after]
            move[t] = -pull[t]
            for g in range(len(levels)):
                x = levels[g] - sigma * path[t]
                slope, bend = binomial_slopes(x, panel.defaults[t, g], panel.survivors[t, g])
                move[t] -= sigma * slope
                diagonal[t] += sigma * sigma * bend
            pivot[t] = diagonal[t] - (link[t] ** 2 / pivot[t - 1] if t else 0.0)
            move[t] += link[t] / pivot[t - 1] * move[t - 1] if t else 0.0
        gain = 0.0
        for t in range(years - 1, -1, -1):
            gain += move[t] ** 2 / pivot[t]
            move[t] = (move[t] + link[t + 1] * move[min(t + 1, years - 1)]) / pivot[t]
        length, reached = 2.0, -np.inf
        while gain > 1e-9 and not reached > value and length > 1e-6:
            length /= 2
            for t in range(years):
                trial[t] = path[t] + length * move[t]
            reached = _log_joint(panel, levels, sigma, carry, trial)
        if not reached > value:
            break
        path, trial, value = trial, path, reached
    laplace, local_sd, sd, variance = value, np.empty(years), np.empty(years), 0.0
    for t in range(years - 1, -1, -1):
        laplace -= 0.5 * math.log(pivot[t] * (1 - carry[t] ** 2))
        variance = 1 / pivot[t] + (link[t + 1] / pivot[t]) ** 2 * variance
        local_sd[t], sd[t] = diagonal[t] ** -0.5, math.sqrt(variance)
    return laplace, value, path, pull, local_sd, sd


@kernel
def gaussian_row(
    start: float, step: float, centre: float, variance: float, out: Floats
) -> tuple[int, int]:
    """Fill the stretch of an even grid where exp(-(x - centre)^2 / (2 variance)) is above 1e-17.

    Successive ratios change by a constant factor, so a row costs three exponentials.
    """
    reach = 9 * math.sqrt(variance)
    first = int(min(max((centre - reach - start) / step, 0), len(out)))
    end = int(min(max((centre + reach - start) / step + 2, 0), len(out)))
    x = start + first * step - centre
    value = math.exp(-0.5 * x * x / variance)
    ratio, change = math.exp(-(x + 0.5 * step) * step / variance), math.exp(-(step**2) / variance)
    for j in range(first, end):
        out[j] = value
        value *= ratio
        ratio *= change
    return first, end


@kernel
def _filter(
    panel: Panel,
    levels: Floats,
    sigma: float,
    carry: Floats,
    mode: Floats,
    pull: Floats,
    reach: Floats,
    points: int,
) -> tuple[float, Floats, Floats, Floats]:
    years, row = len(carry), np.empty(points)
    shape = (years, points)
    factor, marginal, ahead = np.empty(shape), np.zeros(shape), np.empty(shape)
    steps, later, log_total = np.empty(years), np.ones(shape), 0.0
    for t in range(years - 1, -1, -1):
        steps[t] = (reach[t, 1] - reach[t, 0]) / (points - 1)
        at_mode, total = _year(panel, t, levels, -sigma * mode[t]), 0.0
        for i in range(points):
            deviation = reach[t, 0] + i * steps[t]
            factor[t, i] = mode[t] + deviation
            own = _year(panel, t, levels, -sigma * factor[t, i]) - at_mode - pull[t] * deviation
            ahead[t, i] = math.exp(own) * later[t, i]
            total += ahead[t, i]
        variance = 1 - carry[t] ** 2
        log_total += math.log(total * steps[t] / math.sqrt(variance)) - LOG_ROOT_TWO_PI
        for i in range(points):
            ahead[t, i] /= total
        for i in range(points if t else 1):
            origin = reach[t - 1, 0] + i * (reach[t - 1, 1] - reach[t - 1, 0]) / (points - 1)
            first, end = gaussian_row(reach[t, 0], steps[t], carry[t] * origin, variance, row)
            total = 0.0
            for j in range(first, end):
                total += row[j] * ahead[t, j]
            if t:
                later[t - 1, i] = total
            else:
                log_total += math.log(total)
                for j in range(first, end):
                    marginal[0, j] = row[j] * ahead[0, j] / total
    for t in range(1, years):
        for i in range(points):
            if marginal[t - 1, i] > 1e-20:
                centre = carry[t] * (factor[t - 1, i] - mode[t - 1])
                first, end = gaussian_row(reach[t, 0], steps[t], centre, 1 - carry[t] ** 2, row)
                share = marginal[t - 1, i] / later[t - 1, i]
                for j in range(first, end):
                    marginal[t, j] += share * row[j] * ahead[t, j]
    return log_total, factor, marginal, ahead
