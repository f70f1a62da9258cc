"""A factor that follows an index of the cycle, as far as the *link* says.

With I_t the index, minus the factor is x_t = link I_t + sqrt(1 - link^2) E_t, where E is the AR(1)
path that a portfolio has without an index. Where I_t is itself uncertain, with variance v_t, that
variance goes to E_t: its scale is sqrt(1 - link^2 (1 - v_t)). A year that the index lacks has
I_t = 0 and v_t = 1, so its factor is standard normal.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr

from pdgrid.models.cycle.correlation_prior import CorrelationPrior
from pdgrid.numerics.compiled import Floats

LARGEST_LINK = 0.99
"""Where a Beta prior is cut off."""
LINK_SCORES = np.linspace(-6, 6, 33)
"""The evidence is surveyed at the prior's quantiles for these normal scores."""


class PathLaw(NamedTuple):
    """The path is `mean` plus `scale` times an AR(1) path. Both have years on the first axis."""

    mean: Floats
    scale: Floats


class YearlyIndex(NamedTuple):
    """The index in some years, and the variance of what is unknown about it."""

    mean: Floats
    variance: Floats

    def law(self, link: Floats) -> PathLaw:
        """Shape (years, n), for n links."""
        known = 1 - self.variance[:, None]
        return PathLaw(self.mean[:, None] * link, np.sqrt(1 - known * link**2))


class Link(NamedTuple):
    yearly: YearlyIndex
    prior: CorrelationPrior
    usual: float
    """The link under which a sampler is fitted."""

    @classmethod
    def of(cls, index: YearlyIndex, prior: CorrelationPrior) -> "Link":
        return cls(index, prior, float(prior.quantile(0.5)))

    @property
    def fixed(self) -> bool:
        return self.prior.low == self.prior.high

    def usual_law(self) -> PathLaw:
        """Shape (years, 1)."""
        return self.yearly.law(np.array([self.usual]))

    def nodes(self) -> tuple[Floats, Floats]:
        """Links that span the prior, and the log of each one's share of it."""
        return _nodes(self.prior)


@lru_cache(maxsize=32)
def _nodes(prior: CorrelationPrior) -> tuple[Floats, Floats]:
    scores = LINK_SCORES if prior.high > prior.low else np.zeros(1)
    return prior.quantile(ndtr(scores)), -0.5 * scores**2 - logsumexp(-0.5 * scores**2)
