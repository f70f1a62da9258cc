"""The bytes of a chunk, as zarr's format has them.

Going through zarr's arrays costs milliseconds a chunk, which would bound how many workers one job
can keep busy.
"""

from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, VLenUTF8
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, Crc32cCodec

CODECS = [BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec()]
"""The checksum turns a damaged chunk into an error instead of wrong numbers."""
_BLOSC = Blosc("zstd", 1, Blosc.SHUFFLE)


def chunk_name(array: str, number: int, dimensions: int) -> str:
    """Arrays are cut along their first axis alone."""
    return f"{array}/c/{number}" + "/0" * (dimensions - 1)


def encode(values: NDArray[Any], rows: int, fill: float | str) -> bytes:
    """A chunk of so many rows. An array's last one is padded with `fill`."""
    if missing := rows - len(values):
        values = np.concatenate([values, np.full((missing, *values.shape[1:]), fill, values.dtype)])
    if values.dtype == object:
        plain = VLenUTF8().encode(values.ravel())
    else:
        plain = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    packed: bytes = _BLOSC.encode(plain)
    return packed + _checksum(packed)


def decode_strings(chunk: bytes) -> NDArray[Any]:
    """All of a chunk's strings in a row, those that pad it included."""
    if not chunk[:-4] or _checksum(chunk[:-4]) != chunk[-4:]:
        raise ValueError("the chunk does not match its checksum")
    return np.asarray(VLenUTF8().decode(_BLOSC.decode(chunk[:-4])))


def _checksum(data: bytes) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(4, "little")
