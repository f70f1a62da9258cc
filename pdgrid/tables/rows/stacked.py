"""Tables that stand one below the other under the same header, each with its own titles."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pdgrid.tables.reading import Reading
from pdgrid.tables.rows.notes import repeats_header, row_texts
from pdgrid.tables.rows.records import gather_cells, without_notes
from pdgrid.tables.sources.columns import in_any, positions
from pdgrid.tables.values.numbers import is_number
from pdgrid.tables.values.texts import label


class TitledCells(NamedTuple):
    titles: list[str]
    cells: pd.DataFrame


def split_blocks(reading: Reading) -> list[TitledCells]:
    """The rows of text between one table's last figures and the next header are titles."""
    cells = gather_cells(reading)
    figures = list(reading.group.values())
    headers = np.flatnonzero(repeats_header(cells, reading.grid, reading.layout.header, figures))
    filled = in_any(cells, figures, is_number)
    blocks, titles, start = [], reading.layout.titles, 0
    for header in headers.tolist():
        stop = start + int(np.flatnonzero(filled[start:header]).max(initial=-1)) + 1
        blocks.append(TitledCells(titles, cells.iloc[start:stop]))
        corner = label(cells[positions(cells)[0]].iloc[header])
        titles = list(filter(None, [*row_texts(cells.iloc[stop:header]), corner]))
        start = header + 1
    blocks.append(TitledCells(titles, cells.iloc[start:]))
    return [TitledCells(titles, without_notes(part, reading)) for titles, part in blocks]
