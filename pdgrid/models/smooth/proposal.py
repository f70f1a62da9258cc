"""The smooth model's sampler: correlations, the level, the path, and then the shape."""

from collections.abc import Sequence

import numpy as np
from numpy.random import SeedSequence
from scipy.special import log_ndtr, ndtr, softmax

from pdgrid.models.cell import Estimate
from pdgrid.models.correlations import Correlations
from pdgrid.models.cycle.correlation_table import CorrelationTable
from pdgrid.models.cycle.model import CycleModel
from pdgrid.models.cycle.paths import draw_paths
from pdgrid.models.cycle.proposal import CycleProposal, Drawn, Drivers
from pdgrid.models.cycle.survey import Survey, Surveyor, favour_high_pds
from pdgrid.models.cycle.typical import Typical, fit_typical, rough_offsets
from pdgrid.models.smooth.drift import SCORES as DRIFT_SCORES
from pdgrid.models.smooth.drift import drifted_pds
from pdgrid.models.smooth.fit import CurveFit, fixed_scores
from pdgrid.models.smooth.level import POINTS, LevelTable, draw_levels, quantile_rows
from pdgrid.models.smooth.links import LinkSampler, doubts_about_index, judge_index
from pdgrid.models.smooth.logits import WIDEST_SPAN, place, probits_with_jacobian
from pdgrid.models.smooth.prior import CurvePrior
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.monotone import monotone_cubic
from pdgrid.numerics.normal import LOG_ROOT_TWO_PI
from pdgrid.numerics.sampling.refit import Refit, share_effective
from pdgrid.numerics.sampling.sums import Pooled

_KNOTS = np.array([-7, -5, -3.6, -2.4, -1.4, -0.5, 0.5, 1.4, 2.4, 3.6, 5, 7, 9.5])
_WARPED, _PER_KNOT, _FAVOURED = 2, 32, 0.15
_STRAINED = 3.0
"""A slope of the level's log prior, per unit of its probit."""
_FIT_TO_REFIT = 0.5
"""From this effective share on, one pilot is enough to refit from."""
_EVEN_SHARE = 0.2
"""This share of the scenarios is spread evenly over a mixture's parts, whatever their weight."""


class CurveSampler:
    """Draws under one curve prior.

    Its uniforms drive the common shift, the level, rho, theta, the G - 1 splits, the T - 1
    deviations, and the link if there is one.
    """

    def __init__(self, fit: CurveFit, typical: Typical, survey: Survey) -> None:
        self.fit, self.model, self.typical = fit, fit.model, typical
        self.levels, survey = fit.table(survey)
        self.usual = survey.mean(survey.rhos[:, None]), survey.mean(survey.thetas)
        """The correlations' posterior means, roughly."""
        self.links = self.model.link and LinkSampler(self.model.link, survey)
        if not self.model.frame_moves:
            survey = favour_high_pds(survey, typical.levels[0])
        self.correlations = CorrelationTable.of(survey)
        self.sites, self.survey = survey.site_grid(self.model), survey
        self.warps: list[LevelTable] = []
        for split in range(min(max(self.model.grades - 1, 1), _WARPED)):
            self.log_evidence = self._warp(split)

    def _warp(self, split: int) -> float:
        """Fit the law of one split's noise to the mean weight along a grid of it.

        The messages take the prior as linear, which misses the skew of the first, widest splits.
        Some scenarios go where the best grade's PD is high, since they dominate its mean.
        Returns the log evidence, roughly.
        """
        model = self.model
        common = fixed_scores(model.grades + model.years + 2 + bool(model.link), _PER_KNOT)
        scores = np.tile(common, len(_KNOTS))
        if model.grades > 1:
            scores[4 + split] = np.repeat(_KNOTS, _PER_KNOT)
        log_weight, correlations, paths, levels = self.draw(ndtr(scores[:2]), scores[2:])
        rho = correlations[0]
        model.weigh(levels, np.sqrt(rho / (1 - rho)) * paths, correlations[:2], log_weight)
        logs = np.array([log_weight, log_weight + log_ndtr(levels[0] * np.sqrt(1 - rho))])
        logs = np.logaddexp.reduce(logs.reshape(2, len(_KNOTS), -1), axis=2) - 0.5 * _KNOTS**2
        totals = np.logaddexp.reduce(logs, axis=1)
        if model.grades > 1 and np.isfinite(totals).all():
            blend = np.logaddexp(*(logs.T - totals + np.log([1 - _FAVOURED, _FAVOURED])).T)
            grid = np.linspace(_KNOTS[0], _KNOTS[-1], POINTS)
            curve = monotone_cubic(_KNOTS, np.maximum(blend, -60), grid)
            self.warps.append(LevelTable.single(quantile_rows(grid[None], curve[None])[0]))
        return float(totals[0])

    def draw(self, hyper: Floats, scores: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """`Drawn` without its extras, from the two correlations' uniforms and the other scores."""
        model, fit, frame = self.model, self.fit, self.fit.frame
        rho, theta, log_density = self.correlations.draw(hyper)
        level, log_level_density = draw_levels(self.levels, rho, theta, scores[1])
        level, inside = np.clip(level, -30, 7.5), (level > -30) & (level < 7.5)

        def steer(mean: Floats, sd: Floats, score: Floats) -> tuple[Floats, Floats]:
            scale = np.sqrt(1 - rho)
            centre, spread = (
                frame.moved(level, mean, scale),
                frame.factor(scale) * frame.follow * sd,
            )
            score, log_prior, log_mass = fit.level_prior.draw(centre, spread, ndtr(-score))
            return -score, log_mass - log_prior

        correlations, law = [rho, theta], None
        if self.links:
            link, log_link = self.links.draw(rho, theta, scores[-1])
            correlations.append(link)
            law, log_density = self.links.link.yearly.law(link), log_density - log_link
        own = np.concatenate([scores[:1], scores[model.grades + 1 : model.grades + model.years]])
        paths, log_ratio = draw_paths(
            self.sites, rho, theta, own, steer if model.frame_moves else None, law
        )
        offsets = np.sqrt(rho / (1 - rho)) * paths
        pin = self.typical.pin(offsets)
        shift, scale = model.prior_frame(offsets, rho)
        stretch = fit.stretch_of(pin - shift, scale)
        gap = fit.gap_of(frame.moved(level, pin - shift, scale), stretch)
        noise = scores[2 : model.grades + 1].copy()
        for row, warp in zip(noise, self.warps, strict=False):
            row[:], log_warped = draw_levels(warp, rho, theta, row)
            log_density += log_warped + 0.5 * row**2 + LOG_ROOT_TWO_PI
        shapes = fit.messages.draw(fit.splits, noise, gap, stretch)
        logits, log_slope = place(fit.prior.weights, shapes.values, level)
        probits, log_jacobian = probits_with_jacobian(logits)
        log_density += log_level_density + shapes.log_density + log_slope + log_jacobian
        levels = probits - pin
        log_ratio += fit.prior.log_density((levels + shift) * scale) + model.grades * np.log(scale)
        inside &= shapes.values[-1] < WIDEST_SPAN
        return (
            np.where(inside, log_ratio - log_density, -np.inf),
            np.array(correlations),
            paths,
            levels,
        )


def _fitted(
    model: CycleModel, priors: Sequence[CurvePrior], rho: float, theta: float
) -> list[CurveSampler]:
    """The last prior must be the widest, since the others borrow its fit of the path."""
    fits = [CurveFit(model, prior, rho, theta) for prior in priors]
    typical = fit_typical(model, fits[-1].settle, rough_offsets(model, rho, theta), rho, theta)
    for fit in fits[:-1]:
        fit.settle(typical.offsets)
    survey = Surveyor(model, typical).survey()
    return [CurveSampler(fit, typical, survey) for fit in fits]


class SmoothProposal(CycleProposal):
    """A mixture's part is drawn like any other unknown, and the first part's indicator is the one
    extra quantity.
    """

    first_pilot, refit_pilot = 2048, 8192
    heavy_scores, turned, in_pairs = 9, 2, True

    def __init__(
        self,
        model: CycleModel,
        priors: Sequence[CurvePrior],
        settled: Correlations,
        scenarios: int,
        pilot: SeedSequence,
        drift: float = 0.0,
    ) -> None:
        self.mixed, self.drift = len(priors) > 1, drift
        self.unweighted = DRIFT_SCORES if drift else 0
        optional = self.mixed + bool(model.link) + self.unweighted
        self.dimensions = model.grades + model.years + 2 + optional
        rho, theta = model.usual_correlations()
        self.samplers = _fitted(model, priors, rho, theta)
        leader = max(self.samplers, key=lambda sampler: sampler.log_evidence)
        # Counts far from a prior on the long run are explained by a strong cycle.
        strained = model.frame_moves and abs(leader.typical.tilt.sum()) > _STRAINED
        if strained and leader.usual[0] > 2 * rho:
            self.samplers = _fitted(model, priors, *leader.usual)
        weights = softmax([max(sampler.log_evidence, -1e300) for sampler in self.samplers])
        self.part_shares = (1 - _EVEN_SHARE) * weights + _EVEN_SHARE / len(weights)
        super().__init__(model, settled, scenarios, pilot, [(0, 1)] * model.grades, extras=1)

    def settle(self, scores: Floats, log_weight: Floats, values: Floats) -> bool:
        """It is always refitted: the shape and the path are drawn apart, but depend on each other.

        The rare large weights that this causes seldom show in a pilot; their covariance does.
        """
        if share_effective(log_weight) < _FIT_TO_REFIT:
            return False
        best = values[0] / np.average(values[0], weights=softmax(log_weight))
        favoured = log_weight + np.log(1 - _FAVOURED + _FAVOURED * best)
        self.refit = Refit.of_first_pilot(scores, favoured, self.heavy_scores)
        return True

    def long_run_pds(self, probits: Floats, scores: Floats) -> Sequence[Floats]:
        if not self.drift:
            return super().long_run_pds(probits, scores)
        return drifted_pds(probits, self.drift, scores)

    def propose(self, drivers: Drivers) -> Drawn:
        first = int(self.mixed)
        hyper = drivers.uniforms(slice(first + 2, first + 4))
        scores = drivers.scores(np.r_[first : first + 2, first + 4 : self.weighted])
        if not self.mixed:
            return Drawn(*self.samplers[0].draw(hyper, scores), np.ones((1, hyper.shape[1])))
        part = np.searchsorted(self.part_shares.cumsum()[:-1], drivers.uniforms(0))
        members = {index: np.flatnonzero(part == index) for index in range(len(self.samplers))}
        drawn = [
            self.samplers[index].draw(hyper.take(mine, axis=1), scores.take(mine, axis=1))
            for index, mine in members.items()
            if len(mine)
        ]
        back = np.empty_like(part)
        back[np.concatenate(list(members.values()))] = np.arange(len(part))
        log_ratio, correlations, paths, levels = (
            np.concatenate(pieces, axis=-1).take(back, axis=-1)
            for pieces in zip(*drawn, strict=True)
        )
        log_ratio -= np.log(self.part_shares)[part]
        return Drawn(log_ratio, correlations, paths, levels, (part == 0)[None].astype(float))

    def estimate(self, pooled: Pooled) -> Estimate:
        estimate = super().estimate(pooled)
        if self.mixed:
            estimate.overall["reference_fit"] = min(float(pooled.mean[self.listed - 1]), 1.0)
        if self.model.link:
            odds = judge_index(self.samplers[-1].survey)
            estimate.overall["cycle_fit"] = odds["follows"]
            estimate.warnings += doubts_about_index(odds)
        return estimate
