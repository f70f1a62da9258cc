"""Creating a store, and writing one block of it."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from pdgrid.store.blocks import open_variable
from pdgrid.store.layout import Arrays, Layout
from pdgrid.store.location import Folder, Location
from pdgrid.store.retry import patiently
from pdgrid.store.variables import DIMENSIONS, PENDING
from pdgrid.tables.book import Book

# The checksum codec turns a damaged chunk into an error instead of wrong numbers.
_CODECS = [BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec()]
_ROWS_PER_CHUNK = 2**17
_PARTIAL = re.compile(r"\.[0-9a-f]{32}\.partial$")


def create_store(
    store: Location,
    record: Mapping[str, Any],
    book: Book,
    calibrations: Mapping[str, tuple[Layout, NDArray[Any]]],
) -> None:
    """Lay out an empty store. Each calibration comes with its first `status` array.

    It is made in memory, which spares object storage hundreds of requests in a row.
    """
    files: dict[str, Any] = {}
    root = zarr.create_group(MemoryStore(files), attributes=dict(record), zarr_format=3)
    _write_counts(root, book)
    for name, (layout, status) in calibrations.items():
        attributes = {"settings": record["job"]["calibration"][name]}
        group = root.create_group(name, attributes=attributes)
        for dim, labels in layout.coords.items():
            _create(group, dim, labels.dtype, len(labels), dim, DIMENSIONS[dim])[:] = labels
        for variable_name, variable in layout.variables.items():
            shape = layout.shape(variable_name)
            stored = group.create_array(
                variable_name,
                shape=shape,
                chunks=(layout.block_size, *shape[1:]),
                dtype=variable.dtype,
                fill_value=PENDING if variable_name == "status" else variable.fill,
                compressors=_CODECS,
                dimension_names=variable.dims,
                attributes={"description": variable.description},
            )
            if variable_name == "status":
                stored[...] = status
    store.write_tree({name: content.to_bytes() for name, content in files.items()})


def write_block(store: Location, calibration: str, start: int, arrays: Arrays) -> None:
    """Write arrays of the block that starts at portfolio number `start`; twice does no harm.

    `status` is the mark that the block is whole, so it must come in a later call than the others.
    """

    def write(name: str) -> None:
        stored = open_variable(store, calibration, name, "r+")
        stored[start : start + len(arrays[name])] = arrays[name]

    store.each(lambda name: patiently(write, name), arrays)


def remove_partial_files(store: Location) -> None:
    """A process that was killed in the middle of a write leaves one. Object storage has none."""
    if isinstance(store, Folder):
        for name in store.files():
            if _PARTIAL.search(name):
                (store / name).delete()


def _write_counts(root: zarr.Group, book: Book) -> None:
    """A chunk's worth of portfolios at a time: a large book as one table would fill memory."""
    rows = sum(int(portfolio.present.sum()) for portfolio in book.portfolios)
    step = max(len(book.portfolios) * _ROWS_PER_CHUNK // rows, 1)
    stored, start = {}, 0
    for first in range(0, len(book.portfolios), step):
        frame = Book(book.portfolios[first : first + step]).to_frame()
        for column in frame:
            values = frame[column].to_numpy()
            if column not in stored:
                stored[column] = _create(
                    root, f"input_{column}", values.dtype, rows, "input_row", "The counts as read"
                )
            stored[column][start : start + len(frame)] = values
        start += len(frame)


def _create(
    group: zarr.Group, name: str, dtype: np.dtype[Any], size: int, dim: str, description: str
) -> Any:
    return group.create_array(
        name,
        shape=(size,),
        chunks=(min(size, _ROWS_PER_CHUNK),),
        dtype=str if dtype == np.dtype(object) else dtype,
        compressors=_CODECS,
        dimension_names=(dim,),
        attributes={"description": description},
        config={"write_empty_chunks": True},
    )
