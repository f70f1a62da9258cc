"""Stored results for the terminal."""

import textwrap
from collections.abc import Iterable, Sequence

import pandas as pd
import xarray as xr

from pdgrid.analysis.curve import Curve
from pdgrid.analysis.results import Results, results_of
from pdgrid.cli.terminal import columns, emit, quoted, say
from pdgrid.report import tables, wording
from pdgrid.report.digits import PERCENT, Unit
from pdgrid.store.variables import FAILED, OK
from pdgrid.tables.book import NO_YEAR

_MOST_TABLES, _MOST_LINES = 12, 15


def print_outcome(tree: xr.DataTree, store: str) -> int:
    """Print a finished job's tables, or a summary if there are many; return the exit status."""
    results = results_of(tree)
    statuses = results.statuses()
    if len(statuses) <= _MOST_TABLES:
        print_curves(results, PERCENT)
        if len(results.groups) > 1:
            print_side_by_side(results, PERCENT, reasons=False)
    else:
        print_summary(statuses)
        example = quoted(results.portfolios[0])
        emit(f"\nSee a portfolio with: pdgrid show {quoted(store)} --portfolio {example}")
    return int((statuses["status"] == FAILED).any())


def print_summary(statuses: pd.DataFrame) -> None:
    print_table(tables.status_table(statuses))
    if lines := tables.attention_lines(statuses, _MOST_LINES):
        emit("\nNeeds attention:")
        for line in lines:
            emit(f"  {line}")


def print_data_warnings(results: Results, beside_tables: bool) -> None:
    """They go with tables wherever those are sent, and otherwise to standard error."""
    for line in results.data_warnings:
        (emit if beside_tables else say)(f"warning about the data: {line}")


def print_joint_bias(results: Results) -> None:
    settings = (group.attrs["settings"] for group in results.groups.values())
    if any(keys["method"] == "joint" and keys.get("estimate") != "median" for keys in settings):
        print_notes([wording.JOINT_BIAS])


def print_curves(results: Results, unit: Unit, quantiles: Sequence[float] = ()) -> None:
    for curve in results.curves():
        emit(tables.curve_title(curve, results.years_of(curve)))
        if curve.status != OK:
            emit(f"! {curve.complaint}")
        print_table(tables.curve_table(curve, unit, quantiles))
        if quantiles and curve.usable and not curve.has_posterior:
            emit(f"{curve.settings['method']} has no posterior, and so no quantiles")
        if facts := tables.cell_facts(curve, unit):
            print_notes(["; ".join(facts)])
        emit()


def print_side_by_side(results: Results, unit: Unit, reasons: bool = True) -> None:
    cells: dict[tuple[str, int], dict[str, Curve]] = {}
    for curve in results.curves():
        cells.setdefault((curve.portfolio, curve.year), {})[curve.label] = curve
    for (portfolio, year), curves in sorted(cells.items()):
        emit(f"Final PDs: {portfolio}" + (f", {year}" if year != NO_YEAR else ""))
        print_table(tables.final_pds(curves, results.order(portfolio), unit))
        spans = {label: tables.span(results.years_of(curve)) for label, curve in curves.items()}
        if set(spans.values()) - {"", str(year)}:
            print_notes(["Counts used: " + "; ".join(f"{k}, {v}" for k, v in spans.items() if v)])
        for label, curve in curves.items():
            if reasons and curve.status != OK:
                emit(f"! {label}: {curve.complaint}")
        emit()


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        emit(textwrap.fill(note, 100, break_on_hyphens=False, break_long_words=False))


def print_table(table: tables.Table) -> None:
    emit(columns(*table))
