"""Seals, which tie each finished block to the job of its store.

A cell's checksum shows that its values belong together, but not whose they are. So each block has
a seal: a small file with a digest of the job and the CRC of each of the block's chunks. A chunk is
checked against it as it is read, at no cost in other chunks. Seals lie in the folder of the array
`checksum`, where zarr does not look. Stores of 0.2.0 and before have none.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any

from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import WrapperStore

from pdgrid.store.chunks import decode_strings
from pdgrid.store.fence import Files
from pdgrid.store.storage import METADATA, TOMBSTONE
from pdgrid.store.variables import PENDING

DAMAGE = (ValueError, RuntimeError, FileNotFoundError, IndexError, KeyError)
"""What zarr and its codecs raise on a chunk or on metadata that is not as it was written."""
_CHUNK = re.compile(r"(?P<calibration>[^/]+)/(?P<variable>[^/]+)/c/(?P<block>\d+)(/\d+)+")
"""Every variable has two dimensions or more, which tells its chunks from a coordinate's."""
_JOB = "job"


class ForeignChunk(ValueError):
    """A chunk is not the one that the store's job wrote. Readers treat that as any other damage."""


def owner_of(record: Mapping[str, Any]) -> str:
    """A digest of all that can change a number: `job_hash` omits the versions and some scales.

    Stored seals hold it, so it takes the root's keys as they are stored, and must never change.
    """
    names = "pdgrid", "pdgrid_code", "numpy", "scipy", "numba"
    versions = [record["versions"].get(name) for name in names]
    scales = record["grade_order"], record["reading"].get("declared_grades")
    decisive = json.dumps([record["job_hash"], scales, versions], sort_keys=True)
    return hashlib.sha256(decisive.encode()).hexdigest()[:16]


def job_seal(calibration: str, owner: str) -> dict[str, bytes]:
    """The file that says that every finished block of this calibration has a seal."""
    return {_seal_name(calibration, _JOB): owner.encode()}


def block_seal(calibration: str, block: int, owner: str, chunks: Files) -> dict[str, bytes]:
    """The file that vouches for all of a block's chunks, its `status` included."""
    crcs = {name: _crc(data) for name, data in chunks.items() if data is not None}
    content = json.dumps({"owner": owner, "chunks": crcs}, sort_keys=True)
    return {_seal_name(calibration, block): content.encode()}


def _seal_name(calibration: str, block: int | str) -> str:
    return f"{calibration}/checksum/seals/{block}"


def _crc(chunk: bytes) -> str:
    """A chunk ends with the CRC of the rest, which zarr checks."""
    return chunk[-4:].hex()


class SealedStore(WrapperStore[Store]):
    """A read-only view that gives only what the job has finished, and raises on anything else.

    A pending block may be half written, so its chunks read as missing. Each block stays as it was
    when first read.
    """

    def __init__(self, store: Store, owner: str | None = None, by_cell: bool = False) -> None:
        """Without `owner`, the calibrations say themselves whose they are.

        `by_cell` is for a caller that holds every cell against its checksum, and so can tell which
        cells of a chunk are damaged. Only the checksums are then held against the seal.
        """
        super().__init__(store)
        self._owner, self._by_cell = owner, by_cell
        self._files: dict[str, Buffer | None] = {}
        self._pending: dict[str, bool] = {}

    def _with_store(self, store: Store) -> "SealedStore":
        return self

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        chunk = _CHUNK.fullmatch(key)
        if chunk is None or byte_range is not None:
            return await self._store.get(key, prototype, byte_range)
        calibration, block = chunk["calibration"], int(chunk["block"])
        mark = f"{calibration}/status/c/{block}/0"
        status = await self._once(mark, prototype)
        if mark not in self._pending:
            metadata = await self._once(f"{calibration}/status/{METADATA}", prototype)
            self._pending[mark] = _is_pending(metadata, block, status)
        if self._pending[mark]:
            return status if key == mark else None
        value = status if key == mark else await self._store.get(key, prototype)
        if self._by_cell and chunk["variable"] != "checksum":
            return value
        if fault := await self._fault(calibration, block, key, value, prototype):
            raise ForeignChunk(f"{key} {fault}")
        return value

    async def _fault(
        self,
        calibration: str,
        block: int,
        key: str,
        value: Buffer | None,
        prototype: BufferPrototype,
    ) -> str:
        """Why a chunk of a finished block cannot be trusted; empty if it can."""
        stored = await self._once(_seal_name(calibration, block), prototype)
        if (seal := _parse(stored)) is None:
            sealed = await self._once(_seal_name(calibration, _JOB), prototype) is not None
            return "has no seal, so it may be of another job" if sealed else ""
        if seal["owner"] != (self._owner or await self._stated_owner(calibration, prototype)):
            return "is of another job"
        if value is None:
            return "is missing" if key in seal["chunks"] else ""
        if _crc(value[-4:].to_bytes()) != seal["chunks"].get(key):
            return "is not what the store's job wrote: it was altered, or is of another job"
        return ""

    async def _stated_owner(self, calibration: str, prototype: BufferPrototype) -> str:
        stored = await self._once(_seal_name(calibration, _JOB), prototype)
        return "" if stored is None else stored.to_bytes().decode(errors="replace")

    async def _once(self, key: str, prototype: BufferPrototype) -> Buffer | None:
        if key not in self._files:
            value = await self._store.get(key, prototype)
            deleted = value is not None and value.to_bytes().startswith(TOMBSTONE)
            self._files.setdefault(key, None if deleted else value)
        return self._files[key]


def _parse(stored: Buffer | None) -> dict[str, Any] | None:
    try:
        seal = json.loads(b"" if stored is None else stored.to_bytes())
        return {"owner": seal["owner"], "chunks": dict(seal["chunks"])}
    except (ValueError, KeyError, TypeError):
        return None


def _is_pending(metadata: Buffer | None, block: int, status: Buffer | None) -> bool:
    """Judge the very bytes that the reader will be given. Damage is reported when they are read."""
    if status is None or metadata is None:
        return status is None
    try:
        array = json.loads(metadata.to_bytes())
        size, years = array["chunk_grid"]["configuration"]["chunk_shape"]
        cells = (array["shape"][0] - block * size) * years  # the last chunk is padded
        return PENDING in decode_strings(status.to_bytes())[:cells]
    except DAMAGE:
        return False
