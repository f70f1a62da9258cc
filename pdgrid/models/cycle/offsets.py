"""A near-Gaussian approximation to the posterior of the yearly offsets.

With the grades held at typical levels, year t has a log likelihood l_t(y) in its offset. The
levels are free to move together, so y = u + m, with the factor's u and a flat m. Expectation
propagation replaces each l_t by a Gaussian *site*, pull * y - precision * y^2 / 2, that gives the
right mean and variance. A year with few defaults has a skewed posterior, so each site also has
a *bend*, by which its draws will be skewed alike.
"""

import math
from typing import NamedTuple

import numpy as np

from pdgrid.models.cycle.link import PathLaw
from pdgrid.numerics.compiled import Floats, kernel
from pdgrid.numerics.factor import Panel
from pdgrid.numerics.normal import binomial, binomial_slopes

_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_FLAT = 100.0  # the variance that stands for a flat prior on m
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
    panel: Panel,
    levels: Floats,
    tilt: Floats,
    rho: Floats,
    theta: Floats,
    start: Floats,
    law: PathLaw,
) -> Sites:
    """Fit sites to l_t(y) + tilt_t y for each (rho, theta), from the offsets `start`."""
    times = np.cumulative_sum(panel.gaps[1:], include_initial=True)
    variance = rho / (1 - rho)
    factor = variance[:, None, None] * theta[:, None, None] ** np.abs(times[:, None] - times)
    factor *= law.scale * law.scale.T
    expected = np.sqrt(variance)[:, None] * law.mean.T

    prior, identity, mean = factor + _FLAT, np.eye(len(times)), np.tile(start, (len(rho), 1))
    for _ in range(30):  # Newton's method brings the quadrature nodes to the right place
        slope, precision = year_slopes(panel, levels, mean)
        pull = slope + tilt + precision * mean
        pulled = prior @ (pull - precision * expected)[..., None]
        excess = np.linalg.solve(identity + prior * precision[:, None], pulled)[..., 0]
        move = expected + excess - mean
        mean += move / np.maximum(2 * np.abs(move).max(axis=1, keepdims=True), 1)
        if (move**2 * precision).max() < 0.5:
            break
    for passes_left in range(8, -1, -1):
        system = identity + prior * precision[:, None]
        covariance = np.linalg.solve(system, prior)
        mean = expected + np.matvec(covariance, pull - precision * expected)
        sd = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
        log_mass, first, second, skew = _tilted(panel, levels, pull - tilt, precision, mean, sd)
        if not passes_left or max(np.abs(first).max(), np.abs(second - 1).max()) < 0.04:
            break
        change = np.maximum(0.8 * (1 / second - 1) / sd**2, -precision)
        pull, precision = pull + change * mean + 0.8 * first / (second * sd), precision + change

    precision = precision + 1e-12
    shares = precision / precision.sum(axis=1, keepdims=True)
    with_shift = (covariance @ shares[..., None])[..., 0]
    own = np.maximum(sd**2 - 2 * with_shift + (shares * with_shift).sum(axis=1)[:, None], 1e-14)
    bend = np.clip(skew * np.minimum(own / sd**2, 1) ** 1.5 / 1.15, -_MOST_BEND, _MOST_BEND)
    spread = np.clip(np.sqrt(own / np.maximum(variance, 1e-14)[:, None]), 1e-6, 1.0)
    rest = pull - precision * expected
    evidence = 0.5 * ((rest * mean + pull * expected).sum(axis=1) - np.linalg.slogdet(system)[1])
    shift = _shift_moments(factor, precision, rest)
    shift[:, 0] += (shares * expected).sum(axis=1)
    return Sites(precision, pull, bend, spread, mean, shift, evidence + log_mass.sum(axis=1))


def _shift_moments(factor: Floats, precision: Floats, pull: Floats) -> Floats:
    shares = precision / precision.sum(axis=1, keepdims=True)
    centred = precision[..., None] * (np.eye(shares.shape[1]) - shares[:, None])
    system = np.eye(shares.shape[1]) + factor @ centred
    with_shift = np.linalg.solve(system, factor @ shares[..., None])[..., 0]
    mean = (with_shift * (pull - shares * pull.sum(axis=1, keepdims=True))).sum(axis=1)
    return np.column_stack([mean, np.maximum((with_shift * shares).sum(axis=1), 0)])


@kernel
def year_slopes(panel: Panel, levels: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """l_t' and -l_t'' at each row of offsets."""
    slopes, bends = np.zeros(offsets.shape), np.zeros(offsets.shape)
    for index in range(offsets.size):
        row, t = divmod(index, offsets.shape[1])
        for g in range(len(levels)):
            x = levels[g] + offsets[row, t]
            slope, bend = binomial_slopes(x, panel.defaults[t, g], panel.survivors[t, g])
            slopes[row, t] += slope
            bends[row, t] += bend
    return slopes, bends


@kernel
def _tilted(
    panel: Panel, levels: Floats, pull: Floats, precision: Floats, mean: Floats, sd: Floats
) -> Floats:
    """Each marginal with l_t for its site: log mass, then standardised mean, variance and skew."""
    out, terms = np.empty((4, *mean.shape)), np.empty(len(_SCORES))
    for index in range(mean.size):
        (row, t), peak = divmod(index, mean.shape[1]), -np.inf
        for i in range(len(_SCORES)):
            y = mean[row, t] + sd[row, t] * _SCORES[i]
            terms[i] = (0.5 * precision[row, t] * y - pull[row, t]) * y
            for g in range(len(levels)):
                terms[i] += binomial(levels[g] + y, panel.defaults[t, g], panel.survivors[t, g])
            peak = max(peak, terms[i])
        mass = first = second = third = 0.0
        for i in range(len(_SCORES)):
            terms[i] = _WEIGHTS[i] * math.exp(terms[i] - peak)
            mass += terms[i]
            first += terms[i] * _SCORES[i]
        first /= mass
        for i in range(len(_SCORES)):
            second += terms[i] / mass * (_SCORES[i] - first) ** 2
            third += terms[i] / mass * (_SCORES[i] - first) ** 3
        second = min(max(second, 0.3), 3.0)
        out[0, row, t], out[1, row, t] = peak + math.log(mass), first
        out[2, row, t], out[3, row, t] = second, third / second**1.5
    return out
