"""Fitting the sampler of one curve prior. Its only points are a fixed Sobol net."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.random import SeedSequence
from scipy.special import expit, ndtr, ndtri

from pdgrid.models.cycle.likelihood import log_likelihoods
from pdgrid.models.cycle.model import CycleModel
from pdgrid.models.cycle.survey import Survey
from pdgrid.models.cycle.year_curves import YearCurves
from pdgrid.models.smooth.level import SCORES, Frame, LevelPrior, LevelTable, quantile_rows, zoom
from pdgrid.models.smooth.logits import logits_of, place, probits_of
from pdgrid.models.smooth.prior import CurvePrior, Normal
from pdgrid.models.smooth.shapes import Messages, Shapes, Splits
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.factor import Panel
from pdgrid.numerics.normal import LOG_ROOT_TWO_PI
from pdgrid.numerics.sampling.sobol import sobol_slabs

_POINTS, _MOST_PASSES, _SETTLED = 128, 40, 0.2
_ESCAPE = 4.0
"""A few defaults hardly stop the best grades from falling far, as a Gaussian message would. So a
grade's curvature is weakened until it and the better grades expect more defaults than this."""
_SHORT_STRETCH, _SLOPE_POINTS = 0.75, 20
_WHOLE_RANGE = np.array([[-16.0, 7.0]])
_SCORE_WEIGHTS = np.exp(-0.5 * SCORES**2) / np.exp(-0.5 * SCORES**2).sum()


@lru_cache(maxsize=64)
def fixed_scores(dimensions: int, points: int = _POINTS) -> Floats:
    """Normal scores in mirrored pairs, the same in every fit."""
    half = ndtri(next(sobol_slabs(SeedSequence(0), dimensions, points // 2)))
    return np.hstack([half, -half])


class CurveFit:
    """Alternates between the level, given the mean shape, and the messages to the shape.

    The messages come from the likelihood's slopes, averaged over shapes drawn under the messages
    before. That follows a skewed posterior better than its mode would.
    """

    offsets: Floats
    gaps: Floats
    stretch: Floats
    own_gap: float

    def __init__(self, model: CycleModel, prior: CurvePrior, rho: float, theta: float) -> None:
        self.model, self.prior, self.splits = model, prior, Splits.of(prior)
        lags = np.abs(model.counts.years[:, None] - model.counts.years)
        law, moves = model.usual_law(), model.frame_moves
        shares = model.year_shares * law.scale[:, 0]
        variance = rho / (1 - rho) * (shares @ theta**lags @ shares)
        self.pin = np.sqrt(rho / (1 - rho)) * (model.year_shares @ law.mean) * moves
        """Where an index expects the pin, in the frame of a prior on the long run."""
        self.scale, self.pin_sd = np.sqrt([1 - rho, variance] if moves else [1.0, 0.0])[:, None]
        self.frame, self.stretch, self.ends = Frame(0.8), np.ones(1), _WHOLE_RANGE
        self.offsets, self.gaps = np.zeros(model.years), np.zeros(_POINTS)
        if not isinstance(prior.level, Normal):
            self.level_prior = LevelPrior.of_pd(prior.level)
        self.messages = Messages.silent(model.grades)
        self.shapes = self._draw()
        # Each grade's own rate gives the first messages.
        obligors, defaults = model.counts.totals()
        weight = defaults * (obligors - defaults) / np.maximum(obligors, 1)
        self.precision = np.diag(weight) - np.outer(weight, weight) / (weight.sum() or 1)
        self.pull = self.precision @ np.log((defaults + 0.5) / (obligors - defaults + 0.5))
        self._send(place(prior.weights, self.shapes.values, np.full(_POINTS, -2.0))[0])

    def settle(self, offsets: Floats) -> Floats:
        """Fit under these offsets, and return the probits of the grades' mean PDs."""
        self.offsets = offsets
        for number in range(_MOST_PASSES):
            before, self.shapes = self.shapes, self._draw()
            logits = place(self.prior.weights, self.shapes.values, self._level())[0]
            self.levels = np.clip(ndtri(expit(logits).mean(axis=1)), -30, 8)
            self.ends_of_curve = probits_of(np.median(logits[[0, -1]], axis=1))
            self.frame = Frame(self._follow())
            self.stretch = self.stretch_of(self.pin, self.scale)
            precision, pull = self._sites(logits)
            trust = 1.0 if number < 3 else 0.5
            self.precision += trust * (precision - self.precision)
            self.pull += trust * (pull - self.pull)
            self._send(logits)
            move = (self.shapes.values - before.values).mean(axis=1)
            scores = (self.shapes.scores - before.scores).mean(axis=1)
            if number and move @ precision @ move + scores @ scores < _SETTLED:
                break
        return np.asarray(self.levels)

    def stretch_of(self, pin: Floats, scale: Floats) -> Floats:
        """How much longer the span is in the prior's frame."""
        best, worst = self.ends_of_curve
        ends = np.array([[best - 1e-3], [worst]])
        here, there = (logits_of(x)[0] for x in (ends, (ends - pin) * scale))
        return np.asarray((there[1] - there[0]) / (here[1] - here[0]))

    def gap_of(self, probit: Floats, stretch: Floats) -> Floats:
        """The gap at which a portfolio with this probit would be level with the reference.

        The messages weigh it at the usual stretch. A much shorter one makes it matter less, by its
        square, so the gap is then drawn in towards the one that the shapes have anyway.
        """
        if not isinstance(self.prior.level, Normal):
            return np.zeros_like(probit)
        gap = (logits_of(probit[None])[0][0] - self.prior.level.mean) / stretch
        kept = np.minimum(stretch / (_SHORT_STRETCH * self.stretch), 1) ** 2
        return np.asarray(self.own_gap + kept * (gap - self.own_gap))

    def table(self, survey: Survey) -> tuple[LevelTable, Survey]:
        """The level's quantiles at the survey's nodes, and the survey under this prior."""
        if not self.model.frame_moves:
            pin = np.array([-survey.mean(survey.window_shift)])
            jitter = np.sqrt([survey.mean((survey.window_shift + pin) ** 2)])
            found = zoom(self._posterior(self._likelihood, np.ones(1), pin, jitter), self.ends)
            return LevelTable.single(quantile_rows(*found)[0]), survey
        from scipy.interpolate import CubicSpline

        scales = np.repeat(np.sqrt(1 - survey.rhos), len(survey.thetas))
        frames = scales, survey.free_pin.ravel(), survey.free_pin_sd.ravel()
        low, high = np.clip(self.ends[0] + np.ptp(self.ends) * np.array([-0.5, 0.25]), -16, 7)
        knots = np.linspace(low, high, 49)
        posterior = self._posterior(CubicSpline(knots, self._likelihood(knots)), *frames)
        found = zoom(posterior, np.tile(knots[[0, -1]], (len(scales), 1)))
        shape = survey.log_evidence.shape
        quantiles, log_mass = quantile_rows(*found)
        table = LevelTable(survey.rhos, survey.thetas, quantiles.reshape(*shape, -1))
        return table, survey._replace(log_evidence=survey.log_evidence + log_mass.reshape(shape))

    def _draw(self) -> Shapes:
        scores, stretch = fixed_scores(self.model.grades + 1)[2:], np.repeat(self.stretch, _POINTS)
        return self.messages.draw(self.splits, scores, self.gaps, stretch)

    def _likelihood(self, levels: Floats) -> Floats:
        shape = np.repeat(self.shapes.values.mean(axis=1)[:, None], levels.size, axis=1)
        probits = probits_of(place(self.prior.weights, shape, levels.ravel())[0])
        total = log_likelihoods(self.model.panel, self.offsets, probits).sum(axis=0)
        return np.asarray(total.reshape(levels.shape))

    def _posterior(
        self, likelihood: Callable[[Floats], Floats], scale: Floats, pin: Floats, sd: Floats
    ) -> Callable[[Floats], Floats]:
        """The log density of the level, with one row for each frame."""
        scale, pin, sd, factor = (x[:, None] for x in (scale, pin, sd, self.frame.factor(scale)))

        def log_density(levels: Floats) -> Floats:
            centre, spread = self.frame.moved(levels, pin, scale), factor * self.frame.follow * sd
            return likelihood(levels) + self.level_prior.log_mass(centre, spread) + np.log(factor)

        return log_density

    def _level(self) -> Floats:
        """The probit of the portfolio's mean PD, once for each point. It also renews the gaps."""
        posterior = self._posterior(self._likelihood, self.scale, self.pin, self.pin_sd)
        grid, logs = zoom(posterior, self.ends)
        if logs[0, [0, -1]].max() > logs.max() - 10:
            grid, logs = zoom(posterior, _WHOLE_RANGE)
        self.ends = np.clip(grid[:, [0, -1]] + np.ptp(grid) * np.array([-0.2, 0.2]), -16, 7)
        quantiles = quantile_rows(grid, logs)[0][0]
        if isinstance(self.prior.level, Normal):
            first, second = fixed_scores(self.model.grades + 1)[:2]
            centre = self.frame.moved(np.interp(first, SCORES, quantiles), self.pin, self.scale)
            sd = np.repeat(self.frame.factor(self.scale) * self.frame.follow * self.pin_sd, _POINTS)
            probits = centre + sd * self.level_prior.draw(centre, sd, ndtr(second))[0]
            self.gaps = self.gap_of(probits, self.stretch)
        return np.full(_POINTS, ndtri(min(ndtr(quantiles) @ _SCORE_WEIGHTS, 1 - 1e-12)))

    def _follow(self) -> float:
        probit = ndtri(min(self.prior.weights @ ndtr(self.levels), 1 - 1e-12))
        slope = self.prior.weights @ np.exp(0.5 * (probit**2 - self.levels**2))
        return float(np.clip(slope, 0.05, 1))

    def _shares(self, logits: Floats) -> Floats:
        """Each grade's share of a move in the portfolio's PD."""
        parts = self.prior.weights[:, None] * expit(logits) * expit(-logits)
        return np.asarray(parts / parts.sum(axis=0))

    def _sites(self, logits: Floats) -> tuple[Floats, Floats]:
        """The mean curvature and pull of the log likelihood in the shape, at a fixed level."""
        pds, probits, shares = expit(logits), probits_of(logits), self._shares(logits)
        slope, bend = _grade_slopes(self.model.panel, self.offsets, probits)
        first = pds * expit(-logits) * np.exp(0.5 * probits**2 + LOG_ROOT_TWO_PI)
        bend = bend * first**2 - slope * first * (1 - 2 * pds + probits * first)
        slope *= first
        total = slope.sum(axis=0)
        bend = np.maximum(bend + total * shares * (1 - 2 * pds), 0)
        expected = bend.mean(axis=1).cumsum()[:, None]
        bend *= expected / (expected + _ESCAPE)
        cross = bend @ shares.T
        precision = np.diag(bend.sum(axis=1)) - cross - cross.T
        precision = (precision + (bend.sum(axis=0) * shares) @ shares.T) / _POINTS
        mean_shape = self.shapes.values.mean(axis=1)
        return precision, (slope - total * shares).mean(axis=1) + precision @ mean_shape

    def _send(self, logits: Floats) -> None:
        """Renew the messages, and under a reference the prior that they leave for the level."""
        precision, pull, level = self.precision.copy(), self.pull.copy(), self.prior.level
        precision[0] = precision[:, 0] = pull[0] = 0
        if isinstance(level, Normal):
            weights, shapes = self.prior.weights, self.shapes.values
            pd = np.minimum(weights @ expit(logits), 1 - 1e-12)
            slope = self._shares(logits).mean(axis=1) - weights
            rest = np.log(pd / (1 - pd)) - weights @ logits - slope @ shapes
            slope[0], variance = -1, (level.sd / self.stretch[0]) ** 2 + rest.var()
            precision += np.outer(slope, slope) / variance
            pull -= slope * rest.mean() / variance
        self.messages = Messages.of(self.splits, precision, pull, self.shapes)
        if isinstance(level, Normal):
            sd = self.messages.rows[0, 0] ** -0.5
            mean, stretch = self.messages.pulls[0] * sd**2, self.stretch[0]
            normal, self.own_gap = Normal(level.mean + stretch * mean, stretch * sd), mean
            self.level_prior = LevelPrior.of_logit(normal, level.mean + stretch * self.gaps.mean())


def _grade_slopes(panel: Panel, offsets: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """The first derivative of each grade's log likelihood in its level, and minus the second.

    They are interpolated on a grid, since a sampler needs them only roughly.
    """
    low, step = levels.min(axis=1), (np.ptp(levels, axis=1) + 1e-9) / (_SLOPE_POINTS - 1)
    by_grade = Panel(panel.defaults.T.copy(), panel.survivors.T.copy(), panel.gaps)
    grid = low + step * np.arange(_SLOPE_POINTS)[:, None]
    slopes, bends = (known.T.ravel() for known in YearCurves.exact(by_grade, offsets).slopes(grid))
    starts = _SLOPE_POINTS * np.arange(len(levels))[:, None]
    places = (levels - low[:, None]) / step[:, None]
    below = np.minimum(places.astype(int), _SLOPE_POINTS - 2)
    left, share = starts + below, places - below
    slope, bend = (x[left] + share * (x[left + 1] - x[left]) for x in (slopes, bends))
    return slope, bend
