"""Tables that stand one below the other under the same header, each with its own titles."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pdgrid.tables.layout import TableLayout
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings
from pdgrid.tables.rows.notes import repeats_header, row_texts
from pdgrid.tables.rows.records import gather_cells, without_notes
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values.numbers import is_number
from pdgrid.tables.values.texts import each, label


class TitledCells(NamedTuple):
    titles: list[str]
    cells: pd.DataFrame


def split_blocks(
    grid: Grid, layout: TableLayout, options: ReadOptions, findings: Findings
) -> list[TitledCells]:
    """The rows of text between one table's last figures and the next header are titles."""
    cells = gather_cells(grid, layout, options, findings)
    figures = list(layout.first_group.values())
    headers = np.flatnonzero(repeats_header(cells, grid, layout.header, figures))
    filled = np.sum([each(cells[column], is_number) for column in figures], axis=0) > 0
    first = min(column for column in cells if isinstance(column, int))
    blocks, titles, start = [], layout.titles, 0
    for header in headers.tolist():
        stop = start + int(np.flatnonzero(filled[start:header]).max(initial=-1)) + 1
        blocks.append(TitledCells(titles, cells.iloc[start:stop]))
        corner = label(cells[first].iloc[header])
        titles = list(filter(None, [*row_texts(cells.iloc[stop:header]), corner]))
        start = header + 1
    blocks.append(TitledCells(titles, cells.iloc[start:]))
    return [
        TitledCells(titles, without_notes(part, grid, layout, options, findings))
        for titles, part in blocks
    ]
