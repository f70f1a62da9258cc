"""The prior of a smooth curve: its level, its span, and the steps' shares of the span.

With z_g the logit of grade g's PD, the span is z_G - z_1 and the steps are z_(g+1) - z_g. The span
is lognormal and the shares are Dirichlet. The level is either the portfolio's PD, with one of the
usual priors, or the obligor-weighted mean of the logits, which is normal about a reference's.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from pdgrid.models.smooth.logits import WIDEST_SPAN, logits_of, portfolio_probit
from pdgrid.numerics.compiled import Floats, filling_kernel
from pdgrid.numerics.compiled.elementary import log, logs
from pdgrid.numerics.normal import LOG_ROOT_TWO_PI
from pdgrid.numerics.priors import Prior, log_priors, prior_table

LEAST_STEP_SHAPE = 1 / 3
"""A smaller Dirichlet parameter gives steps too small for floating-point numbers."""


class Normal(NamedTuple):
    mean: float
    sd: float

    def log_density(self, x: Floats) -> Floats:
        constant = math.log(self.sd) + LOG_ROOT_TWO_PI
        return np.asarray(-0.5 * ((x - self.mean) / self.sd) ** 2 - constant)


def step_shapes(shares: Floats, evenness: float) -> Floats:
    """The Dirichlet parameters for steps with these expected shares."""
    return np.asarray(np.maximum(evenness * shares, LEAST_STEP_SHAPE))


class CurvePrior(NamedTuple):
    weights: Floats
    """The grades' shares of the obligors."""
    level: Prior | Normal
    log_span: Normal
    steps: Floats
    """The Dirichlet parameters, one fewer than the grades."""
    probability: float = 1.0
    """Its weight in a mixture."""

    @classmethod
    def even(
        cls,
        weights: Floats,
        level: Prior | Normal,
        span: float,
        span_spread: float,
        evenness: float,
    ) -> "CurvePrior":
        """All steps are expected to be equal."""
        count = len(weights) - 1
        steps = step_shapes(np.ones(count) / max(count, 1), evenness)
        return cls(weights, level, Normal(math.log(span), span_spread), steps)

    @classmethod
    def about(
        cls,
        logits: Floats,
        weights: Floats,
        span: float | None,
        level_spread: float,
        span_spread: float,
        evenness: float,
    ) -> "CurvePrior":
        """Centred on a reference's logits, and on its span unless another is given."""
        own = float(logits[-1] - logits[0]) or 1.0
        level = Normal(float((weights * logits).sum()), level_spread)
        steps = step_shapes(np.diff(logits) / own, evenness)
        return cls(weights, level, Normal(math.log(span or own), span_spread), steps)

    def log_density(self, probits: Floats) -> Floats:
        """Per unit of the grades' probits, shape (G, n), and times its probability."""
        logits, total = logits_of(probits)
        total += math.log(self.probability)
        if isinstance(self.level, Normal):
            total += self.level.log_density((self.weights[:, None] * logits).sum(axis=0))
        else:
            probit, log_slope = portfolio_probit(self.weights, logits)
            total += log_priors(prior_table([self.level]), probit[None])[0] + log_slope
        if not len(self.steps):
            return np.asarray(total)
        span = logits[-1] - logits[0]
        log_span = logs(np.maximum(span, 1e-299))
        total += self.log_span.log_density(log_span) - self.steps.sum() * log_span
        total += gammaln(self.steps.sum()) - gammaln(self.steps).sum()
        _add_steps(self.steps, logits, total)
        return np.where(span < WIDEST_SPAN, total, -np.inf)


@filling_kernel
def _add_steps(shapes: Floats, logits: Floats, total: Floats) -> None:
    """Add the steps' part of the Dirichlet density; a curve that does not rise has none."""
    for g in range(len(shapes)):
        better, worse, power = logits[g], logits[g + 1], shapes[g] - 1
        for s in range(len(total)):
            step = worse[s] - better[s]
            total[s] = total[s] + power * log(max(step, 1e-299)) if step > 0 else -np.inf
