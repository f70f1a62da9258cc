"""Improving any proposal that is driven by normal scores, from a weighted pilot draw.

If the proposal were perfect, the weighted scores would be standard normal. Whatever mean and
covariance they show beyond sampling noise become the law that the scores are drawn from next.
"""

from typing import NamedTuple

import numpy as np

from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.sampling.sums import by_scenario

_FREEDOM, _WIDER, _LEAST_VARIANCE, _LEAST_CHANGE = 30, 1.05, 0.1, 0.03


class Refit(NamedTuple):
    mean: Floats
    axes: Floats
    """Shape (dimensions, k): the orthonormal directions whose spread is not 1."""
    spreads: Floats
    heavy: int
    """So many leading scores get heavy tails together, about as Student's t gives them."""

    @classmethod
    def of(cls, scores: Floats, log_weight: Floats, heavy: int = 0) -> "Refit":
        """Weights that are too uneven to fit are tempered, which goes a part of the way."""
        dimensions, size = scores.shape
        while share_effective(log_weight) < min(0.5, max(0.1, 8 * dimensions / size)):
            if not np.ptp(log_weight[np.isfinite(log_weight)]) > 0.1:
                break
            log_weight = 0.8 * log_weight
        weights = np.exp(log_weight - log_weight.max())
        noise = dimensions / (size * share_effective(log_weight))
        mean = np.average(scores, axis=1, weights=weights)
        variances, axes = _beyond_noise(np.cov(scores, aweights=weights, ddof=0), noise)
        shrunk = mean * max(1 - noise / (mean @ mean), 0)
        spreads = _WIDER * np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
        return cls(shrunk, axes, spreads, min(heavy, dimensions))

    @classmethod
    def of_first_pilot(cls, scores: Floats, log_weight: Floats, heavy: int) -> "Refit":
        """For standard normal scores with fairly even weights.

        Most of such a misfit lies in a few entries of the mean and covariance, which stand out
        from their own noise long before an eigenvalue does.
        """
        dimensions, size = scores.shape
        weights = np.exp(log_weight - log_weight.max())
        excess = (weights / weights.mean() - 1) / size
        mean, squares = scores @ excess, scores * scores
        change = (scores * excess) @ scores.T - np.outer(mean, mean)
        entries = _shrunk(change, (squares * excess**2) @ squares.T)
        noise = dimensions / (size * share_effective(log_weight))
        rest, axes = _beyond_noise(np.eye(dimensions) + change - entries, noise)
        added, axes = np.linalg.eigh(entries + (axes * (_WIDER**2 * rest - 1)) @ axes.T)
        kept = np.abs(added) > _LEAST_CHANGE
        mean = _shrunk(mean, squares @ excess**2)
        spreads = np.sqrt(np.maximum(1 + added[kept], _LEAST_VARIANCE))
        return cls(mean, axes[:, kept], spreads, min(heavy, dimensions))

    def apply(self, scores: Floats, mirrored: bool = False) -> tuple[Floats, Floats]:
        """The moved scores, and the log of the standard normal density over their own.

        If `mirrored`, the same follow for minus the scores. Rows beyond those fitted stay as they
        are.
        """
        fitted, size = len(self.mean), scores.shape[1]
        both = np.empty((len(scores), (1 + mirrored) * size))
        both[fitted:, :size] = scores[fitted:]
        scores, log_jacobian = scores[:fitted], np.log(self.spreads).sum()
        moved = scores.copy()
        if self.heavy:
            leading = scores[: self.heavy]
            radius = by_scenario(leading, leading) / (4 * _FREEDOM)
            scale = 1 + radius - self.heavy / (4 * _FREEDOM)
            moved[: self.heavy] *= scale
            log_jacobian += (self.heavy - 1) * np.log(scale) + np.log(scale + 2 * radius)
        if len(self.spreads):
            moved += np.dot(self.axes * (self.spreads - 1), self.axes.T @ moved)
        shortened = by_scenario(scores, scores) - by_scenario(moved, moved)
        even = log_jacobian + 0.5 * (shortened - self.mean @ self.mean)
        odd = np.einsum("d,dn->n", self.mean, moved)
        np.add(self.mean[:, None], moved, out=both[:fitted, :size])
        if not mirrored:
            return both, even - odd
        np.subtract(self.mean[:, None], moved, out=both[:fitted, size:])
        both[fitted:, size:] = -both[fitted:, :size]
        return both, np.concatenate([even - odd, even + odd])


def _beyond_noise(covariance: Floats, noise: float) -> tuple[Floats, Floats]:
    """The variances and axes that differ from a standard normal sample's.

    Pure noise spreads the eigenvalues over (1 +- sqrt(noise))^2 (Marchenko and Pastur).
    """
    variances, axes = np.linalg.eigh(covariance)
    real = np.abs(np.sqrt(np.abs(variances)) - 1) > 1.1 * np.sqrt(noise)
    return variances[real], axes[:, real]


def _shrunk(estimates: Floats, variances: Floats) -> Floats:
    """Each towards 0, and all the way if its square is under twice its variance."""
    return np.asarray(estimates * np.maximum(1 - 2 * variances / (estimates**2 + 1e-300), 0))


def share_effective(log_weight: Floats) -> float:
    """The effective sample size as a share of the scenarios; 0 if none has any weight."""
    if not np.isfinite(log_weight.max()):
        return 0.0
    weights = np.exp(log_weight - log_weight.max())
    return float(weights.mean() ** 2 / (weights**2).mean())
