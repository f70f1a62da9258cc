"""Drawing factor paths from their posterior, given one long-run PD.

The filter gives each year's law given the year before. Its quantiles are tabulated over the PD's
probit, the previous year's factor and a normal score, and interpolated linearly in all three. That
map is monotone in the score, so its density is known exactly. Unlike a Gaussian fit, it follows
the one-sided posteriors of years without defaults, whose misfit would multiply over the years.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pdgrid.numerics.compiled import Floats, kernel
from pdgrid.numerics.compiled.elementary import logs
from pdgrid.numerics.factor import Filtered, gaussian_row

_ORIGINS = 25
_SCORE_REACH, _SCORE_STEP = 4.0, 0.25
_LEVELS = ndtr(np.arange(-_SCORE_REACH, _SCORE_REACH + 0.01, _SCORE_STEP))


class PathTable(NamedTuple):
    probits: Floats
    """Shape (C,), ascending."""
    spans: Floats
    """Shape (years, C, 2): the stretch of each year's factor that the next year's origins cover."""
    quantiles: Floats
    """Shape (years, C, origins, scores)."""

    @classmethod
    def of(cls, probits: Floats, filtered: Sequence[Filtered], carry: Floats) -> "PathTable":
        spans, quantiles = zip(*(_tabulate(f, carry, _LEVELS) for f in filtered), strict=True)
        return cls(probits, np.stack(spans, axis=1), np.stack(quantiles, axis=1))


@kernel
def _tabulate(filtered: Filtered, carry: Floats, levels: Floats) -> tuple[Floats, Floats]:
    years, points = filtered.factor.shape
    spans, quantiles = np.empty((years, 2)), np.empty((years, _ORIGINS, len(levels)), np.float32)
    row, cdf = np.empty(points), np.empty(points)
    for t in range(years):
        factor, below = filtered.factor[t], 0.0
        step = factor[1] - factor[0]
        spans[t, 0] = factor[0]
        for i in range(points - 1):
            below += filtered.marginal[t, i]
            spans[t, 0] = factor[i] if below < 1e-6 else spans[t, 0]
            spans[t, 1] = factor[i + 1]
            if below > 1 - 1e-6:
                break
        for k in range(_ORIGINS):
            centre = filtered.mode[t]
            if t:
                origin = spans[t - 1, 0] + k * (spans[t - 1, 1] - spans[t - 1, 0]) / (_ORIGINS - 1)
                centre += carry[t] * (origin - filtered.mode[t - 1])
            first, end = gaussian_row(factor[0], step, centre, 1 - carry[t] ** 2, row)
            total, j = 0.0, first
            for i in range(first, end):
                row[i] *= filtered.ahead[t, i]
                total += row[i]
                cdf[i] = total
            for level in range(len(levels)):  # a point's mass is spread evenly over its cell
                while cdf[j] < levels[level] * total:
                    j += 1
                excess = (cdf[j] - levels[level] * total) / row[j]
                quantiles[t, k, level] = factor[j] + (0.5 - excess) * step
    return spans, quantiles


@kernel
def draw_paths(table: PathTable, probits: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Paths from normal scores, both (years, n), and their log density without its 2 pi terms."""
    years, size = scores.shape
    paths, log_density = np.empty((years, size)), np.zeros(size)
    nodes, shares, last = np.zeros(size, np.int64), np.empty(size), len(_LEVELS) - 2
    for s in range(size):
        while nodes[s] < len(table.probits) - 2 and table.probits[nodes[s] + 1] < probits[s]:
            nodes[s] += 1
        low, high = table.probits[nodes[s]], table.probits[nodes[s] + 1]
        shares[s] = min(max((probits[s] - low) / (high - low), 0.0), 1.0)
    for t in range(years):
        quantiles, spans = table.quantiles[t], table.spans[t - 1]
        for s in range(size):
            c, share, origin = nodes[s], shares[s], 0.0
            if t:
                low = (1 - share) * spans[c, 0] + share * spans[c + 1, 0]
                high = (1 - share) * spans[c, 1] + share * spans[c + 1, 1]
                origin = min(max((paths[t - 1, s] - low) / (high - low), 0.0), 1.0) * (_ORIGINS - 1)
            k = min(int(origin), _ORIGINS - 2)
            place = (scores[t, s] + _SCORE_REACH) / _SCORE_STEP
            j = min(max(int(place), 0), last)
            left = right = 0.0
            for dc in range(2):
                for dk in range(2):
                    weight = (share if dc else 1 - share) * (origin - k if dk else 1 - origin + k)
                    left += weight * quantiles[c + dc, k + dk, j]
                    right += weight * quantiles[c + dc, k + dk, j + 1]
            paths[t, s] = left + (place - j) * (right - left)
            log_density[s] -= 0.5 * scores[t, s] ** 2 + math.log((right - left) / _SCORE_STEP)
    return paths, log_density


def paths_from_prior(carry: Floats, scores: Floats) -> Floats:
    """AR(1) paths from independent normal scores, shape (years, n)."""
    paths = scores * np.sqrt(1 - carry**2)[:, None]
    for t in range(1, len(carry)):
        paths[t] += carry[t] * paths[t - 1]
    return paths


def log_path_prior(carry: Floats, paths: Floats) -> Floats:
    """The AR(1) log density without its 2 pi terms; `carry` is (years, 1) or (years, n)."""
    shocks, variance = paths.copy(), 1 - carry**2
    shocks[1:] -= carry[1:] * paths[:-1]
    return np.asarray(-0.5 * ((shocks**2 / variance).sum(axis=0) + logs(variance).sum(axis=0)))
