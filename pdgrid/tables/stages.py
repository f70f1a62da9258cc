"""The steps from a user's file to a book of counts, in their order."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from pdgrid.tables import limits
from pdgrid.tables.book import Book
from pdgrid.tables.checks import keys
from pdgrid.tables.checks.totals import drop_totals
from pdgrid.tables.description import account, columns_line, describe_columns
from pdgrid.tables.grades.buckets import classify
from pdgrid.tables.grades.nesting import drop_nested
from pdgrid.tables.grades.ordering import merge_grades, order_grades
from pdgrid.tables.header.roles import Layout
from pdgrid.tables.header.search import find_layout, find_sheet_layout, holds_counts, sheet_measure
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings
from pdgrid.tables.rows.records import join_sheets, read_records
from pdgrid.tables.sources import choose_sheet, open_source
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values import measures
from pdgrid.tables.values.periods import one_snapshot_a_year
from pdgrid.tables.values.rates import defaults_from_rates

if TYPE_CHECKING:
    from pdgrid.tables.sources.workbook import Workbook

Tables = list[tuple[Grid, Layout]]
_COUNTS = ("obligors", "defaults")


def _two_sheets(book: "Workbook", options: ReadOptions) -> list[Grid]:
    """The sheets of obligors and of defaults, if the job or their names make them a pair."""
    if isinstance(options.sheet, dict):
        return [book.grid(book.find(name)) for _, name in sorted(options.sheet.items())[::-1]]
    named = [[name for name in book.visible if sheet_measure(name) == role] for role in _COUNTS]
    if options.sheet is not None or any(len(names) != 1 for names in named):
        return []
    if any(holds_counts(book.grid(name), options) for name in book.visible):
        return []
    return [book.grid(names[0]) for names in named]


def _open(source: str | Path | pd.DataFrame, options: ReadOptions) -> tuple[str, Tables]:
    """The source's name in messages, and its table or its two sheets."""
    opened = open_source(source, options)
    if isinstance(opened, Grid):
        grid = opened
    elif grids := _two_sheets(opened, options):
        name = f"{opened.path}, sheets " + " and ".join(repr(g.facts["sheet"]) for g in grids)
        pairs = zip(grids, _COUNTS, strict=True)
        return name, [(grid, find_sheet_layout(grid, options, role)) for grid, role in pairs]
    else:
        wanted = options.sheet if isinstance(options.sheet, str) else None
        grid = choose_sheet(opened, wanted, lambda grid: holds_counts(grid, options))
    return grid.name, [(grid, find_layout(grid, options))]


def _records(tables: Tables, options: ReadOptions, findings: Findings) -> pd.DataFrame:
    if len(tables) == 1:
        return read_records(*tables[0], options, findings)
    sheets = []
    for grid, layout in tables:
        own = replace(findings, source=grid.name, problems=[])
        sheets.append(read_records(grid, layout, options, own))
        findings.problems += [f"sheet {grid.facts['sheet']!r}, {line}" for line in own.problems]
    return join_sheets(sheets[0], sheets[1], findings)


def _need_rows(records: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    if records.empty:
        reasons = "; ".join(entry["reason"] for entry in findings.left_out)
        findings.refuse([] if findings.problems else [f"every row is left out ({reasons})"])
        findings.raise_problems()
    return records


def _with_counts(
    records: pd.DataFrame, tables: Tables, options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    """Add `obligors` and `defaults`, from counts, rates or flags, and `graded`."""
    grid, layout = tables[0]
    records = measures.parse_measures(records, grid.usual_mark, options, findings)
    records = classify(records, options, findings)
    for _, each_layout in tables:
        measures.check_not_money(records, each_layout, options, findings)
    records = measures.check_measures(records, layout.across is not None, options, findings)
    if layout.per_obligor:
        records = measures.count_flags(records, layout, options, findings)
    elif "default_rate" in records:
        known = records[records["graded"]].dropna(subset=["obligors", "default_rate"])
        header = layout.names[next(iter(layout.groups.values()))["default_rate"]]
        workbook = "sheet" in grid.facts
        records["defaults"] = defaults_from_rates(known, header, workbook, options, findings)
    return records.drop(columns=[name for name in records if name.endswith("_text")])


def _graded(tables: Tables, options: ReadOptions, findings: Findings) -> pd.DataFrame:
    """One record for each portfolio, year and label in the file that is a grade."""
    layout = tables[0][1]
    records = _records(tables, options, findings)
    records = _need_rows(one_snapshot_a_year(records, ["portfolio"], options, findings), findings)
    records = _need_rows(_with_counts(records, tables, options, findings), findings)
    if not layout.per_obligor:
        records = drop_nested(records, options, findings)
    records = _need_rows(drop_totals(records, options, findings), findings)
    if not layout.per_obligor:
        measures.check_not_flags(records, layout, options, findings)
        keys.check_duplicates(records, layout.unused, options, findings)
    keys.check_spellings(records, "portfolio", findings)
    return keys.sum_by_key(records).drop(columns="weight", errors="ignore")


def read(source: str | Path | pd.DataFrame, options: ReadOptions) -> Book:
    name, tables = _open(source, options)
    columns = describe_columns([layout for _, layout in tables])
    findings = Findings(name)
    if any(role != header.casefold() for role, header in columns.items()):
        findings.understood = f"The columns were taken as: {columns_line(columns)}"
    records = merge_grades(_graded(tables, options, findings), options, findings)
    keys.check_extent(records, findings)
    orders = order_grades(records, options, findings)
    findings.raise_problems()
    records = keys.sum_by_key(records) if options.merge_grades else records
    if not records["defaults"].between(0, records["obligors"]).all():
        raise AssertionError("a count that could not be read was not reported")
    largest = int(records["obligors"].max())
    limits.enforce(name, largest, limits.COUNT, "obligors in a grade", "are they money amounts?")
    grade_order = {key: list(order.grades) for key, order in orders.items()}
    book = Book.from_frame(records, grade_order, {"declared_grades": options.declared_grades()})
    short = "the DataFrame" if isinstance(source, pd.DataFrame) else Path(source).name
    reading = account(short, tables, book.portfolios, orders, findings)
    return replace(book, reading=reading | book.reading)
