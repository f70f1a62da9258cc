"""A read-only view of a store that is safe while jobs write it.

Beyond what the seals guard against, the whole store may be replaced under a lazy reader. New
chunks would then take the old labels, so that is an error.
"""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype

from pdgrid.errors import InputError
from pdgrid.store.location import METADATA, Folder, Location
from pdgrid.store.seal import SealedStore
from pdgrid.store.swap import contents


class Snapshot(SealedStore):
    """Each block stays as it was when first read. Open the store again to see later ones."""

    def __init__(self, location: Location, root: bytes, owner: str, by_cell: bool) -> None:
        """`root` is the root's metadata, which the caller has read."""
        super().__init__(location.zarr(), owner, by_cell)
        self._location, self._root = location, root
        self._stamp: object = ()

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process makes its own connection, with its own credentials."""
        arguments = self._location, self._root, self._owner, self._by_cell
        return Snapshot, arguments, {"_files": self._files}

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        with self._location.access("read the store"):
            try:
                return await super().get(key, prototype, byte_range)
            finally:  # a store that was replaced is not damaged
                if isinstance(self._location, Folder):
                    self._require_same_store()
                else:
                    await asyncio.to_thread(self._require_same_store)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        """What lies at the top but is no part of the store would make zarr warn."""
        if prefix.strip("/"):
            names = [name async for name in self._store.list_dir(prefix)]
        else:
            names = await asyncio.to_thread(contents, self._location)
        for name in names:
            yield name

    def _require_same_store(self) -> None:
        root = self._location / METADATA
        if (stamp := root.stamp()) != self._stamp:
            if root.read() != self._root:
                raise InputError(
                    f"{self._location.label}: the store was replaced or removed after it was "
                    "opened; open it again"
                )
            self._stamp = stamp
