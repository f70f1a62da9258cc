"""A store in an S3 bucket."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any, Self

import fsspec
from zarr.abc.store import Store
from zarr.storage import FsspecStore

from pdgrid.store.location import Location, T

_PARALLEL_REQUESTS = 16


class Bucket(Location):
    @property
    def _fs(self) -> Any:
        return _s3(asynchronous=False)

    def zarr(self) -> Store:
        return FsspecStore(_s3(asynchronous=True), read_only=True, path=self.path)

    def names(self) -> list[str]:
        return [name.rstrip("/") for name in self._list(Delimiter="/")]

    def stamp(self) -> object:
        try:
            return self._fs.info(self.path).get("ETag")
        except FileNotFoundError:
            return None

    def read(self) -> bytes | None:
        try:
            return bytes(self._fs.cat_file(self.path))
        except FileNotFoundError:
            return None

    def write(self, data: bytes, durable: bool = False) -> None:
        self._fs.pipe_file(self.path, data)

    def create(self, data: bytes) -> None:
        self._fs.pipe_file(self.path, data, mode="create")

    def delete(self) -> None:
        with suppress(FileNotFoundError):
            self._fs.rm_file(self.path)

    def files(self) -> list[str]:
        return list(self._list())

    def copy(self, target: Self) -> None:
        self._fs.cp_file(self.path, target.path)

    def each(self, action: Callable[[str], T], names: Iterable[str]) -> list[T]:
        """All at once, since a request is mostly waiting."""
        with ThreadPoolExecutor(_PARALLEL_REQUESTS) as pool:
            return list(pool.map(action, names))

    def _list(self, **options: str) -> Iterator[str]:
        """s3fs would also ask for the bare key and its parent, which a policy need not allow."""
        bucket, _, prefix = f"{self.path}/".partition("/")
        with suppress(FileNotFoundError):
            while True:
                page = self._fs.call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix, **options)
                keys = [entry["Key"] for entry in page.get("Contents", [])]
                keys += [entry["Prefix"] for entry in page.get("CommonPrefixes", [])]
                yield from (name for key in keys if (name := key.removeprefix(prefix)))
                if not page.get("IsTruncated"):
                    return
                options["ContinuationToken"] = page["NextContinuationToken"]


def _s3(asynchronous: bool) -> Any:
    """One pool of connections for all threads, for as long as the environment stays the same."""
    return _s3_for(asynchronous, tuple(i for i in os.environ.items() if i[0].startswith("AWS_")))


@cache
def _s3_for(asynchronous: bool, environment: tuple[tuple[str, str], ...]) -> Any:
    return fsspec.filesystem(
        "s3", asynchronous=asynchronous, use_listings_cache=False, skip_instance_cache=True
    )
