"""A near-Gaussian approximation to the posterior of the yearly offsets.

With the grades held at typical levels, year t has a log likelihood l_t(y) in its offset. The
levels are free to move together, so y = u + m, with the factor's u and a flat m. Expectation
propagation replaces each l_t by a Gaussian *site*, pull * y - precision * y^2 / 2, that gives the
right mean and variance. A year with few defaults has a skewed posterior, so each site also has
a *bend*, by which its draws will be skewed alike.
"""

from typing import NamedTuple

import numpy as np

from pdgrid.models.cycle.link import PathLaw
from pdgrid.models.cycle.normal_offsets import NormalOffsets, OffsetPrior
from pdgrid.models.cycle.year_curves import YearCurves
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.compiled.elementary import exps

_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_WEIGHTED_POWERS = _WEIGHTS * _SCORES ** np.arange(4)[:, None]
_LEAST = 1e-12  # of a site's precision, so that the years have shares even if none says anything
_MOST_BEND = 0.6


class Sites(NamedTuple):
    """One row for each pair of correlations; (pairs, years) unless noted."""

    precision: Floats
    pull: Floats
    bend: Floats
    spread: Floats
    """The standard deviation of each year's deviation from the common shift, in units of S."""
    mean: Floats
    """Of y."""
    shift: Floats
    """Shape (pairs, 2): the mean and variance of the common shift, the precision-weighted u."""
    log_evidence: Floats
    """Shape (pairs,), up to a constant."""


def fit_sites(
    curves: YearCurves, tilt: Floats, rho: Floats, theta: Floats, start: Floats, law: PathLaw
) -> Sites:
    """Fit sites to l_t(y) + tilt_t y for each (rho, theta), from the offsets `start`."""
    prior, mean = OffsetPrior.of(curves.panel.gaps, rho, theta, law), np.tile(start, (len(rho), 1))
    for _ in range(30):  # Newton's method brings the quadrature nodes to the right place
        slope, precision = curves.slopes(mean)
        normal = NormalOffsets(prior, precision + _LEAST, slope + tilt + precision * mean)
        move = normal.mean - mean
        mean += move / np.maximum(2 * np.abs(move).max(axis=1, keepdims=True), 1)
        if (move**2 * precision).max() < 0.5:
            break
    for passes_left in range(8, -1, -1):
        pull, mean, sd = normal.pull, normal.mean, np.sqrt(normal.variance())
        log_mass, first, second, skew = _tilted(curves, pull - tilt, precision, mean, sd)
        if not passes_left or max(np.abs(first).max(), np.abs(second - 1).max()) < 0.04:
            break
        change = np.maximum(0.8 * (1 / second - 1) / sd**2, -precision)
        pull, precision = pull + change * mean + 0.8 * first / (second * sd), precision + change
        normal = NormalOffsets(prior, precision + _LEAST, pull)

    precision, with_shift = normal.precision, normal.with_weighted_mean()
    shares = precision / precision.sum(axis=1, keepdims=True)
    own = np.maximum(sd**2 - 2 * with_shift + (shares * with_shift).sum(axis=1)[:, None], 1e-14)
    bend = np.clip(skew * np.minimum(own / sd**2, 1) ** 1.5 / 1.15, -_MOST_BEND, _MOST_BEND)
    spread = np.clip(np.sqrt(own / np.maximum(rho / (1 - rho), 1e-14)[:, None]), 1e-6, 1.0)
    evidence = normal.log_evidence() + log_mass.sum(axis=1)
    return Sites(precision, pull, bend, spread, mean, normal.shift(), evidence)


def _tilted(
    curves: YearCurves, pull: Floats, precision: Floats, mean: Floats, sd: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each marginal with l_t for its site: log mass, then standardised mean, variance and skew."""
    y = mean + sd * _SCORES[:, None, None]
    logs = curves.values(y) + (0.5 * precision * y - pull) * y
    peak = logs.max(axis=0)
    mass, first, squares, cubes = np.tensordot(_WEIGHTED_POWERS, exps(logs - peak), 1)
    first, squares, cubes = first / mass, squares / mass, cubes / mass
    third = cubes - first * (3 * squares - 2 * first * first)
    second = np.clip(squares - first * first, 0.3, 3.0)
    return peak + np.log(mass), first, second, third / (second * np.sqrt(second))
