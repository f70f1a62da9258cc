"""`where`: keep the rows that have certain values, and report the rest.

A merged cell, or a blank that `fill_down` fills, has the label above it even if that row is left
out.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pdgrid.errors import counted, suggest
from pdgrid.tables.options import as_list
from pdgrid.tables.problems import listing
from pdgrid.tables.reading import Reading
from pdgrid.tables.sources.grid import Batch, Grid, text_array
from pdgrid.tables.values.texts import MERGED, fold, label, quote

Cells = dict[int, pa.Array]
"""Some columns of a batch, by their positions."""


def _among(cells: pa.Array, wanted: set[str]) -> np.ndarray:
    texts = [text for text in cells.unique().to_pylist() if fold(text) in wanted]
    return np.asarray(pc.is_in(cells, text_array(texts)))


class Selection:
    def __init__(self, reading: Reading, wanted: dict[int, set[str]]) -> None:
        """`wanted` has, for some columns, the folded values to keep."""
        self.grid, self.header, self.wanted = reading.grid, reading.layout.header, wanted
        keys = reading.layout.label_keys
        filled = ("portfolio", "year") if reading.options.fill_down else ()
        self.filled = [column for role in filled for column in keys.get(role, ())]
        self.merged = [*wanted, *chain(*keys.values())] if self.grid.is_sheet else []

    def _read(self, columns: Sequence[int]) -> Iterator[tuple[Batch, Cells, Cells]]:
        """Each batch with its cells as they are written, and as they are meant."""
        read = list(dict.fromkeys([*columns, *self.wanted]))
        above = {column: "" for column in read if column in (*self.filled, *self.merged)}
        for batch in self.grid.batches(self.header, read):
            written = {c: own.cast(pa.string()) for c, own in zip(read, batch.columns, strict=True)}
            meant = dict(written)
            for column in above if len(written[read[0]]) else ():
                cells = written[column]
                gaps = _among(cells, {""}) if column in self.filled else pc.equal(cells, MERGED)
                cells = pc.fill_null_forward(pc.if_else(gaps, None, cells))
                meant[column] = cells.fill_null(above[column])
                above[column] = meant[column][-1].as_py()
            yield batch, written, meant

    def _kept(self, cells: Cells) -> np.ndarray:
        return np.all([_among(cells[c], values) for c, values in self.wanted.items()], axis=0)

    def batches(self, _: range, columns: Sequence[int]) -> Iterator[Batch]:
        """The other rows become blank, so that each row keeps its number."""
        for batch, written, meant in self._read(columns):
            kept = self._kept(meant)
            resumes = kept & ~np.append(False, kept)[:-1]
            cells = (pc.if_else(resumes, meant[c], written[c]) for c in columns)
            yield batch._replace(columns=[pc.if_else(kept, own, "") for own in cells])

    def head(self) -> list[list[str]]:
        head = list(self.grid.head)
        for batch, _, meant in self._read([]):
            if batch.start >= len(head):
                break
            for row in batch.start + np.flatnonzero(~self._kept(meant)[: len(head) - batch.start]):
                head[row] = [""] * len(head[row])
        return head

    def values(self, column: int, beside: int) -> Counter[str]:
        """How often a column holds each value. Blanks count only in rows that fill `beside`."""
        seen = Counter[str]()
        for _, written, meant in self._read([beside]):
            cells = meant[column]
            counts = ~(_among(cells, {""}) & _among(written[beside], {""}))
            for entry in cells.filter(counts).value_counts().to_pylist():
                seen[label(entry["values"])] += entry["counts"]
        return seen


def _report(name: str, seen: Counter[str], kept: set[str], reading: Reading) -> None:
    if absent := sorted(kept.difference(map(fold, seen))):
        found = listing(map(quote, filter(None, seen)))
        reading.stop(f"where: no row has {absent[0]!r} in {name!r}, which holds {found}")
    others = {text: count for text, count in seen.items() if text and fold(text) not in kept}
    lines = [f"{counted(count, 'row')} of {quote(text)}" for text, count in others.items()]
    reading.remarks.append(f"Left out by `where`, for {name!r}: {listing(lines) or 'nothing'}")
    if seen[""]:
        reading.warn(f"left out by `where`: {counted(seen[''], 'row')} in which {name!r} is blank")


def selected(reading: Reading) -> Grid:
    if not (where := reading.options.where):
        return reading.grid
    names, layout = list(map(fold, reading.names)), reading.layout
    for name in (name for name in where if fold(name) not in names):
        hint = suggest(name, filter(None, reading.names))
        reading.stop(f"where: no column {name!r} ({hint})", "an empty `where` keeps all rows")
    wanted = {names.index(fold(name)): set(map(fold, as_list(own))) for name, own in where.items()}
    selection = Selection(reading, wanted)
    last = max([*chain(*layout.keys.values()), *layout.measure_columns])  # Notes do not reach it.
    for column, kept in wanted.items():
        _report(reading.names[column], selection.values(column, last), kept, reading)
    return replace(reading.grid, head=selection.head(), batches=selection.batches)
