"""Scaling a curve to a central tendency.

Curves have shape (grades,), or (grades, confidence levels) with one curve for each level.
"""

import numpy as np
from scipy.special import expit, logit

from pdgrid.errors import CellFailure
from pdgrid.models.cell import Counts
from pdgrid.numerics.compiled import Floats


def scaling_target(scale_to: float | str, counts: Counts, pd: Floats) -> Floats:
    """The obligor-weighted PD that the curve is to have."""
    obligors, defaults = counts.obligors.sum(axis=1), counts.defaults.sum(axis=1)
    if not obligors.any():
        raise CellFailure("scale_to needs obligors to weigh the grades by, and there are none")
    if scale_to == "bound":  # the best grade's bound pools the whole portfolio
        return np.asarray(pd[0])
    if scale_to == "pooled":
        scale_to = defaults.sum() / obligors.sum()
    elif scale_to == "average":
        scale_to = np.mean(defaults[obligors > 0] / obligors[obligors > 0])
    return np.full(pd.shape[1:], scale_to)


def scaling_mix(whose: str, counts: Counts) -> Floats:
    """The obligors by which the grades are weighed."""
    if whose == "window":
        return counts.totals()[0]
    if not counts.obligors[-1].any():
        raise CellFailure(f'scale_mix = "latest" needs obligors in {counts.years[-1]}')
    return np.asarray(counts.obligors[-1])


def scale_curve(curve: Floats, obligors: Floats, target: Floats, by: str, up_only: bool) -> Floats:
    if curve.ndim == 2:
        pairs = zip(curve.T, target, strict=True)
        return np.column_stack([scale_curve(c, obligors, t, by, up_only) for c, t in pairs])
    shares, wanted = obligors / obligors.sum(), float(target)
    mean = float((shares * curve).sum())
    if mean == wanted or (up_only and mean > wanted):
        return curve
    if wanted == 0:
        raise CellFailure(
            "there are no defaults, so scale_to would make every PD zero; give a number, or set "
            "scale_up_only = true"
        )
    if by == "logit":
        return shift_logits(logit(curve), shares, wanted)[0]
    scaled = curve * (wanted / mean)
    if scaled.max() > 1:
        raise CellFailure(
            f"scaling to {wanted:.6g} by one factor takes a PD to {scaled.max():.3g}; "
            'set scale_by = "logit"'
        )
    return scaled


def shift_logits(logits: Floats, shares: Floats, mean: float) -> tuple[Floats, float]:
    """The curve expit(logits + a) whose mean, weighted by `shares`, is `mean`, and a."""
    from scipy.optimize import brentq

    def miss(shift: float) -> float:
        return float((shares * expit(logits + shift)).sum()) - mean

    reach = 100 + np.abs(logits[np.isfinite(logits)]).max(initial=0)
    if not (mean < 1 and miss(-reach) < 0 < miss(reach)):
        raise CellFailure(f"no shift of the logits gives a mean PD of {mean:.6g}")
    shift = brentq(miss, -reach, reach, xtol=1e-14, maxiter=500)
    return expit(logits + shift), shift
