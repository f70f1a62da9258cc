"""Stored results as tables for the terminal."""

import math
from collections import Counter

import pandas as pd
import xarray as xr

from pdgrid.analysis.tidy import tidy
from pdgrid.cli.terminal import columns, emit
from pdgrid.store.variables import ABSENT, FAILED, OK, PENDING, WARNING

_MOST_TABLES = 12


def print_outcome(tree: xr.DataTree, store: str) -> int:
    """Print a finished job's tables, or a summary if there are many; return the exit status."""
    status: dict[str, Counter[str]] = {
        name: Counter(tree.children[name].dataset["status"].values.ravel().tolist())
        for name in tree.attrs["job"]["calibration"]
    }
    if sum(count.total() - count[ABSENT] for count in status.values()) <= _MOST_TABLES:
        print_tables(tidy(tree))
    else:
        kinds = [OK, WARNING, FAILED, PENDING]
        rows = [[name, *(f"{count[kind]:,}" for kind in kinds)] for name, count in status.items()]
        emit(columns(["calibration", *kinds], rows))
        emit(f"\nSee a portfolio with: pdgrid show {store} --portfolio NAME")
    return int(any(count[FAILED] for count in status.values()))


def print_tables(frame: pd.DataFrame) -> None:
    for (name, portfolio, year), cell in frame.groupby(
        ["calibration", "portfolio", "year"], sort=False
    ):
        emit(f"{name}: {portfolio}, {year}")
        rows = [
            [
                row["grade"],
                f"{row['obligors']:,}",
                f"{row['defaults']:,}",
                _percent(row["defaults"] / (row["obligors"] or math.nan)),
                _percent(row["pd"]) + "!" * (row["status"] == WARNING),
                f"{_percent(row['pd_q05'])} to {_percent(row['pd_q95'])}",
                _percent(row["pd_se"]),
            ]
            for row in cell.to_dict("records")
        ]
        header = ["grade", "obligors", "defaults", "observed", "PD", "90% interval", "std error"]
        emit(columns(header, rows))
        if cell["reason"].iloc[0]:
            emit(f"! {cell['status'].iloc[0]}: {cell['reason'].iloc[0]}")
        emit()


def _percent(value: float) -> str:
    return "-" if math.isnan(value) else f"{100 * value:.4g}%"
