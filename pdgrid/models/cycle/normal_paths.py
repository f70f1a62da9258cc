"""The normal law that fitted sites give to the factor's path, at each scenario's correlations.

With the flat level integrated out, the precision of the path's AR(1) part e is tridiagonal less
rank one. With L L' the tridiagonal part, L'e has precision I - c f f', where f = L^-1 shares, and
the shares are those of the years in the common shift. So all of it costs O(years).

Scenarios run along the last axis and are innermost, so that the recursions vectorise.
"""

import math
from typing import NamedTuple

import numpy as np

from pdgrid.models.cycle.link import PathLaw
from pdgrid.numerics.compiled import Floats, Ints, filling_kernel
from pdgrid.numerics.compiled.elementary import log
from pdgrid.numerics.sampling.sums import by_scenario

_YEARS_PER_LOG = 24


class PathPrior(NamedTuple):
    """Few gaps between years differ, so the first two have a row for each gap, after one for 0."""

    carry: Floats
    """A year's correlation with the one before."""
    stiffness: Floats
    """1 / (1 - carry^2)."""
    rows: Ints
    """Each year's row. The first year, and one more after the last, have row 0."""
    mean: Floats
    """This and the next are as in `PathLaw`, but one row can stand for all years."""
    scale: Floats

    @classmethod
    def of(cls, gaps: Floats, theta: Floats, law: PathLaw | None) -> "PathPrior":
        later, zeros = gaps[1:].tolist(), np.zeros((1, len(theta)))
        distinct = sorted(set(later))
        carry = np.array([zeros[0], *(theta**gap for gap in distinct)])
        rows = np.array([0, *(distinct.index(gap) + 1 for gap in later), 0])
        return cls(carry, 1 / (1 - carry**2), rows, *(law or (zeros, zeros + 1)))

    def log_peak(self) -> Floats:
        """The log density of e at 0, without its 2 pi terms."""
        return np.asarray(
            0.5 * np.einsum("g,gn->n", np.bincount(self.rows), np.log(self.stiffness))
        )


class NormalPaths(NamedTuple):
    """The first three have shape (years, n), and the rest (n,)."""

    inverse: Floats
    """Of the diagonal of L."""
    centre: Floats
    """L^-1 times the sites' pull on e."""
    f: Floats
    total: Floats
    """Of the sites' precisions."""
    expected: Floats
    """The common shift under the law's mean, in units of the factor."""
    norm: Floats
    """|f|^2."""
    left: Floats
    """1 - c |f|^2."""
    along: Floats
    """f'centre."""
    log_spread: Floats
    """The log of the root of the covariance's determinant."""

    @classmethod
    def of(cls, sites: Floats, sigma: Floats, prior: PathPrior) -> "NormalPaths":
        """`sites` begin with the years' precisions and pulls, and end with a pull on the shift."""
        years, size = len(prior.rows) - 1, len(sigma)
        precision, pull = sites[:years], sites[years : 2 * years]
        total = precision.sum(axis=0)
        expected = by_scenario(precision, prior.mean) / total
        rest = (sites[-1] - pull.sum(axis=0)) / total + sigma * expected
        by_year, log_spread = np.empty((3, years + 1, size)), np.zeros(size)
        by_year[:, 0] = 0
        _factorise(sites, 1 / total, rest, sigma, prior, by_year, log_spread, np.ones((2, size)))
        inverse, centre, f = by_year[:, 1:]
        norm = by_scenario(f, f)
        left = np.maximum(1 - sigma**2 * total * norm, 1e-14)
        log_spread -= 0.5 * np.log(left)
        along = by_scenario(f, centre)
        return cls(inverse, centre, f, total, expected, norm, left, along, log_spread)

    def shift(self) -> tuple[Floats, Floats]:
        """The mean and standard deviation of the common shift, in units of the factor."""
        return self.expected + self.along / self.left, np.sqrt(self.norm / self.left)

    def lift(self) -> Floats:
        """The mean of L'e is `centre` and this multiple of f."""
        return np.asarray(self.along * (1 / self.left - 1) / self.norm)


def weigh_laws(
    sites: Floats, gaps: Floats, rho: Floats, theta: Floats, law: PathLaw
) -> tuple[Floats, Floats, Floats]:
    """What sites without a pull on the shift say under n laws of the path.

    Returns the log evidence, up to a term that depends on the sites alone, and the mean and
    variance of the common shift.
    """
    years, sigma, prior = len(gaps), np.sqrt(rho / (1 - rho)), PathPrior.of(gaps, theta, law)
    normal = NormalPaths.of(sites, sigma, prior)
    apart = law.mean - normal.expected
    at_mean = sigma * by_scenario(sites[years : 2 * years], apart)
    at_mean -= 0.5 * sigma**2 * np.einsum("tn,tn,tn->n", sites[:years], apart, apart)
    gain = 0.5 * (by_scenario(normal.centre, normal.centre) + normal.lift() * normal.along)
    mean, sd = normal.shift()
    return at_mean + gain + normal.log_spread + prior.log_peak(), sigma * mean, (sigma * sd) ** 2


@filling_kernel
def _factorise(
    sites: Floats,
    per_total: Floats,
    rest: Floats,
    sigma: Floats,
    prior: PathPrior,
    by_year: Floats,
    log_spread: Floats,
    ones: Floats,
) -> None:
    """Year t fills in row t + 1 of `by_year`. `rest` is the pull that the flat level adds to it,
    per unit of its precision."""
    years, size, below, product = len(prior.rows) - 1, len(sigma), ones[0], ones[1]
    inverse, centre, f = by_year[0], by_year[1], by_year[2]
    for t in range(years):
        precision, pull, row = sites[t], sites[years + t], prior.rows[t]
        carry, stiffness = prior.carry[row], prior.stiffness[row]
        after = prior.stiffness[prior.rows[t + 1]]
        mean, scale = prior.mean[t % len(prior.mean)], prior.scale[t % len(prior.scale)]
        for s in range(size):
            below[s] = -carry[s] * stiffness[s] * inverse[t, s]
        for s in range(size):
            pivot = stiffness[s] + (after[s] - 1) + (sigma[s] * scale[s]) ** 2 * precision[s]
            inverse[t + 1, s] = 1 / math.sqrt(pivot - below[s] ** 2)
        for s in range(size):
            own = sigma[s] * scale[s] * (pull[s] + precision[s] * (rest[s] - sigma[s] * mean[s]))
            centre[t + 1, s] = (own - below[s] * centre[t, s]) * inverse[t + 1, s]
        for s in range(size):
            share = precision[s] * scale[s] * per_total[s]
            f[t + 1, s] = (share - below[s] * f[t, s]) * inverse[t + 1, s]
            product[s] *= inverse[t + 1, s]
        if (t + 1) % _YEARS_PER_LOG == 0 or t + 1 == years:
            for s in range(size):
                log_spread[s], product[s] = log_spread[s] + log(product[s]), 1.0
