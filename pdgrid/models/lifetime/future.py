"""The law of minus the factor in the years after a cell, for each posterior draw.

As in the past it is link I + sqrt(1 - link^2) E. The portfolio's own part E fades from its last
value by the time correlation. The index I follows a scenario while that lasts, and then fades by
its own autocorrelation. Without a `cycle`, the index is minus the factor itself.
"""

from typing import NamedTuple

import numpy as np

from pdgrid.models.cycle.index import CreditCycle
from pdgrid.models.cycle.outlook import index_line, own_part
from pdgrid.models.cycle.proposal import CycleDraws
from pdgrid.numerics.compiled import Floats

_MOST_PERSISTENCE = 0.9


class FactorLaw(NamedTuple):
    """A Gaussian Markov chain. Each array has shape (years, draws)."""

    mean: Floats
    sd: Floats
    carry: Floats
    """The correlation with the next year."""


class _Part(NamedTuple):
    mean: Floats
    variance: Floats
    covariance: Floats
    """With the next year."""


def persistence(cycle: CreditCycle) -> float:
    """The index's correlation from one year to the next."""
    index = cycle.index
    products = [value * index[year + 1] for year, value in index.items() if year + 1 in index]
    return float(np.clip(sum(products) / (len(products) + 1), 0, _MOST_PERSISTENCE))


def _fading(mean: Floats | float, variance: Floats | float, rate: Floats, years: int) -> _Part:
    """A standard AR(1) path, in the years after one with this mean and variance."""
    carry = rate ** np.arange(1, years + 1)[:, None]
    variances = 1 - carry**2 * (1 - variance)
    return _Part(carry * mean, variances, rate * variances)


class Future:
    def __init__(
        self,
        cycle: CreditCycle | None,
        draws: CycleDraws,
        last_year: int,
        years: int,
        random: np.random.Generator,
    ) -> None:
        self.years, self.theta, size = years + 1, draws.theta, len(draws.theta)
        self.line = index_line(cycle, random, size) if cycle and cycle.regression else None
        self.link: Floats
        self.last: tuple[Floats | float, float]
        if cycle is None:
            self.link, self.rate, self.last = np.ones(size), draws.theta, (draws.paths[-1], 0.0)
            self.own = _fading(0.0, 1.0, self.theta, self.years)
        else:
            index = cycle.at([last_year])
            self.link, self.rate = draws.link, np.full(size, persistence(cycle))
            self.last = float(index.mean[0]), float(index.variance[0])
            self.own = _fading(own_part(cycle, draws, last_year), 0.0, self.theta, self.years)

    def long_run(self) -> FactorLaw:
        """Nothing is known of the present."""
        index, own = (_fading(0.0, 1.0, rate, self.years) for rate in (self.rate, self.theta))
        return self._joined(index, own)

    def current(self) -> FactorLaw:
        return self._joined(_fading(*self.last, self.rate, self.years), self.own)

    def given(self, values: Floats, is_index: bool) -> FactorLaw:
        """Under a scenario of the index or of the regression's variables: (years, variables)."""
        values = values[: self.years]
        means: Floats
        variance: Floats
        if is_index:
            means, variance = values * np.ones_like(self.rate), np.zeros_like(self.rate)
        else:
            assert self.line
            means, variance = self.line.at(values), self.line.variance
        covariances = np.zeros_like(means)
        covariances[-1] = self.rate * variance
        during = means, np.broadcast_to(variance, means.shape), covariances
        later = _fading(means[-1], variance, self.rate, self.years - len(values))
        return self._joined(_Part(*map(np.vstack, zip(during, later, strict=True))), self.own)

    def _joined(self, index: _Part, own: _Part) -> FactorLaw:
        share = self.link**2
        mean = self.link * index.mean + np.sqrt(1 - share) * own.mean
        sd = np.sqrt(share * index.variance + (1 - share) * own.variance)
        covariance = share * index.covariance + (1 - share) * own.covariance
        carry = covariance[:-1] / np.maximum(sd[:-1] * sd[1:], 1e-300)
        return FactorLaw(mean[:-1], sd[:-1], np.minimum(carry, 1))
