"""Find the header among the titles and notes at the top of a grid."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import compress, pairwise
from typing import TYPE_CHECKING

import pandas as pd

from pdgrid.errors import InputError
from pdgrid.tables import limits
from pdgrid.tables.layout import COUNTS, TableLayout
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import listing
from pdgrid.tables.proposal import counts, matrix, rows
from pdgrid.tables.proposal.guesses import is_start_or_end
from pdgrid.tables.proposal.headings import HeadingReader
from pdgrid.tables.proposal.names import is_money, may_be_money, usual_role
from pdgrid.tables.proposal.roles import Candidate
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values.numbers import is_missing, is_number, to_float
from pdgrid.tables.values.years import parse_date, parse_period

if TYPE_CHECKING:
    from pdgrid.tables.sources.workbook import Workbook

_UNIT = re.compile(
    r"[(\[][^\d]*[)\]]|[#%]|[-=:_]+|(?:in )?(?:counts?|numbers?|no\.|units?|percent|years?|yyyy"
    r"|text|names?|labels?)",
    re.IGNORECASE,
)
_FITS: dict[str | None, list[Callable[[Candidate], TableLayout | None]]] = {
    None: [counts.fit_wide, rows.fit_history, rows.fit_obligors],
    "wide": [counts.fit_wide],
    "history": [rows.fit_history],
    "obligors": [rows.fit_obligors],
    "loans": [rows.fit_obligors],
    "counts": [],
    "matrix": [],
}
"""The shapes to try, for each that the job may name."""


def is_legend(row: list[str]) -> bool:
    """Whether a row under the header gives units, or a template's column letters or codes."""
    cells = list(filter(None, row))
    if len(cells) > 1 and all(re.fullmatch(r"c?0\d\d?0|[a-z]", cell) for cell in cells):
        return all(first < second for first, second in pairwise(cells))
    return bool(cells) and all(
        _UNIT.fullmatch(cell) or (is_money(cell) and not re.search("[1-9]", cell)) for cell in cells
    )


def _with_margins(grid: Grid, layout: TableLayout) -> TableLayout:
    """Note the titles above the header, and take in the rows of units below it."""
    stop, names = layout.header.stop, layout.names
    while stop < len(grid.head) and is_legend(row := grid.head[stop]):
        units = [unit if is_money(unit) or "%" in unit else "" for unit in row]
        names = [f"{name} {unit}".strip() for name, unit in zip(names, units, strict=True)]
        stop += 1
    if layout.shape == "matrix" and stop < len(grid.head):  # pandas names its index in this row.
        side, row = layout.keys["grade"][0], grid.head[stop]
        if is_start_or_end(row[side]) and not any(map(is_number, row)):
            names = [*names[:side], f"{row[side]} by {names[side]}", *names[side + 1 :]]
            stop += 1
    titles = grid.titles(layout.header.start)
    header, rest = range(layout.header.start, stop), stop - layout.header.stop
    return replace(layout, header=header, names=names, titles=titles, unit_rows=rest)


def header_starts(grid: Grid, options: ReadOptions) -> list[int]:
    """The indexes of the rows at which the header may start."""
    starts = [index for index, row in enumerate(grid.head[: limits.HEADER_ROW]) if any(row)]
    if not starts:
        raise InputError(f"{grid.name}: it is empty")
    if options.header_row is None:
        return starts
    if options.header_row - grid.first_number not in starts:
        raise InputError(
            f"{grid.name}: header_row is {options.header_row}, but that row is blank "
            f"or not among the first {limits.HEADER_ROW}"
        )
    return [options.header_row - grid.first_number]


def _spans(grid: Grid, reader: HeadingReader) -> Iterator[range]:
    """The first row, and runs of up to three with a row of words and a name that is known."""
    wordy = [
        any(row) and not any(is_number(cell) and not parse_period(cell) for cell in row)
        for row in grid.head
    ]
    known = [bool(reader.mapped) or any(map(reader.role, row)) for row in grid.head]
    starts = header_starts(grid, reader.options)
    for start in starts:
        if start == starts[0] or wordy[start]:
            yield range(start, start + 1)
        for stop in range(start + 2, min(start + 3, len(grid.head)) + 1):
            if any(wordy[start:stop]) and any(known[start:stop]):
                yield range(start, stop)


def _candidates(grid: Grid, reader: HeadingReader) -> Iterator[tuple[Candidate, TableLayout]]:
    end = len(grid.head)
    for span in _spans(grid, reader):
        if span.stop > end:
            continue
        candidate = Candidate(grid, span, reader)
        fits = _FITS[reader.options.shape]
        layout = next(filter(None, (fit(candidate) for fit in fits)), None)
        layout = layout or counts.fit_long(candidate)
        if len(span) == 1 or layout.across or not any(map(is_number, candidate.rows[-1])):
            yield candidate, layout
            by_rows = layout.shape in ("history", "obligors")
            if by_rows and candidate.score > 2 and not candidate.problems:
                # Every row below may be all words, and none of them is a header. The rows above
                # the last may still be titles, unless they alone name a column.
                if not all(compress(grid.head[span.stop - 1], candidate.names)):
                    return
                end = span.stop


def _matrix(grid: Grid, reader: HeadingReader, before: int) -> tuple[Candidate, TableLayout] | None:
    """A matrix is known by the rows below its header, whatever names it has."""
    for start in header_starts(grid, reader.options):
        if start < before and (side := matrix.side_column(grid.head, start)) is not None:
            candidate = Candidate(grid, range(start, start + 1), reader)
            return candidate, matrix.fit(candidate, side)
    return None


def _check_second_row(candidate: Candidate, layout: TableLayout) -> None:
    """Words under the header of the obligors may split it, as into the start and end of a year."""
    if layout.shape != "long" or candidate.problems or not candidate.body:
        return
    row = candidate.body[0]
    cell = row[layout.first_group["obligors"]]
    if is_missing(cell) or any(map(is_number, row)) or is_legend(row):
        return
    if row not in candidate.rows:
        names = (f"{name} {below}".strip() for name, below in zip(layout.names, row, strict=True))
        candidate.problems.append(
            f"the header goes on in the next row, so the columns are "
            f"{listing(map(repr, filter(None, names)), 12)}; "
            "name the obligors at the start of the year with columns.obligors, and the year's "
            "defaults with columns.defaults"
        )


def _accepted(grid: Grid, candidate: Candidate, layout: TableLayout) -> TableLayout:
    _check_second_row(candidate, layout)
    if candidate.problems:
        number = layout.header.start + grid.first_number
        place = f"{grid.name}, header in row {number}" if number > 0 else grid.name
        raise InputError(f"{place}: " + "\n  ".join(candidate.problems[:20]))
    return _with_margins(grid, layout)


def _best(grid: Grid, options: ReadOptions) -> tuple[Candidate, TableLayout]:
    def merit(pair: tuple[Candidate, TableLayout]) -> tuple[int, ...]:
        candidate = pair[0]
        # A refusal is of most use if it lists the headers of all columns.
        named = sum(map(bool, candidate.names)) if candidate.problems else 0
        return candidate.score, not candidate.problems, named, -len(candidate.header)

    reader = HeadingReader(options)
    candidates = list(_candidates(grid, reader))
    best = max(candidates, key=merit)
    if best[0].score == 0:
        best = max(candidates, key=lambda pair: (-len(pair[0].rows), sum(map(bool, pair[0].names))))
    else:
        # A second table further down must not hide the first.
        above = (pair for pair in candidates if pair[0].header.stop <= best[0].header.start)
        best = max((pair for pair in above if not pair[0].problems), key=merit, default=best)
    by_rows = "obligor_id" in best[1].keys or options.shape not in (None, "matrix")
    by_rows |= best[1].shape == "history" and bool(best[1].across)
    if by_rows or (best[1].shape == "wide" and not best[0].problems):
        return best
    return (
        _matrix(grid, reader, len(grid.head) if best[0].problems else best[0].header.stop) or best
    )


def _is_log(candidate: Candidate, layout: TableLayout) -> bool:
    """An old and a new rating, of obligors that come again on any day, are rating actions."""
    if layout.first_group or not layout.keys.keys() >= {"obligor_id", "year", "end_grade"}:
        return False
    dates = [parse_date(row[layout.keys["year"][0]]) for row in candidate.body]
    days = {date[1:3] for date in dates if date}
    names = [row[layout.keys["obligor_id"][0]] for row in candidate.body]
    spans = any(re.search("end|until", name.casefold()) for name in layout.unused)
    return len(days) > 12 and len(set(names)) < len(names) and not spans


def find_layout(grid: Grid, options: ReadOptions) -> TableLayout:
    """The layout under the header that names the most columns."""
    candidate, layout = _best(grid, options)
    if _is_log(candidate, layout) and not options.shape and not options.snapshot_month:
        candidate, layout = _best(grid, options.model_copy(update={"shape": "history"}))
    return _accepted(grid, candidate, layout)


def holds_counts(grid: Grid, options: ReadOptions) -> bool:
    """Whether a sheet's header names both obligors and defaults, rightly or not."""
    try:
        layout = _best(grid, options)[1]
    except InputError:
        return False
    return layout.shape not in ("long", "wide") or len(layout.measure_columns) > 1


def full_width_row(grid: Grid, options: ReadOptions) -> int:
    """The index of the first row that is about as wide as the table, which titles are not."""
    starts = header_starts(grid, options)
    widths = {start: sum(map(bool, grid.head[start])) for start in starts}
    ends = {s: max(i for i, cell in enumerate(grid.head[s]) if cell) for s in starts}
    wide = [start for start in starts if widths[start] > 1] or starts
    end = max(Counter(ends[start] for start in wide).items(), key=lambda item: item[::-1])[0]
    return next(start for start in wide if ends[start] >= end)


def find_sheet_layout(grid: Grid, options: ReadOptions, measure: str) -> TableLayout:
    """The layout of one of two sheets, which holds only `measure`."""
    start = full_width_row(grid, options)
    candidate = Candidate(grid, range(start, start + 1), HeadingReader(options))
    return _accepted(grid, candidate, counts.fit_sheet(candidate, measure))


def _sheet_measure(name: str) -> str | None:
    """The measure that a sheet's name promises."""
    role = usual_role(name)
    return role if role in ("obligors", "defaults") and not may_be_money(name) else None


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


def two_sheets(book: "Workbook", options: ReadOptions) -> list[Grid]:
    """The sheets of obligors and of defaults, if their names make them a pair."""
    named = [[name for name in book.visible if _sheet_measure(name) == role] for role in COUNTS]
    is_named = all(len(names) == 1 for names in named)
    if options.sheet is not None or not (is_named or len(book.visible) == 2):
        return []
    if any(holds_counts(book.grid(name), options) for name in book.visible):
        return []
    if not is_named:
        _offer_pair(book)
    return [book.grid(names[0]) for names in named] if is_named else []
