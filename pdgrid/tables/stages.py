"""The stages from a user's file to a book of counts, in their order.

`sources` opens the file, `layout` finds the declared columns in it, and one of the `shapes` turns
its `rows` and their `values` into counts. Then the `grades` are put in order and the `checks` are
made. Without `strict`, each stage first asks `proposal` for the keys that the job leaves open, so
that a large file is read only once.
"""

from copy import deepcopy
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from pdgrid.errors import InputError
from pdgrid.tables import limits, splits
from pdgrid.tables.book import Book
from pdgrid.tables.checks import doubts, row_keys, totals
from pdgrid.tables.description import account, columns_line, describe_columns
from pdgrid.tables.grades.ordering import (
    FileLabels,
    Order,
    labels_by_portfolio,
    listed_orders,
    merge_grades,
)
from pdgrid.tables.layout import COUNTS, declared_layout
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import listing
from pdgrid.tables.proposal import order, search
from pdgrid.tables.proposal.declaration import declaration, layout_keys
from pdgrid.tables.proposal.unused import account_for
from pdgrid.tables.reading import Reading
from pdgrid.tables.rows.selection import selected
from pdgrid.tables.shapes import history, long, matrix, obligors, survival
from pdgrid.tables.sources.archives import unpacked
from pdgrid.tables.sources.formats import choose_sheet, open_source
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values import pd_and_ead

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


def _table(grid: Grid, options: ReadOptions, alone: bool) -> Reading:
    """The rows that `where` keeps and their layout, with the options that a proposed one needs."""
    declared = options.strict or (options.shape and options.header_row)
    layout = declared_layout(grid, options) if declared else search.find_layout(grid, options)
    reading = Reading(grid.name, alone, grid=grid, layout=layout, options=options)
    reading.grid = selected(reading)
    if not options.strict:
        account_for(reading)
        keys = layout_keys(grid, reading.layout)
        reading.declared |= deepcopy(keys) | {"shape": options.shape or keys["shape"]}
        layout = declared_layout(grid, reading.options.model_copy(update=keys))
        reading.layout = replace(layout, names=reading.names)
    return reading


def _sheets(name: str, grids: list[Grid], options: ReadOptions, alone: bool) -> Reading:
    second = ReadOptions(**options.second_sheet, strict=options.strict, sheet=options.sheet)
    if options.strict or options.second_sheet:
        layouts = list(map(declared_layout, grids, (options, second)))
    else:
        layouts = list(map(search.find_sheet_layout, grids, (options, options), COUNTS))
    reading = Reading(name, alone, grid=grids[0], layout=layouts[0], options=options)
    if not options.strict:
        reading.declared |= layout_keys(grids[0], layouts[0])
    reading.grid = selected(reading)
    reading.second = selected(replace(reading, grid=grids[1], layout=layouts[1])), layouts[1]
    return reading


def _count(reading: Reading) -> pd.DataFrame:
    """The records of the labels in the file that are grades, or are ends of transitions."""
    shape, options = reading.layout.shape, reading.options
    if shape != "history" and (options.cohort_month != 12 or options.observed_until):
        reading.refuse(
            ["cohort_month and observed_until are for rating histories, and this table is none"],
            "remove them, or set `history` if it is one",
        )
    records = _SHAPES[shape].count(reading)
    row_keys.check_spellings(records, "portfolio", reading)
    if options.strict:
        totals.refuse_unlisted(records, reading)
    return splits.with_end_labels(records)


def _orders(records: pd.DataFrame, labels: FileLabels, reading: Reading) -> dict[str, Order]:
    orders = listed_orders(records, labels, reading)
    if unlisted := {name: own for name, own in labels.items() if name not in orders}:
        orders = dict(sorted((orders | order.likely_orders(records, unlisted, reading)).items()))
    doubts.warn_of_contradictions(orders, labels, reading)
    return orders


def _book(short: str, reading: Reading, options: ReadOptions) -> Book:
    """`options` are the job's own."""
    columns = describe_columns([layout for _, layout in reading.sheets])
    if any(role != header.casefold() for role, header in columns.items()):
        reading.understood = f"The columns were taken as: {columns_line(columns)}"
    labelled = merge_grades(_count(reading), reading)
    records = labelled[labelled["counted"]]
    row_keys.check_extent(records, reading)
    labels = labels_by_portfolio(labelled)
    orders = _orders(labelled, labels, reading)
    records = pd_and_ead.check(records, reading)
    reading.raise_problems()
    counts = row_keys.sum_by_key(records)
    if not counts["defaults"].between(0, counts["obligors"]).all():
        raise AssertionError("a count that could not be read was not reported")
    what, largest = "obligors in a grade", int(counts["obligors"].max())
    limits.enforce(reading.source, largest, limits.COUNT, what, "are they money amounts?")
    scales = {key: list(order.grades) for key, order in orders.items()}
    known: dict[str, Any] = {"declared_grades": options.declared_grades()}
    if not labelled["counted"].all():
        rated = counts.groupby("portfolio", observed=True)["grade"].nunique().to_dict()
        if wider := {name: scale for name, scale in scales.items() if len(scale) > rated[name]}:
            known["transition_grades"] = wider
    book = Book.from_frame(counts, scales, known)
    declared = options if options.strict else declaration(orders, options, reading)
    reading.facts["declaration"] = declared.stated()
    merged = dict(chain(*labels.values()))
    return Book(
        book.portfolios,
        account(short, book.portfolios, orders, reading) | known,
        splits.scores(records, scales),
        splits.transitions(records, merged, scales),
        survival.by_merged_grade(reading.cohorts, merged),
    )


def read(source: str | Path | pd.DataFrame, options: ReadOptions, alone: bool = True) -> Book:
    """`alone` is false for one of several files, which need not hold every portfolio."""
    short = "the DataFrame" if isinstance(source, pd.DataFrame) else Path(str(source)).name
    stated = {*options.stated(), *(f"columns.{role}" for role in options.columns)}
    if options.one_of and stated.isdisjoint(options.one_of):
        raise InputError(
            f"{short} can be read in more than one way; choose in the job, by removing the # from "
            f"the lines of one choice, which sets one of: {listing(options.one_of)}"
        )
    if options.strict:
        unset = {key: value for key, value in _UNDER_STRICT.items() if not getattr(options, key)}
        options = options.model_copy(update=unset)
    with unpacked(source) as plain:
        name, grids = _open(plain, options)
        if len(grids) == 2:
            return _book(short, _sheets(name, grids, options, alone), options)
        return _book(short, _table(grids[0], options, alone), options)
