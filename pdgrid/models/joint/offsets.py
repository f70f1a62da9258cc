"""A near-Gaussian approximation to the posterior of the yearly offsets, and draws from it.

With the grades held at reference levels, year t has a log likelihood l_t(y) in its offset. The
levels are free to move together, so y = u + m, with the factor's u and a flat m. Expectation
propagation replaces each l_t by a Gaussian *site*, pull * y - precision * y^2 / 2, that gives the
right mean and variance. Integrating m out leaves a precision for u that is tridiagonal less rank
one, so a draw costs O(years) at each scenario's own correlations. A year with few defaults has a
skewed posterior; a bend in each year's deviation follows that.
"""

import math
from typing import NamedTuple

import numpy as np

from pdgrid.numerics.compiled import Floats, kernel
from pdgrid.numerics.factor import Panel
from pdgrid.numerics.normal import binomial, binomial_slopes

_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(13)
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
    panel: Panel, levels: Floats, tilt: Floats, rho: Floats, theta: Floats, start: Floats
) -> Sites:
    """Fit sites to l_t(y) + tilt_t y for each (rho, theta), from the offsets `start`."""
    times = np.cumulative_sum(panel.gaps[1:], include_initial=True)
    variance = rho / (1 - rho)
    factor = variance[:, None, None] * theta[:, None, None] ** np.abs(times[:, None] - times)

    def posterior() -> tuple[Floats, Floats, Floats]:
        system = np.eye(len(times)) + (factor + _FLAT) * precision[:, None]
        covariance = np.linalg.solve(system, factor + _FLAT)
        return (covariance @ pull[..., None])[..., 0], covariance, system

    mean = np.tile(start, (len(rho), 1))
    for _ in range(30):  # Newton's method brings the quadrature nodes to the right place
        slope, precision = year_slopes(panel, levels, mean)
        pull = slope + tilt + precision * mean
        move = posterior()[0] - mean
        mean += move / np.maximum(2 * np.abs(move).max(axis=1, keepdims=True), 1)
        if (move**2 * precision).max() < 0.1:
            break
    for passes_left in range(8, -1, -1):
        mean, covariance, system = posterior()
        sd = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
        log_mass, first, second, skew = _tilted(panel, levels, pull - tilt, precision, mean, sd)
        if not passes_left or max(np.abs(first).max(), np.abs(second - 1).max()) < 0.02:
            break
        change = np.maximum(0.8 * (1 / second - 1) / sd**2, -precision)
        pull, precision = pull + change * mean + 0.8 * first / (second * sd), precision + change

    precision = precision + 1e-12
    shares = precision / precision.sum(axis=1, keepdims=True)
    with_shift = (covariance @ shares[..., None])[..., 0]
    own = np.maximum(sd**2 - 2 * with_shift + (shares * with_shift).sum(axis=1)[:, None], 1e-14)
    bend = np.clip(skew * np.minimum(own / sd**2, 1) ** 1.5 / 1.15, -_MOST_BEND, _MOST_BEND)
    spread = np.clip(np.sqrt(own / np.maximum(variance, 1e-14)[:, None]), 1e-6, 1.0)
    evidence = 0.5 * ((pull * mean).sum(axis=1) - np.linalg.slogdet(system)[1])
    shift = _shift_moments(factor, precision, pull)
    return Sites(precision, pull, bend, spread, mean, shift, evidence + log_mass.sum(axis=1))


def _shift_moments(factor: Floats, precision: Floats, pull: Floats) -> Floats:
    shares = precision / precision.sum(axis=1, keepdims=True)
    centred = precision[..., None] * (np.eye(shares.shape[1]) - shares[:, None])
    covariance = np.linalg.solve(np.eye(shares.shape[1]) + factor @ centred, factor)
    with_shift = (shares[:, None] @ covariance)[:, 0]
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


class SiteGrid(NamedTuple):
    """Sites over a grid of correlations, between which they are interpolated."""

    rho: Floats
    theta: Floats
    sites: Floats
    """Shape (rho, theta, 4 * years + 2): precision, pull, bend and spread by year, and then the
    precision and pull of a further site on the common shift."""
    gaps: Floats


@kernel
def _between(nodes: Floats, value: float) -> tuple[int, int, float]:
    low = 0
    while low < len(nodes) - 2 and nodes[low + 1] < value:
        low += 1
    high = min(low + 1, len(nodes) - 1)
    return low, high, (value - nodes[low]) / (nodes[high] - nodes[low]) if high > low else 0.0


def draw_offsets(
    grid: SiteGrid, rho: Floats, theta: Floats, scores: Floats
) -> tuple[Floats, Floats]:
    """Paths x = -S from normal scores, both (years, n), and their log prior less log proposal.

    The first score moves the common shift alone. The kernels run over scenarios innermost, so that
    the compiler can vectorise the recursions over the years.
    """
    years, sites = len(scores), np.ascontiguousarray(_interpolate(grid, rho, theta).T)
    carry = np.zeros((years + 1, len(rho)))
    for gap in set(grid.gaps[1:].tolist()):
        carry[:-1][grid.gaps == gap] = theta**gap
    totals = sites[: 2 * years].reshape(2, years, -1).sum(axis=1)
    shares = sites[:years] / totals[0]
    sigma = np.sqrt(rho / (1 - rho))
    path, centre, log_ratio = _gaussian(sites, totals, shares, sigma, carry, scores)
    shift = (shares * (path - centre)).sum(axis=0)
    jacobian = _bend(sites[2 * years : 4 * years], centre + shift, shares, path, carry, log_ratio)
    return path, log_ratio + np.log(jacobian)


@kernel
def _interpolate(grid: SiteGrid, rho: Floats, theta: Floats) -> Floats:
    """Shape (n, 4 * years + 2)."""
    corners = grid.sites
    sites = np.empty((len(rho), corners.shape[2]))
    for s in range(len(rho)):
        i, k, a = _between(grid.rho, rho[s])
        j, m, b = _between(grid.theta, theta[s])
        for c in range(corners.shape[2]):
            near = corners[i, j, c] + b * (corners[i, m, c] - corners[i, j, c])
            far = corners[k, j, c] + b * (corners[k, m, c] - corners[k, j, c])
            sites[s, c] = near + a * (far - near)
    return sites


@kernel
def _gaussian(
    sites: Floats, totals: Floats, shares: Floats, sigma: Floats, carry: Floats, scores: Floats
) -> tuple[Floats, Floats, Floats]:
    """With L L' the tridiagonal part, L'x has precision I - c f f', where f is along L^-1 shares.

    Returns the paths, their means, and minus the log density with the prior's determinant.
    """
    years, size = scores.shape
    total, total_pull = totals[0], totals[1]
    inverse, below = np.ones((years, size)), np.zeros((years + 1, size))
    f, centre, path = np.zeros((years, size)), np.zeros((years, size)), np.zeros((years, size))
    norm, along, mirror, ratio = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    product = np.ones(size)
    for t in range(years):
        last = max(t - 1, 0)
        for s in range(size):
            link, after = 1 / (1 - carry[t, s] ** 2), carry[t + 1, s] ** 2
            below[t, s] = -carry[t, s] * link * inverse[last, s]
            pivot = link + after / (1 - after) + sigma[s] ** 2 * sites[t, s] - below[t, s] ** 2
            inverse[t, s] = 1 / math.sqrt(pivot)
            pull = sites[years + t, s] + shares[t, s] * (sites[-1, s] - total_pull[s])
            centre[t, s] = (sigma[s] * pull - below[t, s] * centre[last, s]) * inverse[t, s]
            f[t, s] = (shares[t, s] - below[t, s] * f[last, s]) * inverse[t, s]
            norm[s] += f[t, s] ** 2
            along[s] += f[t, s] * centre[t, s]
            mirror[s] += f[t, s] * scores[t, s]
            ratio[s] += 0.5 * scores[t, s] ** 2
            product[s] *= link / pivot
        if t % 16 == 15 or t == years - 1:
            for s in range(size):
                ratio[s], product[s] = ratio[s] + 0.5 * math.log(product[s]), 1.0
    stretch = np.empty(size)
    for s in range(size):
        left = max(1 - sigma[s] ** 2 * (total[s] - sites[-2, s]) * norm[s], 1e-14)
        length = math.sqrt(norm[s])
        ratio[s] -= 0.5 * math.log(left)
        along[s] *= (1 / left - 1) / norm[s]
        # A reflection turns the first score onto -f, and `stretch` then widens that direction.
        mirror[s] = (mirror[s] / length + scores[0, s]) / (1 + f[0, s] / length)
        stretch[s] = -(mirror[s] + (1 / math.sqrt(left) - 1) * scores[0, s]) / length
    for t in range(years - 1, -1, -1):
        later = min(t + 1, years - 1)
        for s in range(size):
            noise = scores[t, s] + stretch[s] * f[t, s] - (mirror[s] if t == 0 else 0.0)
            mean = centre[t, s] + along[s] * f[t, s]
            centre[t, s] = (mean - below[t + 1, s] * centre[later, s]) * inverse[t, s]
            path[t, s] = (mean + noise - below[t + 1, s] * path[later, s]) * inverse[t, s]
    return path, centre, ratio


@kernel
def _bend(
    shape: Floats, middle: Floats, shares: Floats, path: Floats, carry: Floats, log_ratio: Floats
) -> Floats:
    """Bend each deviation from `middle` along a hyperbola, and add the bent path's log prior.

    `middle` moves with the common shift, so with slopes j_t the Jacobian, which is returned, is
    prod(j_t) * sum(shares_t / j_t).
    """
    years, size = path.shape
    product, total = np.ones(size), np.zeros(size)
    for t in range(years):
        last = max(t - 1, 0)
        for s in range(size):
            bend, spread = shape[t, s], shape[years + t, s]
            score = (path[t, s] - middle[t, s]) / spread
            root = math.sqrt(score * score + 4)
            path[t, s] += bend * spread * (root - 2.22)  # 2.22 is the root's mean
            slope = 1 + bend * score / root
            product[s] *= slope
            total[s] += shares[t, s] / slope
        for s in range(size):
            shock = path[t, s] - carry[t, s] * path[last, s]
            log_ratio[s] -= 0.5 * shock * shock / (1 - carry[t, s] ** 2)
    for s in range(size):
        product[s] *= total[s]
    return product
