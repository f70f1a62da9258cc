"""The joint model's prior: the product of the grades' own priors, on ordered curves."""

import numpy as np

from pdgrid.models.cell import Counts
from pdgrid.models.cycle.model import CorrelationPriors, CycleModel
from pdgrid.models.ordered.posterior import log_chance_of_order
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.priors import Prior, log_priors, prior_table


class JointModel(CycleModel):
    def __init__(
        self,
        counts: Counts,
        priors: tuple[Prior, ...],
        on_window: bool,
        correlations: CorrelationPriors,
    ) -> None:
        super().__init__(counts, on_window, correlations)
        self.priors, self.table = priors, prior_table(priors)

    def log_constant(self) -> float:
        return super().log_constant() - log_chance_of_order(self.priors)

    def log_prior(self, levels: Floats, shift: Floats, scale: Floats) -> Floats:
        """Of levels a, shape (G, n), in each scenario's frame."""
        density = log_priors(self.table, (levels + shift) * scale).sum(axis=0)
        return np.asarray(density + self.grades * np.log(scale))
