"""Collect a grid's columns as categorical text, in memory that does not grow with the text.

Where there is a row per obligor, equal rows are kept once, with their number as `weight`.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from pdgrid.tables import limits
from pdgrid.tables.sources.grid import Batch, Grid
from pdgrid.tables.values.texts import clean, column_of

Part = dict[Any, NDArray[Any]]
"""Some rows, as arrays by column."""


class _Vocabulary:
    """Numbers the distinct texts of one column across batches."""

    def __init__(self) -> None:
        self.codes: dict[str, int] = {}

    def encode(self, array: pa.Array) -> NDArray[np.int32]:
        encoded, codes = array.dictionary_encode(), self.codes
        known = [codes.setdefault(text, len(codes)) for text in encoded.dictionary.to_pylist()]
        return np.array(known, np.int32).take(encoded.indices.to_numpy())

    def column(self, codes: NDArray[np.int32]) -> pd.Categorical:
        return column_of([clean(text) for text in self.codes], codes)


def _combined(columns: Sequence[NDArray[Any] | pd.Series]) -> tuple[NDArray[np.int64], int]:
    """A number below `size` for each combination of the columns, and `size`, which is modest."""
    combined, size = np.zeros(len(columns[0]), np.int64), 1
    for column in columns:
        values = getattr(column, "array", column)
        codes = np.asarray(values.codes if isinstance(values, pd.Categorical) else values)
        least = int(codes.min()) if len(codes) else 0
        radix = int(codes.max(initial=least)) - least + 1
        if size * radix >= 2**62:
            combined, size = pd.factorize(combined)[0], len(combined)
        if radix > 1:
            combined *= radix
            combined += codes - np.int64(least) if least else codes
            size *= radix
    if size > 4 * len(combined):
        return pd.factorize(combined)[0], len(combined)
    return combined, size


def _firsts(combined: NDArray[np.int64], size: int) -> NDArray[np.int64]:
    """The first row of each number, or the count of rows. A plain table is quicker than hashing."""
    first = np.full(size, len(combined))
    np.minimum.at(first, combined, np.arange(len(combined)))
    return first


def group_numbers(columns: Sequence[NDArray[Any] | pd.Series]) -> NDArray[np.int64]:
    """Number the distinct combinations of whole-number or categorical columns, as they appear."""
    combined, size = _combined(columns)
    first = _firsts(combined, size)[combined]
    return (np.cumsum(first == np.arange(len(first))) - 1)[first]


def first_rows(groups: NDArray[np.int64]) -> NDArray[np.intp]:
    """Where each group of `group_numbers` first appears."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(groups), prepend=-1))


def _tally(part: Part) -> Part:
    combined, size = _combined([part[name] for name in part if name not in ("row", "weight")])
    first = _firsts(combined, size)
    rows = np.sort(first[first < len(combined)])
    weight = np.bincount(combined, part.get("weight"))[combined[rows]].astype(np.int64)
    return {name: values[rows] for name, values in part.items()} | {"weight": weight}


def _joined(parts: list[Part]) -> Part:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Parse the next batch on a second thread while this one is in use."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = pool.submit(next, batches, None)
            yield batch


def _numbered(grid: Grid, batch: Batch) -> Part:
    size = len(batch.columns[0])
    limits.enforce(grid.name, batch.start + size - 1, limits.FILE_ROWS, "rows", "split the file")
    return {
        "row": np.arange(size, dtype=np.int32) + (batch.start + grid.first_number),
        "overlong": np.zeros(size, bool) if batch.overlong is None else batch.overlong,
    }


def gather(
    grid: Grid,
    header: range,
    columns: Sequence[int],
    labels: Collection[int],
    tally: bool = False,
    watch: tuple[int, Callable[[Batch], None]] | None = None,
) -> pd.DataFrame:
    """The rows below the header: `row`, `overlong`, and each column under its position.

    The columns in `labels` may hold only so many distinct texts. `watch` names one more column,
    which is not kept, and a function that is shown each batch with that column last.
    """
    vocabularies = {column: _Vocabulary() for column in columns}
    parts: list[Part] = []
    for batch in _ahead(grid.batches(header, [*columns, watch[0]] if watch else columns)):
        part = _numbered(grid, batch)
        for (column, vocabulary), array in zip(vocabularies.items(), batch.columns, strict=False):
            part[column] = vocabulary.encode(array)
            if column in labels:
                what = f"different values in column {column + 1}"
                advice = "is it the right column?"
                limits.enforce(grid.name, len(vocabulary.codes), limits.LABELS, what, advice)
        if watch:
            watch[1](batch)
        parts.append(_tally(part) if tally else part)
        sizes = [len(part["row"]) for part in parts]
        if tally and sum(sizes[1:]) > max(sizes[0], 10**5):
            parts = [_tally(_joined(parts))]
        kept = len(parts[0]["row"]) if tally else sum(sizes)
        limits.enforce(grid.name, kept, limits.TABLE_ROWS, "rows of counts", "split the file")
    if not parts:
        return pd.DataFrame()
    whole = _tally(_joined(parts)) if tally else _joined(parts)
    texts = {column: known.column(whole[column]) for column, known in vocabularies.items()}
    return pd.DataFrame(whole | texts)
