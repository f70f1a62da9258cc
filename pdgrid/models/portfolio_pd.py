"""The portfolio's PD: the grades' PDs weighted by their obligors in the window.

The grades are dependent, so its distribution must be tallied scenario by scenario.
"""

from typing import Any

import numpy as np

from pdgrid.numerics.compiled import Floats, kernel
from pdgrid.numerics.marginals import Marginals
from pdgrid.numerics.sampling.sums import Pooled

PORTFOLIO_VARIABLES = (
    "portfolio_pd",
    "portfolio_pd_sd",
    "portfolio_pd_se",
    "portfolio_pd_quantile",
)


def obligor_shares(obligors: Floats) -> Floats:
    """NaN for a portfolio without obligors."""
    return np.asarray(obligors / (obligors.sum() or np.nan))


@kernel
def weighted_pd(shares: Floats, pds: Floats) -> Floats:
    """Shape (1, n) from PDs of shape (grades, n). BLAS would not repeat its last bits."""
    total = np.zeros((1, pds.shape[1]))
    for g in range(len(shares)):
        for s in range(pds.shape[1]):
            total[0, s] += shares[g] * pds[g, s]
    return total


def portfolio_results(pooled: Pooled, marginals: Marginals, row: int) -> dict[str, Any]:
    values = pooled.mean, pooled.sd, pooled.se, marginals.quantile
    return {name: value[row] for name, value in zip(PORTFOLIO_VARIABLES, values, strict=True)}
