"""Drift: what a grade means changes over decades, which no window of counts can show.

The counts therefore say nothing of it, and each scenario's long-run curve is simply moved by two
further normal scores. One shifts all logits. The other stretches the curve from its worst grade,
since the best grades default only in a few crises, and so are the least known.
"""

import numpy as np

from pdgrid.models.smooth.logits import logits_of
from pdgrid.numerics.compiled import Floats, filling_kernel
from pdgrid.numerics.compiled.elementary import exp

SHIFT, STRETCH = 0.2, 0.4 / 6
"""Standard deviations at drift = 1, in logits and in the log of the span. On the usual span of 6
the stretch moves the best grade by 0.4."""
SCORES = 2


def drifted_pds(probits: Floats, drift: float, scores: Floats) -> tuple[Floats, Floats]:
    """Long-run PDs from their probits, shape (G, n), under scores of shape (2, n) and minus them.

    The second set costs little beside a scenario, and spares the scenarios that drift would add.
    """
    logits, both = logits_of(probits)[0], np.empty((2, *probits.shape))
    for move, pds in zip((drift * scores, -drift * scores), both, strict=True):
        _fill_pds(logits, logits[-1] + SHIFT * move[0], np.exp(STRETCH * move[1]), pds)
    return both[0], both[1]


@filling_kernel
def _fill_pds(logits: Floats, worst: Floats, stretch: Floats, pds: Floats) -> None:
    for g in range(len(logits)):
        for s in range(len(worst)):
            logit = worst[s] - (logits[-1, s] - logits[g, s]) * stretch[s]
            odds = exp(-abs(logit))
            pds[g, s] = (odds if logit < 0 else 1.0) / (1 + odds)
