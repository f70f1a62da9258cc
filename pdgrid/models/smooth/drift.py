"""Drift: what a grade means changes over decades, which no window of counts can show.

The counts therefore say nothing of it, and each scenario's long-run curve is simply moved by two
further normal scores. One shifts all logits. The other stretches the curve from its worst grade,
since the best grades default only in a few crises, and so are the least known.
"""

import numpy as np
from scipy.special import expit

from pdgrid.models.smooth.logits import logits_of
from pdgrid.numerics.compiled import Floats

SHIFT, STRETCH = 0.2, 0.4 / 6
"""Standard deviations at drift = 1, in logits and in the log of the span. On the usual span of 6
the stretch moves the best grade by 0.4."""
SCORES = 2


def drifted_pds(probits: Floats, drift: float, scores: Floats) -> Floats:
    """Long-run PDs from their probits, shape (G, n), and scores of shape (2, n)."""
    logits = logits_of(probits)[0]
    worst = logits[-1].copy()
    logits -= worst
    logits *= np.exp(drift * STRETCH * scores[1])
    logits += worst + drift * SHIFT * scores[0]
    return np.asarray(expit(logits))
