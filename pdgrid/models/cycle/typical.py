"""Typical levels and offsets, against which scenarios are drawn.

Raising every level and lowering every offset leaves the likelihood as it is. The *pin* of a path u
is the shift that brings it back to the typical offsets' expected number of defaults. Levels are
drawn against those offsets and then moved by minus the pin, which makes them nearly independent
of the path, even with few defaults.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdgrid.models.cycle.model import CycleModel
from pdgrid.models.cycle.offsets import fit_sites, year_slopes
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
        exponents = self.growth * (offsets - self.offsets[:, None])
        peak = exponents.max(axis=0)
        total = (self.shares[:, None] * exps(exponents - peak)).sum(axis=0)
        return np.asarray((peak + np.log(total)) / self.growth)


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
        slopes, bends = year_slopes(model.panel, levels, offsets + np.array([[0], [-0.1], [0.1]]))
        bends += 1e-12
        shares = bends[0] / bends[0].sum()
        growth = float(np.log(bends[2].sum() / bends[1].sum()) / 0.2)
        tilt = -slopes[0].sum() * (model.year_shares if model.on_window else shares)
        growth = float(np.copysign(max(abs(growth), 0.01), growth))
        typical = Typical(levels, offsets, shares, growth, tilt)
        pair = np.array([rho]), np.array([theta])
        sites = fit_sites(model.panel, levels, tilt, *pair, offsets, model.usual_law())
        moved = sites.mean[0] - model.year_shares @ sites.mean[0]
        if not passes_left or (bends[0] * (moved - offsets) ** 2).sum() < 0.3:
            break
        offsets = moved
    return typical
