"""A table of years, labels and decimal numbers, such as macroeconomic history or scenarios."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pdgrid.errors import InputError, suggest
from pdgrid.tables.checks.row_keys import check_spellings
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings
from pdgrid.tables.proposal.names import usual_role
from pdgrid.tables.proposal.search import full_width_row, header_starts, is_legend
from pdgrid.tables.rows.notes import Rule, drop_margins
from pdgrid.tables.sources import choose_sheet, open_source
from pdgrid.tables.sources.columns import gather
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values import numbers, years
from pdgrid.tables.values.periods import UNREAD, one_snapshot_a_year, read_periods
from pdgrid.tables.values.texts import distinct, each, fold, label, quote

_TOTAL = re.compile(r"(?:grand |sub[ -]?)?total|sum|summe|gesamt", re.IGNORECASE)


def _matching(row: list[str], name: str) -> list[int]:
    """The columns of this name, or else those with a usual name for a year or a portfolio."""
    exact = [index for index, cell in enumerate(row) if fold(cell) == fold(name)]
    if exact or name not in ("year", "portfolio"):
        return exact
    return [index for index, cell in enumerate(row) if usual_role(cell) == name]


def _header(grid: Grid, wanted: Sequence[str], options: ReadOptions) -> int:
    """The first row of those that name the most wanted columns and are as wide as the table."""
    widest = full_width_row(grid, options)

    def merit(start: int) -> tuple[int, bool]:
        return sum(bool(_matching(grid.head[start], name)) for name in wanted), start >= widest

    return max(header_starts(grid, options), key=merit)


def _locate(
    row: list[str], wanted: Sequence[str], optional: Sequence[str], findings: Findings
) -> dict[str, int]:
    found = {}
    for name in wanted:
        columns = _matching(row, name)
        if len(columns) > 1:
            both = " and ".join(f"{row[index]!r} (column {index + 1})" for index in columns)
            findings.refuse([f"{both} could each be the {name} column"], "rename all but one")
        elif columns:
            found[name] = columns[0]
        elif name not in optional:
            findings.refuse([f"no column {name!r}"], suggest(name, filter(None, row)))
    findings.raise_problems()
    return found


def _bare(text: str) -> str:
    return text.removesuffix("%").rstrip()


def _decimals(
    records: pd.DataFrame, name: str, mark: str, unclear: set[str], blanks: bool, findings: Findings
) -> np.ndarray:
    texts = records["text"]
    values = each(texts, lambda text: numbers.to_float(_bare(text), mark), np.float64)
    blank = each(texts, lambda text: numbers.is_blank(text) or numbers.is_not_available(text))
    doubt = each(texts, lambda t: _bare(t) in unclear) | (
        np.isnan(values) & each(texts, numbers.is_number)
    )
    findings.refuse_rows(
        records[doubt],
        lambda record: f"{name} is {quote(record.text)}, whose mark is unclear",
        numbers.ASK_FOR_MARK,
    )
    findings.refuse_rows(
        records[np.isnan(values) & ~doubt & ~(blank & blanks)],
        lambda r: (
            f"{name} is {quote(r.text)}, which is no number" if r.text else f"{name} is blank"
        ),
    )
    percent = each(texts, lambda text: text.endswith("%"))
    findings.refuse_rows(
        records[percent.any() & ~percent & (np.abs(values) > 0)],
        lambda record: f"{name} is {quote(record.text)}, where other rows have a percent sign",
    )
    return values


def _open(source: str | Path | pd.DataFrame, wanted: Sequence[str], options: ReadOptions) -> Grid:
    opened = open_source(source, options)
    if isinstance(opened, Grid):
        return opened
    if isinstance(options.sheet, dict):
        raise InputError(f"{opened.path}: `sheet` must name one sheet for this table")

    def names_a_column(grid: Grid) -> bool:
        return any(_matching(row, name) for row in grid.head for name in wanted)

    return choose_sheet(opened, options.sheet, names_a_column)


def _keys(
    cells: pd.DataFrame, keys: dict[str, int], options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    """The labels and years of the rows that are kept."""
    records = cells[["row"]].copy()
    labels = [name for name in keys if name != "year"]
    for name in labels:
        records[name] = pd.Categorical(each(cells[keys[name]], label, object))
        findings.refuse_rows(cells[records[name] == ""], lambda _: f"{name} is blank")  # noqa: B023
        check_spellings(records, name, findings)
    if "year" not in keys:
        return records
    records = records.assign(**read_periods(cells[keys["year"]], options, findings))
    findings.refuse_rows(
        cells.assign(text=cells[keys["year"]])[records["year"] == UNREAD],
        lambda record: f"{quote(record.text)} is no year",
        years.ADVICE,
    )
    return one_snapshot_a_year(records, labels, options, findings).drop(columns="moment")


def _numbers(
    cells: pd.DataFrame,
    columns: dict[str, int],
    usual_mark: str | None,
    options: ReadOptions,
    blanks: bool,
    findings: Findings,
) -> dict[str, np.ndarray]:
    """All columns of numbers, under the one decimal mark that they show together."""
    texts = [_bare(text) for column in columns.values() for text in distinct(cells[column])]
    mark, unclear = numbers.decimal_mark(texts, usual_mark)
    if options.decimal:
        mark, unclear = options.decimal, set()
    return {
        name: _decimals(cells.assign(text=cells[column]), name, mark, unclear, blanks, findings)
        for name, column in columns.items()
    }


def _is_period(text: str) -> bool:
    return years.parse_period(text) is not None


def _could_be_a_grade(text: str) -> bool:
    return len(text.split()) <= 3


def _cells(
    grid: Grid, start: int, keys: list[int], values: list[int], is_key: Rule, findings: Findings
) -> pd.DataFrame:
    header = range(start, start + 1 + any(map(is_legend, grid.head[start + 1 : start + 2])))
    cells = gather(grid, header, [*keys, *values], keys)
    likely = dict.fromkeys(keys, is_key)
    cells = drop_margins(cells, grid, header, likely, values, numbers.is_number, findings)
    if cells.empty:
        findings.refuse(["there are no rows of data below the header"])
        findings.raise_problems()
    return cells


def read(
    source: str | Path | pd.DataFrame,
    options: ReadOptions,
    keys: Sequence[str],
    values: Sequence[str] | None,
    optional: Sequence[str],
    blanks: bool,
    by_grade: bool = False,
) -> pd.DataFrame:
    """A table `by_grade` loses its rows of totals, and keeps a grade whose figure is unreadable."""
    grid = _open(source, [*keys, *(values or ())], options)
    start = _header(grid, [*keys, *(values or ())], options)
    names, findings = grid.head[start], Findings(grid.name)
    labelled = _locate(names, keys, optional, findings)
    if values is None:
        values = [name for i, name in enumerate(names) if name and i not in labelled.values()]
    measured = _locate(names, list(dict.fromkeys(values)), optional, findings)
    if not measured:
        raise InputError(f"{grid.name}: there is no column of numbers")
    if set(measured.values()) & set(labelled.values()):
        raise InputError(f"{grid.name}: a column cannot hold both a key and a variable")
    is_key = _could_be_a_grade if by_grade else _is_period
    cells = _cells(grid, start, [*labelled.values()], [*measured.values()], is_key, findings)
    for column in labelled.values() if by_grade else ():
        cells = cells[~each(cells[column], lambda text: bool(_TOTAL.fullmatch(label(text))))]
    records = _keys(cells, labelled, options, findings)
    table = {key: records[key].to_numpy(np.int64 if key == "year" else object) for key in labelled}
    cells = cells.loc[records.index]
    table |= _numbers(cells, measured, grid.usual_mark, options, blanks, findings)
    findings.raise_problems()
    frame = pd.DataFrame(table, pd.Index(records["row"].to_numpy(np.int64), name="row"))
    frame.attrs["warnings"] = [*grid.warnings, *findings.warnings]
    return frame
