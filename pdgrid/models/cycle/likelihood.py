"""The log likelihood of a panel of counts, where a probit is a grade's level plus a year's offset.

Over a slab of scenarios, the probit of one grade in one year seldom ranges far. Its log likelihood
and its PD are then nearly polynomials, and those cost a fifth of the functions. Each polynomial is
fitted to the slab's own range, and is used only if its last Chebyshev coefficients show that it is
within its tolerance.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from pdgrid.numerics.beta_density import add_log_beta, log_tails_of, pds_of
from pdgrid.numerics.compiled import Floats, filling_kernel, inner_kernel, part_of_kernel
from pdgrid.numerics.compiled.elementary import polynomial
from pdgrid.numerics.factor import Panel

TOLERANCE = 1e-7
"""Of a log likelihood."""
_PD_TOLERANCE = 1e-6
"""As a share of the PD in the middle of its range."""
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
    """Shape (G, n). A probit is `middle`, plus its grade's row here, plus its year's offset."""
    offsets: Floats
    """Shape (T, n)."""
    middle: Floats
    reach: Floats
    """Half the range of the probit."""
    powers: Floats
    """Shape (2, terms, G, T): the coefficients of the log likelihood, and those of the PD."""
    good: NDArray[np.bool_]
    """Shape (2, G, T): whether each of the two is within its tolerance."""

    @classmethod
    def of(cls, panel: Panel, levels: Floats, offsets: Floats) -> "SlabLikelihood":
        shift = offsets.mean(axis=0)  # it moves far, but the levels move against it
        levels, offsets = levels + shift, offsets - shift
        middle, reach = _centre(levels)[..., None] + _centre(offsets)[:, None]
        defaults, survivors = panel.defaults.T.copy(), panel.survivors.T.copy()
        log_p, log_q, pd = log_tails_of(middle + reach * _NODES[:, None, None])
        powers, error = _polynomials(np.array([defaults * log_p + survivors * log_q, pd]))
        good = np.array([error[0] < TOLERANCE, error[1] < _PD_TOLERANCE * pd[_TERMS // 2]])
        return cls(defaults, survivors, levels, offsets, middle, reach, powers, good)

    def add_to(self, total: Floats) -> None:
        """Add each scenario's log likelihood."""
        _add_logs(self, *np.empty((2, len(total))), total)

    def pd_sums(self, weight: Floats, start: int = 0) -> Floats:
        """The weighted sum of each grade's PD in each year, shape (G * T,).

        The weights are at most 1, and are those of the scenarios from `start` on. No weight rests
        on these sums, so their polynomials are in single precision, which is twice as fast.
        """
        stretch, good = slice(start, start + len(weight)), self.good[1]
        unit = np.where(good, self.powers[1, 0], 1)
        levels, offsets = self.levels[:, stretch], self.offsets[:, stretch]
        singles = levels, offsets, 1 / self.reach, self.powers[1] / unit, weight * (weight > 1e-20)
        sums, scratch = np.zeros(self.middle.shape), np.empty(len(weight), np.float32)
        _sum_polynomials(*(x.astype(np.float32) for x in singles), good, scratch, sums)
        sums *= unit
        for grade in np.flatnonzero(~good.all(axis=1)):
            years = ~good[grade]
            pds = pds_of(self.middle[grade, years, None] + levels[grade] + offsets[years])
            sums[grade, years] = np.einsum("tn,n->t", pds, weight)
        return sums.ravel()


def _centre(rows: Floats) -> Floats:
    """Move each row's range about 0. Returns where its middle was, and half its width."""
    low, high = rows.min(axis=1), rows.max(axis=1)
    middle = (high + low) / 2
    rows -= middle[:, None]
    return np.array([middle, np.maximum(high - middle, 1e-7)])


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
            if good[0, g, t]:
                scale, terms = 1 / reach[g, t], _held(powers[0, :, g, t])
                for s in range(len(x)):
                    total[s] += polynomial(terms, (level[s] + offset[s]) * scale)
            else:
                centre = middle[g, t]
                for s in range(len(x)):
                    x[s] = centre + level[s] + offset[s]
                add_log_beta(x, (0.0, defaults[g, t], survivors[g, t], 0.0), total, unused)


@filling_kernel
def _sum_polynomials(
    levels: Floats,
    offsets: Floats,
    scales: Floats,
    powers: Floats,
    weight: Floats,
    good: NDArray[np.bool_],
    scratch: Floats,
    sums: Floats,
) -> None:
    for g in range(len(levels)):
        for t in range(len(offsets)):
            if good[g, t]:
                level, offset = levels[g], offsets[t]
                scale, terms = scales[g, t], _held(powers[:, g, t])
                for s in range(len(weight)):
                    scratch[s] = weight[s] * polynomial(terms, (level[s] + offset[s]) * scale)
                sums[g, t] = _folded(scratch)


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
