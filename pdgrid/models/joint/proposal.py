"""The joint model's sampler: correlations, then the path, then the ordered levels."""

from functools import partial

import numpy as np
from numpy.random import SeedSequence
from scipy.special import ndtr

from pdgrid.models.correlations import Correlations
from pdgrid.models.cycle.paths import draw_paths
from pdgrid.models.cycle.proposal import CycleProposal, Drawn, Drivers
from pdgrid.models.joint.fit import fit_proposal
from pdgrid.models.joint.model import JointModel
from pdgrid.numerics.compiled import Floats


class JointProposal(CycleProposal):
    """Uniforms drive the common shift, rho, theta, the G levels and the T - 1 deviations."""

    model: JointModel

    def __init__(
        self, model: JointModel, settled: Correlations, scenarios: int, pilot: SeedSequence
    ) -> None:
        self.fit, self.dimensions = fit_proposal(model), model.grades + model.years + 2
        supports = [(0.0, 1.0) if model.on_window else prior.support for prior in model.priors]
        super().__init__(model, settled, scenarios, pilot, supports)

    def propose(self, drivers: Drivers) -> Drawn:
        model, fit, first = self.model, self.fit, self.model.grades + 3
        rho, theta, log_density = fit.correlations.draw(drivers.uniforms(slice(1, 3)))
        steer = partial(self._steer, np.sqrt(1 - rho)) if model.frame_moves else None
        scores = drivers.scores(np.r_[0, first : self.dimensions])
        paths, log_ratio = draw_paths(fit.sites, rho, theta, scores, steer)
        offsets = np.sqrt(rho / (1 - rho)) * paths
        pin = fit.typical.pin(offsets)
        shift, scale = model.prior_frame(offsets, rho)
        log_uniform = drivers.log_uniforms(slice(3, first))
        levels, log_level_density = fit.frames.draw(log_uniform, shift - pin, scale)
        levels -= pin
        log_ratio += model.log_prior(levels, shift, scale) - log_density - log_level_density
        return Drawn(log_ratio, np.array([rho, theta]), paths, levels, np.empty((0, len(rho))))

    def _steer(
        self, scale: Floats, mean: Floats, sd: Floats, scores: Floats
    ) -> tuple[Floats, Floats]:
        scores, log_total, log_mass = self.fit.frames.draw_pins(scale, mean, sd, ndtr(-scores))
        return scores, log_mass - log_total
