"""Drawing the two correlations from their evidence on a grid: rho, and then theta given rho."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pdgrid.models.cycle.correlation_prior import CorrelationPrior
from pdgrid.models.cycle.survey import Survey
from pdgrid.numerics.compiled import Floats, Ints, filling_kernel
from pdgrid.numerics.monotone import monotone_cubic
from pdgrid.numerics.sampling.bins import locate

LEVELS = np.concatenate([[0], ndtr(np.linspace(-4.4, 4.4, 89)), [1]])
_LEVELS_OF_BOTH = np.array([LEVELS, LEVELS])
_FINER = 12
_TEMPER = 0.95  # the evidence is approximate, and a proposal errs best on the wide side


class CorrelationTable(NamedTuple):
    """Quantiles at fixed levels, joined by straight lines, so that the density is known exactly."""

    rho: Floats
    """Shape (levels,)."""
    theta: Floats
    """Shape (levels, levels): a row for each quantile of rho."""

    @classmethod
    def of(cls, survey: Survey) -> "CorrelationTable":
        rhos, thetas = survey.rhos, survey.thetas
        log_evidence = survey.log_evidence - survey.log_evidence.max()
        uniform = all(prior.uniform for prior in survey.priors)
        log_evidence = np.maximum(_TEMPER * log_evidence, -40 if uniform else -600)
        asset, time = _Axis.of(survey.priors[0], rhos), _Axis.of(survey.priors[1], thetas)
        by_theta = monotone_cubic(thetas, log_evidence.T, time.nodes).T
        density = np.exp(monotone_cubic(rhos, by_theta, asset.nodes))
        marginal = time.cdf(density)[:, -1] if len(thetas) > 1 else density[:, 0]
        (rho,) = asset.quantiles(marginal[None])
        return cls(rho, time.quantiles(np.exp(monotone_cubic(rhos, by_theta, rho))))

    def draw(self, uniforms: Floats) -> tuple[Floats, Floats, Floats]:
        """From uniforms of shape (2, n): rho, theta and their log density."""
        rho, theta, density = out = np.ones((3, uniforms.shape[1]))
        _draw(*self, locate(_LEVELS_OF_BOTH, uniforms), uniforms, out)
        return rho, theta, np.log(density)


@filling_kernel
def _draw(rhos: Floats, thetas: Floats, cells: Ints, uniforms: Floats, out: Floats) -> None:
    for s in range(uniforms.shape[1]):
        i, j = cells[0, s], cells[1, s]
        across, along = LEVELS[i + 1] - LEVELS[i], LEVELS[j + 1] - LEVELS[j]
        a, b = (uniforms[0, s] - LEVELS[i]) / across, (uniforms[1, s] - LEVELS[j]) / along
        low = (1 - a) * thetas[i, j] + a * thetas[i + 1, j]
        high = (1 - a) * thetas[i, j + 1] + a * thetas[i + 1, j + 1]
        out[0, s], out[1, s] = rhos[i] + a * (rhos[i + 1] - rhos[i]), low + b * (high - low)
        if rhos[-1] > rhos[0]:
            out[2, s] *= across / (rhos[i + 1] - rhos[i])
        if thetas[0, -1] > thetas[0, 0]:
            out[2, s] *= along / (high - low)


class _Axis(NamedTuple):
    """A fine grid of one correlation, and the prior's mass in each of its intervals."""

    nodes: Floats
    masses: Floats

    @classmethod
    def of(cls, prior: CorrelationPrior, coarse: Floats) -> "_Axis":
        places = np.arange(_FINER * (len(coarse) - 1) + 1) / _FINER
        nodes = np.interp(places, np.arange(len(coarse)), coarse)
        if prior.uniform:
            return cls(nodes, np.diff(nodes))
        nodes = np.union1d(nodes, prior.quantile(LEVELS[1:-1:3]))
        return cls(nodes, np.exp(prior.log_between(nodes)))

    def cdf(self, evidence: Floats) -> Floats:
        """Of the prior times the evidence, along the last axis and up to a factor."""
        parts = (evidence[..., 1:] + evidence[..., :-1]) * self.masses
        return np.asarray(np.cumulative_sum(parts, axis=-1, include_initial=True))

    def quantiles(self, evidence: Floats) -> Floats:
        """For each row of the evidence."""
        if len(self.nodes) == 1:
            return np.full((len(evidence), len(LEVELS)), self.nodes[0])
        cdf = self.cdf(evidence)
        quantiles = np.array([np.interp(LEVELS, row, self.nodes) for row in cdf / cdf[:, -1:]])
        quantiles[:, [0, -1]] = self.nodes[0], self.nodes[-1]
        return quantiles
