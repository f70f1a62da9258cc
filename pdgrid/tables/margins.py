"""Rows below the header that are no data: blank rows, footnotes and repeats of the header."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdgrid.tables.cells import MERGED, each, label, quote
from pdgrid.tables.findings import Findings
from pdgrid.tables.scales import INVESTMENT, SPECULATIVE
from pdgrid.tables.sources.grid import Grid

_NOTE = re.compile(
    r"(?:data )?(?:sources?|notes?|quelle|footnotes?)(?: ?\d? ?:|$)|[*†‡©¹²³]|#(?: |$)|```"
    r"|\(?\w\) \w",
    re.IGNORECASE,
)
Rule = Callable[[str], bool]


def _repeats_header(cells: pd.DataFrame, grid: Grid, header: range) -> NDArray[np.bool_]:
    columns = [column for column in cells if isinstance(column, int)]
    repeats = np.zeros(len(cells), bool)
    for row in grid.head[header.start : header.stop]:
        if any(row[column] for column in columns) and all(
            row[column] in cells[column].cat.categories for column in columns
        ):
            repeats |= np.all([cells[column] == row[column] for column in columns], axis=0)
    return repeats


def _first_texts(cells: pd.DataFrame) -> pd.Series:
    first = pd.Series("", cells.index, object)
    for column in sorted((column for column in cells if isinstance(column, int)), reverse=True):
        first = first.mask(each(cells[column], label, object) != "", cells[column].astype(object))
    return first


def _notes(
    cells: pd.DataFrame,
    values: NDArray[np.int16],
    keys: Mapping[int, Rule],
    measures: int,
    findings: Findings,
) -> pd.DataFrame:
    """The rows that are text: those that start like a note, or have no value and no likely key."""
    short = cells[(values < measures) | cells["overlong"]]
    if short.empty:
        return short
    keyed = np.zeros(len(short), bool)
    for column, is_likely in keys.items():
        seen = set(cells[column][values > 0].unique())
        keyed |= each(short[column], lambda t: bool(label(t)) and (t in seen or is_likely(t)))  # noqa: B023
    text = _first_texts(short)
    marked = text.map(lambda first: bool(_NOTE.match(first))).to_numpy(bool)
    empty = values[(values < measures) | cells["overlong"]] == 0
    full = set(
        _first_texts(cells[values == measures].drop_duplicates(list(keys) or None))
        if marked.any()
        else ()
    )
    notes = short.assign(text=text, marked=marked)[(marked & ~text.isin(full)) | (empty & ~keyed)]
    last = cells["row"][(values > 0) & ~cells.index.isin(notes.index)].max()
    section = notes["text"].map(lambda t: bool(INVESTMENT.fullmatch(t) or SPECULATIVE.fullmatch(t)))
    inside = (notes["row"] < last) & ~notes["marked"] & ~section.astype(bool)
    findings.refuse_rows(
        notes[inside],
        lambda record: f"{quote(record.text)} stands inside the table and has no figures",
        "if it heads a section, put it in a column of its own; otherwise delete the row",
    )
    findings.leave_out(notes[~inside], "notes", map(quote, notes["text"][~inside].head(20)))
    return notes


def drop_margins(
    cells: pd.DataFrame,
    grid: Grid,
    header: range,
    keys: Mapping[int, Rule],
    measures: Sequence[int],
    is_value: Rule,
    findings: Findings,
) -> pd.DataFrame:
    """The rows that are data, or are meant to be.

    `keys` tells, for each column of labels, whether a text is likely to be one of them. A row with
    such a label stays even if its `measures` are blank, so that the blanks are reported.
    """
    if cells.empty:
        return cells
    filled = [each(cells[column], lambda t: t not in ("", MERGED)) for column in (*keys, *measures)]
    cells = cells[np.any(filled, axis=0)]
    repeats = _repeats_header(cells, grid, header)
    findings.leave_out(cells[repeats], "repeats of the header")
    cells = cells[~repeats]
    values = np.zeros(len(cells), np.int16)
    for column in measures:
        values += each(cells[column], is_value)
    cells = cells.drop(_notes(cells, values, keys, len(measures), findings).index)
    findings.refuse_rows(
        cells[cells["overlong"]],
        lambda _: "it has more cells than the header",
        f"put quotes around any cell that holds {grid.facts.get('delimiter')!r}",
    )
    return cells[~cells["overlong"]].drop(columns="overlong")
