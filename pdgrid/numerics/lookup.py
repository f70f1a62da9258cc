"""Reading a stored quantile function between its levels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdgrid.numerics.axes import PROBABILITIES, level_index


def quantile_at(quantiles: NDArray[Any], probability: float) -> NDArray[Any]:
    """The quantile at a level from 0.001 to 0.999; the stored levels are the last axis.

    Between levels, the probit of the quantile is a monotone cubic in the normal score.
    """
    if probability in PROBABILITIES:
        return quantiles[..., level_index(probability)]
    from scipy.interpolate import PchipInterpolator
    from scipy.special import ndtr, ndtri

    probits = np.clip(ndtri(np.nan_to_num(quantiles, nan=0.5)), -38, 9)
    curve = PchipInterpolator(ndtri(PROBABILITIES), probits, axis=-1, extrapolate=False)
    return np.where(np.isnan(quantiles[..., 0]), np.nan, ndtr(curve(ndtri(probability))))
