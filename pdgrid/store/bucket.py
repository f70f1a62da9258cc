"""A store in an S3 bucket.

For the sake of the fence, a file takes three requests: a put, a copy into place and a deletion.
S3 cannot rename, so a finished replacement is copied into place too. During that copy pdgrid reads
the new results, while plain xarray finds no store.
"""

import atexit
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any, Self

import fsspec
from zarr.abc.store import Store
from zarr.storage import FsspecStore

from pdgrid.errors import InputError
from pdgrid.store import retry
from pdgrid.store.fence import Fence, Files, fill, fresh_name, outermost_first
from pdgrid.store.storage import METADATA, TOMBSTONE, Location, T

_PARALLEL_REQUESTS = 16
_FILES_AT_ONCE, _FEW_KEYS = 256, 16
_OPEN = "open"
_CONFLICT, _PRECONDITION_FAILED, _NOT_IMPLEMENTED = 409, 412, 501


class Bucket(Location):
    def zarr(self) -> Store:
        return FsspecStore(_s3(asynchronous=True), read_only=True, path=self.path)

    def names(self) -> list[str]:
        """Some services go on listing a folder for a while after its last object is deleted."""

        def holds_something(name: str) -> bool:
            return not name.endswith("/") or any((self / name[:-1])._files(MaxKeys=_FEW_KEYS))

        listed = list(self._list(Delimiter="/"))
        real = zip(listed, self.each(holds_something, listed), strict=True)
        return [name.rstrip("/") for name, holds in real if holds]

    def files(self) -> list[str]:
        return list(self._files())

    def _files(self, **options: int) -> Iterator[str]:
        return (name for name in self._list(**options) if not name.endswith("/"))

    def stamp(self) -> object:
        try:
            return _request("head_object", self)["ETag"]
        except FileNotFoundError:
            return None

    def read(self) -> bytes | None:
        try:
            content = bytes(_s3(asynchronous=False).cat_file(self.path))
        except FileNotFoundError:
            return None
        return None if content.startswith(TOMBSTONE) else content

    def create(self, data: bytes) -> None:
        try:
            _request("put_object", self, Body=data, IfNoneMatch="*")
        except OSError as error:
            # A put can land although its answer is an error, and its retry then meets that object.
            if self.read() == data:
                return
            if _http_status(error) == _PRECONDITION_FAILED:
                raise FileExistsError(self.path) from None
            raise

    def delete(self) -> None:
        with suppress(FileNotFoundError):
            _request("delete_object", self)

    def each(self, action: Callable[[str], T], names: Iterable[str]) -> list[T]:
        """All at once, since a request is mostly waiting."""
        names = list(names)
        if min(len(names), _PARALLEL_REQUESTS) < 2:
            return super().each(action, names)
        with ThreadPoolExecutor(_PARALLEL_REQUESTS) as pool:
            return list(pool.map(action, names))

    def _list(self, **options: str | int) -> Iterator[str]:
        """s3fs would also ask for the bare key and its parent, which a policy need not allow."""
        bucket, _, prefix = f"{self.path}/".partition("/")
        call = _s3(asynchronous=False).call_s3
        while True:
            try:
                page = call("list_objects_v2", Bucket=bucket, Prefix=prefix, **options)
            except FileNotFoundError:  # there is no such bucket
                if "ContinuationToken" in options:
                    raise
                return
            keys = [entry["Key"] for entry in page.get("Contents", [])]
            keys += [entry["Prefix"] for entry in page.get("CommonPrefixes", [])]
            yield from (name for key in keys if (name := key.removeprefix(prefix)))
            if not page.get("IsTruncated"):
                return
            options["ContinuationToken"] = page["NextContinuationToken"]


class BucketFence(Fence):
    """A write is put in the fence's folder and, after a check, copied into place.

    If the check passes, the object was there before a successor began to empty the folder, so a
    copy that comes too late finds no source. A deletion copies in a tombstone in the same way, and
    then deletes the object on condition that it is still that tombstone.
    """

    def open(self) -> Self:
        _put(self.folder / _OPEN, b"")
        return self

    def _is_open(self) -> bool:
        return (self.folder / _OPEN).stamp() is not None

    def revoke(self) -> None:
        (self.folder / _OPEN).delete()
        self._unstage(self.folder.files())

    def write(self, below: Location, files: Files, durable: bool = True) -> None:
        def exists(name: str) -> bool:
            return (below / name).stamp() is not None

        contents = {name: data for name, data in files.items() if data is not None}
        unwanted = [name for name in files if name not in contents]
        found = below.each(exists, unwanted)
        self._delete(below, [name for name, there in zip(unwanted, found, strict=True) if there])
        self._pass_through(below, list(contents), lambda name, at: _put(at, contents[name]))

    def write_tree(self, tree: Location, files: Mapping[str, bytes]) -> None:
        def write(names: Sequence[str]) -> None:
            self.write(tree, {name: files[name] for name in names})

        fill(tree, files, write, _FILES_AT_ONCE)

    def discard(self, tree: Location) -> None:
        for level in outermost_first(tree.files()):
            self._delete(tree, level)

    def publish(self, draft: Location) -> None:
        def copy(names: Sequence[str]) -> None:
            self._pass_through(self.store, names, lambda name, at: _copy(draft / name, at))

        new = draft.files()
        overwritten = {name for name in new if not name.endswith(METADATA)}
        for level in outermost_first(self.store.files()):
            self._delete(self.store, [name for name in level if name not in overwritten])
        fill(self.store, new, copy, _FILES_AT_ONCE)

    def doubts(self) -> list[str]:
        """Try each condition that the lock and the fence rest on."""
        label, probe = self.store.label, self.folder / fresh_name()
        _put(probe, b"first")
        with suppress(OSError):  # services differ in how they refuse it
            _copy(self.folder / fresh_name(), probe)
        if probe.read() != b"first":
            self.check()
            raise InputError(
                f"{label}: this S3 service does not give back what was written to it, or copies "
                "objects that do not exist; keep the store on another, or in a folder"
            )
        found = []
        with suppress(FileExistsError):
            probe.create(b"second")
            found.append(
                f"{label}: this S3 service ignores If-None-Match, so a job that starts at the same "
                "moment can take this one's lock and stop it"
            )
        _delete_if(probe, etag=f'"{fresh_name()}"')
        if probe.stamp() is None:
            found.append(
                f"{label}: this S3 service ignores If-Match on a deletion, so a job that has lost "
                "its lock can still delete files of its successor's; readers then refuse the store"
            )
        return found

    def _pass_through(
        self, below: Location, names: Sequence[str], stage: Callable[[str, Location], object]
    ) -> None:
        if not names:
            return
        staged = {name: fresh_name() for name in names}
        below.each(lambda name: stage(name, self.folder / staged[name]), names)
        self.check()
        below.each(lambda name: _copy(self.folder / staged[name], below / name), names)
        self._unstage(staged.values())

    def _delete(self, below: Location, names: Sequence[str]) -> None:
        if not names:
            return
        # Equal contents have equal ETags, so no two tombstones are alike.
        unique = fresh_name()
        tombstone = self.folder / unique
        _put(tombstone, TOMBSTONE + unique.encode())
        self.check()
        below.each(lambda name: _delete_if(below / name, _copy(tombstone, below / name)), names)
        tombstone.delete()

    def _unstage(self, names: Iterable[str]) -> None:
        self.folder.each(lambda name: (self.folder / name).delete(), names)


def _put(target: Location, data: bytes) -> None:
    _request("put_object", target, Body=data)


def _copy(source: Location, target: Location) -> str:
    """Returns the copy's ETag."""
    bucket, _, key = source.path.partition("/")
    answer = _request("copy_object", target, CopySource={"Bucket": bucket, "Key": key})
    return str(answer["CopyObjectResult"]["ETag"])


def _delete_if(target: Location, etag: str) -> None:
    try:
        _request("delete_object", target, IfMatch=etag)
    except FileNotFoundError:
        return
    except OSError as error:
        if _http_status(error) == _NOT_IMPLEMENTED:  # `doubts` tells the user
            target.delete()
        elif _http_status(error) != _PRECONDITION_FAILED:
            raise


def _request(method: str, target: Location, **options: Any) -> Any:
    """S3 asks for a retry after a conflict, which its client library leaves to the caller."""
    bucket, _, key = target.path.partition("/")
    call = _s3(asynchronous=False).call_s3
    for pause in retry.PAUSES:
        try:
            return call(method, Bucket=bucket, Key=key, **options)
        except OSError as error:
            if _http_status(error) != _CONFLICT:
                raise
        time.sleep(pause)
    return call(method, Bucket=bucket, Key=key, **options)


def _http_status(error: BaseException) -> int | None:
    """s3fs turns the service's answer into an OSError, and keeps the answer as its cause."""
    response = getattr(error.__cause__, "response", None) or {}
    status: int | None = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    return status


def _s3(asynchronous: bool) -> Any:
    """One pool of connections for all threads, for as long as the environment stays the same."""
    return _s3_for(asynchronous, tuple(i for i in os.environ.items() if i[0].startswith("AWS_")))


@cache
def _s3_for(asynchronous: bool, environment: tuple[tuple[str, str], ...]) -> Any:
    files = fsspec.filesystem(
        "s3", asynchronous=asynchronous, use_listings_cache=False, skip_instance_cache=True
    )
    if asynchronous:
        atexit.register(_hang_up, files)
    return files


def _hang_up(files: Any) -> None:
    """s3fs leaves the connections of zarr's event loop open, and aiohttp would complain of them."""
    with suppress(Exception):
        from zarr.core.sync import sync

        sync(files._s3.close(), timeout=1)
