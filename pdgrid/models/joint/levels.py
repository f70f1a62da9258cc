"""Ordered chains for the grades' levels, given the reference offsets.

A level b is measured against the reference offsets, so that its likelihood is the same in every
scenario. Its prior is not: that is a density on (b + shift) * scale, and the *frame* (shift, scale)
follows the scenario's offsets and asset correlation. Chains are fitted on a grid of frames. A draw
comes from the nearest, and is then carried towards its own frame: all the way at the edges of the
priors' supports, which must be met exactly, and elsewhere as far as the prior outweighs the data.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pdgrid.models.joint.model import JointModel
from pdgrid.models.ordered.posterior import moments_of_chain
from pdgrid.numerics.chain import Chain, fit_chain
from pdgrid.numerics.compiled import Floats, kernel
from pdgrid.numerics.factor import Panel
from pdgrid.numerics.ladder import Ladder, climb
from pdgrid.numerics.normal import add_binomial
from pdgrid.numerics.priors import landmarks, log_priors, support_edges


def chain_in_frame(model: JointModel, offsets: Floats, shift: float, scale: float) -> Chain:
    def log_factors(levels: Floats) -> Floats:
        prior = log_priors(model.table, (levels + shift) * scale) + np.log(scale)
        return np.asarray(prior + _log_likelihoods(model.panel, offsets, levels))

    edges, marks = (probits(model.priors) / scale - shift for probits in (support_edges, landmarks))
    return fit_chain(log_factors, model.grades, edges, marks)


def typical_levels(chain: Chain) -> Floats:
    """The probits of the mean PDs, at which each grade has its expected number of defaults."""
    return np.asarray(np.clip(ndtri(moments_of_chain(chain)[0]), -8, 8))


@kernel
def _log_likelihoods(panel: Panel, offsets: Floats, levels: Floats) -> Floats:
    out, x, log_p = np.zeros(levels.shape), np.empty(levels.shape[1]), np.empty(levels.shape[1])
    for g in range(len(levels)):
        for t in range(len(offsets)):
            for i in range(len(x)):
                x[i] = levels[g, i] + offsets[t]
            add_binomial(x, panel.defaults[t, g], panel.survivors[t, g], out[g], log_p)
    return out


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


class Frames(NamedTuple):
    """A frame's *place* is (pivot + shift) * scale: where the prior sees the pivot."""

    pivot: float
    follow: float
    places: Floats
    scales: Floats
    ladders: list[Ladder]
    """By place, then by scale."""
    log_totals: Floats
    """Shape (places, scales)."""
    edges: Floats

    @classmethod
    def of(
        cls, model: JointModel, offsets: Floats, grip: Grip, places: Floats, scales: Floats
    ) -> "Frames":
        frames = [(place / scale - grip.pivot, scale) for place in places for scale in scales]
        chains = [chain_in_frame(model, offsets, *frame) for frame in frames]
        log_totals = np.reshape([chain.log_total for chain in chains], (len(places), len(scales)))
        ladders = [Ladder.of(chain) for chain in chains]
        return cls(*grip, places, scales, ladders, log_totals, support_edges(model.priors))

    def draw(self, log_uniform: Floats, shift: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """Ordered levels, shape (G, n), and their log density, for scenarios with these frames."""
        place, row = (
            np.searchsorted(0.5 * (nodes[1:] + nodes[:-1]), values)
            for nodes, values in ((self.places, (self.pivot + shift) * scale), (self.scales, scale))
        )
        nearest = place * len(self.scales) + row
        levels, log_density = np.empty_like(log_uniform), np.empty(len(shift))
        for index in np.unique(nearest):
            mine = np.flatnonzero(nearest == index) if len(self.ladders) > 1 else slice(None)
            drawn = climb(self.ladders[index], np.ascontiguousarray(log_uniform[:, mine]))
            levels[:, mine], log_density[mine] = drawn[0], drawn[2]
        frame = self.places[place] / self.scales[row] - self.pivot, self.scales[row]
        return levels, log_density - _carry(levels, *frame, shift, scale, self.edges, self.follow)


@kernel
def _carry(
    levels: Floats,
    old_shift: Floats,
    old_scale: Floats,
    shift: Floats,
    scale: Floats,
    edges: Floats,
    follow: float,
) -> Floats:
    """Move the levels in place and return the log Jacobian.

    All grades pass through one increasing map, so their order is kept and every ordered curve
    can be reached. Its pull towards an edge fades over three times the longest move of any edge.
    """
    log_jacobian = np.zeros(len(shift))
    for s in range(len(shift)):
        slope = old_scale[s] / scale[s] - 1
        intercept, reach, jacobian = old_shift[s] * (1 + slope) - shift[s], 1e-300, 1.0
        for edge in edges:
            reach = max(reach, 3 * abs(intercept + slope * (edge / old_scale[s] - old_shift[s])))
        for g in range(len(levels)):
            level, share, change = levels[g, s], follow, 0.0
            for edge in edges:
                distance = level + old_shift[s] - edge / old_scale[s]
                near = 1 - (1 - follow) * abs(distance) / reach
                if near > share:
                    share, change = near, -np.sign(distance) * (1 - follow) / reach
            move = intercept + slope * level
            levels[g, s] += share * move
            jacobian *= 1 + share * slope + change * move
        log_jacobian[s] = np.log(jacobian)
    return log_jacobian
