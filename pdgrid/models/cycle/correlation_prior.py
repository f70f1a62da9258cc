"""An uncertain correlation: as a job key, and as a prior."""

import math
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator
from scipy.special import betainc, betaincinv, betaln

from pdgrid.models.correlations import check_correlation
from pdgrid.models.keys import Table, number
from pdgrid.numerics.compiled import Floats

LEAST_SHAPE, MOST_SHAPE = 0.5, 10_000
Shape = Annotated[
    float,
    BeforeValidator(
        number(
            f"a shape from {LEAST_SHAPE} to {MOST_SHAPE:,}",
            lambda v: LEAST_SHAPE <= v <= MOST_SHAPE,
        )
    ),
]


class BetaCorrelation(Table):
    kind: Literal["beta"] = "beta"
    alpha: Shape
    beta: Shape


def value_range_or_beta(value: Any) -> Any:
    if isinstance(value, dict | BetaCorrelation):
        return BetaCorrelation.model_validate(value)
    if not isinstance(value, list | tuple):
        return check_correlation(value)
    ends = tuple(map(check_correlation, value))
    if len(ends) != 2 or "estimate" in ends or ends[0] > ends[1]:
        raise ValueError(f"expected a range [low, high], found {list(value)}")
    return ends


Uncertain = Annotated[
    float | Literal["estimate"] | tuple[float, float] | BetaCorrelation,
    BeforeValidator(value_range_or_beta),
]


class CorrelationPrior(NamedTuple):
    """A Beta distribution cut to [low, high]; a known value if the two are equal."""

    low: float
    high: float
    alpha: float = 1.0
    beta: float = 1.0

    @classmethod
    def of(
        cls, key: float | tuple[float, float] | BetaCorrelation, top: float
    ) -> "CorrelationPrior":
        if isinstance(key, BetaCorrelation):
            return cls(0.0, top, key.alpha, key.beta)
        return cls(*key) if isinstance(key, tuple) else cls(key, key)

    @property
    def uniform(self) -> bool:
        return self.alpha == self.beta == 1

    def below(self, values: Floats | float) -> Floats:
        """The distribution function before the cut."""
        return np.asarray(values if self.uniform else betainc(self.alpha, self.beta, values))

    def quantile(self, levels: Floats | float) -> Floats:
        wanted = self.below(self.low) * (1 - levels) + self.below(self.high) * levels
        found = wanted if self.uniform else betaincinv(self.alpha, self.beta, wanted)
        return np.asarray(np.clip(found, self.low, self.high))

    def log_density(self, values: Floats) -> Floats:
        """Without `log_constant`."""
        if self.uniform:
            return np.zeros_like(values)
        values = np.maximum(values, 1e-300)
        return np.asarray((self.alpha - 1) * np.log(values) + (self.beta - 1) * np.log1p(-values))

    def log_constant(self) -> float:
        if self.low == self.high:
            return 0.0
        kept = self.below(self.high) - self.below(self.low)
        return -math.log(kept) - float(betaln(self.alpha, self.beta))

    def log_masses(self, nodes: Floats) -> Floats:
        """Each node's share of the prior, up to a factor."""
        if len(nodes) == 1:
            return np.zeros(1)
        if self.uniform:
            return np.asarray(np.log(np.gradient(nodes)))
        borders = np.concatenate([nodes[:1], 0.5 * (nodes[1:] + nodes[:-1]), nodes[-1:]])
        return self.log_between(borders)

    def log_between(self, borders: Floats) -> Floats:
        """The log probability of each interval, with its digits kept in the upper tail too."""
        below, above = self.below(borders), betainc(self.beta, self.alpha, 1 - borders)
        masses = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
        return np.asarray(np.log(np.maximum(masses, 1e-300)))
