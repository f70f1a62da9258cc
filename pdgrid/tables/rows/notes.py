"""Rows below the header that are no data: blank rows, footnotes and repeats of the header."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdgrid.tables.grades.scales import INVESTMENT, SPECULATIVE
from pdgrid.tables.problems import Findings, listing, row_list
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values.numbers import is_number
from pdgrid.tables.values.texts import MERGED, distinct, each, label, quote

_NOTE = re.compile(
    r"(?:data )?(?:sources?|notes?|quelle|footnotes?)(?: ?\d? ?:|$)|[*†‡©#]+(?: |$)|[¹²³]|```",
    re.IGNORECASE,
)
Rule = Callable[[str], bool]


def is_no_note(text: str) -> bool:
    return text not in ("", MERGED) and len(text) < 100 and not _NOTE.match(text)


def repeats_header(
    cells: pd.DataFrame, grid: Grid, header: range, columns: Sequence[int]
) -> NDArray[np.bool_]:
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


def _has_likely_key(
    rows: pd.DataFrame, data: pd.DataFrame, keys: Mapping[int, Rule]
) -> NDArray[np.bool_]:
    found = np.zeros(len(rows), bool)
    for column, is_likely in keys.items():
        seen = set(distinct(data[column]))
        likely = [t for t in distinct(rows[column]) if label(t) and (t in seen or is_likely(t))]
        found |= rows[column].isin(likely).to_numpy()
    return found


def _notes(
    cells: pd.DataFrame, values: NDArray[np.int16], keys: Mapping[int, Rule], measures: int
) -> pd.DataFrame:
    """The rows that are text: those that start like a note, or have no value and no likely key."""
    suspect = (values < measures) | cells["overlong"].to_numpy()
    if not suspect.any():
        return cells.iloc[:0]
    rows = cells[suspect].assign(text=_first_texts(cells[suspect]))
    labels = {text for column in keys for text in distinct(cells[column][~suspect])}
    marked = np.array([bool(_NOTE.match(text)) and text not in labels for text in rows["text"]])
    empty = (values[suspect] == 0) & ~_has_likely_key(rows, cells[values > 0], keys)
    return rows.assign(marked=marked)[marked | empty]


def _report_notes(notes: pd.DataFrame, last_row: int, findings: Findings) -> None:
    """Unmarked text above the last row of data may name a section, which cannot be ignored."""
    broad = [bool(INVESTMENT.fullmatch(t) or SPECULATIVE.fullmatch(t)) for t in notes["text"]]
    inside = (notes["row"] < last_row) & ~notes["marked"] & ~np.array(broad)
    findings.refuse_rows(
        notes[inside],
        lambda record: f"{quote(record.text)} stands inside the table and has no figures",
        "if it heads a section, put it in a column of its own; otherwise delete the row",
    )
    findings.leave_out(notes[~inside], "notes", map(quote, notes["text"][~inside].head(3)))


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
    repeats = repeats_header(cells, grid, header, [c for c in cells if isinstance(c, int)])
    findings.leave_out(cells[repeats], "repeats of the header")
    cells = cells[~repeats]
    values = np.zeros(len(cells), np.int16)
    for column in measures:
        values += each(cells[column], is_value)
    if not (notes := _notes(cells, values, keys, len(measures))).empty:
        kept = ~cells.index.isin(notes.index)
        if (figured := np.any([each(notes[c], is_number) for c in measures], axis=0)).any():
            figures = listing(t for c in measures for t in notes[c] if is_number(t))
            rows = row_list(notes["row"][figured])
            findings.warnings.append(f"left out as notes: {rows}, with the figures {figures}")
        _report_notes(notes, cells["row"][kept & (values > 0)].max(), findings)
        cells = cells[kept]
    findings.refuse_rows(
        cells[cells["overlong"]],
        lambda _: "it has more cells than the header",
        f"put quotes around any cell that holds {grid.facts.get('delimiter')!r}",
    )
    return cells[~cells["overlong"]].drop(columns="overlong")
