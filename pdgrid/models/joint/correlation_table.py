"""Drawing the two correlations from their evidence on a grid: rho, and then theta given rho."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pdgrid.numerics.compiled import Floats

_LEVELS = np.concatenate([[0], ndtr(np.linspace(-4.4, 4.4, 89)), [1]])
_FINER = 12
_TEMPER = 0.95  # the evidence is approximate, and a proposal errs best on the wide side


class CorrelationTable(NamedTuple):
    """Quantiles at fixed levels, joined by straight lines, so that the density is known exactly."""

    rho: Floats
    """Shape (levels,)."""
    theta: Floats
    """Shape (levels, levels): a row for each quantile of rho."""

    @classmethod
    def of(cls, rhos: Floats, thetas: Floats, log_evidence: Floats) -> "CorrelationTable":
        log_evidence = np.maximum(_TEMPER * (log_evidence - log_evidence.max()), -40)
        fine_thetas, fine_rhos = _finer(thetas), _finer(rhos)
        by_theta = _smooth(thetas, log_evidence.T, fine_thetas).T
        density = np.exp(_smooth(rhos, by_theta, fine_rhos))
        marginal = np.trapezoid(density, fine_thetas) if len(thetas) > 1 else density[:, 0]
        rho = _quantiles(fine_rhos, marginal)
        conditionals = np.exp(_smooth(rhos, by_theta, rho))
        return cls(rho, np.array([_quantiles(fine_thetas, row) for row in conditionals]))

    def draw(self, uniforms: Floats) -> tuple[Floats, Floats, Floats]:
        """From uniforms of shape (2, n): rho, theta and their log density."""
        cells = np.clip(np.searchsorted(_LEVELS, uniforms) - 1, 0, len(_LEVELS) - 2)
        widths = np.diff(_LEVELS)[cells]
        (i, j), (a, b) = cells, (uniforms - _LEVELS[cells]) / widths
        low, high = ((1 - a) * self.theta[i, k] + a * self.theta[i + 1, k] for k in (j, j + 1))
        rises = np.array([self.rho[i + 1] - self.rho[i], high - low])
        varies = np.array([self.rho[-1] > self.rho[0], self.theta[0, -1] > self.theta[0, 0]])
        log_density = np.log(widths[varies] / rises[varies]).sum(axis=0)
        return self.rho[i] + a * rises[0], low + b * rises[1], log_density


def _finer(nodes: Floats) -> Floats:
    places = np.arange(_FINER * (len(nodes) - 1) + 1) / _FINER
    return np.asarray(np.interp(places, np.arange(len(nodes)), nodes))


def _smooth(nodes: Floats, values: Floats, at: Floats) -> Floats:
    """Interpolate along the first axis, without the overshoot that a spline has at a cliff."""
    from scipy.interpolate import PchipInterpolator

    if len(nodes) == 1:
        return np.repeat(values, len(at), axis=0)
    return np.asarray(PchipInterpolator(nodes, values)(at))


def _quantiles(nodes: Floats, density: Floats) -> Floats:
    if len(nodes) == 1:
        return np.full(len(_LEVELS), nodes[0])
    cdf = np.cumulative_sum((density[1:] + density[:-1]) * np.diff(nodes), include_initial=True)
    quantiles = np.interp(_LEVELS, cdf / cdf[-1], nodes)
    quantiles[[0, -1]] = nodes[0], nodes[-1]
    return np.asarray(quantiles)
