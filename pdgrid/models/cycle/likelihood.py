"""The log likelihood of a panel of counts, where a probit is a grade's level plus a year's offset.

Over a slab of scenarios, the probit of one grade in one year seldom ranges far. Its log likelihood
and its PD are then polynomials to within `TOLERANCE`, and those cost a fifth of the functions. Each
polynomial is fitted to the slab's own range, and is used only if its last Chebyshev coefficients
show that it is that good.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from pdgrid.numerics.beta_density import add_log_beta, log_tails_of
from pdgrid.numerics.compiled import Floats, filling_kernel, inner_kernel, part_of_kernel
from pdgrid.numerics.compiled.elementary import polynomial
from pdgrid.numerics.factor import Panel

TOLERANCE = 1e-7
"""Of a log likelihood, and of a PD as a share of the PD in the middle of its range."""
_TERMS = 14
_NODES = chebyshev.chebpts1(_TERMS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1))
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))


def log_likelihoods(panel: Panel, offsets: Floats, levels: Floats) -> Floats:
    """Each grade's, at its own row of levels, under one path of offsets."""
    log_p, log_q, _ = log_tails_of(levels + offsets[:, None, None])
    of_defaults = np.einsum("tg,tgn->gn", panel.defaults, log_p)
    return np.asarray(of_defaults + np.einsum("tg,tgn->gn", panel.survivors, log_q))


class SlabLikelihood(NamedTuple):
    """Arrays have the axes grades and years, unless noted."""

    defaults: Floats
    survivors: Floats
    levels: Floats
    """Shape (G, n)."""
    offsets: Floats
    """Shape (T, n)."""
    middle: Floats
    reach: Floats
    """Half the range of the probit."""
    powers: Floats
    """Shape (2, terms, G, T): the coefficients of the log likelihood, and those of the PD."""
    good: NDArray[np.bool_]

    @classmethod
    def of(cls, panel: Panel, levels: Floats, offsets: Floats) -> "SlabLikelihood":
        shift = offsets.mean(axis=0)  # it moves far, but the levels move against it
        levels, offsets = levels + shift, offsets - shift
        low = levels.min(axis=1)[:, None] + offsets.min(axis=1)
        high = levels.max(axis=1)[:, None] + offsets.max(axis=1)
        middle, reach = (high + low) / 2, np.maximum(high - low, 1e-6) / 2
        defaults, survivors = panel.defaults.T.copy(), panel.survivors.T.copy()
        log_p, log_q, pd = log_tails_of(middle + reach * _NODES[:, None, None])
        powers, error = _polynomials(np.array([defaults * log_p + survivors * log_q, pd]))
        good = (error[0] < TOLERANCE) & (error[1] < TOLERANCE * pd[_TERMS // 2])
        return cls(defaults, survivors, levels, offsets, middle, reach, powers, good)

    def add_to(self, total: Floats) -> None:
        """Add each scenario's log likelihood."""
        _add_logs(self, *np.empty((2, len(total))), total)

    def pd_sums(self, weight: Floats) -> Floats:
        """The weighted sum of each grade's PD in each year, shape (G * T,)."""
        sums = np.empty(self.middle.shape)
        _sum_pds(self, weight, *np.zeros((3, len(weight))), sums)
        return sums.ravel()


def _polynomials(values: Floats) -> tuple[Floats, Floats]:
    """The coefficients of the powers through values at `_NODES`, and the likely error.

    The nodes, like the powers, run along the second axis.
    """
    centre = values[:, _TERMS // 2]
    rest = (values - centre[:, None]).reshape(2, _TERMS, -1)  # a large constant would cost digits
    powers, last = (_TO_POWERS @ rest).reshape(values.shape), _TO_SERIES[-2:] @ rest
    powers[:, 0] += centre
    return powers, np.abs(last).sum(axis=1).reshape(centre.shape)


@inner_kernel
def _held(c: Floats) -> tuple[float, ...]:
    """As a tuple, the coefficients stay in registers."""
    return c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8], c[9], c[10], c[11], c[12], c[13]


@filling_kernel
def _add_logs(slab: SlabLikelihood, x: Floats, unused: Floats, total: Floats) -> None:
    defaults, survivors, levels, offsets, middle, reach, powers, good = slab
    for g in range(len(levels)):
        for t in range(len(offsets)):
            level, offset = levels[g], offsets[t]
            if good[g, t]:
                centre, scale, terms = middle[g, t], 1 / reach[g, t], _held(powers[0, :, g, t])
                for s in range(len(x)):
                    total[s] += polynomial(terms, (level[s] + offset[s] - centre) * scale)
            else:
                for s in range(len(x)):
                    x[s] = level[s] + offset[s]
                add_log_beta(x, (0.0, defaults[g, t], survivors[g, t], 0.0), total, unused)


@filling_kernel
def _sum_pds(
    slab: SlabLikelihood, weight: Floats, x: Floats, pds: Floats, unused: Floats, sums: Floats
) -> None:
    _, _, levels, offsets, middle, reach, powers, good = slab
    for g in range(len(levels)):
        for t in range(len(offsets)):
            level, offset = levels[g], offsets[t]
            if good[g, t]:
                centre, scale, terms = middle[g, t], 1 / reach[g, t], _held(powers[1, :, g, t])
                for s in range(len(x)):
                    pds[s] = weight[s] * polynomial(terms, (level[s] + offset[s] - centre) * scale)
            else:
                for s in range(len(x)):
                    x[s] = level[s] + offset[s]
                add_log_beta(x, (0.0, 0.0, 0.0, 0.0), unused, pds)
                for s in range(len(x)):
                    pds[s] *= weight[s]
            sums[g, t] = _folded(pds)


@part_of_kernel
def _folded(values: Floats) -> float:
    """Their sum, by adding halves in place: that is vectorised, and its order is fixed."""
    size = len(values)
    while size > 1:
        half = size // 2
        lower, upper = values[:half], values[size - half : size]
        for s in range(half):
            lower[s] += upper[s]
        size -= half
    return float(values[0])
