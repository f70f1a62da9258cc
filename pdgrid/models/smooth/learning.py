"""Learning a reference from many portfolios, by maximising their summed evidence.

The unknowns are the reference's curve, its three spreads and the two correlations' Beta priors.
The slope of a portfolio's log evidence in them is the posterior mean of the slope of the log prior
(Fisher's identity), and its curvature follows from that slope's posterior variance (Louis, 1982).
So each portfolio gives weighted sums, and their total gives a step of Newton's method. Weak priors
on the unknowns keep them finite where the book says little. The portfolios are independent only
given their common factor, which is taken as known here; `shared_years` allows for its error.
"""

from operator import add
from typing import Any, NamedTuple

import numpy as np
from numpy.random import SeedSequence
from scipy.linalg import block_diag
from scipy.special import digamma, expit, logit, polygamma

from pdgrid.models.cell import Counts
from pdgrid.models.cycle.common import CommonFactor
from pdgrid.models.cycle.correlation_prior import LEAST_SHAPE, MOST_SHAPE, CorrelationPrior
from pdgrid.models.cycle.link import LARGEST_LINK, Link, YearlyIndex
from pdgrid.models.portfolio_pd import obligor_shares
from pdgrid.models.smooth import LIMITS, NEAR_REFERENCE, VAGUE, Smooth
from pdgrid.models.smooth.prior import CurvePrior, Normal, step_shapes
from pdgrid.numerics.compiled import Floats, Ints

SCENARIOS = 1024
_CORRELATIONS = "asset_correlation", "time_correlation"
_SPREADS = 3 + 2 * len(_CORRELATIONS)
_WIDTHS = [0, 1, 2, 4, 6]
"""The unknowns that say how far the portfolios differ."""
_LONG_STEP, _LONGEST_STEP, _SPREAD_SD, _MOST_HASTE = 0.25, 0.8, 1.5, 3.0
TIGHTEST = {"level_spread": 0.1, "span_spread": 0.05, "evenness": 1000.0, "alpha + beta": 200.0}
"""Portfolios that are all alike would take the spreads to 0, but the learned curve has an error of
its own, and is to serve for other years."""


class Slopes(NamedTuple):
    """Sums over portfolios, in the unknowns of `Guess.point`."""

    portfolios: int
    slope: Floats
    squares: Floats
    """Of the portfolios' slopes."""
    curvature: Floats
    information: Floats
    """The curvature if each portfolio's curve and correlations were known."""

    def plus(self, other: "Slopes") -> "Slopes":
        return Slopes(*map(add, self, other))


class SharedPath(NamedTuple):
    """The book's common factor, which is each portfolio's index."""

    years: Ints
    path: Floats
    link: float

    def link_of(self, counts: Counts) -> Link:
        mean = self.path[np.searchsorted(self.years, counts.years)]
        link = min(self.link, LARGEST_LINK)
        return Link.of(YearlyIndex(mean, np.zeros_like(mean)), CorrelationPrior(link, link))


class Guess(NamedTuple):
    grades: tuple[str, ...]
    point: Floats
    """The logs of the three spreads; for each correlation, the logit of its prior's mean and the
    log of alpha + beta; the worst grade's logit; and the logs of the steps."""
    shared: SharedPath | None = None
    last_move: Floats | None = None

    @classmethod
    def first(
        cls, grades: tuple[str, ...], logits: Floats, factor: CommonFactor | None = None
    ) -> "Guess":
        steps = np.log(np.maximum(np.diff(logits), 1e-3))
        shared = SharedPath(factor.years, factor.path(), factor.link()) if factor else None
        return cls(grades, np.concatenate([_usual_spreads(), logits[-1:], steps]), shared)

    def logits(self) -> Floats:
        rises = np.cumulative_sum(np.exp(self.point[_SPREADS + 1 :]), include_initial=True)
        return np.asarray(self.point[_SPREADS] - rises[-1] + rises)

    def spreads(self) -> dict[str, float]:
        pairs = zip(NEAR_REFERENCE, np.exp(self.point), strict=False)
        return {key: float(np.clip(value, *LIMITS[key])) for key, value in pairs}

    def shapes(self) -> Floats:
        """Alpha and beta, with a row for each correlation."""
        odds, size = self.point[3:_SPREADS].reshape(2, 2).T
        shapes = np.exp(size) * expit(np.array([odds, -odds]))
        return np.asarray(np.clip(shapes.T, LEAST_SHAPE, MOST_SHAPE))

    def keys(self) -> dict[str, Any]:
        """As a learned reference holds them."""
        betas = ({"kind": "beta", "alpha": a, "beta": b} for a, b in self.shapes().tolist())
        pds = dict(zip(self.grades, expit(self.logits()).tolist(), strict=True))
        return self.spreads() | dict(zip(_CORRELATIONS, betas, strict=True)) | {"pds": pds}

    def slopes(self, counts: Counts, stream: SeedSequence) -> Slopes:
        """One portfolio's share of the sums."""
        method = Smooth(method="smooth", reference=self.keys(), reference_doubt=0)
        pilot, draws = stream.spawn(2)
        link = self.shared.link_of(counts) if self.shared else None
        slabs = list(method.sampler(counts, SCENARIOS, pilot, link).scenarios(draws, SCENARIOS))
        log_weight = np.concatenate([slab.log_weight for slab in slabs])
        values = np.hstack([slab.values[: len(counts.grades) + 3] for slab in slabs])
        weights = np.exp(log_weight - log_weight.max())
        weights, values = weights[weights > 0] / weights.sum(), values[:, weights > 0]
        scores, information = _scores(self._prior(counts), self.shapes(), values)
        mean = scores @ weights
        lost = ((scores - mean[:, None]) * weights) @ (scores - mean[:, None]).T
        chain = self._jacobian(counts)
        slope = chain @ mean
        curvature, information = (chain @ m @ chain.T for m in (information - lost, information))
        return Slopes(1, slope, np.outer(slope, slope), curvature, information)

    def step(self, sums: Slopes, keep_shape: bool = False) -> "Step":
        """One step of Newton's method, which may leave the curve's steps as they are.

        The spread of the portfolios' slopes also estimates the curvature. It is never negative,
        but needs many portfolios, so each direction takes the larger of the two.
        """
        pull, stiffness = self._weak_priors()
        spread = sums.squares - np.outer(sums.slope, sums.slope) / sums.portfolios
        excess, axes = np.linalg.eigh(sums.curvature - spread)
        curvature = spread + (axes * np.maximum(excess, 0)) @ axes.T + stiffness
        variances = np.diag(np.linalg.inv(curvature))
        # Both estimates are noisy, and where they are too low the steps would overshoot.
        curvature += sums.information * np.sqrt(len(pull) / (SCENARIOS * sums.portfolios))
        slope = sums.slope + pull
        low, high = _bounds(len(slope))
        free = ~((self.point <= low) & (slope < 0) | (self.point >= high) & (slope > 0))
        free[_SPREADS + 1 :] = not keep_shape
        move = np.zeros(len(slope))
        move[free], gain = _newton(curvature[np.ix_(free, free)], slope[free])
        point = np.clip(self.point + move * self._haste(move), low, high)
        return Step(self._replace(point=point, last_move=move), gain, variances)

    def _haste(self, move: Floats) -> Floats:
        """Where portfolios are alike, the logs of the spreads fall by much the same in each step.

        Such steps are lengthened as if they were the first of a geometric series (Aitken's rule).
        """
        haste = np.ones(len(move))
        if self.last_move is not None:
            ratios = move[_WIDTHS] / np.where(self.last_move == 0, np.inf, self.last_move)[_WIDTHS]
            haste[_WIDTHS] = 1 / (1 - np.clip(ratios, 0, 1 - 1 / _MOST_HASTE))
        return np.where(np.abs(move) > _LONG_STEP, haste, 1)

    def _prior(self, counts: Counts) -> CurvePrior:
        logits = self.logits()[[self.grades.index(grade) for grade in counts.grades]]
        return CurvePrior.about(logits, obligor_shares(counts.totals()[0]), None, **self.spreads())

    def _jacobian(self, counts: Counts) -> Floats:
        """How the parameters of `_scores` move with each unknown."""

        def parameters(point: Floats) -> Floats:
            guess = self._replace(point=point)
            prior = guess._prior(counts)
            assert isinstance(prior.level, Normal)
            normals = [(normal.mean, np.log(normal.sd)) for normal in (prior.level, prior.log_span)]
            return np.concatenate([*normals, prior.steps, *guess.shapes()])

        here, nudges = parameters(self.point), 1e-6 * np.eye(len(self.point))
        return np.array([(parameters(self.point + nudge) - here) / 1e-6 for nudge in nudges])

    def _weak_priors(self) -> tuple[Floats, Floats]:
        """Their slope and curvature: the defaults for the spreads, and the vague curve's shape."""
        steps = np.exp(self.point[_SPREADS + 1 :])
        shares, variance = steps / steps.sum(), VAGUE["span_spread"] ** 2
        shapes = step_shapes(np.ones(len(steps)) / max(len(steps), 1), VAGUE["evenness"])
        too_long = np.log(steps.sum() / VAGUE["span"]) if len(steps) else 0.0
        pull = shapes - shares * (shapes.sum() + too_long / variance)
        stiffness = shapes.sum() * np.diag(shares)
        stiffness += (1 / variance - shapes.sum()) * np.outer(shares, shares)
        towards_usual = (_usual_spreads() - self.point[:_SPREADS]) / _SPREAD_SD**2
        return (
            np.concatenate([towards_usual, [0], pull]),
            block_diag(np.eye(_SPREADS) / _SPREAD_SD**2, 1e-3, stiffness),
        )


class Step(NamedTuple):
    guess: Guess
    gain: float
    """What it promised in log evidence."""
    variances: Floats
    """Of the unknowns, by Laplace's approximation."""

    def widened(self) -> Guess:
        """With each spread at its root mean square, since few portfolios can agree by chance.

        The evenness is the inverse of a variance.
        """
        point = self.guess.point.copy()
        point[:3] += np.minimum(self.variances[:3], 1) * [1, 1, -0.5]
        return self.guess._replace(point=point)


def _newton(curvature: Floats, slope: Floats) -> tuple[Floats, float]:
    """A step, damped if it is long, and what the full one promises."""
    move, damping = np.linalg.solve(curvature, slope), 1.0
    gain = 0.5 * float(slope @ move)
    while np.abs(move).max() > _LONGEST_STEP:
        move = np.linalg.solve(curvature + damping * np.eye(len(move)), slope)
        damping *= 1.5
    return move, gain


def _bounds(unknowns: int) -> tuple[Floats, Floats]:
    low, high = np.full(unknowns, -np.inf), np.full(unknowns, np.inf)
    level, span, evenness, size = TIGHTEST.values()
    low[:3] = np.log([level, span, LIMITS["evenness"][0]])
    high[_WIDTHS] = np.log(
        [LIMITS["level_spread"][1], LIMITS["span_spread"][1], evenness, size, size]
    )
    return low, high


def _usual_spreads() -> Floats:
    betas = [Smooth.model_fields[key].default for key in _CORRELATIONS]
    shapes = [(beta.alpha / beta.beta, beta.alpha + beta.beta) for beta in betas]
    return np.log(np.concatenate([list(NEAR_REFERENCE.values()), *shapes]))


def _scores(prior: CurvePrior, shapes: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The slopes of each scenario's log prior, and the prior's Fisher information.

    The parameters are the mean and log deviation of the level and of the log span, the steps'
    Dirichlet parameters, and each correlation's alpha and beta. `values` are a proposal's.
    """
    assert isinstance(prior.level, Normal)
    logits = logit(np.clip(values[:-3], 1e-300, 1 - 1e-16))
    steps = np.maximum(np.diff(logits, axis=0), 1e-15)
    parts = [_normal(prior.level, prior.weights @ logits)]
    if len(steps):
        parts.append(_normal(prior.log_span, np.log(steps.sum(axis=0))))
        parts.append(_dirichlet(prior.steps, steps / steps.sum(axis=0)))
    else:
        parts.append((np.zeros((2, values.shape[1])), np.zeros((2, 2))))
    for pair, correlation in zip(shapes, np.maximum(values[-2:], 1e-300), strict=True):
        parts.append(_dirichlet(pair, np.array([correlation, 1 - correlation])))
    scores, information = zip(*parts, strict=True)
    return np.concatenate(scores), block_diag(*information)


def _normal(normal: Normal, values: Floats) -> tuple[Floats, Floats]:
    scores = (values - normal.mean) / normal.sd
    return np.array([scores / normal.sd, scores**2 - 1]), np.diag([normal.sd**-2, 2])


def _dirichlet(shapes: Floats, shares: Floats) -> tuple[Floats, Floats]:
    scores = np.log(shares) - (digamma(shapes) - digamma(shapes.sum()))[:, None]
    return scores, np.diag(polygamma(1, shapes)) - polygamma(1, shapes.sum())
