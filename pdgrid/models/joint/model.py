"""The joint model's density, which alone decides the answer; the proposal only sets its speed."""

import math

import numpy as np

from pdgrid.models.cell import Counts
from pdgrid.models.correlations import panel_of
from pdgrid.models.ordered.posterior import log_chance_of_order
from pdgrid.numerics.compiled import Floats, kernel
from pdgrid.numerics.factor import Panel
from pdgrid.numerics.normal import add_binomial, log_coefficients
from pdgrid.numerics.priors import Prior, log_priors, prior_table


class JointModel:
    def __init__(
        self, counts: Counts, priors: tuple[Prior, ...], on_window: bool, ranges: Floats
    ) -> None:
        """`ranges` has the rows asset and time correlation, and the columns low and high."""
        self.counts, self.priors, self.on_window, self.ranges = counts, priors, on_window, ranges
        self.panel, self.table = panel_of(counts), prior_table(priors)
        self.years, self.grades = counts.obligors.shape
        self.year_shares = counts.obligors.sum(axis=1) / counts.obligors.sum()
        self.frame_moves = not on_window and ranges[0, 1] > 0
        """Whether the prior has a say in the factor's common shift."""

    def log_constant(self) -> float:
        """What `weigh` leaves out of the joint density, the 2 pi terms of the path aside."""
        widths = sum(math.log(high - low) for low, high in self.ranges if high > low)
        coefficients = log_coefficients(self.panel.defaults, self.panel.survivors)
        return coefficients - log_chance_of_order(self.priors) - widths

    def prior_frame(self, offsets: Floats, rho: Floats) -> tuple[Floats, Floats]:
        """The prior is a density on the probits (a + shift) * scale; this gives both."""
        if self.on_window:
            return (self.year_shares[:, None] * offsets).sum(axis=0), np.ones_like(rho)
        return np.zeros_like(rho), np.sqrt(1 - rho)

    def weigh(
        self, levels: Floats, offsets: Floats, rho: Floats, log_weight: Floats, log_pit: Floats
    ) -> None:
        """Add the log prior of a and the log likelihood; fill in the point-in-time log PDs.

        Shapes: levels a (G, n), offsets u (T, n), log_pit (G * T, n).
        """
        shift, scale = self.prior_frame(offsets, rho)
        log_weight += log_priors(self.table, (levels + shift) * scale).sum(axis=0)
        log_weight += self.grades * np.log(scale)
        _weigh_panel(self.panel, levels, offsets, log_weight, log_pit)


@kernel
def _weigh_panel(
    panel: Panel, levels: Floats, offsets: Floats, total: Floats, log_pit: Floats
) -> None:
    x = np.empty(len(total))
    for g in range(len(levels)):
        for t in range(len(offsets)):
            for s in range(len(x)):
                x[s] = levels[g, s] + offsets[t, s]
            row = log_pit[g * len(offsets) + t]
            add_binomial(x, panel.defaults[t, g], panel.survivors[t, g], total, row)
