"""Drawing a curve's level: p, the probit of the portfolio's PD against the typical offsets.

The total of the defaults fixes p and says almost nothing of the shape, so p is drawn first and
alone. The prior speaks of another probit, in a frame that follows the path and the asset
correlation; `Frame` says how the two are related. With a prior on the long run, p is drawn with the
path's common shift integrated out, and that shift is then drawn given p.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pdgrid.models.cycle.paths import between
from pdgrid.models.smooth.logits import logits_of, probits_of
from pdgrid.models.smooth.prior import Normal
from pdgrid.numerics.compiled import Floats, elementary, filling_kernel
from pdgrid.numerics.normal import LOG_ROOT_TWO_PI
from pdgrid.numerics.priors import Prior, log_priors, prior_table
from pdgrid.numerics.sampling.tilted import draw_tilted

SCORES = np.linspace(-4.5, 4.5, 37)
"""A table holds the quantiles at these normal scores."""
_KNOTS = np.array([-7, -4.5, -3, -1.9, -1.1, -0.35, 0.35, 1.1, 1.9, 3, 4.5, 7])
POINTS, _FINER, _DEPTH, _TEMPER = 33, 6, 22.0, 0.97
_EVENLY = np.linspace(0, 1, POINTS)
_LEVELS = ndtr(SCORES)
_STRAIGHT, _MOST_RAISED = 1.5, 0.2
"""A lengthened tail turns towards this slope, but keeps most of its curvature. Without that, the
prior would have no finite mass once the typical logit lay far from its mean."""
_LOWEST, _HIGHEST, _BLUR = -37.0, 8.0, 0.004


class Frame(NamedTuple):
    """When all grades' probits move by 1, the portfolio's moves by `follow`.

    If the grades' probits were spread normally over the obligors, taking `pin` from each and
    multiplying it by `scale` would take p to (p - follow * pin) * factor(scale).
    """

    follow: float

    def factor(self, scale: Floats) -> Floats:
        return np.asarray(scale / np.sqrt(self.follow**2 + scale**2 * (1 - self.follow**2)))

    def moved(self, level: Floats, pin: Floats, scale: Floats) -> Floats:
        return np.asarray((level - self.follow * pin) * self.factor(scale))


class LevelPrior(NamedTuple):
    """A rough log prior of the portfolio's probit: straight between nodes, and beyond them.

    It slopes away where the true prior ends, because the frame is only approximate.
    """

    nodes: Floats
    logs: Floats

    @classmethod
    def of_logit(cls, normal: Normal, typical: float) -> "LevelPrior":
        """Its tails are lengthened away from the typical logit, where the frame is least exact."""
        nodes = np.unique(probits_of(np.clip(normal.mean + normal.sd * _KNOTS, -600, 30)))
        logits, log_slopes = logits_of(nodes[None])
        away = ((logits[0] - typical) / normal.sd) ** 2
        raised = 0.5 * away - _STRAIGHT * (np.sqrt(_STRAIGHT**2 + away) - _STRAIGHT)
        raised = np.minimum(raised, _MOST_RAISED * away)
        return cls(nodes, normal.log_density(logits[0]) + raised + log_slopes)

    @classmethod
    def of_pd(cls, prior: Prior) -> "LevelPrior":
        table, inner, outer = prior_table([prior]), [], []
        for piece in prior.drawable().pieces:
            probits = np.clip(ndtri(piece.quantile(ndtr(_KNOTS))), _LOWEST, _HIGHEST)
            inset = min(_BLUR, 0.05 * np.ptp(probits))
            inner.append(np.unique(np.clip(probits, probits[0] + inset, probits[-1] - inset)))
            ends = np.array([piece.lower > 0, piece.top < 1])
            outer.append((probits[[0, -1]] + 5 * _BLUR * np.array([-1, 1]))[ends])
        inside, nodes = (np.unique(np.concatenate(x)) for x in (inner, inner + outer))
        logs, within = (log_priors(table, x[None])[0] for x in (nodes, inside))
        beside = within[np.abs(nodes[:, None] - inside).argmin(axis=1)]
        return cls(nodes, np.where(np.isfinite(logs), logs, beside - 2))

    def draw(self, centre: Floats, sd: Floats, uniform: Floats) -> tuple[Floats, Floats, Floats]:
        """`draw_tilted` for normal probits, weighted by this prior."""
        return draw_tilted(self.nodes, self.logs[None], centre, np.maximum(sd, 1e-9), uniform)

    def log_mass(self, centre: Floats, sd: Floats) -> Floats:
        """The log of its mean over normal probits."""
        centres, sds = (x.flatten() for x in np.broadcast_arrays(centre, np.hypot(sd, _BLUR)))
        return self.draw(centres, sds, np.full(len(sds), 0.5))[2].reshape(centre.shape)


def zoom(log_density: Callable[[Floats], Floats], ends: Floats) -> tuple[Floats, Floats]:
    """Even grids that span each row's mass, and the log density on them; `ends` is (rows, 2)."""
    rows = np.arange(len(ends))
    for _ in range(12):
        grid = ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * _EVENLY
        logs = np.fmax(log_density(grid), -1e300)
        kept = logs > logs.max(axis=1, keepdims=True) - _DEPTH
        first = np.maximum(kept.argmax(axis=1) - 1, 0)
        last = np.minimum(POINTS - kept[:, ::-1].argmax(axis=1), POINTS - 1)
        if (last - first).min() > 0.55 * POINTS:
            break
        ends = np.column_stack([grid[rows, first], grid[rows, last]])
    return grid, logs


def quantile_rows(grid: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """Each row's quantiles at `SCORES`, a little wide, and its log mass."""
    places = np.linspace(0, POINTS - 1, _FINER * (POINTS - 1) + 1)
    low = np.minimum(places.astype(int), POINTS - 2)
    fine, peak = grid[:, :1] + (grid[:, 1:2] - grid[:, :1]) * places, logs.max(axis=1)
    logs = np.maximum(logs - peak[:, None], -4 * _DEPTH)
    density = np.exp(_TEMPER * (logs[:, low] + (places - low) * (logs[:, low + 1] - logs[:, low])))
    cdf = np.cumulative_sum(density[:, 1:] + density[:, :-1], axis=1, include_initial=True)
    quantiles = [np.interp(_LEVELS * f[-1], f, x) for f, x in zip(cdf, fine, strict=True)]
    return np.array(quantiles), peak + np.log(0.5 * cdf[:, -1] * (fine[:, 1] - fine[:, 0]))


class LevelTable(NamedTuple):
    """The quantiles of p over a grid of correlations, between which they are interpolated."""

    rho: Floats
    theta: Floats
    quantiles: Floats
    """Shape (rho, theta, scores)."""

    @classmethod
    def single(cls, row: Floats) -> "LevelTable":
        """One row of quantiles, shape (1, scores), for all correlations."""
        return cls(np.zeros(1), np.zeros(1), row[None])


def draw_levels(
    table: LevelTable, rho: Floats, theta: Floats, scores: Floats
) -> tuple[Floats, Floats]:
    """Levels from normal scores, and their log density. The tails go on straight."""
    levels, slopes = np.empty((2, len(scores)))
    _look_up(*table, rho, theta, scores, levels, slopes)
    return levels, -0.5 * scores**2 - LOG_ROOT_TWO_PI - elementary.logs(slopes)


@filling_kernel
def _look_up(
    rhos: Floats,
    thetas: Floats,
    quantiles: Floats,
    rho: Floats,
    theta: Floats,
    scores: Floats,
    levels: Floats,
    slopes: Floats,
) -> None:
    q, step = quantiles, SCORES[1] - SCORES[0]
    for s in range(len(scores)):
        i, k, a = between(rhos, rho[s])
        j, m, b = between(thetas, theta[s])
        place = (scores[s] - SCORES[0]) / step
        cell, low, high = min(max(int(place), 0), len(SCORES) - 2), 0.0, 0.0
        for c in range(cell, cell + 2):
            near = q[i, j, c] + b * (q[i, m, c] - q[i, j, c])
            low, high = high, near + a * (q[k, j, c] + b * (q[k, m, c] - q[k, j, c]) - near)
        levels[s], slopes[s] = low + (place - cell) * (high - low), (high - low) / step
