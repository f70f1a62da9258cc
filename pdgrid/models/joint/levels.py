"""Ordered chains for the grades' levels, given the typical offsets.

A level b is measured against the typical offsets, so that its likelihood is the same in every
scenario. Its prior is not: that is a density on (b + shift) * scale, and the *frame* (shift, scale)
follows the scenario's offsets and asset correlation. Chains are fitted on a grid of frames. A draw
comes from the nearest, and is then carried towards its own frame: all the way at the edges of the
priors' supports, which must be met exactly, and elsewhere as far as the prior outweighs the data.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pdgrid.models.cycle.likelihood import log_likelihoods
from pdgrid.models.joint.model import JointModel
from pdgrid.models.ordered.posterior import moments_of_chain
from pdgrid.numerics.chain import Chain, Rows, fit_chain
from pdgrid.numerics.compiled import Floats, kernel
from pdgrid.numerics.priors import landmarks, log_priors, support_edges
from pdgrid.numerics.sampling.ladder import Ladder, climb
from pdgrid.numerics.sampling.tilted import draw_tilted


def chain_in_frame(model: JointModel, offsets: Floats, shift: float, scale: float) -> Chain:
    def log_factors(rows: Rows) -> Floats:
        levels = rows.spread(rows.grid)
        prior = log_priors(model.table, (levels + shift) * scale) + np.log(scale)
        return np.asarray(prior + log_likelihoods(model.panel, offsets, levels))

    edges, marks = (probits(model.priors) / scale - shift for probits in (support_edges, landmarks))
    return fit_chain(log_factors, model.grades, edges, marks)


def typical_levels(model: JointModel, shift: float, scale: float, offsets: Floats) -> Floats:
    """The probits of the mean PDs, at which each grade has its expected number of defaults."""
    chain = chain_in_frame(model, offsets, shift, scale)
    return np.asarray(np.clip(ndtri(moments_of_chain(chain)[0]), -8, 8))


class Grip(NamedTuple):
    """How the prior acts on the levels when the frame moves."""

    pivot: float
    """The level on which it acts most."""
    follow: float
    """The share of the move that the levels make, from 0 (the data rule) to 1 (the prior does)."""

    @classmethod
    def of(
        cls, model: JointModel, offsets: Floats, shift: float, scale: float, step: float
    ) -> "Grip":
        before, after = (
            chain_in_frame(model, offsets, shift + move, scale).quantiles(np.array([0.2, 0.5, 0.8]))
            for move in (step, -step)
        )
        middle = 0.5 * (before + after)
        precision = (middle[:, 2] - middle[:, 0]) ** -2
        follows = np.clip((after - before)[:, 1] / (2 * step), 1e-9, 1)
        pivot = np.average(middle[:, 1], weights=precision * follows)
        return cls(float(pivot), float(np.average(follows, weights=precision)))


class Frames:
    """Chains on a grid of frames. A frame's *place* is (pivot + shift) * scale."""

    def __init__(self, model: JointModel, offsets: Floats, grip: Grip, scales: Floats) -> None:
        self.model, self.offsets, self.scales = model, offsets, scales
        self.pivot, self.follow = grip
        self.edges, self.places = support_edges(model.priors), np.zeros(0)
        self.owned = np.array([np.isin(self.edges, support_edges([p])) for p in model.priors]).T
        self.ladders: list[list[Ladder]] = []
        self.log_totals = np.zeros((0, len(scales)))
        """How well the prior in each frame fits the data."""
        self.gaps = np.zeros((0, len(scales), 2, len(self.edges)))
        """How far each edge is from the mass of the nearest grade that has it, and its spread."""

    def add(self, places: Floats) -> "Frames":
        for place in places:
            frames = [(place / scale - self.pivot, scale) for scale in self.scales]
            chains = [chain_in_frame(self.model, self.offsets, *frame) for frame in frames]
            index = int(np.searchsorted(self.places, place))
            self.places = np.insert(self.places, index, place)
            self.log_totals = np.insert(self.log_totals, index, [c.log_total for c in chains], 0)
            gaps = [self._gaps(chain, *frame) for chain, frame in zip(chains, frames, strict=True)]
            self.gaps = np.insert(self.gaps, index, gaps, 0)
            self.ladders.insert(index, [Ladder.of(chain) for chain in chains])
        return self

    def _gaps(self, chain: Chain, shift: float, scale: float) -> Floats:
        low, left, right, high = chain.quantiles(np.array([1e-6, 0.16, 0.84, 1 - 1e-6])).T
        edges = self.edges[:, None] / scale - shift
        gaps = np.where(self.owned, np.maximum(np.maximum(low - edges, edges - high), 0), np.inf)
        return np.array([gaps.min(axis=1), 0.5 * (right - left)[gaps.argmin(axis=1)]])

    def log_totals_at(self, scale: Floats) -> Floats:
        """Shape (n, places). Where a cliff lies between two scales, the higher side is kept."""
        position = np.interp(scale, self.scales, np.arange(len(self.scales)))[:, None]
        share, low = position % 1, position[:, 0].astype(int)
        left, right = (
            self.log_totals.T[np.minimum(i, len(self.scales) - 1)] for i in (low, low + 1)
        )
        with np.errstate(divide="ignore"):
            higher = np.maximum(left + np.log1p(-share), right + np.log(share))
        return np.asarray(np.maximum(left + share * (right - left), higher - 3))

    def draw_pins(
        self, scale: Floats, mean: Floats, sd: Floats, uniform: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """For a prior on the long run: `draw_tilted` for normal pins, weighted by the totals."""
        scores, log_total, log_mass = draw_tilted(
            self.places, self.log_totals_at(scale), (self.pivot - mean) * scale, sd * scale, uniform
        )
        return -scores, log_total, log_mass

    def draw(self, log_uniform: Floats, shift: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """Ordered levels, shape (G, n), and their log density, for scenarios with these frames."""
        place, row = (
            np.searchsorted(0.5 * (nodes[1:] + nodes[:-1]), values)
            for nodes, values in ((self.places, (self.pivot + shift) * scale), (self.scales, scale))
        )
        nearest = place * len(self.scales) + row
        levels, log_density = np.empty_like(log_uniform), np.empty(len(shift))
        for index in np.unique(nearest):
            ladder = self.ladders[index // len(self.scales)][index % len(self.scales)]
            mine = np.flatnonzero(nearest == index) if self.log_totals.size > 1 else slice(None)
            drawn = climb(ladder, np.ascontiguousarray(log_uniform[:, mine]))
            levels[:, mine], log_density[mine] = drawn[0], drawn[2]
        frame = self.places[place] / self.scales[row] - self.pivot, self.scales[row]
        gaps = self.gaps[place, row, 0]
        log_jacobian = _carry(levels, *frame, shift, scale, self.edges, gaps, self.follow)
        return levels, log_density - log_jacobian


@kernel
def _carry(
    levels: Floats,
    old_shift: Floats,
    old_scale: Floats,
    shift: Floats,
    scale: Floats,
    edges: Floats,
    gaps: Floats,
    follow: float,
) -> Floats:
    """Move the levels in place and return the log Jacobian.

    All grades pass through one increasing map, so their order is kept. An edge pulls on the map
    only if its move takes it to where there is mass, and the pull fades over three times the move.
    """
    log_jacobian, pulling = np.zeros(len(shift)), np.empty(len(edges))
    for s in range(len(shift)):
        slope = old_scale[s] / scale[s] - 1
        intercept, reach, jacobian, count = old_shift[s] * (1 + slope) - shift[s], 0.0, 1.0, 0
        for e in range(len(edges)):
            pulling[count] = edges[e] / old_scale[s] - old_shift[s]
            move = abs(intercept + slope * pulling[count])
            if move > gaps[s, e]:
                reach, count = max(reach, 3 * move), count + 1
        for g in range(len(levels)):
            level, share, change = levels[g, s], follow, 0.0
            for edge in pulling[:count]:
                near = 1 - (1 - follow) * abs(level - edge) / reach
                if near > share:
                    share, change = near, -np.sign(level - edge) * (1 - follow) / reach
            move = intercept + slope * level
            levels[g, s] += share * move
            jacobian *= 1 + share * slope + change * move
        log_jacobian[s] = np.log(jacobian)
    return log_jacobian
