"""The joint model's sampler: correlations, then the path, then the ordered levels."""

from functools import partial

import numpy as np
from numpy.random import SeedSequence
from scipy.special import log_ndtr, ndtr, ndtri

from pdgrid.models.cell import Estimate
from pdgrid.models.correlations import Correlations
from pdgrid.models.joint.fit import fit_proposal
from pdgrid.models.joint.model import JointModel
from pdgrid.models.joint.paths import draw_paths
from pdgrid.models.portfolio_pd import obligor_shares, portfolio_results, weighted_pd
from pdgrid.models.proposal import WeightedProposal
from pdgrid.numerics.bins import bins_from_pilot, locate, refinement
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.marginals import marginals_of_runs
from pdgrid.numerics.normal import normal_cdfs
from pdgrid.numerics.refit import Refit, share_effective
from pdgrid.numerics.sobol import sobol_slabs
from pdgrid.numerics.sums import Pooled, Scenarios

_NAMES = "asset_correlation", "time_correlation"
_PARTS = "", "_sd", "_se", "_quantile"
CORRELATION_VARIABLES = tuple(name + part for name in _NAMES for part in _PARTS)

REFIT_BELOW, WARN_BELOW = 0.6, 0.1
"""Effective sample sizes, as shares of the scenarios."""
_HEAVY = 0.02
"""A tail is heavy if a single scenario holds this share of all weight."""
_PILOT, _REFIT_PILOT, _MOST_REFITS = 4096, 16_384, 6


class JointProposal(WeightedProposal):
    """Uniforms drive the common shift, rho, theta, the G levels and the T - 1 deviations.

    Its quantities are the G long-run PDs, the portfolio's PD, rho, theta, the T factors and the
    G * T point-in-time PDs.
    """

    def __init__(
        self, model: JointModel, settled: Correlations, scenarios: int, pilot: SeedSequence
    ) -> None:
        self.model, self.settled, self.fit = model, settled, fit_proposal(model)
        self.dimensions, self.binned = model.grades + model.years + 2, model.grades + 3
        self.shares = obligor_shares(model.counts.totals()[0])
        self.refit: Refit | None = None
        log_weight, values = self._adapt(pilot)
        supports = [(0, 1) if model.on_window else prior.support for prior in model.priors]
        limits = np.array([*supports, (0, 1), *model.ranges])
        self.edges = bins_from_pilot(values, log_weight, limits, 128 * refinement(scenarios))
        self.value_edges = ndtr(self.edges)
        self.centres = np.zeros(self.binned + model.years * (1 + model.grades))
        self.centres[: self.binned] = np.median(values, axis=1)

    def _adapt(self, pilot: SeedSequence) -> tuple[Floats, Floats]:
        """Refit while pilot draws show uneven weights; keep the best, and return its pilot."""

        def trial(size: int) -> tuple[Floats, Floats, Floats]:
            parts = []
            for uniforms in sobol_slabs(pilot.spawn(1)[0], self.dimensions, size):
                scores = (
                    ndtri(uniforms) if self.refit is None else self.refit.apply(ndtri(uniforms))[0]
                )
                log_weight, values = self._weighted(uniforms)
                parts.append((scores, log_weight, values[: self.binned].copy()))
            scores, log_weight, values = (np.hstack(part) for part in zip(*parts, strict=True))
            return scores, log_weight, values

        scores, log_weight, values = trial(_PILOT)
        heavy = 1 / np.exp(log_weight - max(log_weight.max(), -1e300)).sum() > _HEAVY / 4
        if share_effective(log_weight) >= REFIT_BELOW and not heavy:
            return log_weight, values
        scores, log_weight, values = trial(_REFIT_PILOT)
        best = share_effective(log_weight), self.refit, log_weight, values
        for _ in range(_MOST_REFITS if best[0] else 0):
            self.refit = Refit.of(scores, log_weight)
            scores, log_weight, values = trial(_REFIT_PILOT)
            share, before = share_effective(log_weight), best[0]
            if share > before:
                best = share, self.refit, log_weight, values
            if share == 0 or share >= REFIT_BELOW or 2 * WARN_BELOW < before > share / 1.1:
                break
        self.refit = best[1]
        return best[2], best[3]

    def _weighted(self, uniforms: Floats) -> tuple[Floats, Floats]:
        model, fit, first = self.model, self.fit, self.binned
        log_weight: Floats
        if self.refit is None:
            log_weight, hyper = np.zeros(uniforms.shape[1]), uniforms[1:3]
            scores = ndtri(np.concatenate([uniforms[:1], uniforms[first:]]))
            log_uniform = np.log(uniforms[3:first])
        else:
            moved, log_weight = self.refit.apply(ndtri(uniforms))
            hyper, log_uniform = ndtr(moved[1:3]), log_ndtr(moved[3:first])
            scores = np.concatenate([moved[:1], moved[first:]])
        rho, theta, log_density = fit.correlations.draw(hyper)
        steer = partial(self._steer, np.sqrt(1 - rho)) if model.frame_moves else None
        paths, log_ratio = draw_paths(fit.sites, rho, theta, scores, steer)
        offsets = np.sqrt(rho / (1 - rho)) * paths
        pin = fit.reference.pin(offsets)
        shift, scale = model.prior_frame(offsets, rho)
        levels, log_level_density = fit.frames.draw(log_uniform, shift - pin, scale)
        levels -= pin
        log_weight += log_ratio - log_density - log_level_density

        values = np.empty((first + model.years * (1 + model.grades), len(rho)))
        pit = values[first + model.years :]
        model.weigh(levels, offsets, rho, log_weight, pit)
        np.exp(pit, out=pit)
        pds = values[: model.grades] = normal_cdfs(levels * np.sqrt(1 - rho))
        values[model.grades : first] = weighted_pd(self.shares, pds)[0], rho, theta
        values[first : first + model.years] = -paths
        return log_weight, values

    def _steer(
        self, scale: Floats, mean: Floats, sd: Floats, scores: Floats
    ) -> tuple[Floats, Floats]:
        scores, log_total, log_mass = self.fit.frames.draw_pins(scale, mean, sd, ndtr(-scores))
        return scores, log_mass - log_total

    def transform(self, uniforms: Floats) -> Scenarios:
        log_weight, values = self._weighted(uniforms)
        return Scenarios(log_weight, values, locate(self.value_edges, values[: self.binned]))

    def estimate(self, pooled: Pooled) -> Estimate:
        grades, years, first = self.model.grades, self.model.years, self.binned
        marginals = marginals_of_runs(self.edges, pooled)
        estimate = Estimate.sampled(pooled, grades).with_marginals(marginals, ordered=True)
        overall = estimate.overall
        overall["log_evidence"] += self.model.log_constant()
        overall |= portfolio_results(pooled, marginals, grades)
        overall["factor_mean"] = pooled.mean[first : first + years]
        overall["factor_sd"] = pooled.sd[first : first + years]
        estimate.graded["pd_pit"] = pooled.mean[first + years :].reshape(grades, years)
        self.settled.report(estimate)
        for row, name, (low, high) in zip(
            (first - 2, first - 1), _NAMES, self.model.ranges, strict=True
        ):
            values = overall[name], 0.0, 0.0, overall[name]
            if high > low:
                values = pooled.mean[row], pooled.sd[row], pooled.se[row], marginals.quantile[row]
            overall |= {name + part: value for part, value in zip(_PARTS, values, strict=True)}
        uneven = pooled.ess < WARN_BELOW * pooled.count or pooled.largest_weight > _HEAVY
        if uneven and not pooled.collapsed:
            estimate.warnings.append(
                f"the weights stay uneven after refitting (effective sample size "
                f"{pooled.ess / pooled.count:.1%} of the scenarios, largest weight "
                f"{pooled.largest_weight:.2%}), so the standard errors may be too small"
            )
        return estimate
