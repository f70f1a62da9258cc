"""DataFrames and Parquet files. Their rows are numbered from 1, below the column names."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa

from pdgrid.errors import InputError
from pdgrid.tables import limits
from pdgrid.tables.sources.grid import Batch, Grid, head_of, text_array
from pdgrid.tables.values.text_columns import render

_BATCH_ROWS = 1 << 18
HEAD_ROWS = 30


def _as_text(column: pd.Series) -> pa.Array:
    if pd.api.types.is_integer_dtype(column) or isinstance(column.dtype, pd.StringDtype):
        array = pa.chunked_array(pa.array(column)).combine_chunks()
        return array.cast(pa.string()).fill_null("")
    if column.dtype == object:
        return text_array([render(value) for value in column])
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return text_array([render(value) for value in values.array]).take(codes)


def frame_grid(
    name: str,
    kind: str,
    names: list[list[str]],
    top: pd.DataFrame,
    pieces: Callable[[Sequence[int]], Iterator[pd.DataFrame]],
) -> Grid:
    def batches(header: range, columns: Sequence[int]) -> Iterator[Batch]:
        start = len(names)
        for piece in pieces(columns):
            body = piece.iloc[max(header.stop - start, 0) :]
            yield Batch(max(start, header.stop), [_as_text(cells) for _, cells in body.items()])
            start += len(piece)

    rows = [[render(value) for value in row] for row in top.itertuples(index=False)]
    return Grid(name, {"format": kind}, head_of(name, names + rows), batches, 1 - len(names))


def _names(frame: pd.DataFrame) -> list[list[str]]:
    levels = (frame.columns.get_level_values(level) for level in range(frame.columns.nlevels))
    return [[render(name) for name in level] for level in levels]


def open_frame(frame: pd.DataFrame) -> Grid:
    """A DataFrame. An index of labels, or one with a name, counts as columns."""
    names, index = _names(frame), frame.index
    repeats_columns = set(index.names) <= set(names[-1])
    if not repeats_columns and (any(index.names) or not pd.api.types.is_numeric_dtype(index)):
        keys = [render(name) for name in index.names]
        names = [[""] * len(keys) + row for row in names[:-1]] + [keys + names[-1]]
        flat = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=True)
        frame = pd.concat([index.set_names([None] * len(keys)).to_frame(index=False), flat], axis=1)

    def pieces(columns: Sequence[int]) -> Iterator[pd.DataFrame]:
        for start in range(0, len(frame), _BATCH_ROWS):
            yield frame.iloc[start : start + _BATCH_ROWS, list(columns)]

    return frame_grid("the DataFrame", "DataFrame", names, frame.head(HEAD_ROWS), pieces)


def open_parquet(path: Path) -> Grid:
    import pyarrow.parquet

    def read(rows: int, columns: list[str] | None) -> Iterator[pd.DataFrame]:
        try:
            with pyarrow.parquet.ParquetFile(path) as file:
                size = file.metadata
                limits.enforce(str(path), size.num_rows, limits.FILE_ROWS, "rows", "split the file")
                limits.enforce(str(path), size.num_columns, limits.COLUMNS, "columns", "drop some")
                for batch in file.iter_batches(rows, columns=columns):
                    yield batch.to_pandas(ignore_metadata=True, integer_object_nulls=True)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path}: this is no readable Parquet file ({error})") from None

    top = next(read(HEAD_ROWS, None), pd.DataFrame())

    def pieces(columns: Sequence[int]) -> Iterator[pd.DataFrame]:
        wanted = [top.columns[index] for index in columns]
        return (piece[wanted] for piece in read(_BATCH_ROWS, wanted))

    return frame_grid(str(path), "Parquet", _names(top), top, pieces)
