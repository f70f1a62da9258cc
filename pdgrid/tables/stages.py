"""The stages from a user's file to a book of counts, in their order.

`sources` opens the file, `header` finds the table in it, and one of the `shapes` turns its `rows`
and their `values` into counts. Then the `grades` are put in order and the `checks` are made.
"""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from pdgrid.errors import InputError
from pdgrid.tables import limits, splits
from pdgrid.tables.book import Book
from pdgrid.tables.checks import row_keys
from pdgrid.tables.description import account, columns_line, describe_columns
from pdgrid.tables.grades.ordering import merge_grades, order_grades
from pdgrid.tables.header.roles import Layout
from pdgrid.tables.header.search import find_layout, find_sheet_layout, holds_counts, sheet_measure
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings
from pdgrid.tables.shapes import history, long, matrix, obligors, sheets, wide
from pdgrid.tables.sources import choose_sheet, open_source
from pdgrid.tables.sources.archives import unpacked
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values import pd_and_ead
from pdgrid.tables.values.numbers import to_float

if TYPE_CHECKING:
    from pdgrid.tables.sources.workbook import Workbook

Tables = list[tuple[Grid, Layout]]
_COUNTS = ("obligors", "defaults")
_SHAPES = {"long": long, "wide": wide, "obligors": obligors, "history": history, "matrix": matrix}


def _offer_pair(book: "Workbook") -> None:
    """Two sheets with the same header and no counts of their own are likely to be a pair."""
    grids = [book.grid(name) for name in book.visible]
    if len(grids) != 2 or not any(any(row) and row in grids[1].head for row in grids[0].head):
        return
    sums = [pd.Series([to_float(c, ".") for row in g.head for c in row]).sum() for g in grids]
    larger, smaller = book.visible[:: 1 if sums[0] >= sums[1] else -1]
    raise InputError(
        f"{book.path}: neither of the sheets {larger!r} and {smaller!r} names both obligors and "
        f"defaults; if each holds one, set sheet = "
        f"{{obligors = {larger!r}, defaults = {smaller!r}}}"
        ", and otherwise choose one with `sheet`"
    )


def _two_sheets(book: "Workbook", options: ReadOptions) -> list[Grid]:
    """The sheets of obligors and of defaults, if the job or their names make them a pair."""
    if isinstance(options.sheet, dict):
        return [book.grid(book.find(name)) for _, name in sorted(options.sheet.items())[::-1]]
    named = [[name for name in book.visible if sheet_measure(name) == role] for role in _COUNTS]
    is_named = all(len(names) == 1 for names in named)
    if options.sheet is not None or not (is_named or len(book.visible) == 2):
        return []
    if any(holds_counts(book.grid(name), options) for name in book.visible):
        return []
    if not is_named:
        _offer_pair(book)
    return [book.grid(names[0]) for names in named] if is_named else []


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


def _count(tables: Tables, options: ReadOptions, findings: Findings) -> pd.DataFrame:
    """The records of the labels in the file that are grades, or are ends of transitions."""
    grid, layout = tables[0]
    if layout.shape != "history" and (options.cohort_month != 12 or options.observed_until):
        findings.refuse(
            ["cohort_month and observed_until are for rating histories, and this table is none"],
            "remove them, or set `history` if it is one",
        )
    if len(tables) == 2:
        records = sheets.count(tables, options, findings)
    else:
        records = _SHAPES[layout.shape].count(grid, layout, options, findings)
    row_keys.check_spellings(records, "portfolio", findings)
    return splits.with_end_labels(records)


def _book(name: str, short: str, tables: Tables, options: ReadOptions) -> Book:
    columns = describe_columns([layout for _, layout in tables])
    findings = Findings(name)
    if any(role != header.casefold() for role, header in columns.items()):
        findings.understood = f"The columns were taken as: {columns_line(columns)}"
    labelled = merge_grades(_count(tables, options, findings), options, findings)
    records = labelled[labelled["counted"]]
    row_keys.check_extent(records, findings)
    orders = order_grades(labelled, options, findings)
    records = pd_and_ead.check(records, *tables[0], options, findings)
    findings.raise_problems()
    counts = row_keys.sum_by_key(records)
    if not counts["defaults"].between(0, counts["obligors"]).all():
        raise AssertionError("a count that could not be read was not reported")
    largest = int(counts["obligors"].max())
    limits.enforce(name, largest, limits.COUNT, "obligors in a grade", "are they money amounts?")
    scales = {key: list(order.grades) for key, order in orders.items()}
    book = Book.from_frame(counts, scales, {"declared_grades": options.declared_grades()})
    if wider := {p.name: scales[p.name] for p in book.portfolios if scales[p.name] != [*p.grades]}:
        findings.facts["transition_grades"] = wider
    return Book(
        book.portfolios,
        account(short, tables, book.portfolios, orders, findings) | book.reading,
        splits.scores(records, scales),
        splits.transitions(records, labelled, scales),
    )


def read(source: str | Path | pd.DataFrame, options: ReadOptions) -> Book:
    with unpacked(source) as plain:
        name, tables = _open(plain, options)
        short = "the DataFrame" if isinstance(source, pd.DataFrame) else Path(source).name
        return _book(name, short, tables, options)
