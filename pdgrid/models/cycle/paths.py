"""Drawing the factor's paths: from the normal law of the fitted sites, and then bent."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdgrid.models.cycle.link import PathLaw
from pdgrid.models.cycle.normal_paths import NormalPaths, PathPrior
from pdgrid.numerics.compiled import Floats, filling_kernel, part_of_kernel
from pdgrid.numerics.sampling.sums import by_scenario

_AT_ONCE = 128
_MEAN_ROOT = 2.22
"""The mean of sqrt(z^2 + 4), for a standard normal z."""


class SiteGrid(NamedTuple):
    """Sites over a grid of correlations, between which they are interpolated."""

    rho: Floats
    theta: Floats
    sites: Floats
    """Shape (rho, theta, 4 * years + 2): precision, pull, bend and spread by year, and then the
    typical excess of the pin over the common shift, and a further pull on that shift."""
    gaps: Floats
    scale: Floats
    """By year, of the law under which they were fitted."""


@part_of_kernel
def between(nodes: Floats, value: float) -> tuple[int, int, float]:
    """The nodes on either side of a value, and how far it lies from the first to the second."""
    low = 0
    for inner in range(1, len(nodes) - 1):  # stopping early would be an unpredictable branch
        low += nodes[inner] < value
    high = min(low + 1, len(nodes) - 1)
    return low, high, (value - nodes[low]) / (nodes[high] - nodes[low]) if high > low else 0.0


Steer = Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]
"""Maps the pin's normal means, deviations and scores to new scores and their added log weight."""


def draw_paths(
    grid: SiteGrid,
    rho: Floats,
    theta: Floats,
    scores: Floats,
    steer: Steer | None,
    law: PathLaw | None = None,
) -> tuple[Floats, Floats]:
    """Paths x = -S from normal scores, both (years, n), and their log prior less log proposal.

    The first score alone decides the common shift.
    """
    (years, size), sigma = scores.shape, np.sqrt(rho / (1 - rho))
    sites, prior = np.empty((grid.sites.shape[2], size)), PathPrior.of(grid.gaps, theta, law)
    _interpolate(grid, rho, theta, np.empty((_AT_ONCE, len(sites))), sites)
    normal = NormalPaths.of(sites, sigma, prior)
    first, log_ratio = scores[0], normal.log_spread + prior.log_peak()
    if steer is not None:
        mean, sd = normal.shift()
        first, log_steer = steer(sites[-2] + sigma * mean, sigma * sd, first)
        log_ratio += log_steer
    if law is not None:
        _narrow(sites[2 * years : 4 * years], law.scale, grid.scale)
    lift = normal.lift() + first / np.sqrt(normal.norm * normal.left)
    length = np.sqrt(normal.norm)  # a reflection takes the other scores across f
    mirror = by_scenario(normal.f[1:], scores[1:]) / (length + normal.f[0])
    paths, sums = np.empty((years, size)), np.zeros((3, size))
    by_f = np.array([lift, mirror / length, -mirror])
    _fill_paths(sites, prior, normal, by_f, scores, np.zeros((7, size)), paths, sums)
    product, total, shocks = sums
    log_ratio += 0.5 * (first**2 + by_scenario(scores[1:], scores[1:]) - shocks)
    return paths, log_ratio + np.log(product * total / (normal.total * normal.norm))


@filling_kernel
def _narrow(shape: Floats, scale: Floats, usual: Floats) -> None:
    """A law that is narrower than the one under which the sites were fitted leaves less skew."""
    years, size = scale.shape
    for t in range(years):
        for s in range(size):
            added = max(1 / scale[t, s] ** 2 - 1 / usual[t] ** 2, 0.0)
            kept = 1 / math.sqrt(1 + added * shape[years + t, s] ** 2)
            shape[t, s] *= kept**3
            shape[years + t, s] *= kept


@filling_kernel
def _interpolate(grid: SiteGrid, rho: Floats, theta: Floats, few: Floats, sites: Floats) -> None:
    """A scenario's sites are a column, so a `few` are made as rows and then copied together."""
    corners = grid.sites
    for start in range(0, len(rho), _AT_ONCE):
        count = min(_AT_ONCE, len(rho) - start)
        for s in range(count):
            i, k, a = between(grid.rho, rho[start + s])
            j, m, b = between(grid.theta, theta[start + s])
            for c in range(len(sites)):
                near = corners[i, j, c] + b * (corners[i, m, c] - corners[i, j, c])
                far = corners[k, j, c] + b * (corners[k, m, c] - corners[k, j, c])
                few[s, c] = near + a * (far - near)
        for c in range(len(sites)):
            row = sites[c][start:]
            for s in range(count):
                row[s] = few[s, c]


@filling_kernel
def _fill_paths(
    sites: Floats,
    prior: PathPrior,
    normal: NormalPaths,
    by_f: Floats,
    scores: Floats,
    zeros: Floats,
    paths: Floats,
    sums: Floats,
) -> None:
    """Solve with L', last year first, and bend each year's `noise` along a hyperbola.

    `middle` is the path without noise. It moves with the common shift, in `direction`. With slopes
    j_t, the Jacobian is therefore the `product` of the j_t times the `total` of each year's part in
    that move over j_t. `shocks` are the squares in the prior's density.
    """
    (years, size), lift, turn = paths.shape, by_f[0], by_f[1]
    middle, noise, direction, below = zeros[0], zeros[1], zeros[2], zeros[3]
    bent, slope, later = zeros[4], zeros[5], zeros[6]
    product, total, shocks = sums[0], sums[1], sums[2]
    for s in range(size):
        product[s] = 1.0
    for t in range(years - 1, -1, -1):
        inverse, centre, f = normal.inverse[t], normal.centre[t], normal.f[t]
        carry, stiffness = prior.carry[prior.rows[t + 1]], prior.stiffness[prior.rows[t + 1]]
        mean, scale = prior.mean[t % len(prior.mean)], prior.scale[t % len(prior.scale)]
        precision, bend, spread = sites[t], sites[2 * years + t], sites[3 * years + t]
        score, path = scores[t] if t else by_f[2], paths[t]
        for s in range(size):
            below[s] = -carry[s] * stiffness[s] * inverse[s]
            direction[s] = (f[s] - below[s] * direction[s]) * inverse[s]
        for s in range(size):
            middle[s] = (centre[s] + lift[s] * f[s] - below[s] * middle[s]) * inverse[s]
        for s in range(size):
            noise[s] = (score[s] - turn[s] * f[s] - below[s] * noise[s]) * inverse[s]
        for s in range(size):
            usual = spread[s] / scale[s]
            root = math.sqrt(noise[s] ** 2 + 4 * usual**2)
            bent[s] = noise[s] + bend[s] * (root - _MEAN_ROOT * usual)
            slope[s] = 1 + bend[s] * noise[s] / root
        for s in range(size):
            product[s] *= slope[s]
            total[s] += precision[s] * scale[s] * direction[s] / slope[s]
        for s in range(size):
            own = middle[s] + bent[s]
            shocks[s] += stiffness[s] * (later[s] - carry[s] * own) ** 2
            later[s] = own
        for s in range(size):
            path[s] = mean[s] + scale[s] * later[s]
    for s in range(size):
        shocks[s] += later[s] ** 2
