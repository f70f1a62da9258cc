"""The stages from a user's file to a book of counts, in their order.

`sources` opens the file, `layout` finds the declared columns in it, and one of the `shapes` turns
its `rows` and their `values` into counts. Then the `grades` are put in order and the `checks` are
made. Without `strict`, each stage first asks `proposal` for the keys that the job leaves open, so
that a large file is read only once.
"""

from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pdgrid.errors import InputError
from pdgrid.tables import limits, splits
from pdgrid.tables.book import Book
from pdgrid.tables.checks import doubts, row_keys, totals
from pdgrid.tables.description import account, columns_line, describe_columns
from pdgrid.tables.grades.ordering import Order, labels_by_portfolio, listed_orders, merge_grades
from pdgrid.tables.layout import TableLayout, declared_layout
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings, listing
from pdgrid.tables.proposal import order, search
from pdgrid.tables.proposal.declaration import declaration, layout_keys
from pdgrid.tables.proposal.unused import account_for
from pdgrid.tables.rows.selection import selected
from pdgrid.tables.shapes import history, long, matrix, obligors, sheets, survival
from pdgrid.tables.sources.archives import unpacked
from pdgrid.tables.sources.formats import choose_sheet, open_source
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values import pd_and_ead

Tables = list[tuple[Grid, TableLayout]]
_COUNTS = ("obligors", "defaults")
_SHAPES = {"long": long, "wide": long, "obligors": obligors, "history": history, "matrix": matrix}
_UNDER_STRICT = {"encoding": "utf-8", "delimiter": ",", "decimal": "."}
"""What a key that is not set stands for, where it would otherwise be detected."""


def _open(source: str | Path | pd.DataFrame, options: ReadOptions) -> tuple[str, list[Grid]]:
    """The source's name in messages, and its table or its two sheets."""
    opened = open_source(source, options)
    if isinstance(opened, Grid):
        return opened.name, [opened]
    if isinstance(options.sheet, dict):
        grids = [opened.grid(opened.find(name)) for _, name in sorted(options.sheet.items())[::-1]]
    elif options.strict or not (grids := search.two_sheets(opened, options)):
        grid = choose_sheet(
            opened, options.sheet, lambda grid: options.strict or search.holds_counts(grid, options)
        )
        return grid.name, [grid]
    return f"{opened.path}, sheets " + " and ".join(repr(g.facts["sheet"]) for g in grids), grids


def _table(grid: Grid, options: ReadOptions, findings: Findings) -> tuple[Tables, ReadOptions]:
    """The rows that `where` keeps and their layout, with the options that a proposed one needs."""
    if options.strict or (options.shape and options.header_row):
        layout = declared_layout(grid, options)
    else:
        layout = search.find_layout(grid, options)
    grid = selected(grid, layout, options, findings)
    if not options.strict:
        layout, options = account_for(grid, layout, options, findings)
        keys = layout_keys(grid, layout)
        findings.declared |= deepcopy(keys) | {"shape": options.shape or keys["shape"]}
        layout = replace(declared_layout(grid, options.model_copy(update=keys)), names=layout.names)
    return [(grid, layout)], options


def _sheets(grids: list[Grid], options: ReadOptions, findings: Findings) -> Tables:
    second = ReadOptions(**options.second_sheet, strict=options.strict, sheet=options.sheet)
    if options.strict or options.second_sheet:
        layouts = list(map(declared_layout, grids, (options, second)))
    else:
        layouts = list(map(search.find_sheet_layout, grids, (options, options), _COUNTS))
    if not options.strict:
        findings.declared |= layout_keys(grids[0], layouts[0])
    pairs = zip(grids, layouts, strict=True)
    return [(selected(grid, layout, options, findings), layout) for grid, layout in pairs]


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
    if options.strict:
        totals.refuse_unlisted(records, findings)
    return splits.with_end_labels(records)


def _orders(records: pd.DataFrame, options: ReadOptions, findings: Findings) -> dict[str, Order]:
    labels = labels_by_portfolio(records)
    orders = listed_orders(records, labels, options, findings)
    if unlisted := {name: own for name, own in labels.items() if name not in orders}:
        orders = dict(sorted((orders | order.likely_orders(records, unlisted, findings)).items()))
    doubts.warn_of_contradictions(orders, labels, findings)
    return orders


def _book(short: str, tables: Tables, options: ReadOptions, findings: Findings) -> Book:
    columns = describe_columns([layout for _, layout in tables])
    if any(role != header.casefold() for role, header in columns.items()):
        findings.understood = f"The columns were taken as: {columns_line(columns)}"
    labelled = merge_grades(_count(tables, options, findings), options, findings)
    records = labelled[labelled["counted"]]
    row_keys.check_extent(records, findings)
    orders = _orders(labelled, options, findings)
    records = pd_and_ead.check(records, *tables[0], options, findings)
    findings.raise_problems()
    counts = row_keys.sum_by_key(records)
    if not counts["defaults"].between(0, counts["obligors"]).all():
        raise AssertionError("a count that could not be read was not reported")
    what, largest = "obligors in a grade", int(counts["obligors"].max())
    limits.enforce(findings.source, largest, limits.COUNT, what, "are they money amounts?")
    scales = {key: list(order.grades) for key, order in orders.items()}
    known: dict[str, Any] = {"declared_grades": options.declared_grades()}
    if not labelled["counted"].all():
        rated = counts.groupby("portfolio", observed=True)["grade"].nunique().to_dict()
        if wider := {name: scale for name, scale in scales.items() if len(scale) > rated[name]}:
            known["transition_grades"] = wider
    book = Book.from_frame(counts, scales, known)
    declared = options if options.strict else declaration(tables, orders, options, findings)
    findings.facts["declaration"] = declared.stated()
    return Book(
        book.portfolios,
        account(short, tables, book.portfolios, orders, findings) | known,
        splits.scores(records, scales),
        splits.transitions(records, labelled, scales),
        survival.by_merged_grade(findings.cohorts, labelled),
    )


def _is_answered(options: ReadOptions) -> bool:
    stated = options.stated()
    return not {*stated, *(f"columns.{role}" for role in options.columns)}.isdisjoint(
        options.one_of
    )


def read(source: str | Path | pd.DataFrame, options: ReadOptions, alone: bool = True) -> Book:
    """`alone` is false for one of several files, which need not hold every portfolio."""
    short = "the DataFrame" if isinstance(source, pd.DataFrame) else Path(str(source)).name
    if options.one_of and not _is_answered(options):
        raise InputError(
            f"{short} can be read in more than one way; choose in the job, by removing the # from "
            f"the lines of one choice, which sets one of: {listing(options.one_of)}"
        )
    if options.strict:
        unset = {key: value for key, value in _UNDER_STRICT.items() if not getattr(options, key)}
        options = options.model_copy(update=unset)
    with unpacked(source) as plain:
        name, grids = _open(plain, options)
        findings = Findings(name, alone)
        if len(grids) == 2:
            tables = _sheets(grids, options, findings)
        else:
            tables, options = _table(grids[0], options, findings)
        return _book(short, tables, options, findings)
