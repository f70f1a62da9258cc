"""The density of counts under one factor. It decides the answer; a proposal sets the speed."""

import numpy as np

from pdgrid.models.cell import Counts
from pdgrid.models.correlations import panel_of
from pdgrid.models.cycle.correlation_prior import CorrelationPrior
from pdgrid.models.cycle.likelihood import SlabLikelihood
from pdgrid.models.cycle.link import Link, PathLaw
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.normal import log_coefficients

CorrelationPriors = tuple[CorrelationPrior, CorrelationPrior]
"""Of the asset and the time correlation."""


class CycleModel:
    """Everything but the prior on the levels."""

    def __init__(
        self,
        counts: Counts,
        on_window: bool,
        correlations: CorrelationPriors,
        link: Link | None = None,
    ) -> None:
        self.counts, self.on_window, self.correlations = counts, on_window, correlations
        self.link = link
        self.ranges = np.array([prior[:2] for prior in correlations])
        self.panel = panel_of(counts)
        self.years, self.grades = counts.obligors.shape
        self.year_shares = counts.obligors.sum(axis=1) / counts.obligors.sum()
        self.frame_moves = not on_window and self.ranges[0, 1] > 0
        """Whether the prior has a say in the factor's common shift."""

    def log_constant(self) -> float:
        """What `weigh` leaves out of the density, the 2 pi terms of the path aside."""
        coefficients = log_coefficients(self.panel.defaults, self.panel.survivors)
        return coefficients + sum(prior.log_constant() for prior in self.correlations)

    def usual_correlations(self) -> tuple[float, float]:
        """Where a fit starts."""
        rho, theta = (
            np.array(prior[:2]) @ [0.7, 0.3] if prior.uniform else prior.quantile(0.5)
            for prior in self.correlations
        )
        return float(rho), float(theta)

    def usual_law(self) -> PathLaw:
        """The law of the path under which a sampler is fitted, shape (years, 1)."""
        if self.link:
            return self.link.usual_law()
        return PathLaw(np.zeros((self.years, 1)), np.ones((self.years, 1)))

    def prior_frame(self, offsets: Floats, rho: Floats) -> tuple[Floats, Floats]:
        """The prior is a density on the probits (a + shift) * scale; this gives both."""
        if self.on_window:
            return np.einsum("t,tn->n", self.year_shares, offsets), np.ones_like(rho)
        return np.zeros_like(rho), np.sqrt(1 - rho)

    def weigh(
        self, levels: Floats, offsets: Floats, correlations: Floats, log_weight: Floats
    ) -> SlabLikelihood:
        """Add the correlations' log prior and the log likelihood.

        Shapes: levels a (G, n), offsets u (T, n), correlations (2, n).
        """
        for prior, values in zip(self.correlations, correlations, strict=True):
            log_weight += prior.log_density(values)
        likelihood = SlabLikelihood.of(self.panel, levels, offsets)
        likelihood.add_to(log_weight)
        return likelihood
