"""Typical levels and offsets, against which scenarios are drawn.

Raising every level and lowering every offset leaves the likelihood as it is. The *pin* of a path u
is the shift that brings it back to the typical offsets' expected number of defaults. Levels are
drawn against those offsets and then moved by minus the pin, which makes them nearly independent
of the path, even with few defaults.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pdgrid.models.cycle.model import CycleModel
from pdgrid.models.cycle.offsets import fit_sites
from pdgrid.models.cycle.year_curves import YearCurves
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.compiled.elementary import exps


class Typical(NamedTuple):
    levels: Floats
    offsets: Floats
    shares: Floats
    """Each year's share of the information."""
    growth: float
    """The rate at which the information grows with the offset."""
    tilt: Floats
    """The prior's slope in each year's offset: what keeps the levels where they are."""

    def pin(self, offsets: Floats) -> Floats:
        """For paths of shape (years, n)."""
        exponents = offsets - self.offsets[:, None]
        exponents *= self.growth
        exponents -= (peak := exponents.max(axis=0))
        total = np.einsum("t,tn->n", self.shares, exps(exponents))
        return np.asarray((peak + np.log(total)) / self.growth)


def rough_offsets(model: CycleModel, rho: float, theta: float) -> Floats:
    """Where a fit can start: with each grade at its own rate, and no say for the prior."""
    obligors, defaults = model.counts.totals()
    curves = YearCurves.exact(model.panel, ndtri((defaults + 0.1) / (obligors + 0.2)))
    zeros = np.zeros(model.years)
    return _centred_offsets(model, curves, zeros, zeros, rho, theta)


def _centred_offsets(
    model: CycleModel, curves: YearCurves, tilt: Floats, start: Floats, rho: float, theta: float
) -> Floats:
    pair = np.array([rho]), np.array([theta])
    (mean,) = fit_sites(curves, tilt, *pair, start, model.usual_law()).mean
    return np.asarray(mean - model.year_shares @ mean)


def fit_typical(
    model: CycleModel,
    levels_given: Callable[[Floats], Floats],
    offsets: Floats,
    rho: float,
    theta: float,
) -> Typical:
    """Alternate between the typical levels and the offsets, until the offsets stand still."""
    for passes_left in range(30, -1, -1):
        levels = levels_given(offsets)
        curves = YearCurves.exact(model.panel, levels)
        slopes, bends = curves.slopes(offsets + np.array([[0], [-0.1], [0.1]]))
        bends += 1e-12
        shares = bends[0] / bends[0].sum()
        growth = float(np.log(bends[2].sum() / bends[1].sum()) / 0.2)
        tilt = -slopes[0].sum() * (model.year_shares if model.on_window else shares)
        growth = float(np.copysign(max(abs(growth), 0.01), growth))
        typical = Typical(levels, offsets, shares, growth, tilt)
        moved = _centred_offsets(model, curves, tilt, offsets, rho, theta)
        if not passes_left or (bends[0] * (moved - offsets) ** 2).sum() < 0.3:
            break
        offsets = moved
    return typical
