"""`scale_to` as a map of any PDs: the factor or the shift of logits that the estimate gets."""

from typing import NamedTuple

import numpy as np
from numpy.random import SeedSequence
from scipy.special import expit, logit

from pdgrid.models.adjustments import scale_curve, scaling_mix, scaling_target
from pdgrid.models.cell import Counts
from pdgrid.models.method import Method
from pdgrid.models.proposal import WeightedProposal
from pdgrid.numerics.compiled import Floats

_PILOT = 2**15


class Scaling(NamedTuple):
    factor: float = 1.0
    shift: float = 0.0

    @classmethod
    def between(cls, estimate: Floats, scaled: Floats, by: str) -> "Scaling":
        if by == "factor":
            return cls(factor=float(scaled[-1] / estimate[-1]))
        return cls(shift=float(logit(scaled[0]) - logit(estimate[0])))

    @classmethod
    def expected(
        cls, method: Method, counts: Counts, proposal: WeightedProposal, pilot: SeedSequence
    ) -> "Scaling":
        """From a pilot, since the curves are drawn before the estimate is known."""
        if method.scale_to is None:
            return cls()
        grades, batches = len(counts.grades), proposal.scenarios(pilot, _PILOT)
        rows = np.hstack([np.vstack([b.log_weight, b.values[:grades]]) for b in batches])
        weights, pds = np.exp(rows[0] - rows[0].max()), np.nan_to_num(rows[1:])
        estimate = np.average(pds, axis=1, weights=weights)
        if method.estimate == "median":
            estimate = np.quantile(pds, 0.5, axis=1, weights=weights, method="inverted_cdf")
        target = scaling_target(method.scale_to, counts, estimate)
        mix = scaling_mix(method.scale_mix, counts)
        scaled = scale_curve(estimate, mix, target, method.scale_by, method.scale_up_only)
        return cls.between(estimate, scaled, method.scale_by)

    def __call__(self, pds: Floats) -> Floats:
        if self.shift:
            return np.asarray(expit(logit(pds) + self.shift))
        return np.asarray(np.minimum(pds * self.factor, 1))
