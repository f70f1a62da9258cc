"""Tables and their notes for the terminal."""

import textwrap
from collections.abc import Iterable

import pandas as pd
import xarray as xr

from pdgrid.analysis.results import results_of
from pdgrid.cli.terminal import columns, emit, quoted
from pdgrid.report import cell_tables
from pdgrid.report.digits import PERCENT
from pdgrid.report.tables import Exhibit
from pdgrid.store.variables import FAILED

_MOST_TABLES, _MOST_LINES = 12, 15


def print_exhibits(exhibits: Iterable[Exhibit]) -> None:
    for title, table, notes, alerts in exhibits:
        lines = [title, *(f"! {alert}" for alert in alerts), columns(*table) if table else ""]
        lines += (
            textwrap.fill(n, 100, break_on_hyphens=False, break_long_words=False) for n in notes
        )
        if text := "\n".join(filter(None, lines)):
            emit(f"{text}\n")


def print_outcome(tree: xr.DataTree, store: str) -> int:
    """Print a finished job's tables, or a summary if there are many; return the exit status."""
    results = results_of(tree)
    statuses = results.statuses()
    if len(statuses) <= _MOST_TABLES:
        print_exhibits(cell_tables.cell_exhibits(results, PERCENT))
        if len(results.groups) > 1:
            print_exhibits(cell_tables.side_by_side(results, PERCENT, reasons=False))
    else:
        print_exhibits(summary(statuses))
        example = quoted(results.portfolios[0])
        emit(f"See a portfolio with: pdgrid show {quoted(store)} --portfolio {example}")
    return int((statuses["status"] == FAILED).any())


def summary(statuses: pd.DataFrame) -> Iterable[Exhibit]:
    yield Exhibit(table=cell_tables.status_table(statuses))
    if lines := cell_tables.attention_lines(statuses, _MOST_LINES):
        yield Exhibit("\n  ".join(["Needs attention:", *lines]))
