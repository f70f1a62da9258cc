"""Cumulative PDs from a chain of grades whose defaults and moves follow the factor.

In a year with minus the factor at x, a grade with the long-run probit z defaults with probability
Phi((z + sqrt(rho) x) / sqrt(1 - rho)). Each threshold of the survivors' moves shifts in the same
way, under a weaker correlation (Belkin, Suchower and Forest, 1998). The factor's path is integrated
out on three Gauss-Hermite states a year, between which it moves with its own correlation.
Draws run along the last axis.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pdgrid.models.lifetime.future import FactorLaw
from pdgrid.numerics.beta_density import pds_of
from pdgrid.numerics.compiled import Floats, filling_kernel

_STATES, _WEIGHTS = math.sqrt(3) * np.array([-1.0, 0.0, 1.0]), np.array([1, 4, 1]) / 6
_REACH, _STEPS = 7.0, 256
_PHI = np.concatenate([[0], ndtr(np.arange(1 - _REACH * _STEPS, _REACH * _STEPS) / _STEPS), [1, 1]])
"""For the moves, Phi is interpolated linearly here: to 0.003% of a share of one in 30,000."""


class GradeChain(NamedTuple):
    probits: Floats
    """Of the long-run PDs, shape (G, n)."""
    rho: Floats
    thresholds: Floats
    """The probits of a stayer's long-run chance to end in grade j + 1 or worse: (G, G - 1, n)."""
    staying: Floats
    """The share of the survivors that do not leave, shape (G, n)."""
    move_correlation: float

    def cumulative(self, law: FactorLaw) -> Floats:
        """Shape (G, years, n)."""
        (years, size), grades, weak = law.mean.shape, len(self.probits), self.move_correlation
        states = law.mean[:, None] + _STATES[:, None] * law.sd[:, None]
        places = (self.thresholds / math.sqrt(1 - weak) + _REACH) * _STEPS
        shifts = states * (math.sqrt(weak / (1 - weak)) * _STEPS)
        pds, work = self._yearly_pds(law, states), np.empty((2, 3, years, grades, size))
        _run(pds, places, shifts, self.staying, law.carry, *work, np.empty((grades, size)))
        low, middle, high = work[0]
        return np.asarray(((low + high + 4 * middle) / 6).swapaxes(0, 1))

    def _yearly_pds(self, law: FactorLaw, states: Floats) -> Floats:
        """Shape (years, 3, G, n). The states' PDs are adjusted so that their mean is exact."""
        rho, root = self.rho, np.sqrt(self.rho)
        spread = np.sqrt(1 - rho + rho * law.sd**2)
        exact = pds_of((self.probits + root * law.mean[:, None]) / spread[:, None])[:, None]
        pds = pds_of((self.probits + root * states[:, :, None]) / np.sqrt(1 - rho))
        mean = (pds * _WEIGHTS[:, None, None]).sum(axis=1, keepdims=True)
        lack = np.maximum(exact - mean, 0) / np.maximum(1 - mean, 1e-300)
        pds *= np.minimum(exact / np.maximum(mean, 1e-300), 1) - lack
        return np.asarray(pds + lack)


def with_heterogeneity(cumulative: Floats, variance: Floats) -> Floats:
    """Obligors of one grade differ, and the weak default first, so the hazard of the rest falls.

    Under a gamma frailty of this variance, a cumulative hazard L becomes log(1 + v L) / v. That is
    applied from the second year on, since the first year's PD is already the grade's mean.
    """
    hazard = -np.log1p(-np.minimum(cumulative, 1 - 1e-16))
    first = hazard[..., :1, :]
    later = np.log1p(variance * (hazard - first) / (1 + variance * first)) / variance
    return np.asarray(-np.expm1(-first - later))


@filling_kernel
def _run(
    pds: Floats,
    places: Floats,
    shifts: Floats,
    staying: Floats,
    carry: Floats,
    values: Floats,
    steps: Floats,
    spare: Floats,
) -> None:
    """From the last year t back to the first.

    `values[k, h, g]` is the chance that grade g, in state k at the start of year t, defaults by
    the end of year h. `steps` is what is expected of the next year's values, as the best grade's
    and then the rise from each grade to the next.
    """
    years, _, grades, size = pds.shape
    for t in range(years - 1, -1, -1):
        for h in range(t + 1, years):
            _expect(values, h, carry[t], steps)
        for k in range(3):
            if t + 1 < years:
                _move(places, shifts[t, k], steps[k, t + 1 :], values[k, t + 1 :], spare[0])
            for g in range(grades):
                pd, stay, first = pds[t, k, g], staying[g], values[k, t, g]
                for s in range(size):
                    first[s] = pd[s]
                for h in range(t + 1, years):
                    row = values[k, h, g]
                    for s in range(size):
                        row[s] = pd[s] + (1 - pd[s]) * stay[s] * row[s]
            for h in range(t + 1, years):
                _put_in_order(values[k, h], spare)


@filling_kernel
def _expect(values: Floats, h: int, carry: Floats, steps: Floats) -> None:
    """Mehler's expansion: the part that is linear in the state fades by the correlation r.

    The quadratic part fades by r^2, or by as much less as keeps every probability positive.
    """
    grades = values.shape[2]
    for g in range(grades):
        low, middle, high = values[0, h, g], values[1, h, g], values[2, h, g]
        good, usual, bad = steps[0, h, g], steps[1, h, g], steps[2, h, g]
        for s in range(len(carry)):
            r, bend = carry[s], (low[s] + high[s] - 2 * middle[s]) * (1 / 6)
            mean, slope = middle[s] + bend, 0.5 * r * (high[s] - low[s])
            bend *= max(r * r, 1.5 * r - 0.5)
            usual[s] = mean - bend
            good[s] = mean + 2 * bend - slope
            bad[s] = mean + 2 * bend + slope
    for k in range(3):
        for g in range(grades - 1, 0, -1):
            row, better = steps[k, h, g], steps[k, h, g - 1]
            for s in range(len(row)):
                row[s] -= better[s]


@filling_kernel
def _move(places: Floats, shift: Floats, steps: Floats, out: Floats, share: Floats) -> None:
    """Each rise counts with the share that ends in its grade or a worse one."""
    for g in range(len(places)):
        for h in range(len(out)):
            row, best = out[h, g], steps[h, 0]
            for s in range(len(row)):
                row[s] = best[s]
        for j in range(places.shape[1]):
            own = places[g, j]
            for s in range(len(share)):
                place = min(max(own[s] + shift[s], 0.0), 2 * _REACH * _STEPS)
                whole = np.int32(place)
                below, above = _PHI[np.uint32(whole)], _PHI[np.uint32(whole + 1)]
                share[s] = below + (place - whole) * (above - below)
            for h in range(len(out)):
                row, rise = out[h, g], steps[h, j + 1]
                for s in range(len(row)):
                    row[s] += share[s] * rise[s]


@filling_kernel
def _put_in_order(values: Floats, lowest: Floats) -> None:
    """Halfway between the running maximum from the best grade and the minimum from the worst.

    A drawn row can make a grade look worse than the next. Values that rise are left as they are.
    """
    last = len(values) - 1
    for g in range(last, -1, -1):
        row, low, worse = values[g], lowest[g], lowest[g + 1] if g < last else values[g]
        for s in range(len(row)):
            low[s] = min(row[s], worse[s])
    for g in range(1, last + 1):
        row, better = values[g], values[g - 1]
        for s in range(len(row)):
            row[s] = max(row[s], better[s])
    for g in range(last + 1):
        row, low = values[g], lowest[g]
        for s in range(len(row)):
            row[s] = 0.5 * (row[s] + low[s])
