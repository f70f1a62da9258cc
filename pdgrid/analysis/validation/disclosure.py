"""The table of the disclosure template EU CR9: defaults against PDs, in fixed ranges of the PD."""

from itertools import pairwise

import numpy as np
import pandas as pd

from pdgrid.analysis.validation.tested_pds import TestedPds

_RANGES = (
    (0, 0.1, 0.15),
    (0.15, 0.25),
    (0.25, 0.5),
    (0.5, 0.75),
    (0.75, 1.75, 2.5),
    (2.5, 5, 10),
    (10, 20, 30, 100),
    (100, np.inf),
)
"""In percent: the ends of each row, and between them the bounds of its sub-rows."""


def cr9(tested: TestedPds, year: int) -> pd.DataFrame:
    """The template's rows for a year. Each year's obligors are placed by that year's PD."""
    pools, rows = tested.pools, []
    percent, years = np.round(100 * pools.pd, 10), tested.years[pools.year]
    for ends in _RANGES:
        parts = list(pairwise(ends)) if len(ends) > 2 else []
        for index, (low, high) in enumerate([(ends[0], ends[-1]), *parts]):
            inside = (percent >= low) & (percent < high) & (years > year - 5) & (years <= year)
            five, now = pools.where(inside), pools.where(inside & (years == year))
            sizes = np.bincount(five.year, five.obligors)
            rates = np.bincount(five.year, five.defaults)[sizes > 0] / sizes[sizes > 0]
            obligors = now.obligors.sum()
            rows.append(
                {
                    "range": "100.00 (Default)" if low == 100 else f"{low:.2f} to <{high:.2f}",
                    "sub_row": index > 0,
                    "obligors": obligors,
                    "defaults": now.defaults.sum(),
                    "observed": now.defaults.sum() / (obligors or np.nan),
                    "weighted_pd": now.ead @ now.pd / (now.ead.sum() or np.nan),
                    "average_pd": now.obligors @ now.pd / (obligors or np.nan),
                    "last_five": rates.mean() if len(rates) else np.nan,
                    "years": len(rates),
                }
            )
    return pd.DataFrame(rows)
