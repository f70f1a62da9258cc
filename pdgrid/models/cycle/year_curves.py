"""Each year's log likelihood l_t(y) in its offset y, with the grades held at fixed levels.

Only samplers are fitted to these curves. A survey asks for so many points of them that a table of
cubics pays; beyond the table, and without one, the grades are summed.
"""

import math
from typing import NamedTuple

import numpy as np

from pdgrid.numerics.beta_density import log_tails_of
from pdgrid.numerics.compiled import Floats, filling_kernel
from pdgrid.numerics.factor import Panel
from pdgrid.numerics.normal import LOG_ROOT_TWO_PI, binomial, binomial_slopes

_STEP, _STEPS = 0.05, 60


class YearCurves(NamedTuple):
    panel: Panel
    levels: Floats
    starts: Floats
    """By year, the offset at which the table starts."""
    cubics: Floats
    """Shape (years, steps, 4): the coefficients of the powers of the place within each step."""

    @classmethod
    def exact(cls, panel: Panel, levels: Floats) -> "YearCurves":
        years = len(panel.defaults)
        return cls(panel, levels, np.zeros(years), np.empty((years, 0, 4)))

    @classmethod
    def tabulated(cls, panel: Panel, levels: Floats, about: Floats) -> "YearCurves":
        starts = about - _STEP * _STEPS / 2
        x = (starts[:, None] + levels)[..., None] + _STEP * np.arange(_STEPS + 1)
        log_p, log_q, _ = log_tails_of(x)
        log_density = -0.5 * x * x - LOG_ROOT_TWO_PI
        defaults, survivors = panel.defaults[:, None], panel.survivors[:, None]
        value = (defaults @ log_p + survivors @ log_q)[:, 0]
        slope = defaults @ np.exp(log_density - log_p) - survivors @ np.exp(log_density - log_q)
        rise, left, right = np.diff(value), _STEP * slope[:, 0, :-1], _STEP * slope[:, 0, 1:]
        cubics = [value[:, :-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
        return cls(panel, levels, starts, np.stack(cubics, axis=2))

    def values(self, offsets: Floats) -> Floats:
        """l_t at offsets of shape (..., years)."""
        return self._at(offsets, slopes=False)[0]

    def slopes(self, offsets: Floats) -> tuple[Floats, Floats]:
        """l_t' and -l_t'' there."""
        _, slope, bend = self._at(offsets, slopes=True)
        return slope, bend

    def _at(self, offsets: Floats, slopes: bool) -> Floats:
        rows = np.ascontiguousarray(offsets).reshape(-1, len(self.starts))
        out = np.zeros((3, *rows.shape))
        _evaluate(*self, rows, slopes, out)
        return out.reshape(3, *offsets.shape)


@filling_kernel
def _evaluate(
    panel: Panel,
    levels: Floats,
    starts: Floats,
    cubics: Floats,
    offsets: Floats,
    slopes: bool,
    out: Floats,
) -> None:
    for row in range(len(offsets)):
        for t in range(len(starts)):
            place = (offsets[row, t] - starts[t]) / _STEP
            if 0 <= place < cubics.shape[1]:
                c, u = cubics[t, int(place)], place - math.floor(place)
                out[0, row, t] = c[0] + u * (c[1] + u * (c[2] + u * c[3]))
                out[1, row, t] = (c[1] + u * (2 * c[2] + 3 * u * c[3])) / _STEP
                out[2, row, t] = max(-2 * c[2] - 6 * u * c[3], 0.0) / _STEP**2
                continue
            for g in range(len(levels)):
                x = levels[g] + offsets[row, t]
                defaults, survivors = panel.defaults[t, g], panel.survivors[t, g]
                if slopes:
                    slope, bend = binomial_slopes(x, defaults, survivors)
                    out[1, row, t] += slope
                    out[2, row, t] += bend
                else:
                    out[0, row, t] += binomial(x, defaults, survivors)
