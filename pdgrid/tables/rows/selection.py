"""`where`: keep the rows that have certain values, and report the rest."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from pdgrid.errors import counted, suggest
from pdgrid.tables.layout import TableLayout
from pdgrid.tables.options import as_list
from pdgrid.tables.problems import listing
from pdgrid.tables.reading import Reading
from pdgrid.tables.sources.grid import Batch, Grid, text_array
from pdgrid.tables.values.texts import fold, label, quote


def _keeping(grid: Grid, layout: TableLayout, column: int, kept: set[str]) -> Grid:
    """The other rows become blank, so that each row keeps its number."""

    def batches(header: range, columns: Sequence[int]) -> Iterator[Batch]:
        read = list(dict.fromkeys([*columns, column]))
        for batch in grid.batches(header, read):
            cells = {
                c: array.cast(pa.string()) for c, array in zip(read, batch.columns, strict=True)
            }
            texts = [text for text in cells[column].unique().to_pylist() if fold(text) in kept]
            keep = pc.is_in(cells[column], text_array(texts))
            yield batch._replace(columns=[pc.if_else(keep, cells[c], "") for c in columns])

    top, body = grid.head[: layout.header.stop], grid.head[layout.header.stop :]
    body = [row if fold(row[column]) in kept else [""] * len(row) for row in body]
    return replace(grid, head=top + body, batches=batches)


def selected(reading: Reading) -> Grid:
    grid, names = reading.grid, list(map(fold, reading.names))
    for name, wanted in reading.options.where.items():
        if fold(name) not in names:
            hint = suggest(name, filter(None, reading.names))
            reading.stop(f"where: no column {name!r} ({hint})", "an empty `where` keeps all rows")
        column, seen = names.index(fold(name)), Counter[str]()
        for batch in grid.batches(reading.layout.header, [column]):
            for entry in batch.columns[0].value_counts().to_pylist():
                seen[label(entry["values"])] += entry["counts"]
        kept = set(map(fold, as_list(wanted)))
        if absent := sorted(kept.difference(map(fold, seen))):
            found = listing(map(quote, filter(None, seen)))
            reading.stop(f"where: no row has {absent[0]!r} in {name!r}, which holds {found}")
        others = {text: count for text, count in seen.items() if text and fold(text) not in kept}
        lines = [f"{counted(count, 'row')} of {quote(text)}" for text, count in others.items()]
        if seen[""]:
            lines.append(f"{counted(seen[''], 'row')} in which it is blank")
        reading.remarks.append(f"Left out by `where`, for {name!r}: {listing(lines) or 'nothing'}")
        grid = _keeping(grid, reading.layout, column, kept)
    return grid
