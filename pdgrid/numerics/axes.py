"""The fixed axes on which marginals are stored. They are part of the store's format."""

import numpy as np

_TAIL = [1, 2, 3, 5, 7.5, 10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90]
_LOWER_HALF = np.array([*_TAIL, *range(100, 500, 25)])

PROBABILITIES = np.concatenate([_LOWER_HALF, [500], 1000 - _LOWER_HALF[::-1]]) / 1000
"""The levels of the stored quantiles."""

GRID_SCORES = np.linspace(-3.7, 3.7, 128)
"""Point i of a density's grid is the marginal's quantile at probability Phi(GRID_SCORES[i])."""


def level_index(probability: float) -> int:
    """The position of one of the stored levels."""
    return PROBABILITIES.tolist().index(probability)
