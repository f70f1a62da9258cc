"""Rows below the header that are no data: blank rows, repeats of the header, and `notes`."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdgrid.tables.problems import Findings
from pdgrid.tables.sources.columns import in_any, positions
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values.texts import MERGED, label, quote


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


def row_texts(cells: pd.DataFrame) -> pd.Series:
    """The cells of each row, joined by spaces."""
    rows = cells[positions(cells)].to_numpy(object)
    return pd.Series([label(" ".join(map(label, row))) for row in rows], cells.index, object)


def _without(cells: pd.DataFrame, notes: Sequence[str], findings: Findings) -> pd.DataFrame:
    """A note is known by its whole text, so that it can never take a row of data with it."""
    if not notes:
        return cells
    words = {word for note in notes for word in label(note).split()}
    near = ~in_any(cells, positions(cells), lambda text: not words.issuperset(label(text).split()))
    texts = row_texts(cells[near])
    texts = texts[texts.isin(map(label, notes))]
    findings.leave_out(cells.loc[texts.index], "notes", map(quote, texts.head(3)))
    return cells.drop(texts.index)


def drop_margins(
    cells: pd.DataFrame,
    grid: Grid,
    header: range,
    columns: Sequence[int],
    notes: Sequence[str],
    propose: Callable[[pd.DataFrame], list[str]] | None,
    findings: Findings,
) -> pd.DataFrame:
    """The rows that have something in `columns`, and are neither a header nor among the notes."""
    if cells.empty:
        return cells
    cells = cells[in_any(cells, columns, lambda text: text not in ("", MERGED))]
    repeats = repeats_header(cells, grid, header, positions(cells))
    findings.leave_out(cells[repeats], "repeats of the header")
    cells = _without(cells[~repeats], notes, findings)
    if propose:
        cells = _without(cells, propose(cells), findings)
    findings.refuse_rows(
        cells[cells["overlong"]],
        lambda _: "it has more cells than the header",
        f"put quotes around any cell that holds {grid.facts.get('delimiter')!r}",
    )
    return cells[~cells["overlong"]].drop(columns="overlong")
