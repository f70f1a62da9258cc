"""A read-only view of a store that is safe while jobs write it.

A lazy reader meets two dangers. A pending block may be half written, so its chunks read as
missing. And the whole store may be replaced under it, when new chunks would take the old labels,
so that is an error.
"""

import asyncio
import json
import re
from typing import Any

from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import WrapperStore

from pdgrid.errors import InputError
from pdgrid.store.chunks import decode_strings
from pdgrid.store.location import METADATA, Folder, Location
from pdgrid.store.stored_cells import DAMAGE
from pdgrid.store.variables import PENDING

_CHUNK = re.compile(r"(?P<calibration>[^/]+)/(?P<variable>[^/]+)/c/(?P<block>\d+)(/\d+)+")
"""Every variable has two dimensions or more, which tells its chunks from a coordinate's."""


class Snapshot(WrapperStore[Store]):
    """Each block stays as it was when first read. Open the store again to see later ones."""

    def __init__(self, location: Location, root: bytes) -> None:
        """`root` is the root's metadata, which the caller has read."""
        super().__init__(location.zarr())
        self._location, self._root = location, root
        self._stamp: object = ()
        self._status: dict[str, tuple[Buffer | None, bool]] = {}
        self._metadata: dict[str, Buffer | None] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process makes its own connection, with its own credentials."""
        return Snapshot, (self._location, self._root), {"_status": self._status}

    def _with_store(self, store: Store) -> "Snapshot":
        return self

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        with self._location.access("read the store"):
            value = await self._get_finished(key, prototype, byte_range)
            if isinstance(self._location, Folder):
                self._require_same_store()
            else:
                await asyncio.to_thread(self._require_same_store)
        return value

    async def _get_finished(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None
    ) -> Buffer | None:
        if chunk := _CHUNK.fullmatch(key):
            array, block = f"{chunk['calibration']}/status", int(chunk["block"])
            mark = f"{array}/c/{block}/0"
            if mark not in self._status:
                stored = await self._store.get(mark, prototype)
                if array not in self._metadata:
                    self._metadata[array] = await self._store.get(f"{array}/{METADATA}", prototype)
                pending = _is_pending(self._metadata[array], block, stored)
                self._status.setdefault(mark, (stored, pending))
            status, pending = self._status[mark]
            if key == mark and byte_range is None:
                return status
            if pending:
                return None
        return await self._store.get(key, prototype, byte_range)

    def _require_same_store(self) -> None:
        root = self._location / METADATA
        if (stamp := root.stamp()) != self._stamp:
            if root.read() != self._root:
                raise InputError(
                    f"{self._location.label}: the store was replaced or removed after it was "
                    "opened; open it again"
                )
            self._stamp = stamp


def _is_pending(metadata: Buffer | None, block: int, status: Buffer | None) -> bool:
    """Judge the very bytes that the reader will be given. Damage is for zarr to report there."""
    if status is None or metadata is None:
        return status is None
    try:
        array = json.loads(metadata.to_bytes())
        size, years = array["chunk_grid"]["configuration"]["chunk_shape"]
        cells = (array["shape"][0] - block * size) * years  # the last chunk is padded
        return PENDING in decode_strings(status.to_bytes())[:cells]
    except DAMAGE:
        return False
