"""How well a ranking separates defaulters from survivors. Ranks run from best to worst."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray


def worse_and_half(amounts: NDArray[Any]) -> NDArray[Any]:
    """For each rank, the amount in worse ranks and half of its own."""
    return np.asarray(amounts[::-1].cumsum()[::-1] - 0.5 * amounts)


def accuracy_ratio(defaults: NDArray[Any], survivors: NDArray[Any]) -> float:
    """Twice the chance that a defaulter ranks worse than a survivor, less 1; ties count half.

    The amounts may be counts or shares. NaN without two ranks, a default and a survivor.
    """
    pairs = defaults.sum() * survivors.sum()
    if len(defaults) < 2 or pairs == 0:
        return math.nan
    return float(2 * (survivors * worse_and_half(defaults)).sum() / pairs - 1)
