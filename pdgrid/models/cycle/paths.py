"""Drawing the factor's paths from the fitted sites.

With the flat level integrated out, the path's precision is tridiagonal less rank one. So a draw
costs O(years), at each scenario's own correlations.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdgrid.models.cycle.link import PathLaw
from pdgrid.numerics.compiled import Floats, filling_kernel, part_of_kernel
from pdgrid.numerics.paths import log_path_prior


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
    while low < len(nodes) - 2 and nodes[low + 1] < value:
        low += 1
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
    years, by_scenario = len(scores), np.empty((len(rho), grid.sites.shape[2]))
    _interpolate(grid.rho, grid.theta, grid.sites, rho, theta, by_scenario)
    sites = np.ascontiguousarray(by_scenario.T)
    carry, sigma = _carry(grid.gaps, theta), np.sqrt(rho / (1 - rho))
    shares, path, centre, direction, log_ratio = _normal_paths(sites, sigma, carry, scores, law)
    score, sd = scores[0], (shares * direction).sum(axis=0)
    if steer is not None:
        mean = sites[-2] + sigma * (shares * centre).sum(axis=0)
        score, log_steer = steer(mean, sigma * sd, score)
        log_ratio += log_steer
    path += score * direction
    centre += score * direction
    shape = sites[2 * years : 4 * years]
    if law is not None:
        _narrow(shape, law.scale, grid.scale)
    product, total = np.ones(len(rho)), np.zeros(len(rho))
    _bend(shape, centre, shares * direction / sd, path, product, total)
    own = path if law is None else (path - law.mean) / law.scale
    return path, log_ratio + 0.5 * score**2 + np.log(product * total) + log_path_prior(
        carry[:-1], own
    )


def weigh_laws(
    sites: Floats, gaps: Floats, rho: Floats, theta: Floats, law: PathLaw
) -> tuple[Floats, Floats, Floats]:
    """What sites of shape (4 * years + 2, n) say under n laws of the path.

    Returns the log evidence, up to a term that depends on the sites alone, and the mean and
    variance of the common shift. All is Gaussian, so the evidence is the weight of any one path.
    """
    years, carry, sigma = len(gaps), _carry(gaps, theta), np.sqrt(rho / (1 - rho))
    scores = np.zeros((years, len(rho)))
    shares, path, _, direction, log_ratio = _normal_paths(sites, sigma, carry, scores, law)
    shift = sigma * (shares * path).sum(axis=0)
    apart = sigma * path - shift
    log_ratio += ((sites[years : 2 * years] - 0.5 * sites[:years] * apart) * apart).sum(axis=0)
    log_ratio += log_path_prior(carry[:-1], (path - law.mean) / law.scale)
    return log_ratio, shift, (sigma * (shares * direction).sum(axis=0)) ** 2


def _carry(gaps: Floats, theta: Floats) -> Floats:
    """Each year's correlation with the one before, and a last row of zeros."""
    carry = np.zeros((len(gaps) + 1, len(theta)))
    for gap in set(gaps[1:].tolist()):
        carry[:-1][gaps == gap] = theta**gap
    return carry


def _normal_paths(
    sites: Floats, sigma: Floats, carry: Floats, scores: Floats, law: PathLaw | None
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Each year's share of the precision, and then what `_gaussian` returns.

    Under a law, the sites are restated for its AR(1) part, and the density is that part's.
    """
    years = len(scores)
    totals = sites[: 2 * years].reshape(2, years, -1).sum(axis=1)
    shares = sites[:years] / totals[0]
    if law is None:
        return shares, *_gaussian(sites, totals, shares, sigma, carry, scores)
    pull = sites[years : 2 * years] - sites[:years] * sigma * law.mean
    totals[1] = pull.sum(axis=0)
    own = np.concatenate([sites[:years] * law.scale**2, pull * law.scale, sites[-1:]])
    *parts, log_ratio = _gaussian(own, totals, shares * law.scale, sigma, carry, scores)
    path, centre, direction = (part * law.scale for part in parts)
    return shares, path + law.mean, centre + law.mean, direction, log_ratio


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
def _interpolate(
    rhos: Floats, thetas: Floats, corners: Floats, rho: Floats, theta: Floats, sites: Floats
) -> None:
    for s in range(len(rho)):
        i, k, a = between(rhos, rho[s])
        j, m, b = between(thetas, theta[s])
        for c in range(corners.shape[2]):
            near = corners[i, j, c] + b * (corners[i, m, c] - corners[i, j, c])
            far = corners[k, j, c] + b * (corners[k, m, c] - corners[k, j, c])
            sites[s, c] = near + a * (far - near)


def _gaussian(
    sites: Floats, totals: Floats, shares: Floats, sigma: Floats, carry: Floats, scores: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """With L L' the tridiagonal part, L'x has precision I - c f f', where f = L^-1 shares.

    Returns the paths with the first score at 0, their means, their change per unit of that score,
    and minus their log density. Scenarios are innermost, so that the recursions vectorise.
    """
    years, size = scores.shape
    by_year, by_scenario = np.zeros((5, years + 1, size)), np.zeros((7, size))
    by_scenario[-1] = 1
    _solve(sites, totals, shares, sigma, carry, scores, by_year, by_scenario)
    return by_year[0, :-1], by_year[1, :-1], by_year[2, :-1], by_scenario[0]


@filling_kernel
def _solve(
    sites: Floats,
    totals: Floats,
    shares: Floats,
    sigma: Floats,
    carry: Floats,
    scores: Floats,
    by_year: Floats,
    by_scenario: Floats,
) -> None:
    years, size = scores.shape
    path, centre, f, inverse, below = by_year[0], by_year[1], by_year[2], by_year[3], by_year[4]
    ratio, norm, along, mirror = by_scenario[0], by_scenario[1], by_scenario[2], by_scenario[3]
    length, stretch, product = by_scenario[4], by_scenario[5], by_scenario[6]
    for t in range(years):
        last, other = max(t - 1, 0), min(t, 1)
        for s in range(size):
            link, after = 1 / (1 - carry[t, s] ** 2), carry[t + 1, s] ** 2
            below[t, s] = -carry[t, s] * link * inverse[last, s]
            pivot = link + after / (1 - after) + sigma[s] ** 2 * sites[t, s] - below[t, s] ** 2
            inverse[t, s] = 1 / math.sqrt(pivot)
            product[s] *= inverse[t, s]
        for s in range(size):
            pull = sites[years + t, s] + shares[t, s] * (sites[-1, s] - totals[1, s])
            centre[t, s] = (sigma[s] * pull - below[t, s] * centre[last, s]) * inverse[t, s]
            f[t, s] = (shares[t, s] - below[t, s] * f[last, s]) * inverse[t, s]
        for s in range(size):
            norm[s] += f[t, s] ** 2
            along[s] += f[t, s] * centre[t, s]
            mirror[s] += other * f[t, s] * scores[t, s]
            ratio[s] += other * 0.5 * scores[t, s] ** 2
        if t % 24 == 23 or t == years - 1:
            for s in range(size):
                ratio[s], product[s] = ratio[s] + math.log(product[s]), 1.0
    for s in range(size):
        left = max(1 - sigma[s] ** 2 * totals[0, s] * norm[s], 1e-14)  # 1 - c |f|^2
        length[s], stretch[s] = math.sqrt(norm[s]), 1 / math.sqrt(norm[s] * left)
        ratio[s] -= 0.5 * math.log(left)
        along[s] *= (1 / left - 1) / norm[s]
        mirror[s] /= length[s] + f[0, s]  # a reflection takes the other scores across f
    for t in range(years - 1, -1, -1):
        later = min(t + 1, years - 1)
        for s in range(size):
            noise = (scores[t, s] if t else -mirror[s]) - mirror[s] * f[t, s] / length[s]
            mean = centre[t, s] + along[s] * f[t, s]
            centre[t, s] = (mean - below[t + 1, s] * centre[later, s]) * inverse[t, s]
            path[t, s] = (mean + noise - below[t + 1, s] * path[later, s]) * inverse[t, s]
            f[t, s] = (stretch[s] * f[t, s] - below[t + 1, s] * f[later, s]) * inverse[t, s]


@filling_kernel
def _bend(
    shape: Floats, middle: Floats, shares: Floats, path: Floats, product: Floats, total: Floats
) -> None:
    """Bend each deviation from `middle` along a hyperbola, in place.

    `middle` moves with the common shift, to which year t's move adds `shares_t`. With slopes j_t
    the Jacobian is therefore the `product` of the j_t times the `total` of shares_t / j_t.
    """
    years, size = path.shape
    for t in range(years):
        for s in range(size):
            bend, spread = shape[t, s], shape[years + t, s]
            score = (path[t, s] - middle[t, s]) / spread
            root = math.sqrt(score * score + 4)
            path[t, s] += bend * spread * (root - 2.22)  # 2.22 is the root's mean
            slope = 1 + bend * score / root
            product[s] *= slope
            total[s] += shares[t, s] / slope
