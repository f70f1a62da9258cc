"""Results as one record per calibration, portfolio, year and grade."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pdgrid.errors import InputError, suggest
from pdgrid.store.variables import ABSENT

KEYS = ["calibration", "portfolio", "year", "grade"]
_RECORD_DIMS = {"portfolio", "year", "grade", "confidence"}


def tidy(
    tree: xr.DataTree,
    calibration: str | None = None,
    portfolio: str | None = None,
    year: int | None = None,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
) -> pd.DataFrame:
    """Columns are named as in the store; `pd_q05` is `pd_quantile` at probability 0.05."""
    names = list(tree.attrs["job"]["calibration"])
    if calibration is not None and calibration not in names:
        raise InputError(f"there is no calibration {calibration!r}; {suggest(calibration, names)}")
    frames = []
    for name in [calibration] if calibration else names:
        results = tree[name].to_dataset()
        if portfolio is not None:
            if portfolio not in (known := results["portfolio"].values.tolist()):
                raise InputError(
                    f"there is no portfolio {portfolio!r}; {suggest(portfolio, known)}"
                )
            results = results.isel(portfolio=[known.index(portfolio)])
        if year is not None:
            results = results.isel(year=np.flatnonzero(results["year"].values == year))
        if results.sizes["year"]:
            frames.append(_records(name, results, tree.attrs["grade_order"], quantiles))
    if not any(map(len, frames)):
        raise InputError(f"there is no result for the year {year}")
    return pd.concat(frames, ignore_index=True)


def _records(
    name: str, results: xr.Dataset, order: dict[str, list[str]], quantiles: Sequence[float]
) -> pd.DataFrame:
    flat = results[[v for v in results if set(results[v].dims) <= _RECORD_DIMS and v != "checksum"]]
    levels = results["pd_quantile"].sel(probability=list(quantiles)).load()
    for level in quantiles:
        flat[f"pd_q{100 * level:02g}"] = levels.sel(probability=level, drop=True)
    dims = [dim for dim in ("portfolio", "year", "grade", "confidence") if dim in flat.dims]
    frame = flat.to_dataframe(dims).reset_index()
    frame = frame[(frame["status"] != ABSENT) & frame["obligors"].notna()]
    rank = {(p, g): i for p in set(frame["portfolio"]) for i, g in enumerate(order[p])}
    ranks = [rank.get(key, 0) for key in zip(frame["portfolio"], frame["grade"], strict=True)]
    frame = frame.assign(calibration=name, rank=ranks).astype({"obligors": int, "defaults": int})
    frame = frame.sort_values(["portfolio", "year", "rank"], kind="stable").drop(columns="rank")
    return frame[KEYS + [column for column in frame if column not in KEYS]]
