"""Collect a grid's columns as categorical text, in memory that does not grow with the text.

Where there is a row per obligor, equal rows are kept once, with their number as `weight`.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pdgrid.tables import limits
from pdgrid.tables.sources.grid import Batch, Grid
from pdgrid.tables.values.text_columns import column_of, each
from pdgrid.tables.values.texts import clean

Part = dict[Any, NDArray[Any]]
"""Some rows, as arrays by column."""
Parsers = dict[str, tuple[int, Callable[[pa.Array], NDArray[np.float64]]]]
"""For `pd` and `ead`, the column and how to read its numbers."""
Watcher = Callable[[Batch], None]
_Item = TypeVar("_Item")


class _Vocabulary:
    """Numbers the distinct texts of one column across batches."""

    def __init__(self) -> None:
        self.codes: dict[str, int] = {}
        self._first = pa.array([], pa.string())

    def encode(self, array: pa.Array) -> NDArray[np.int32]:
        encoded, codes = array.dictionary_encode(), self.codes
        # The thousands of dates in a log come again in every batch, and Arrow finds them quicker.
        known = pc.index_in(encoded.dictionary, self._first).fill_null(-1).to_numpy().copy()
        new = encoded.dictionary.filter(known < 0).to_pylist()
        known[known < 0] = [codes.setdefault(text, len(codes)) for text in new]
        if new and len(codes) < limits.LABELS:
            self._first = pa.array(list(codes), pa.string())
        return np.asarray(known.take(encoded.indices.to_numpy()))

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


def tally(part: Part) -> Part:
    """Keep equal rows once, with their number as `weight` and their sum of `ead`."""
    keys = [values for name, values in part.items() if name not in ("row", "weight", "pd", "ead")]
    if "pd" in part:
        keys.append(pd.factorize(part["pd"])[0])
    if "ead" in part:
        # A negative or unread exposure stays apart, so that no sum hides it.
        keys.append(pd.factorize(np.minimum(part["ead"], 0))[0])
    combined, size = _combined(keys)
    first = _firsts(combined, size)
    rows = np.sort(first[first < len(combined)])
    sums = {"weight": np.bincount(combined, part.get("weight"))[combined[rows]].astype(np.int64)}
    if "ead" in part:
        sums["ead"] = np.bincount(combined, part["ead"])[combined[rows]]
    return {name: values[rows] for name, values in part.items()} | sums


def _joined(parts: list[Part]) -> Part:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def ahead(batches: Iterator[_Item]) -> Iterator[_Item]:
    """Make the next item on a second thread while this one is in use."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = pool.submit(next, batches, None)
            yield batch


def _watched(batches: Iterator[Batch], watchers: Sequence[Watcher]) -> Iterator[Batch]:
    for batch in batches:
        for watcher in watchers:
            watcher(batch)
        yield batch


def _numbered(grid: Grid, batch: Batch) -> Part:
    size = len(batch.columns[0])
    limits.enforce(grid.name, batch.start + size - 1, limits.FILE_ROWS, "rows", "split the file")
    return {
        "row": np.arange(size, dtype=np.int32) + (batch.start + grid.first_number),
        "overlong": np.zeros(size, bool) if batch.overlong is None else batch.overlong,
    }


def _without_times(dates: pa.Array) -> pa.Array:
    """The time of day would make each of a log's dates a text of its own, and is seldom needed."""
    encoded = dates.dictionary_encode()
    if len(encoded.dictionary) < 1000 or ":" not in encoded.dictionary[-1].as_py():
        return encoded
    days = pc.replace_substring_regex(encoded.dictionary, r"[ T:]\d\d?:\d\d.*", "")
    return days.take(encoded.indices)


def gather(
    grid: Grid,
    header: range,
    columns: Sequence[int],
    labels: Collection[int],
    *,
    tallied: bool = False,
    thin: Callable[[Part], Part] = lambda part: part,
    parsers: Parsers | None = None,
    watch: tuple[int, Sequence[Watcher]] | None = None,
) -> pd.DataFrame:
    """The rows below the header: `row`, `overlong`, and each column under its position.

    The columns in `labels` may hold only so many distinct texts. `thin` may drop rows. Those in
    `parsers` are kept as numbers, under their roles. `watch` names one more column, which is not
    kept, and functions that are shown each batch with that column last.
    """
    vocabularies = {column: _Vocabulary() for column in columns}
    parsers, most = dict(parsers or {}), limits.TABLE_ROWS
    wanted = [*columns, *(column for column, _ in parsers.values()), *(watch[:1] if watch else ())]
    parts: list[Part] = []
    for batch in ahead(_watched(grid.batches(header, wanted), watch[1] if watch else ())):
        part = _numbered(grid, batch)
        for (column, vocabulary), array in zip(vocabularies.items(), batch.columns, strict=False):
            part[column] = vocabulary.encode(_without_times(array) if column in labels else array)
            if column in labels:
                what = f"different values in column {column + 1}"
                advice = "is it the right column?"
                limits.enforce(grid.name, len(vocabulary.codes), limits.LABELS, what, advice)
        for role, (column, parse) in parsers.items():
            part[role] = parse(batch.columns[wanted.index(column)])
        parts.append(tally(part) if tallied else thin(part))
        sizes = [len(part["row"]) for part in parts]
        if tallied and sum(sizes[1:]) > max(sizes[0], 10**5):
            parts = [tally(_joined(parts))]
        if tallied and len(parts[0]["row"]) > most and "pd" in parsers:
            del parsers["pd"]
            parts = [tally({name: v for name, v in _joined(parts).items() if name != "pd"})]
        kept = len(parts[0]["row"]) if tallied else sum(sizes)
        limits.enforce(grid.name, kept, most, "rows of counts", "split the file")
    if not parts:
        return pd.DataFrame()
    whole = tally(_joined(parts)) if tallied else _joined(parts)
    texts = {column: known.column(whole[column]) for column, known in vocabularies.items()}
    return pd.DataFrame(whole | texts)


def positions(cells: pd.DataFrame) -> list[int]:
    """The file's columns among gathered cells, from the left."""
    return sorted(column for column in cells if isinstance(column, int))


def in_any(cells: pd.DataFrame, columns: Sequence[int], rule: Callable[[str], bool]) -> np.ndarray:
    """For each row, whether a rule holds in any of some columns."""
    return np.asarray(np.any([each(cells[column], rule) for column in columns], axis=0))


def in_portfolio(records: pd.DataFrame, mask: np.ndarray) -> np.ndarray:
    """For each record, whether `mask` holds anywhere in its portfolio."""
    if "portfolio" not in records:
        return np.full(len(records), mask.any())
    codes = records["portfolio"].cat.codes.to_numpy()
    return np.bincount(codes, mask)[codes] > 0


def texts_at(grid: Grid, header: range, column: int, rows: NDArray[np.integer]) -> pd.Series:
    """The cells of one column in some rows, by their numbers. It reads the file again."""
    found = np.full(len(rows), "", object)
    for batch in grid.batches(header, [column]):
        places = rows - batch.start - grid.first_number
        inside = (places >= 0) & (places < len(batch.columns[0]))
        found[inside] = [clean(text) for text in batch.columns[0].take(places[inside]).to_pylist()]
    return pd.Series(found, dtype="category")
