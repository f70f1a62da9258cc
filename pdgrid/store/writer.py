"""Creating a store, and turning a block into its files."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.storage import MemoryStore

from pdgrid.store.chunks import CODECS, chunk_name, encode
from pdgrid.store.layout import Arrays, Layout
from pdgrid.store.seal import job_seal, owner_of
from pdgrid.store.variables import DIMENSIONS, PENDING
from pdgrid.tables.book import FOLLOW_UP, Book

Chunks = dict[str, bytes | None]

_ROWS_PER_CHUNK = 2**17


def empty_store(
    record: Mapping[str, Any],
    book: Book,
    calibrations: Mapping[str, tuple[Layout, NDArray[Any]]],
) -> dict[str, bytes]:
    """The files of a store with no results. Each calibration comes with its first `status`.

    It is made in memory, which spares object storage hundreds of requests in a row.
    """
    files: dict[str, Any] = {}
    root = zarr.create_group(MemoryStore(files), zarr_format=3)
    chunks, owner = dict(_count_chunks(root, book)), owner_of(record)
    for name in record.get("follow_up", ()):
        _write_follow_up(root, name, book)
    for name, (layout, status) in calibrations.items():
        chunks |= job_seal(name, owner)
        attributes = {"settings": record["job"]["calibration"][name]}
        group = root.create_group(name, attributes=attributes)
        for dim, labels in layout.coords.items():
            _create(group, dim, labels.dtype, len(labels), dim, DIMENSIONS[dim])[:] = labels
        for variable_name, variable in layout.variables.items():
            shape = layout.shape(variable_name)
            group.create_array(
                variable_name,
                shape=shape,
                chunks=(layout.block_size, *shape[1:]),
                dtype=variable.dtype,
                fill_value=_fill(layout, variable_name),
                compressors=CODECS,
                dimension_names=variable.dims,
                attributes={"description": variable.description},
            )
        for start in range(0, len(status), layout.block_size):
            first = {"status": status[start : start + layout.block_size]}
            chunks |= {k: v for k, v in block_chunks(name, layout, start, first).items() if v}
    tree = {name: content.to_bytes() for name, content in files.items()}
    # The record grows with the book, and zarr would copy it item by item.
    described = json.loads(tree["zarr.json"]) | {"attributes": record}
    return tree | {"zarr.json": json.dumps(described).encode()} | chunks


def block_chunks(calibration: str, layout: Layout, start: int, arrays: Arrays) -> Chunks:
    """The files of the block that starts at portfolio number `start`; None where all is blank.

    `status` is the mark that the block is whole, so it must be written after the others.
    """
    chunks, size = {}, layout.block_size
    for name, values in arrays.items():
        fill = _fill(layout, name)
        blank = (values == fill if fill == fill else np.isnan(values)).all()
        file = chunk_name(f"{calibration}/{name}", start // size, values.ndim)
        chunks[file] = None if blank else encode(values, size, fill)
    return chunks


def _fill(layout: Layout, name: str) -> float | str:
    return PENDING if name == "status" else layout.variables[name].fill


def _count_chunks(root: zarr.Group, book: Book) -> Iterator[tuple[str, bytes]]:
    """A chunk at a time: a large book as one table would fill memory."""
    ends = np.cumsum([np.count_nonzero(portfolio.present) for portfolio in book.portfolios])
    rows = int(ends[-1])
    size = min(rows, _ROWS_PER_CHUNK)
    for start in range(0, rows, size):
        first, last = np.searchsorted(ends, [start, start + size - 1], side="right")
        skip = start - (ends[first - 1] if first else 0)
        for column, values in Book(book.portfolios[first : last + 1]).columns().items():
            name, fill = f"input_{column}", "" if values.dtype == object else 0
            if not start:
                _create(root, name, values.dtype, rows, "input_row", "The counts as read")
            yield chunk_name(name, start // size, 1), encode(values[skip : skip + size], size, fill)


def _write_follow_up(root: zarr.Group, name: str, book: Book) -> None:
    table, dim = book.follow_up()[name], f"input_{name}"
    for column in FOLLOW_UP[name]:
        values = table[column].to_numpy(np.int64 if table[column].dtype.kind == "i" else object)
        array = _create(
            root, f"{dim}_{column}", values.dtype, len(table), dim, f"The {name}s as read"
        )
        array[:] = values


def _create(
    group: zarr.Group, name: str, dtype: np.dtype[Any], size: int, dim: str, description: str
) -> Any:
    return group.create_array(
        name,
        shape=(size,),
        chunks=(min(size, _ROWS_PER_CHUNK),),
        dtype=str if dtype == np.dtype(object) else dtype,
        compressors=CODECS,
        dimension_names=(dim,),
        attributes={"description": description},
        config={"write_empty_chunks": True},
    )
