"""The portfolio's PD: the grades' PDs weighted by their obligors in the window.

The grades are dependent, so its distribution must be tallied scenario by scenario.
"""

from typing import Any

import numpy as np

from pdgrid.numerics.compiled import Floats, filling_kernel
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


def weighted_pd(shares: Floats, pds: Floats) -> Floats:
    """Shape (1, n) from PDs of shape (grades, n). BLAS would not repeat its last bits."""
    total = np.zeros((1, pds.shape[1]))
    _add_rows(shares, pds, total[0])
    return total


@filling_kernel
def _add_rows(shares: Floats, pds: Floats, total: Floats) -> None:
    for g in range(len(shares)):
        for s in range(len(total)):
            total[s] += shares[g] * pds[g, s]


def portfolio_results(pooled: Pooled, marginals: Marginals, row: int) -> dict[str, Any]:
    values = pooled.mean, pooled.sd, pooled.se, marginals.quantile
    return {name: value[row] for name, value in zip(PORTFOLIO_VARIABLES, values, strict=True)}
