"""The rows by which unused columns are judged.

The top of a sorted file is not like the rest: it may hold one agency, one date or no default.
"""

from collections import Counter
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pdgrid.tables.reading import Reading
from pdgrid.tables.sources.grid import text_array
from pdgrid.tables.values.texts import label

FEW = 40
"""A column with more values than this is not searched for further ones."""
_ROWS_OF_A_VALUE, _MOST_FOLLOWED = 3, 10_000


def _rows_of_rare_values(cells: pa.Array, seen: Counter[str]) -> list[int]:
    """The first rows of each value that `seen` has too seldom, which then counts them."""
    rows: list[int] = []
    for text in cells.unique()[: 2 * FEW].to_pylist() if len(seen) <= FEW else ():
        if (lacking := _ROWS_OF_A_VALUE - seen[label(text)]) > 0:
            found = np.flatnonzero(pc.equal(cells, text))[:lacking].tolist()
            seen[label(text)] += len(found)
            rows += found
    return rows


def sample_rows(reading: Reading, unused: list[int]) -> list[list[str]]:
    """The top rows, some for each value of a column with few, and a history's top obligors' all."""
    layout, rows = reading.layout, reading.top_rows
    seen = {column: Counter(row[column] for row in rows) for column in unused}
    seen = {column: values for column, values in seen.items() if len(values) <= FEW}
    followed = layout.keys["obligor_id"] if layout.shape == "history" and unused else []
    if not (seen or followed):
        return rows
    names = text_array([row[column] for row in rows for column in followed if row[column]])
    beside = [*chain(*layout.keys.values()), *layout.measure_columns]
    read = list(dict.fromkeys([*(unused if followed else seen), *beside]))
    for batch in reading.grid.batches(layout.header, read):
        top = max(len(reading.grid.head) - batch.start, 0)
        cells = {c: own[top:] for c, own in zip(read, batch.columns, strict=True)}
        chosen = [
            row for c, values in seen.items() for row in _rows_of_rare_values(cells[c], values)
        ]
        for column in followed if len(rows) < _MOST_FOLLOWED else ():
            chosen += np.flatnonzero(pc.is_in(cells[column], names))[:_MOST_FOLLOWED].tolist()
        found = {c: own.take(np.unique(chosen).astype(int)).to_pylist() for c, own in cells.items()}
        for texts in zip(*found.values(), strict=True):
            row = dict(zip(read, map(label, texts), strict=True))
            rows.append([row.get(column, "") for column in range(len(layout.names))])
    return rows
