"""Cubic interpolation without overshoot (Fritsch and Butland, 1984).

It gives what SciPy's `PchipInterpolator` does, whose import alone costs each worker half a second.
"""

import numpy as np

from pdgrid.numerics.compiled import Floats


def monotone_cubic(nodes: Floats, values: Floats, at: Floats) -> Floats:
    """Interpolate along the first axis of `values`. A single node gives a constant."""
    if len(nodes) == 1:
        return np.repeat(values, np.size(at), axis=0)
    across = (..., *[None] * (values.ndim - 1))
    widths, rises = np.diff(nodes), np.diff(values, axis=0)
    slopes = _slopes(widths[across], rises / widths[across])
    cell = np.clip(np.searchsorted(nodes, at, side="right") - 1, 0, len(widths) - 1)
    width, rise = widths[cell][across], rises[cell]
    t = (at - nodes[cell])[across] / width
    left, right = width * slopes[cell] - rise, width * slopes[cell + 1] - rise
    return np.asarray(values[cell] + t * (rise + (1 - t) * ((1 - t) * left - t * right)))


def _slopes(widths: Floats, secants: Floats) -> Floats:
    """At each node: a harmonic mean of the secants beside it, or 0 where they differ in sign."""
    if len(secants) == 1:
        return np.concatenate([secants, secants])
    before, after = secants[:-1], secants[1:]
    first, second = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
    with np.errstate(all="ignore"):
        means = (first + second) / (first / before + second / after)
    inner = np.where(np.sign(before) * np.sign(after) > 0, means, 0)
    ends = _end_slope(widths, secants), _end_slope(widths[::-1], secants[::-1])
    return np.concatenate([ends[0], inner, ends[1]])


def _end_slope(widths: Floats, secants: Floats) -> Floats:
    """That of a parabola through the first three nodes, within the limits that keep the shape."""
    near, far = secants[:1], secants[1:2]
    slope = near + (near - far) * widths[:1] / (widths[:1] + widths[1:2])
    return np.asarray(np.clip(slope, np.minimum(3 * near, 0), np.maximum(3 * near, 0)))
