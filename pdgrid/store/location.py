"""Where a store lies: a folder, or a prefix in an S3 bucket.

A location is a plain address. It travels to the workers, and each process finds its own
credentials, so none is ever sent or stored.
"""

import os
import re
import shutil
import sys
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Self, TypeVar

from zarr.abc.store import Store
from zarr.storage import LocalStore

from pdgrid.errors import InputError
from pdgrid.store.durability import sync_paths, sync_tree
from pdgrid.store.redaction import redact
from pdgrid.store.retry import patiently

T = TypeVar("T")

METADATA = "zarr.json"
_MISSING = (FileNotFoundError, NotADirectoryError, IsADirectoryError)


class StorageError(InputError):
    """The disk or the object store refused a read or a write."""


@dataclass(frozen=True)
class Location(ABC):
    path: str
    label: str = field(compare=False)
    """The store as the user named it, for messages."""

    def __truediv__(self, name: str) -> Self:
        return replace(self, path=f"{self.path}/{name}")

    @property
    def workspace(self) -> Self:
        """The place for a job's lock and drafts. It is outside: zarr warns of strays in a store."""
        return replace(self, path=f"{self.path}.pdgrid")

    @contextmanager
    def access(self, action: str) -> Iterator[None]:
        """Turn a failure of the storage into a message that holds no credential."""
        try:
            yield
        except Exception as error:
            library = type(error).__module__.partition(".")[0]
            if not (isinstance(error, OSError) or library in ("botocore", "aiohttp")):
                raise
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise StorageError(f"{self.label}: cannot {action}: {redact(cause)}") from None

    @abstractmethod
    def zarr(self) -> Store:
        """For reading."""

    @abstractmethod
    def names(self) -> list[str]:
        """What lies directly below; nothing if this is no folder."""

    @abstractmethod
    def stamp(self) -> object:
        """Something that changes when this file does; None if there is no such file."""

    @abstractmethod
    def read(self) -> bytes | None: ...

    @abstractmethod
    def write(self, data: bytes, durable: bool = False) -> None:
        """Replace this file. A reader sees the old content or the new; if `durable`, even after
        a power cut."""

    @abstractmethod
    def create(self, data: bytes) -> None:
        """Write this file, or raise FileExistsError. Of several callers, one succeeds."""

    @abstractmethod
    def delete(self) -> None:
        """Delete this file if it exists."""

    @abstractmethod
    def files(self) -> list[str]:
        """The relative paths of all files below."""

    @abstractmethod
    def copy(self, target: Self) -> None: ...

    def is_file(self) -> bool:
        """Whether a file stands where a folder is needed. In object storage both can."""
        return False

    def each(self, action: Callable[[str], T], names: Iterable[str]) -> list[T]:
        """Act on several things in this storage."""
        return [action(name) for name in names]

    def delete_tree(self) -> None:
        """Delete all below. Metadata goes first, so that no remnant opens as a store."""
        for names in _outermost_first(self.files()):
            self.each(lambda name: (self / name).delete(), names)

    def write_tree(self, files: Mapping[str, bytes]) -> None:
        """Write a whole store. Metadata goes last, so that no part opens before it is whole."""
        self._fill(files, lambda name: (self / name).put(files[name]))

    def copy_tree(self, target: Self) -> None:
        """Copy all below, in that same order."""
        target._fill(self.files(), lambda name: (self / name).copy(target / name))

    def _fill(self, names: Iterable[str], write: Callable[[str], None]) -> None:
        root, *others = _outermost_first(names)
        for level in reversed(others):
            self.each(write, level)
        self.sync_tree()
        for name in root:
            write(name)
            (self / name).sync()
        self.sync()

    def write_chunks(self, chunks: Mapping[str, bytes | None], durable: bool = True) -> None:
        """Replace these files of arrays below, or delete those that are None.

        If `durable`, no power cut leaves one half written. `sync_tree` keeps them for good.
        """

        def write(name: str) -> None:
            data = chunks[name]
            return (self / name).delete() if data is None else (self / name).write(data)

        self.each(write, chunks)

    def put(self, data: bytes) -> None:
        """Like `write`, but make the file's folder if need be."""
        self.write(data)

    def sync(self) -> None:  # noqa: B027  (object storage answers once a write is durable)
        """Make this file, or the names in this folder, outlast a power cut."""

    def sync_tree(self) -> None:  # noqa: B027
        """The same for all below, and for the path that leads here."""

    def prune(self) -> None:  # noqa: B027  (object storage has no empty folders)
        """Remove this folder if it is empty."""


def _outermost_first(names: Iterable[str]) -> list[list[str]]:
    """The metadata of the root, of its members and of theirs, and then all chunks."""
    levels: list[list[str]] = [[], [], [], []]
    for name in names:
        levels[min(name.count("/"), 2) if name.endswith(METADATA) else 3].append(name)
    return levels


class Folder(Location):
    def __truediv__(self, name: str) -> Self:
        """Windows takes no forward slash in a path of the long form."""
        return replace(self, path=os.path.join(self.path, *name.split("/")))

    def zarr(self) -> Store:
        return LocalStore(self.path, read_only=True)

    def names(self) -> list[str]:
        try:
            return os.listdir(self.path)
        except _MISSING:
            return []

    def stamp(self) -> object:
        try:
            stat = os.stat(self.path)
        except _MISSING:
            return None
        return None if os.path.isdir(self.path) else (stat.st_ino, stat.st_mtime_ns, stat.st_size)

    def is_file(self) -> bool:
        return os.path.isfile(self.path)

    def read(self) -> bytes | None:
        try:
            return Path(self.path).read_bytes()
        except _MISSING:
            return None

    def write(self, data: bytes, durable: bool = False) -> None:
        draft = Path(f"{self.path}.{uuid.uuid4().hex}.partial")
        try:
            draft.write_bytes(data)
            if durable:
                sync_paths([str(draft)])
            patiently(draft.replace, self.path)
        finally:
            draft.unlink(missing_ok=True)

    def create(self, data: bytes) -> None:
        path = Path(self.path)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except FileExistsError:
            raise NotADirectoryError(f"{path.parent} is not a folder") from None
        path.touch(exist_ok=False)
        try:
            path.write_bytes(data)
        except OSError:
            path.unlink(missing_ok=True)
            raise

    def delete(self) -> None:
        with suppress(FileNotFoundError, NotADirectoryError):
            patiently(os.unlink, self.path)

    def files(self) -> list[str]:
        start = len(self.path) + 1
        paths = (f"{top}/{name}" for top, _, names in os.walk(self.path) for name in names)
        return [path[start:].replace(os.sep, "/") for path in paths]

    def copy(self, target: Self) -> None:
        target.put(Path(self.path).read_bytes())

    def put(self, data: bytes) -> None:
        os.makedirs(os.path.dirname(self.path), exist_ok=True)
        self.write(data)

    def write_chunks(self, chunks: Mapping[str, bytes | None], durable: bool = True) -> None:
        """All are synced together, which is quicker. Each waits in the folder of its array."""
        drafts = {}
        try:
            for name, data in chunks.items():
                array, file = (self / name.rpartition("/c/")[0]).path, (self / name).path
                if data is not None:
                    drafts[file] = os.path.join(array, f"chunk.{uuid.uuid4().hex}.partial")
                    with open(drafts[file], "wb") as draft:
                        draft.write(data)
                    os.makedirs(os.path.dirname(file), exist_ok=True)
                else:
                    (self / name).delete()
            sync_paths(drafts.values() if durable else ())
            for file in list(drafts):
                patiently(os.replace, drafts[file], file)
                del drafts[file]
        finally:
            for left in drafts.values():
                with suppress(OSError):
                    os.unlink(left)

    def delete_tree(self) -> None:
        (self / METADATA).delete()
        for name in self.names():
            member = self / name
            if os.path.isdir(member.path) and not os.path.islink(member.path):
                (member / METADATA).delete()
                patiently(shutil.rmtree, member.path)
            else:
                member.delete()

    def sync(self) -> None:
        sync_paths([self.path])

    def sync_tree(self) -> None:
        sync_tree(self.path)

    def prune(self) -> None:
        with suppress(OSError):
            os.rmdir(self.path)


def locate(store: "str | Path | Location") -> Location:
    """The one address of a store, however it was spelled."""
    if isinstance(store, Location):
        return store
    label = str(store)
    scheme, is_url, rest = label.partition("://")
    if not label.strip():
        raise InputError("the store's name is empty")
    if not is_url or scheme == "file":
        path = rest if is_url else label
        if is_url and sys.platform == "win32":
            path = re.sub(r"^/(?=[A-Za-z]:)", "", path)  # file:///C:/results.zarr
        return Folder(os.path.realpath(os.path.expanduser(path)), label)
    if "@" in rest or "?" in rest:
        raise InputError(
            "a store's URL may hold no credentials and no query; set AWS_ACCESS_KEY_ID, "
            "AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL in the environment instead"
        )
    if scheme != "s3":
        raise InputError(f"{label}: a store is a folder or an s3:// URL")
    if "/" not in rest.strip("/"):
        raise InputError(f"{label}: name a place in the bucket, as in s3://bucket/results.zarr")
    if find_spec("s3fs") is None:
        raise InputError(f'{label}: S3 needs an extra; in pdgrid\'s folder: pip install ".[s3]"')
    from pdgrid.store.bucket import Bucket

    return Bucket("/".join(part for part in rest.split("/") if part), label)
