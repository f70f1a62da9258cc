"""Stored results for the terminal."""

import shlex
from collections.abc import Iterable, Sequence

import pandas as pd
import xarray as xr

from pdgrid.analysis.curve import Curve
from pdgrid.analysis.results import Results, results_of
from pdgrid.cli.destination import Destination
from pdgrid.cli.terminal import columns, emit
from pdgrid.report import tables
from pdgrid.report.digits import PERCENT, Unit
from pdgrid.store.variables import FAILED, OK
from pdgrid.tables.book import NO_YEAR

_MOST_TABLES, _MOST_LINES = 12, 15


def print_outcome(tree: xr.DataTree, store: str) -> int:
    """Print a finished job's tables, or a summary if there are many; return the exit status."""
    results = results_of(tree)
    statuses = results.statuses()
    if len(statuses) <= _MOST_TABLES:
        print_curves(results.curves(), PERCENT)
        if len(results.groups) > 1:
            print_side_by_side(results, PERCENT, reasons=False)
    else:
        print_summary(statuses)
        example = shlex.quote(results.portfolios[0])
        emit(f"\nSee a portfolio with: pdgrid show {shlex.quote(store)} --portfolio {example}")
    return int((statuses["status"] == FAILED).any())


def print_summary(statuses: pd.DataFrame) -> None:
    print_table(tables.status_table(statuses))
    if lines := tables.attention_lines(statuses, _MOST_LINES):
        emit("\nNeeds attention:")
        for line in lines:
            emit(f"  {line}")


def print_curves(curves: Iterable[Curve], unit: Unit, quantiles: Sequence[float] = ()) -> None:
    for curve in curves:
        emit(curve.name)
        if curve.status != OK:
            emit(f"! {tables.complaint(curve)}")
        print_table(tables.curve_table(curve, unit, quantiles))
        if quantiles and curve.usable and not curve.has_posterior:
            emit(f"{curve.settings['method']} has no posterior, and so no quantiles")
        if facts := tables.cell_facts(curve, unit):
            emit("; ".join(facts))
        emit()


def print_side_by_side(results: Results, unit: Unit, reasons: bool = True) -> None:
    cells: dict[tuple[str, int], dict[str, Curve]] = {}
    for curve in results.curves():
        cells.setdefault((curve.portfolio, curve.year), {})[curve.label] = curve
    for (portfolio, year), curves in sorted(cells.items()):
        emit(f"Final PDs: {portfolio}" + (f", {year}" if year != NO_YEAR else ""))
        print_table(tables.final_pds(curves, results.record["grade_order"][portfolio], unit))
        for label, curve in curves.items():
            if reasons and curve.status != OK:
                emit(f"! {label}: {tables.complaint(curve)}")
        emit()


def print_table(table: tables.Table) -> None:
    emit(columns(*table))


def print_records(frame: pd.DataFrame, format: str) -> None:
    Destination(format, None).send(frame)
