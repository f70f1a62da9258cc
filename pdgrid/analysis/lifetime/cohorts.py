"""The stored long-run curves beside the cumulative default rates of a history's own cohorts."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdgrid.analysis.lifetime.stored import LifetimeCurves, last_curves
from pdgrid.analysis.results import Results
from pdgrid.analysis.tidy import stack
from pdgrid.analysis.validation.tested_pds import IN_SAMPLE, OUT_OF_SAMPLE
from pdgrid.models.lifetime.keys import LONG_RUN
from pdgrid.tables.book import Portfolio

NO_TEST = "the cohorts share obligors and years, so this is a comparison and has no p-value"


def cohort_records(
    results: Results, outcomes: Mapping[str, Portfolio], years: Sequence[int] = ()
) -> pd.DataFrame:
    """For each last cell with curves, a record of `validate` for each grade and horizon.

    `years` keeps the cohorts that start in those years. The frame is empty without any.
    """
    known = {name: own.cohorts for name, own in outcomes.items() if own.cohorts is not None}
    parts: list[dict[str, Any]] = []
    for curves in last_curves(results) if known else ():
        if (cohorts := known.get(curves.cell.portfolio)) is not None:
            parts += compared(curves, cohorts[cohorts["year"].isin(years)] if years else cohorts)
    return stack(parts) if parts else pd.DataFrame()


def cumulative_rates(counts: pd.DataFrame, leavers: str) -> pd.Series:
    """From `followed`, `defaults` and `left` by horizon, with the cohorts pooled in each year.

    A leaver is followed to the end of the year in which it leaves, as in the one-year PD.
    """
    defaulting, leaving = (counts[name] / counts["followed"] for name in ("defaults", "left"))
    going_on = 1 - defaulting - leaving if leavers == "survive" else 1 - defaulting
    return (defaulting * going_on.cumprod().shift(fill_value=1)).cumsum()


def compared(curves: LifetimeCurves, cohorts: pd.DataFrame) -> Iterator[dict[str, Any]]:
    cell, cohorts = curves.cell, cohorts[cohorts["horizon"] <= curves.years]
    for index, grade in enumerate(cell.grades):
        if (own := cohorts[cohorts["grade"] == grade]).empty:
            continue
        counts = own.groupby("horizon")[["followed", "defaults", "left"]].sum()
        ends = (own["year"] + own["horizon"] - 1).groupby(own["horizon"]).max().to_numpy()
        first, places = int(own["year"].min()), counts.index.to_numpy() - 1
        stored = {name: curves.under(LONG_RUN, name)[index, places] for name in curves.values}
        yield {
            **{"calibration": cell.calibration, "portfolio": cell.portfolio},
            **{"grade": np.full(len(counts), grade, object), "year": ends, "first_year": first},
            **{"test": "cumulative", "tested": "pd_cumulative", "level": "grade"},
            "sample": OUT_OF_SAMPLE if first > cell.year else IN_SAMPLE,
            "statistic": cumulative_rates(counts, cell.settings["lifetime"]["leavers"]).to_numpy(),
            "reason": NO_TEST,
            "obligors": counts["followed"].to_numpy(),
            "defaults": counts["defaults"].cumsum().to_numpy(),
            "pd": stored["cumulative"],
            "horizon": places + 1,
            **{name: stored[name] for name in ("cumulative_q05", "cumulative_q95")},
        }
